"""An estimate and its interval, from independent samples that add to a numerator and a denominator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from jaxrare.statistics.figures import Figures
from jaxrare.statistics.moments import Moments

_NUDGE = 2.0**-20
_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Term:
    """A sample, and the coefficient of each of its quantities above and below the fraction line.

    `unweighted` says that a quantity whose hits all score alike is binomial, and `negligible` that the sample
    needs no hits.
    """

    moments: Moments
    numerator: np.ndarray
    denominator: np.ndarray
    unweighted: bool = False
    negligible: bool = False


@dataclass(frozen=True)
class Formula:
    """What is known without sampling: constants to add, their relative error, and the answer's range.

    `of_means` takes the place of the fraction, for an answer that is another smooth function of one sample's means.
    """

    numerator: float = 0.0
    denominator: float = 1.0
    numerical_error: float = 0.0
    bounds: tuple[float, float] = (0.0, 1.0)
    of_means: Callable[[np.ndarray], float] | None = None


@dataclass(frozen=True)
class Interval:
    """`slopes` holds, for each term, the estimate's derivative by each mean of its `mantissas`, times `unit`.

    All but `figures` is in units of 2^`exponent`, which is 0 if that of every sample is.
    """

    estimate: float
    std_error: float
    low: float
    high: float
    slopes: tuple[np.ndarray, ...] = ()
    unit: float = 1.0
    exponent: int = 0

    @property
    def figures(self) -> Figures:
        return Figures(self.estimate, self.std_error, self.low, self.high, self.exponent)

    @property
    def relative_error(self) -> float:
        return self.figures.relative_error


def interval(formula: Formula, terms: Sequence[Term], confidence: float) -> Interval:
    """By the delta method, or exactly where the only random part is a count of hits."""
    if not any(np.any(term.moments.exponent) for term in terms):
        return _in_range(formula, terms, confidence)
    samples = [term.moments for term in terms]
    if formula.of_means:
        function, exponent = formula.of_means, samples[0].exponent
        formula = replace(formula, of_means=lambda mean: function(np.ldexp(mean, exponent)))
        return _in_range(
            formula, [replace(term, moments=term.moments.mantissas) for term in terms], confidence
        )
    above, numerator, numerators = _side(formula.numerator, [term.numerator for term in terms], samples)
    below, denominator, denominators = _side(
        formula.denominator, [term.denominator for term in terms], samples
    )
    bounds = Figures(0.0, 0.0, *formula.bounds).in_units(above - below)
    formula = replace(formula, numerator=numerator, denominator=denominator, bounds=(bounds.low, bounds.high))
    terms = [
        Term(each.mantissas, over, under)
        for each, over, under in zip(samples, numerators, denominators, strict=True)
    ]
    return replace(_in_range(formula, terms, confidence), exponent=above - below)


def _side(
    constant: float, coefficients: Sequence[np.ndarray], samples: Sequence[Moments]
) -> tuple[int, float, list[np.ndarray]]:
    """The exponent of one side of the fraction; and in that unit, its constant and the mantissas' coefficients."""
    pairs = list(zip(coefficients, samples, strict=True))
    counted = [np.broadcast_to(each.exponent, own.shape)[(own != 0) & (each.hits > 0)] for own, each in pairs]
    exponent = int(max([*np.concatenate(counted), *([0] if constant else [])], default=0))
    shifted = [np.ldexp(own, np.where(each.hits > 0, each.exponent - exponent, 0)) for own, each in pairs]
    return exponent, math.ldexp(constant, -exponent), shifted


def _in_range(formula: Formula, terms: Sequence[Term], confidence: float) -> Interval:
    above = formula.numerator + sum(float(term.numerator @ term.moments.mean) for term in terms)
    below = formula.denominator + sum(float(term.denominator @ term.moments.mean) for term in terms)
    if formula.of_means:
        above = estimate = formula.of_means(terms[0].moments.mean)
        if not 0 < abs(estimate) < math.inf:
            return Interval(estimate, 0.0 if estimate == 0 else math.nan, *formula.bounds)
        slopes, below = (_relative_slopes(formula.of_means, terms[0].moments),), 1 / abs(estimate)
    elif below == 0:
        return _without_denominator(above, formula, terms, confidence)
    else:
        estimate = above / below
        # The division by `below` comes last: an MTTF of 1e200 has a slope of 1e400.
        slopes = tuple(term.numerator - estimate * term.denominator for term in terms)
    errors = [
        term.moments.deviation(slope) / math.sqrt(term.moments.count) / abs(below)
        for term, slope in zip(terms, slopes, strict=True)
    ]
    numerical = max(formula.numerical_error, _ROUNDING) * abs(estimate)
    std_error = math.hypot(*errors, formula.numerical_error * estimate)
    fewest = min(term.moments.count for term in terms)
    if (ends := _binomial_ends(formula, terms, confidence)) is not None:
        low, high = ends
    elif fewest < 2 or (above == 0 and std_error == 0):
        low, high = formula.bounds
    else:
        reach = float(special.stdtrit(fewest - 1, 0.5 + confidence / 2)) * math.hypot(*errors) + numerical
        low, high = estimate - reach, estimate + reach
    low, high = max(low, formula.bounds[0]), min(high, formula.bounds[1])
    return Interval(estimate, std_error, min(low, estimate), max(high, estimate), slopes, abs(below))


def _relative_slopes(function: Callable[[np.ndarray], float], moments: Moments) -> np.ndarray:
    """The function's slope in each mean, over its size."""
    mean, value = moments.mean, function(moments.mean)
    steps = _NUDGE * np.where(mean == 0, moments.scale, mean)
    return np.array([(function(mean + each) - value) / abs(value) for each in np.diag(steps)]) / steps


def clopper_pearson(hits: int, count: int, confidence: float) -> tuple[float, float]:
    """The exact interval of a binomial probability."""
    miss = (1 - confidence) / 2
    low = special.betaincinv(hits, count - hits + 1, miss) if hits else 0.0
    high = special.betainccinv(hits + 1, count - hits, miss) if hits < count else 1.0
    return float(low), float(high)


def _binomial_ends(formula: Formula, terms: Sequence[Term], confidence: float) -> tuple[float, float] | None:
    term, moments = terms[0], terms[0].moments
    if (
        len(terms) > 1
        or not term.unweighted
        or term.denominator.any()
        or np.count_nonzero(term.numerator) > 1
    ):
        return None
    quantity = int(np.abs(term.numerator).argmax())
    hits = int(moments.hits[quantity])
    worth = moments.least[quantity] if hits else 1.0
    if hits and moments.tail[quantity, -1] > worth * (1 + _ROUNDING):
        return None
    low, high = (
        (formula.numerator + term.numerator[quantity] * worth * end) / formula.denominator
        for end in clopper_pearson(hits, moments.count, confidence)
    )
    return float(low), float(high)


def _without_denominator(
    above: float, formula: Formula, terms: Sequence[Term], confidence: float
) -> Interval:
    counted = [term for term in terms if term.denominator.any()]
    low = formula.bounds[0]
    if len(counted) == 1 and counted[0].unweighted and above > 0:
        low = above / clopper_pearson(0, counted[0].moments.count, confidence)[1]
    return Interval(math.inf if above > 0 else math.nan, math.nan, low, formula.bounds[1])
