"""Runs a method, and turns what it finds into the measure that was asked."""

import math
from contextlib import nullcontext
from functools import partial

from jaxrare.engine.devices import float64
from jaxrare.errors import InputError
from jaxrare.measures import MTTF, AverageUnavailability, Downtime, Measure, RewardUntilDown
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.progress import CUT_SHORT
from jaxrare.methods.run import Run
from jaxrare.planning.complement import accurate_both_ways, complement
from jaxrare.systems.checking import check, may_use_jax
from jaxrare.systems.model import Model


def checked_measure(model: Model, measure: Measure | None) -> Measure:
    """Check the model, and return the measure that it will be asked."""
    check(model)
    measure = model.default_measure if measure is None else measure
    offered = ", ".join(each.label for each in model.measures)
    if measure is None:
        raise InputError(f"The model {model.name} has no default measure. Ask for one of: {offered}.")
    if not isinstance(measure, Measure):
        raise InputError(f"Expected a measure such as MTTF() or Unreliability(time=10), not {measure!r}.")
    if not isinstance(measure, model.measures):
        raise InputError(
            f"{model.kind_title.capitalize()}s have no {measure.label}. Ask for one of: {offered}."
        )
    with float64() if may_use_jax(model) else nullcontext():
        measure = model.resolved(measure)
    if not isinstance(measure, AverageUnavailability | Downtime) or measure.time is not None:
        return measure
    if not (model.default_measure and model.default_measure.time):
        raise InputError(
            f"The {measure.label} is taken over a mission, and {model.name} has no mission time of its own. "
            "Give a time."
        )
    return type(measure)(model.default_measure.time)


def attempted(model: Model, measure: Measure, run: Run, method: Method) -> Answer:
    if isinstance(measure, MTTF | RewardUntilDown) and model.starts_down:
        return Answer.solved(0.0, 0.0, reason="the system is down at the start")
    try:
        attempt = partial(method.run, model, measure, run)
        return accurate_both_ways(attempt, run) if measure.is_complement else attempt()
    except CUT_SHORT as cause:
        return Answer(math.nan, math.nan, *measure.bounds, reached=False, notices=(run.cut_short(cause),))


def finished(answer: Answer, model: Model, measure: Measure, rel_error: float | None) -> Answer:
    """Within the measure's bounds, as its complement if that was asked, and times the model's factor."""
    answer, factor = answer.with_figures(answer.figures.within(*measure.bounds)), model.factor(measure.time)
    answer = complement(answer, rel_error) if measure.is_complement else answer
    return answer if factor == 1 else answer.times(factor)
