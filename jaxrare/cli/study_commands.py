"""What `jaxrare compare`, `sweep`, `tune` and `reproduce` do."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import jaxrare
from jaxrare.cli.arguments import analysis_flag, assignments
from jaxrare.cli.progress import progress_bar
from jaxrare.cli.request import Request, options_of, request_from
from jaxrare.cli.study_values import grid_of, limits_of
from jaxrare.errors import InputError
from jaxrare.planning.registry import method_from
from jaxrare.result import Estimate, plain
from jaxrare.saving import check_folder, write_text
from jaxrare.studies.plots import check_kind, check_target
from jaxrare.studies.results import Results
from jaxrare.studies.series import option_names, with_shared_options
from jaxrare.tables import Rows, as_csv, shown


def compare(arguments: argparse.Namespace) -> int:
    """Crude is expected to see nothing, so the status is 1 only for a dispute, a failure or no answer."""
    _check_outputs(arguments)
    names = [each.strip() for each in arguments.method.split(",")] if arguments.method else None
    with request_from(_changed(arguments, method=None, option=[])) as request, progress_bar() as progress:
        results = jaxrare.compare(
            request.model,
            request.measure,
            names,
            options=options_of(arguments),
            progress=progress,
            **request.settings,
        )
    _report(arguments, results, str(results), results.rows())
    codes = {warning.code for each in results for warning in each.warnings}
    return int(
        bool(codes & {"disagrees", "failed", "interrupted"}) or not any(each.converged for each in results)
    )


def sweep(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    over = grid_of(arguments.over)
    if arguments.plot_kind == "heat-map" and len(over) != 2:
        raise InputError(f"A heat map needs two of --over, and there are {len(over)}. Draw a curve.")
    if "method" in over:
        if arguments.method:
            raise InputError("Give either --method or --over method=, not both.")
        over["method"] = with_shared_options(
            [*map(method_from, map(str, over["method"]))], options_of(arguments)
        )
        arguments = _changed(arguments, option=[])
    if "time" in over and arguments.reward_kind and arguments.time is None:
        arguments = _changed(arguments, time=over["time"][-1])
    with _request_at_first_point(arguments, over) as request, progress_bar() as progress:
        # A model's own measure may change with its parameters.
        measure = None if request.measure is request.model.default_measure else request.measure
        results = jaxrare.sweep(
            request.model,
            measure,
            request.method,
            over=over,
            progress=progress,
            history=arguments.plot_kind == "convergence",
            **request.settings,
        )
    _report(arguments, results, str(results), results.rows())
    return 0 if all(each.converged for each in results) else 1


def tune(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    search = {
        "over": limits_of(arguments.over),
        "trials": arguments.trials,
        "trial_paths": arguments.trial_paths,
    }
    with request_from(arguments) as request, progress_bar() as progress:
        result = jaxrare.tune(
            request.model, request.measure, request.method, progress=progress, **search, **request.settings
        )
    tuning = result.details["tuning"]
    _report(arguments, result, f"{result}\n{_search_summary(tuning)}", tuning["trials"])
    return 0 if result.converged else 1


def reproduce(arguments: argparse.Namespace) -> int:
    reproduction = jaxrare.reproduce(
        arguments.paper,
        arguments.out,
        quick=arguments.quick,
        seed=arguments.seed,
        threads=arguments.threads,
        progress=lambda line: print(line, file=sys.stderr, flush=True),
    )
    print(json.dumps(plain(reproduction.rows()), allow_nan=False) if arguments.json else reproduction)
    return 0 if reproduction.agrees else 1


def _check_outputs(arguments: argparse.Namespace) -> None:
    if flag := analysis_flag(arguments):
        raise InputError(f"{flag} belongs to `jaxrare run`. Drop it here.")
    if arguments.plot_kind and not arguments.plot:
        raise InputError("--plot-kind needs --plot FILE.")
    check_kind(arguments.plot_kind)
    if arguments.plot:
        check_target(arguments.plot)
    if arguments.csv:
        check_folder(arguments.csv)


def _report(arguments: argparse.Namespace, subject: Estimate | Results, text: str, rows: Rows) -> None:
    print(subject.to_json() if arguments.json else text, flush=True)
    if arguments.csv:
        write_text(arguments.csv, as_csv(rows))
    if arguments.plot:
        jaxrare.plot(subject, arguments.plot, kind=arguments.plot_kind)


@contextmanager
def _request_at_first_point(arguments: argparse.Namespace, over: dict[str, list[Any]]) -> Iterator[Request]:
    """A parameter with no default, such as an open PRISM constant, takes its first value from the sweep."""
    methods = over.get("method") or [method_from(arguments.method or "auto")]
    others = {"time", "method", *(name for method in methods for name in option_names(method))}
    firsts = {
        name.removeprefix("model."): values[0]
        for name, values in over.items()
        if name.partition(".")[0] not in others
    }
    given = assignments("--set", arguments.set)
    missing = [f"{name}={value}" for name, value in firsts.items() if name not in given]
    with ExitStack() as stack:
        try:
            request = stack.enter_context(request_from(arguments))
        except InputError:
            if not missing:
                raise
            request = stack.enter_context(request_from(_changed(arguments, set=[*arguments.set, *missing])))
        yield request


def _changed(arguments: argparse.Namespace, **changes: Any) -> argparse.Namespace:
    return argparse.Namespace(**vars(arguments) | changes)


def _search_summary(tuning: dict[str, Any]) -> str:
    trials = tuning["trials"]
    search = f"{len(trials)} trials, {sum(bool(each['rejected']) for each in trials)} rejected"
    if tuning["gain"]:
        search += f"; gain over the start {tuning['gain']:.2f}, in variance × cost"
    flags = " ".join(f"--option {name}={_option_text(value)}" for name, value in tuning["best"].items())
    return f"  {'search':<10}{search}\n  {'best':<10}{shown(flags) or 'none'}"


def _option_text(value: Any) -> str:
    """In full, and in the form that --option reads."""
    if isinstance(value, dict):
        return ",".join(f"{name}:{each}" for name, each in value.items())
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
