"""Independent parts, joined by static gates: the curve of the whole, and its integrals over a mission."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.curves import (
    DOWN_ROW,
    FAILING_ROW,
    UP_ROW,
    Curve,
    Piecewise,
    breakpoints_of,
    integral_to,
    just_after,
    just_before,
)
from jaxrare.statistics.figures import SMALLEST
from jaxrare.watch import tick

# Of an array by part and time. More are quicker, and take more memory.
_MOST_ENTRIES = 2**21
# The share of a chance by which it must rise for that to be more than rounding.
_ROUNDING = 1e-11
# A jump is read from just beside it, across which a chance may also drift a little.
_SUDDEN_ERROR = 1e-6
# A mean over a mission, or a rate, may be smaller than the chance at one time by about this logarithm.
_SCALING = 50.0


class Parts(NamedTuple):
    """`curves[sources[i]]` is the curve of input i of the gates, so copies of a part are read once.

    A part that `can_fail` has a chance of being down at the time in question, though its curve may round that to 0.
    """

    curves: list[Curve]
    sources: np.ndarray
    can_fail: np.ndarray | None = None

    def at(self, times: np.ndarray) -> tuple[np.ndarray, float]:
        """By row, input and time; and the sum of the inputs' relative errors."""
        rows, errors = zip(*(curve(times) for curve in self.curves), strict=True)
        return np.stack(rows, axis=1)[:, self.sources], float(np.take(errors, self.sources).sum())

    def in_batches(self, times: np.ndarray) -> Iterator[np.ndarray]:
        size = max(_MOST_ENTRIES // len(self.sources), 256)
        for first in range(0, len(times), size):
            tick(first / len(times))
            yield times[first : first + size]

    def joined(self, combine: Callable[..., np.ndarray], error: float = 0.0) -> Piecewise:
        """`combine` takes the inputs' three rows, and gives those of the whole to within the relative `error`."""

        def curve(times: np.ndarray) -> tuple[np.ndarray, float]:
            batches = [(combine(*rows), own) for rows, own in map(self.at, self.in_batches(times))]
            return np.hstack([rows for rows, _ in batches]), max(own for _, own in batches) + error

        return Piecewise(curve, lambda time: breakpoints_of(self.curves, time))

    def sudden_failures(self, time: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows by input and case, and the cases' weights: the failures at breakpoints are Σ weight × rate.

        Where chances of being down jump, those that fall do so first. The others then rise along a straight line
        in one unit of time. On it the system's rate is a polynomial, which Gauss's rule integrates exactly.
        """
        for times in self.in_batches(breakpoints_of(self.curves, time)):
            early, late = just_before(times), just_after(times)
            before, after = self.at(early)[0], self.at(late)[0]
            gradual = np.maximum(before[FAILING_ROW], after[FAILING_ROW]) * (late - early)
            rise = after[DOWN_ROW] - before[DOWN_ROW]
            rise = np.where(rise > 2 * gradual + _ROUNDING * after[DOWN_ROW], rise, 0.0)
            counts = np.count_nonzero(rise, axis=0)
            if not counts.any():
                continue
            rise, after = rise[:, counts > 0], after[..., counts > 0]
            for node, weight in zip(*np.polynomial.legendre.leggauss(counts.max() // 2 + 1), strict=True):
                ahead = rise * (1 + node) / 2
                rows = np.array([after[DOWN_ROW] - ahead, after[UP_ROW] + ahead, rise])
                yield rows, np.full(rise.shape[1], weight / 2)


def joined_curve(diagram: Diagram, parts: Parts) -> Curve:
    return parts.joined(diagram.chances, diagram.relative_error)


def vanishes(diagram: Diagram, parts: Parts, time: float) -> bool:
    """Whether the whole has a chance of being down at `time`, or half-way to it, that is too small for a float."""
    rows = parts.at(np.unique([time / 2, time]))[0]
    if parts.can_fail is not None:
        rows[DOWN_ROW] = np.maximum(rows[DOWN_ROW], SMALLEST / 2 * parts.can_fail[parts.sources, None])
    log = max(map(diagram.log_chance_down, rows[DOWN_ROW].T, rows[UP_ROW].T))
    return -math.inf < log < math.log(SMALLEST) + _SCALING


def accumulated(diagram: Diagram, parts: Parts, counts_failures: bool, time: float) -> tuple[float, float]:
    """The mean number of failures up to `time`, or else the mean time down; and its absolute error."""
    if not counts_failures:
        return integral_to(parts.joined(diagram.chances_down, diagram.relative_error), DOWN_ROW, time)
    gradual, error = integral_to(joined_curve(diagram, parts), FAILING_ROW, time)
    sudden = sum(
        float(diagram.chances(*rows)[FAILING_ROW] @ weights) for rows, weights in parts.sudden_failures(time)
    )
    return gradual + sudden, error + _SUDDEN_ERROR * sudden
