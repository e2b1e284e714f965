"""The flags that `run`, `compare`, `sweep` and `tune` share, and how their values are read."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from jaxrare.errors import InputError, unknown_name

ANALYSES = ("rank", "sensitivity", "causes", "uncertain")


class Parser(argparse.ArgumentParser):
    """Reports a mistake as one `InputError`, with the nearest command or flag."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        arguments, extra = super().parse_known_args(args, namespace)
        for flag in (each.partition("=")[0] for each in extra if each.startswith("--")):
            raise InputError(unknown_name("flag", flag, self._option_string_actions))
        return arguments, extra

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            raise InputError(unknown_name(str(action.metavar or action.dest).lower(), value, action.choices))


def add_request_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "model",
        metavar="MODEL",
        help="a bundled name, file.py[:name], or a .xml, .dft, .json, .sm, .prism or .csv file",
    )
    add(
        "more_files",
        metavar="MORE_FILES",
        nargs="*",
        default=[],
        help="further files of an Open-PSA model, a PRISM properties file, or a table of load",
    )
    add = parser.add_argument_group("what to ask").add_argument
    add("--measure", metavar="NAME", help="such as unreliability, mttf or pfd-avg; `jaxrare list` has all")
    add(
        "--time",
        metavar="T",
        type=time,
        help="the mission time, in the unit of the model's rates; or for a curve 10,100,1000 or 1:1000:20[:log]",
    )
    add("--property", metavar="TEXT", help="a PRISM property, or its name or number in the properties file")
    add("--reward", metavar="NAME", help="which of the model's rewards")
    add("--reward-kind", metavar="KIND", help="instant, accumulated, average or steady")
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="a model parameter; repeatable")
    add = parser.add_argument_group("what to explain").add_argument
    add(
        "--rank",
        action="store_true",
        help="rank the components by the answer's elasticity in their failure rates",
    )
    add("--sensitivity", action="store_true", help="the derivative in each real-valued parameter")
    add("--causes", action="store_true", help="the likeliest minimal cut sets, and their shares")
    add(
        "--uncertain",
        metavar="NAME=DISTRIBUTION",
        action="append",
        help="average over a parameter, as in 'rate=lognormal(1e-3, 3)', or over an Open-PSA `file`'s own; repeatable",
    )
    add = parser.add_argument_group("how to sample").add_argument
    add("--method", metavar="NAME", help="see `jaxrare list` (default: auto)")
    add("--option", metavar="NAME=VALUE", action="append", default=[], help="a method option; repeatable")
    add("--seed", metavar="S", type=number, help="default: drawn, and reported")
    add = parser.add_argument_group("when to stop").add_argument
    add("--paths", metavar="N", type=number, help="a number of paths, such as 1e6")
    add(
        "--rel-error",
        metavar="R",
        type=real,
        help="the interval's half-width over the estimate (default: 0.01)",
    )
    add("--seconds", metavar="S", type=real, help="a cap on sampling (default: 60, or none with --paths)")
    add("--confidence", metavar="C", type=real, help="default: 0.95")
    add("--max-steps", metavar="N", type=number, help="the longest path allowed (default: 1e6)")
    add = parser.add_argument_group("where to run").add_argument
    add("--threads", metavar="N", type=number, help="default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers run the paths")
    add("--checkpoint", metavar="FILE", help="save progress here, and resume from it")
    add = parser.add_argument_group("output").add_argument
    add("--plot", metavar="FILE", help="draw the result to a .png, .svg or .pdf file")
    add("--json", action="store_true", help="print JSON and nothing else")


def analysis_flag(arguments: argparse.Namespace) -> str | None:
    """The first flag given that asks for more than one number."""
    given = [f"--{name}" for name in ANALYSES if getattr(arguments, name)]
    return "--time with several times" if isinstance(arguments.time, str) else next(iter(given), None)


def real(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number. Write it with no unit and no %, as 0.05 or 1e3"
        ) from None


def number(text: str) -> int | float:
    try:
        return int(text)
    except ValueError:
        return real(text)


def time(text: str) -> float | str:
    """One time; or the text of several, which is read later."""
    return text if "," in text or ":" in text else real(text)


def value_of(text: str) -> Any:
    """A flag's text as the int, float or bool that it spells, else itself."""
    with suppress(argparse.ArgumentTypeError):
        return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def assignments(flag: str, texts: Sequence[str]) -> dict[str, str]:
    """The texts of a repeated `NAME=VALUE` flag, by name."""
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice, as {found[name]} and {value}. Keep one.")
    return found
