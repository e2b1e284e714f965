"""The one entry point: checks a request, runs its method and returns the `Estimate`."""

import math
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import jaxrare
from jaxrare.errors import InputError, Notice
from jaxrare.measures import Measure, Reward
from jaxrare.methods.findings import Watchlist
from jaxrare.methods.goal import DEFAULT_REL_ERROR, Goal
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.progress import Progress
from jaxrare.methods.run import Run
from jaxrare.planning import registry
from jaxrare.planning.answering import attempted, checked_measure, finished
from jaxrare.printing import as_decimal
from jaxrare.result import Estimate, plain
from jaxrare.statistics.figures import Figures
from jaxrare.systems.checking import may_use_jax
from jaxrare.systems.model import Model

DEFAULT_SECONDS = 60.0
DEFAULT_MAX_STEPS = 1_000_000


def estimate(
    model: Model,
    measure: Measure | None = None,
    method: Method | str = "auto",
    *,
    paths: float | None = None,
    rel_error: float | None = None,
    seconds: float | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    threads: int | None = None,
    lanes: int | None = None,
    max_steps: float = DEFAULT_MAX_STEPS,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
    history: bool = True,
    times: Iterable[float] | None = None,
    rank: bool = False,
    sensitivity: bool = False,
    causes: bool = False,
    uncertain: Mapping[str, str] | str | Iterable[str] | None = None,
) -> Estimate:
    """Estimate `measure` (by default the model's own) by `method`.

    Sampling stops after `paths` paths, or else when the interval's half-width over the estimate is
    `rel_error` (0.01), and in either case after `seconds` or at Ctrl-C. The seconds are those of exploring,
    solving, pilots and sampling: 60, unless `paths` is given or the method is `exact`.
    `threads`, `lanes` and `executor` (a Dask client or a `concurrent.futures` executor) change the speed and
    never the answer. A `checkpoint` file is resumed if it exists, and kept up to date. `progress` is called
    after each batch, and now and then in any other long stage.
    Without `history`, a run of `paths` paths skips the stops that a convergence plot needs.

    The rest add to the result's `details`, and each has the `seconds` again: a curve at `times`, whose last is then the
    measure's; a `rank`ing of the components; the `sensitivity` to each parameter; and the likeliest `causes`. With
    `uncertain` parameters, as in `{"rate": "lognormal(1e-3, 3)"}` or "file", the answer is the mean over them.

    Raises `InputError` for a request or a model that cannot be used.
    """
    began = time.perf_counter()
    saved = inquiry = None
    if (
        times is not None
        or uncertain is not None
        or any(each is not False for each in (rank, sensitivity, causes))
    ):
        from jaxrare.explaining.inquiry import Inquiry

        inquiry = Inquiry.checked(times, uncertain, rank=rank, sensitivity=sensitivity, causes=causes)
        measure = inquiry.timed(model, measure)
    if checkpoint is not None and uncertain is not None:
        raise InputError(
            "A mean over uncertain parameters takes many runs, which no checkpoint holds. Drop one."
        )
    if checkpoint is not None:
        from jaxrare.checkpoints.file import CheckpointFile
        from jaxrare.checkpoints.resuming import Resumption

        saved = CheckpointFile(checkpoint)
    if seed is None and saved:
        seed = saved.seed
    method = registry.method_from(method)
    seconds = math.inf if seconds is None and method.name == "exact" else seconds
    goal = checked_goal(paths, rel_error, seconds, confidence, seed, max_steps, history)
    threads = None if threads is None else checked_count("threads", threads)
    lanes = None if lanes is None else checked_count("lanes", lanes)
    with Run(goal, progress, threads=threads, lanes=lanes, executor=executor) as run:
        if not method.may_solve or executor is not None or saved or may_use_jax(model):
            run.start_engine()
        measure = checked_measure(model, measure)
        registry.require_applicable(method, model, measure)
        model.factor(measure.time)

        def main(watchlist: Watchlist) -> Answer:
            # A checkpoint's paths must be the same whatever else is asked.
            attempt, run.watchlist = (
                partial(attempted, model, measure, run),
                Watchlist() if saved else watchlist,
            )
            found = (
                Resumption(saved, model, measure, method, run, attempt).answer() if saved else attempt(method)
            )
            return finished(found, model, measure, goal.rel_error)

        if inquiry:
            from jaxrare.explaining.analyses import explained
            from jaxrare.explaining.parameters import Request

            answer = explained(inquiry, Request(model, measure), method, run, main)
        else:
            answer = main(Watchlist())
    compiling = run.watch.compile_seconds
    return _result(answer, model, measure, method, run, time.perf_counter() - began - compiling, compiling)


def drawn_seed() -> int:
    return secrets.randbelow(2**32)


def checked_goal(
    paths: Any, rel_error: Any, seconds: Any, confidence: Any, seed: Any, max_steps: Any, history: bool
) -> Goal:
    if paths is not None and rel_error is not None:
        raise InputError("Give either a number of paths or a relative error, not both.")
    if paths is None:
        rel_error = _between("rel_error", DEFAULT_REL_ERROR if rel_error is None else rel_error, 0, 1)
        seconds = DEFAULT_SECONDS if seconds is None else seconds
    return Goal(
        paths=None if paths is None else checked_count("paths", paths),
        rel_error=rel_error,
        seconds=math.inf if seconds in (None, math.inf) else _between("seconds", seconds, 0, math.inf),
        confidence=_between("confidence", confidence, 0, 1),
        seed=drawn_seed() if seed is None else checked_count("seed", seed, least=0),
        max_steps=checked_count("max_steps", max_steps),
        history=history,
    )


def checked_count(name: str, value: Any, least: int = 1) -> int:
    is_number: bool = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not least <= value < 2**63 or value % 1:
        raise InputError(f"{name} must be a whole number from {least} up to 2^63, not {value!r}.")
    return int(value)


def _between(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        upper = f" and below {high}" if high < math.inf else ""
        raise InputError(f"{name} must be a number above {low}{upper}, not {value!r}.")
    return float(value)


def _result(
    answer: Answer, model: Model, measure: Measure, method: Method, run: Run, seconds: float, compiling: float
) -> Estimate:
    warnings = [*answer.notices, *model.notices, *(run.started.notices if run.started else ())]
    variance: float | None = answer.std_error * answer.paths * answer.std_error if answer.paths else 0.0
    details = dict(answer.details)
    if answer.scaled:
        details["logs"], variance = _logs(answer.scaled), None if answer.paths else 0.0
        message = (
            f"The answer, {as_decimal(details['logs']['estimate'], 3)} in size, is beyond float64, so that "
            f"`estimate` reads {answer.estimate:.3g}. Use log_estimate."
        )
        warnings.append(Notice("range", message))
    elif answer.paths and answer.std_error and not sys.float_info.min <= (variance or 0) < math.inf:
        variance = None
        if math.isfinite(answer.std_error):
            warnings.append(
                Notice("variance-range", "The variance is beyond float64. Use std_error, which is right.")
            )
    if run.pilot_paths:
        details["pilot_paths"] = run.pilot_paths
    if isinstance(measure, Reward):
        details |= {"reward": measure.name, "reward_kind": measure.kind}
    return Estimate(
        estimate=float(answer.estimate),
        std_error=float(answer.std_error),
        ci_low=float(answer.low),
        ci_high=float(answer.high),
        confidence=run.goal.confidence,
        variance=variance,
        paths=answer.paths,
        steps=answer.steps,
        seconds=seconds,
        compile_seconds=compiling,
        converged=bool(answer.reached) and not any(each.doubts_interval for each in warnings),
        warnings=tuple(warnings),
        model=model.name,
        measure=measure.label,
        time=measure.time,
        property=model.property_text if measure == model.default_measure else None,
        method=method.name,
        seed=run.goal.seed,
        device=run.started.device_name if run.started else "cpu",
        version=jaxrare.__version__,
        parameters=plain(model.parameters),
        options=plain(method) | plain(answer.options),
        details=plain(details),
        log_estimate=answer.figures.log_of(answer.figures.estimate),
    )


def _logs(figures: Figures) -> dict[str, float]:
    logs = dict(
        zip(("estimate", "std_error", "ci_low", "ci_high"), map(figures.log_of, figures[:4]), strict=True)
    )
    return logs | {"relative_error": figures.relative_error}
