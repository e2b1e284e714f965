"""`jaxrare run`."""

import argparse
import sys
from typing import Any

import jaxrare
from jaxrare.cli.arguments import add_request_flags, analysis_flag
from jaxrare.errors import InputError


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("run", help="estimate one measure of one model")
    add_run_flags(parser)
    parser.set_defaults(command=run)


def add_run_flags(parser: argparse.ArgumentParser) -> None:
    add_request_flags(parser)
    parser.add_argument("--csv", metavar="FILE", help="write the table of an event tree's sequences here")


def run(arguments: argparse.Namespace) -> int:
    from jaxrare.cli.progress import progress_bar
    from jaxrare.cli.request import request_from
    from jaxrare.systems.static.sequences import EventTrees

    with request_from(arguments) as request, progress_bar() as progress:
        is_table = isinstance(request.model, EventTrees)
        check_outputs(arguments, request.model)
        result: Any = (jaxrare.sequences if is_table else jaxrare.estimate)(
            request.model, request.measure, request.method, progress=progress, **request.settings
        )
    show(result, arguments.json)
    write_outputs(arguments, result)
    return status_of(result)


def show(result: Any, as_json: bool) -> None:
    """Redirected output holds a static ranking whole, for the programs that read it."""
    from jaxrare.result_text import Wording

    if as_json:
        text = result.to_json()
    elif isinstance(result, jaxrare.Estimate) and not sys.stdout.isatty():
        is_static = any("birnbaum" in row for row in result.details.get("ranking", ()))
        text = Wording(result).as_text(whole=["ranking"] * is_static)
    else:
        text = str(result)
    print(text, flush=True)


def status_of(result: Any) -> int:
    results = [result] if isinstance(result, jaxrare.Estimate) else result
    return 0 if all(each.converged for each in results) else 1


def write_outputs(arguments: argparse.Namespace, result: Any) -> None:
    if arguments.plot:
        jaxrare.plot(result, arguments.plot)
    if arguments.csv:
        result.to_csv(arguments.csv)


def check_outputs(arguments: argparse.Namespace, model: Any) -> None:
    from jaxrare.systems.static.sequences import EventTrees

    is_table = isinstance(model, EventTrees)
    if arguments.plot:
        from jaxrare.studies.plots import check_target

        check_target(arguments.plot)
    if is_table and arguments.plot:
        raise InputError("A table of sequences is not drawn. Drop --plot, or set sequence=NAME.")
    if is_table and (flag := analysis_flag(arguments)):
        raise InputError(f"{flag} is for one sequence. {model.undecided()}")
    if arguments.csv and not is_table:
        raise InputError("--csv is for the table of an event tree's sequences. For one result, use --json.")
    if arguments.csv:
        from jaxrare.saving import check_folder

        check_folder(arguments.csv)
