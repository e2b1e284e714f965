"""Convolves a demand system where that is accurate enough, and else samples it. Only sampling imports JAX."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from jaxrare.errors import Notice, TooLargeError
from jaxrare.measures import Measure, Unreliability
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.run import Run
from jaxrare.solvers.demand import indices
from jaxrare.systems.demand import DemandSystem

# Operations on outage tables, at about a nanosecond each. The second is tried if the first leaves wide bounds.
_WORK = 1e9, 2e10


def refusal(model: DemandSystem, measure: Measure) -> str | None:
    reason = indices.refusal(model, measure) if measure.time is None else None
    return reason and f"{reason}, and sampling needs a time"


def answer(method: Method, model: DemandSystem, measure: Measure, run: Run) -> Answer:
    if not indices.refusal(model, measure) and (not run.must_sample or measure.time is None):
        with suppress(TooLargeError):
            solved = convolved(model, measure, run)
            if solved.reached or measure.time is None:
                return solved.with_details(chosen="exact", reason="independent units, whose outages convolve")
    run.start_engine()
    from jaxrare.planning import demand_samplers

    if isinstance(measure, Unreliability):
        return demand_samplers.unreliability(model, measure, run)
    return demand_samplers.index(model, measure, run)


def convolved(model: DemandSystem, measure: Measure, run: Run) -> Answer:
    for work in _WORK:
        solution = indices.solve(model, measure, work)
        answer = Answer.solved(solution.value, solution.error, step=solution.step, rounded=solution.rounded)
        if solution.error <= run.goal.allowed_error * solution.value:
            return answer.unless_underflowed(partial(bool, solution.is_never_zero))
    message = (
        f"Convolution on a grid of {solution.step:.3g} only bounds the answer. Round the capacities to a common "
        "step, or sample with the method lookback."
    )
    return replace(answer, reached=False, notices=(Notice("rounded", message),))
