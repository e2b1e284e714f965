"""`jaxrare report`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from jaxrare.cli.running import add_run_flags, check_outputs, show, status_of, write_outputs
from jaxrare.errors import InputError, unknown_name


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "report",
        help="estimate and explain one measure, in one HTML file",
        epilog="The curve, ranking, causes and sensitivity are all asked for, where the model allows.",
    )
    add_run_flags(parser)
    add = parser.add_argument_group("report").add_argument
    add("--out", metavar="FILE", default="report.html", help="default: %(default)s")
    add("--title", metavar="TEXT", help="default: the model's name")
    add("--without", metavar="NAMES", default="", help="leave out any of curve,ranking,causes,sensitivity")
    parser.set_defaults(command=report)


def report(arguments: argparse.Namespace) -> int:
    from jaxrare.cli.progress import progress_bar
    from jaxrare.cli.request import request_from
    from jaxrare.studies.report.repeating import command_origin, digests
    from jaxrare.studies.report.reporting import analysed, report_of

    files = [arguments.model, arguments.model.rpartition(":")[0], *arguments.more_files]
    _check_out(arguments, files)
    with request_from(arguments) as request, progress_bar() as progress:
        check_outputs(arguments, request.model)
        read = digests(files)
        settings = request.settings | _declined(arguments.without, request.settings) | {"progress": progress}
        result, absent = analysed(request.model, request.measure, request.method, settings)
    origin = command_origin(arguments.words, read, result, arguments.seed is not None)
    # Each of the two is done even if the other fails, as on a full disk or a closed pipe.
    try:
        report_of(request.model, result, absent, origin, arguments.title).save(arguments.out)
    finally:
        show(result, arguments.json)
    write_outputs(arguments, result)
    print(f"The report is in {arguments.out}.", file=sys.stderr)
    return status_of(result)


def _check_out(arguments: argparse.Namespace, files: list[str]) -> None:
    from jaxrare.saving import check_replaceable

    out = Path(arguments.out)
    check_replaceable(out)
    others = [*files, arguments.checkpoint, arguments.plot, arguments.csv]
    if any(each and Path(each).resolve() == out.resolve() for each in others):
        raise InputError(f"The report would overwrite {out}, which the run uses. Give --out another name.")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"The report is HTML, so end {out.name!r} with .html. For a PDF, print it from a browser."
        )


def _declined(text: str, settings: dict[str, Any]) -> dict[str, bool]:
    from jaxrare.studies.report.reporting import KEYWORDS

    names = [each.strip() for each in text.split(",") if each.strip()]
    for name in names:
        if name not in KEYWORDS:
            raise InputError(unknown_name("section", name, KEYWORDS))
        if settings.get(KEYWORDS[name]):
            raise InputError(f"The {name} is both asked for and left out. Drop one of the two flags.")
    return {KEYWORDS[name]: False for name in names}
