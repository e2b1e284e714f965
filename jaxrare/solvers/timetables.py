"""The times of inspections that keep a timetable, and the lifetime of a system under them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrare.solvers.curves import (
    DOWN_ROW,
    MOST_BREAKPOINTS,
    UP_ROW,
    Curve,
    integral_to,
    mean_lifetime,
    too_many_breakpoints,
)
from jaxrare.systems.components.timetable import common_period, last_first
from jaxrare.systems.description import Inspection

# Times that differ by no more than this share are one, and an inspection at that time has not yet been made.
SAME_MOMENT = 1e-12
# A lifetime of more rounds than this is read once a round.
_MANY_ROUNDS = 1000
# The hazard of a round is steady if it is the same to this share, after each of so many doublings of the time.
_STEADY, _DOUBLINGS = 1e-8, 900


def visits_before(inspections: Sequence[Any], begin: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """The times of the fixed inspections from `begin` on, in the order in which they are made, and which each is."""
    edges = np.array([begin, end]) * (1 - SAME_MOMENT)
    spans = [np.ceil((edges - each.first) / each.interval).clip(0) for each in inspections]
    if sum(last - first for first, last in spans) > MOST_BREAKPOINTS:
        raise too_many_breakpoints()
    own = [
        each.first + each.interval * np.arange(*span) for each, span in zip(inspections, spans, strict=True)
    ]
    times, kinds = np.concatenate(own), np.repeat(np.arange(len(own)), [*map(len, own)])
    order = np.argsort(times * (1 + kinds * SAME_MOMENT / len(own) / 10), kind="stable")
    return np.maximum.accumulate(times[order]).clip(begin), kinds[order]


def cumulative_hazards(values: np.ndarray) -> np.ndarray:
    """From the rows of a curve that stays down once it is."""
    with np.errstate(divide="ignore"):
        return -np.where(
            values[DOWN_ROW] < 0.5, np.log1p(-values[DOWN_ROW].clip(max=1)), np.log(values[UP_ROW])
        )


def lifetime_under(curve: Curve, inspections: Sequence[Inspection]) -> tuple[float, float]:
    """As `mean_lifetime`, without following every round of the inspections."""
    period, lead = common_period(inspections), last_first(inspections)
    if not 0 < period < math.inf:
        return mean_lifetime(curve)
    if found := _with_steady_rounds(curve, period, lead):
        return found

    def between_rounds(times: np.ndarray) -> tuple[np.ndarray, float]:
        """The chance of being up never rises, so to take it as falling evenly is out by less than one round."""
        rounds, share = np.divmod(times / period, 1.0)
        values, error = curve(np.append(rounds, rounds + 1) * period)
        before, after = np.split(values, 2, axis=1)
        before[UP_ROW] = before[UP_ROW] ** (1 - share) * after[UP_ROW] ** share
        return before, max(error, 1 / _MANY_ROUNDS**2)

    value, error = mean_lifetime(between_rounds)
    return (value, error + period) if value > _MANY_ROUNDS * max(period, lead) else mean_lifetime(curve)


def _with_steady_rounds(curve: Curve, period: float, lead: float) -> tuple[float, float] | None:
    """Once every round has the same hazard, the rest of a lifetime is a geometric series. None if that is late."""
    rounds = np.ldexp(math.floor(lead / period) + 1.0, np.arange(_DOUBLINGS))
    hazards = cumulative_hazards(curve(rounds * period)[0])
    hazards = hazards[hazards < 500]
    each = np.diff(hazards) / rounds[: len(hazards)][:-1]
    if len(each) < 2 or not each[-1] > 0:
        return None
    first = np.flatnonzero(np.abs(each / each[-1] - 1) > _STEADY).max(initial=-1) + 1
    if first > len(each) - 2 or rounds[first] > _MANY_ROUNDS * rounds[0]:
        return None
    (before, early), (after, late) = (
        integral_to(curve, UP_ROW, (rounds[first] + n) * period) for n in (0, 1)
    )
    ending = -math.expm1(-each[-1])
    rest = (after - before) / ending
    return before + rest, early + _STEADY * rest + late / after * rest
