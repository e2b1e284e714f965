"""A solved part as functions of time, and their integrals."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxrare.errors import TooLargeError
from jaxrare.watch import stage, tick

# The relative error of a solution that only adds and multiplies.
ACCURACY = 1e-12

# From times, or from infinity alone for the long run, to three rows and their relative error: the chance of being
# down, the chance of being up, and the rate of going down. Each chance keeps its digits however small it is.
Curve = Callable[[np.ndarray], tuple[np.ndarray, float]]
DOWN_ROW, UP_ROW, FAILING_ROW = range(3)

# Each costs a dozen readings of the curve.
MOST_BREAKPOINTS = 500_000

# Many panels are short ones, for which few nodes are enough.
_ORDER, _LOW_ORDER, _MANY_PANELS = 12, 5, 64
# A curve is read this share of the time to each side of a breakpoint: beyond what it may take for rounding.
_BESIDE, _FIRST_INSTANT = 3e-12, 1e-200
_TOLERANCE = 1e-11
_MOST_ROUNDS, _MOST_PANELS = 50, 16384
# The powers of two between which a lifetime is looked for.
_EARLIEST, _LATEST = -400, 900
_OCTAVES = 56


@dataclass(frozen=True)
class Piecewise:
    """A `Curve` that names its `breakpoints`: given a time, those up to it at which it jumps or bends, in any order.

    Which side it takes at a breakpoint does not matter. A rise in the chance of being down there counts as failures,
    so the rate of going down leaves those out. After a jump, name also the time by which quick repairs have ended.
    """

    curve: Curve
    breakpoints: Callable[[float], np.ndarray]

    def __call__(self, times: np.ndarray) -> tuple[np.ndarray, float]:
        return self.curve(times)


class Rule(NamedTuple):
    """A quadrature rule that suits a curve, with the integral that it gives and its absolute error."""

    times: np.ndarray
    weights: np.ndarray
    total: float
    error: float


def lifetime_rule(curve: Curve) -> Rule:
    """For the integral of the chance of being up."""
    times = np.ldexp(1.0, np.arange(_EARLIEST, _LATEST, 2))
    up = curve(times)[0][UP_ROW]
    if up[-1] > 0 and math.isclose(up[-1], up[-2]):
        return Rule(np.zeros(0), np.zeros(0), math.inf, 0.0)
    if not up.any():
        return Rule(np.zeros(0), np.zeros(0), 0.0, 0.0)
    material = np.flatnonzero(times * up > math.ldexp((times * up).max(), -_OCTAVES))
    if material[-1] == len(times) - 1:
        raise TooLargeError(
            "The lifetime's tail is too heavy to integrate. Ask for an unreliability instead."
        )
    edges = np.append(0.0, times[material[0] : material[-1] + 2])
    return _adapted(curve, UP_ROW, _distinct(np.append(edges, breakpoints_of([curve], edges[-1]))))


def mean_lifetime(curve: Curve) -> tuple[float, float]:
    """The integral of the chance of being up, and its absolute error."""
    return lifetime_rule(curve)[2:]


def integral_to(curve: Curve, row: int, time: float) -> tuple[float, float]:
    """The integral of a row from time 0, and its absolute error."""
    rule = rule_to(curve, row, time)
    return rule.total, rule.error


def rule_to(curve: Curve, row: int, time: float, tolerance: float = _TOLERANCE) -> Rule:
    """Panels shrink towards time 0, where a system settles, and end at each breakpoint."""
    breakpoints = breakpoints_of([curve], time)
    graded = np.ldexp(time, np.arange(-_OCTAVES, 0, 4))
    edges = _distinct(np.concatenate([[0.0], graded, breakpoints, [time]]))
    return _adapted(curve, row, edges, tolerance)


def breakpoints_of(curves: Iterable[Curve | None], time: float) -> np.ndarray:
    """Those of all the curves from 0 to just before `time`, in order."""
    found = np.zeros(0)
    for curve in curves:
        if isinstance(curve, Piecewise):
            own = np.asarray(curve.breakpoints(time), float)
            found = np.union1d(found, own[(own >= 0) & (just_after(own) < just_before(time))])
        if len(found) > MOST_BREAKPOINTS:
            raise too_many_breakpoints()
    return _distinct(found)


def infant_breakpoints(curve: Curve, time: float) -> np.ndarray:
    """Halvings of `time` down to the first instant, if the rate of failing has no bound at time 0. Else none."""
    first, later = curve(np.array([_FIRST_INSTANT, math.ldexp(time, -_OCTAVES)]))[0][FAILING_ROW]
    octaves = int(math.log2(time) - math.log2(_FIRST_INSTANT)) if time and first > 2 * later else 0
    return np.ldexp(time, -np.arange(octaves))


def too_many_breakpoints() -> TooLargeError:
    return TooLargeError(
        f"The mission has more than {MOST_BREAKPOINTS:,} tests and other steps to integrate over. "
        "Ask for a shorter time."
    )


def just_before(times: Any) -> Any:
    return times * (1 - _BESIDE)


def just_after(times: Any) -> Any:
    return np.maximum(times * (1 + _BESIDE), _FIRST_INSTANT)


def _distinct(times: np.ndarray) -> np.ndarray:
    """In order, with one for those that differ by rounding alone."""
    times = np.unique(times)
    return times[np.diff(times, prepend=-math.inf) > _BESIDE / 2 * times]


@stage("solving")
def _adapted(curve: Curve, row: int, edges: np.ndarray, tolerance: float = _TOLERANCE) -> Rule:
    """Adaptive Gauss-Lobatto, whose nodes include a panel's ends, so that no step can hide beside one.

    At the `edges` the curve is read just inside the panel, so a jump there costs nothing.
    A chain solves many times for the cost of one, so each round asks for all at once.
    """
    order = _ORDER if len(edges) < _MANY_PANELS else _LOW_ORDER
    legendre = np.polynomial.Legendre.basis(order - 1)
    nodes = np.concatenate([[-1.0], legendre.deriv().roots().real, [1.0]])
    weights = 2 / (order * (order - 1) * legendre(nodes) ** 2)
    low, high, pieces = edges[:-1], edges[1:], np.arange(len(edges) - 1)
    earliest, latest = just_after(low), just_before(high)
    rule = Rule(np.zeros(0), np.zeros(0), 0.0, 0.0)
    for _ in range(_MOST_ROUNDS):
        if not len(low) or len(low) > 2 * len(edges) + _MOST_PANELS:
            break
        tick()
        middle = (low + high) / 2
        starts, ends = np.array([low, low, middle])[..., None], np.array([high, middle, high])[..., None]
        times = (starts * (1 - nodes) / 2 + ends * (1 + nodes) / 2).clip(
            earliest[pieces, None], latest[pieces, None]
        )
        distinct, places = np.unique(times.ravel(), return_inverse=True)
        values, accuracy = curve(distinct)
        spans = weights * (ends - starts) / 2
        whole, left, right = (values[row][places].reshape(times.shape) * spans).sum(axis=2)
        gaps = np.abs(left + right - whole)
        good = gaps <= max(tolerance, accuracy) * (rule.total + (left + right).sum())
        added = float((left + right)[good].sum())
        rule = Rule(
            np.append(rule.times, times[1:, good]),
            np.append(rule.weights, spans[1:, good]),
            rule.total + added,
            rule.error + float(gaps[good].sum()) + (accuracy + _BESIDE) * added,
        )
        low, high = np.append(low[~good], middle[~good]), np.append(middle[~good], high[~good])
        pieces = np.tile(pieces[~good], 2)
    if len(low):
        raise TooLargeError("The curve has too many steps to integrate. Ask for a shorter time.")
    return rule
