"""The times of inspections that keep a timetable, and the lifetime of a system under them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrare.solvers.curves import MOST_BREAKPOINTS, UP_ROW, Curve, mean_lifetime, too_many_breakpoints
from jaxrare.systems.components.timetable import common_period, last_first
from jaxrare.systems.description import Inspection

# Times that differ by no more than this share are one, and an inspection at that time has not yet been made.
SAME_MOMENT = 1e-12
# A lifetime of more rounds than this is read once a round.
_MANY_ROUNDS = 1000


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


def lifetime_under(curve: Curve, inspections: Sequence[Inspection]) -> tuple[float, float]:
    """As `mean_lifetime`. Between rounds the chance of being up is taken to fall at a constant rate, if they are many.

    It never rises, so that is out by less than one round.
    """
    period, lead = common_period(inspections), last_first(inspections)
    if not 0 < period < math.inf:
        return mean_lifetime(curve)

    def between_rounds(times: np.ndarray) -> tuple[np.ndarray, float]:
        rounds, share = np.divmod(times / period, 1.0)
        values, error = curve(np.append(rounds, rounds + 1) * period)
        before, after = np.split(values, 2, axis=1)
        before[UP_ROW] = before[UP_ROW] ** (1 - share) * after[UP_ROW] ** share
        return before, max(error, 1 / _MANY_ROUNDS**2)

    value, error = mean_lifetime(between_rounds)
    return (value, error + period) if value > _MANY_ROUNDS * max(period, lead) else mean_lifetime(curve)
