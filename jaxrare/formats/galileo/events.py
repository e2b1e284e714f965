"""The basic events of a Galileo file."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jaxrare.errors import ModelError
from jaxrare.formats.galileo.syntax import Word, call, within
from jaxrare.formats.grammars import quoted
from jaxrare.formats.text import Place
from jaxrare.systems.description import as_timing
from jaxrare.systems.distributions import (
    Deterministic,
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Uniform,
    Weibull,
)

MAX_PHASES = 10_000

_RANGES = {
    "lambda": (0, math.inf),
    "repair": (0, math.inf),
    "prob": (0, 1),
    "dorm": (0, math.inf),
    "cov": (0, 1),
    "res": (0, 1),
    "phases": (1, MAX_PHASES),
    "repl": (1, math.inf),
    "interval": (0, math.inf),
    "shape": (0, math.inf),
    "rate": (0, math.inf),
    "mean": (-math.inf, math.inf),
    "stddev": (0, math.inf),
}
_FIG_ATTRIBUTES = ("EXT_failPDF", "EXT_dormPDF", "EXT_repairPDF")
_FAIL, _DORMANT, _REPAIR = (each.lower() for each in _FIG_ATTRIBUTES)
ATTRIBUTES = (*_RANGES, _FAIL, _DORMANT, _REPAIR)
# Storm ignores `cov`, so files written for it may have cov=0 where they mean no coverage model.
_WITHOUT_EFFECT = {
    "cov": ((1, 0), "imperfect coverage"),
    "res": ((0,), "restoration"),
    "repl": ((1,), "replication"),
}
# The ways to give a life. Storm's `rate` is a Weibull's scale.
_LIVES: dict[tuple[str, ...], Callable[..., Any]] = {
    ("lambda",): lambda rate: rate,
    ("prob",): lambda _: 0.0,
    ("shape", "rate"): Weibull,
    ("mean", "stddev"): Lognormal,
    (_FAIL,): lambda life: life,
}
_FIG_DISTRIBUTIONS: dict[str, tuple[tuple[str, ...], Callable[..., Distribution]]] = {
    "exponential": (("rate",), Exponential),
    "uniform": (("low", "high"), Uniform),
    "lognormal": (("mu", "sigma"), Lognormal),
    "weibull": (("shape", "scale"), Weibull),
    "rayleigh": (("sigma",), lambda sigma: Weibull(2, sigma * math.sqrt(2))),
    "gamma": (("shape", "scale"), lambda shape, scale: Gamma(shape, 1 / scale if scale else math.inf)),
    "erlang": (("stages", "rate"), Erlang),
    "dirac": (("time",), Deterministic),
}


@dataclass(frozen=True)
class Event:
    """A basic event. `probability` is that of being failed at time 0. `dormancy` is None if the file gives none.

    An element's `slips` say what in its statement is valid but may be a mistake, and how that was read.
    """

    name: str
    place: Place
    life: float | Distribution = 0.0
    dormancy: float | None = None
    dormant_life: float | Distribution | None = None
    phases: int = 1
    threshold: float = 0
    repair: float | Distribution = 0.0
    probability: float = 0.0
    is_figs: bool = False
    slips: tuple[str, ...] = ()


def event(name: str, place: Place, settings: Sequence[Word], parameters: Mapping[str, float]) -> Event:
    values: dict[str, Any] = {}
    for setting in settings:
        if setting.keyword in values:
            raise setting.place.error(f"{name!r} has {setting.keyword}= twice. Remove one.")
        values[setting.keyword] = _value(name, setting, parameters)
    for own, figs in (("repair", "EXT_repairPDF"), ("dorm", "EXT_dormPDF")):
        if own in values and figs.lower() in values:
            raise place.unexpected(f"both {own}= and {figs}= on {name!r}", "one of them")
    life, phases = _life(name, place, values), values.get("phases", 1)
    if phases % 1 or (phases > 1 and "lambda" not in values):
        raise place.unexpected(f"phases={phases:g} on {name!r}", "a whole number, beside lambda=")
    if phases > 1 and _DORMANT in values:
        raise place.unexpected(
            f"both phases= and EXT_dormPDF= on {name!r}", "EXT_failPDF=erlang(k,rate) for the first"
        )
    threshold = values.get("interval", 0)
    suspect = {
        "With dorm above 1, and so failing faster in reserve than in use": values.get("dorm", 1) > 1,
        "With cov=0, which is ignored as in Storm, so that every failure is covered": values.get("cov") == 0,
        "With an interval= that is not a phase, and is ignored": threshold % 1 > 0 or threshold > phases,
    }
    return Event(
        name,
        place,
        life,
        values.get("dorm"),
        values.get(_DORMANT),
        int(phases),
        threshold,
        values.get("repair", values.get(_REPAIR, 0.0)),
        values.get("prob", 0.0),
        not values.keys().isdisjoint((_FAIL, _DORMANT, _REPAIR)),
        tuple(slip for slip, found in suspect.items() if found),
    )


def _value(name: str, setting: Word, parameters: Mapping[str, float]) -> Any:
    key = setting.keyword
    if setting.value is None and key not in ATTRIBUTES:
        hint = ". Write decimals with a point" if key.startswith(",") else ""
        expected = f"an attribute of {name!r} such as dorm=0, or the ';' that ends it{hint}"
        raise setting.place.unexpected(quoted(setting.text), expected)
    if key not in ATTRIBUTES:
        raise setting.place.unknown("attribute", setting.text, (*_RANGES, *_FIG_ATTRIBUTES))
    if key not in _RANGES:
        return _distribution(setting, parameters)
    value = within(setting, *_RANGES[key], parameters)
    if key in _WITHOUT_EFFECT and value not in _WITHOUT_EFFECT[key][0]:
        (neutral, *_), meaning = _WITHOUT_EFFECT[key]
        raise setting.place.error(
            f"{key}={value:g} asks for {meaning} of {name!r}, which is not supported. "
            f"Model it with gates; {key}={neutral} asks for none."
        )
    return value


def _distribution(setting: Word, parameters: Mapping[str, float]) -> Any:
    family, arguments = call(setting, parameters)
    if family.lower() not in _FIG_DISTRIBUTIONS:
        raise setting.place.unknown("distribution", family, _FIG_DISTRIBUTIONS)
    names, make = _FIG_DISTRIBUTIONS[family.lower()]
    if len(arguments) != len(names):
        raise setting.place.unexpected(
            f"{len(arguments)} numbers in {family}", f"{family}({','.join(names)})"
        )
    return as_timing(_made(setting.place, make, arguments))


def _life(name: str, place: Place, values: Mapping[str, Any]) -> Any:
    given = [keys for keys in _LIVES if not values.keys().isdisjoint(keys)]
    if not given:
        raise place.unexpected(f"neither lambda= nor prob= on {name!r}", "one of them, or another lifetime")
    if given[1:]:
        first, second = (next(filter(values.__contains__, keys)) for keys in given[:2])
        raise place.unexpected(f"both {first}= and {second}= on {name!r}", "one of them")
    if not values.keys() >= set(keys := given[0]):
        raise place.unexpected(
            f"only one of {keys[0]}= and {keys[1]}= on {name!r}", "both, or lambda= for a rate"
        )
    return _made(place, _LIVES[keys], [values[each] for each in keys])


def _made(place: Place, make: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    try:
        return make(*arguments)
    except ModelError as error:
        raise place.error(str(error)) from None
