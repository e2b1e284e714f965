"""When the inspections at fixed times come round together."""

import math
from collections.abc import Iterable
from fractions import Fraction

from jaxrare.systems.description import Inspection

# Intervals with no common multiple within this many of the shortest are taken to have none.
_MOST_TESTS = 100_000


def common_period(inspections: Iterable[Inspection]) -> float:
    """0 if none is at fixed times, and infinite if they never come round together."""
    intervals = [float(each.interval) for each in inspections if each.is_fixed]  # type: ignore[arg-type]
    shortest, multiple = min(intervals, default=0.0), 1
    for interval in intervals:
        ratio = Fraction(interval / shortest).limit_denominator(_MOST_TESTS)
        multiple = math.lcm(multiple, ratio.numerator)
        if multiple > _MOST_TESTS or not math.isclose(ratio * shortest, interval, rel_tol=1e-14):
            return math.inf
    return multiple * shortest


def last_first(inspections: Iterable[Inspection]) -> float:
    """The time from which all keep to their intervals."""
    return max((each.first for each in inspections), default=0.0)
