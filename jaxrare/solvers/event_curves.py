"""The events of a static structure as curves over a mission."""

import math
from collections.abc import Iterable

import numpy as np

from jaxrare.errors import Notice
from jaxrare.solvers.curves import (
    ACCURACY,
    MOST_BREAKPOINTS,
    Curve,
    Piecewise,
    infant_breakpoints,
    too_many_breakpoints,
)
from jaxrare.solvers.joining import Parts
from jaxrare.systems.expressions import values
from jaxrare.systems.expressions.timing import Steps, Timing
from jaxrare.systems.static.structure import Probability, StaticStructure, probability_at

# A function that does not name its steps is searched for them in so many even pieces of the mission.
_SEARCHED_PIECES = 2048


def event_parts(model: StaticStructure, counts_failures: bool) -> Parts:
    """Their rates of failing are zero unless the question `counts_failures`."""
    places: dict[object, int] = {}
    curves, sources = list[Curve](), []
    for name, each in zip(model.components, model.given_probabilities, strict=True):
        if (key := (id(each),) if callable(each) else each) not in places:
            places[key] = len(curves)
            curves.append(_curve(name, each, counts_failures))
        sources.append(places[key])
    return Parts(curves, np.array(sources))


def unnamed_steps(model: StaticStructure, time: float) -> Iterable[Notice]:
    for name, each in zip(model.components, model.given_probabilities, strict=True):
        if callable(each) and not (
            isinstance(each, values.Curve) and Timing(each.terms, each.term).is_complete
        ):
            message = (
                f"The probability of {name!r} does not say where it jumps, so a spell shorter than "
                f"{time / _SEARCHED_PIECES / 8:.2g} could be overlooked. Open-PSA's periodic-test does say."
            )
            return [Notice("model", message)]
    return []


def _curve(name: object, given: Probability, counts_failures: bool) -> Curve:
    timing = Timing(given.terms, given.term) if isinstance(given, values.Curve) else None
    rate = timing.failure_rate() if timing and counts_failures else None

    def curve(times: np.ndarray) -> tuple[np.ndarray, float]:
        if isinstance(given, values.Curve):
            down = given(times)
        elif callable(given):
            down = np.array([probability_at(name, given, time) for time in times.tolist()])
        else:
            down = np.full(len(times), given)
        return np.array([down, 1 - down, rate(times) if rate else np.zeros(len(times))]), ACCURACY

    def breakpoints(time: float) -> np.ndarray:
        searched = [] if timing and timing.is_complete else [Steps(0.0, time / _SEARCHED_PIECES)]
        steps = [*searched, *(timing.steps if timing else ())]
        early = infant_breakpoints(curve, time) if rate else np.zeros(0)
        return np.concatenate([early, *(_times(each, time) for each in steps)])

    return Piecewise(curve, breakpoints) if callable(given) else curve


def _times(steps: Steps, time: float) -> np.ndarray:
    if not (steps.first <= time and steps.period > 0):
        return np.zeros(0)
    if steps.period == math.inf:
        return np.array([steps.first])
    if (count := (time - steps.first) // steps.period + 1) > MOST_BREAKPOINTS:
        raise too_many_breakpoints()
    return steps.first + steps.period * np.arange(count)
