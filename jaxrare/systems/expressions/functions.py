"""Functions of real numbers that are undefined for some arguments: failure models, deviates and the like.

Their truth values are 1 and 0, and numbers that differ only by rounding count as equal wherever a value jumps.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

from jaxrare.systems.expressions import failure_models
from jaxrare.systems.expressions.failure_models import MOST_TESTS
from jaxrare.systems.expressions.rounding import snapped, snapped_to_whole


class Domain(NamedTuple):
    """`power` is that of time in the argument's unit: 1 for a time, and -1 for a rate."""

    title: str
    holds: Callable[[Any], Any]
    power: int = 0


_NUMBER = Domain("a finite number", lambda value: abs(value) < math.inf)
_PROBABILITY = Domain("a probability from 0 to 1", lambda value: (value >= 0) & (value <= 1))
_RATE = Domain("a rate of 0 or more", lambda value: value >= 0, -1)
_TIME = Domain("a time of 0 or more", lambda value: value >= 0, 1)
_SPAN = Domain("a time above 0", lambda value: value > 0, 1)
_SPREAD = Domain("a standard deviation of 0 or more", lambda value: value >= 0)
_POSITIVE = Domain("a number above 0", lambda value: value > 0)
_ERROR_FACTOR = Domain("an error factor of 1 or more", lambda value: value >= 1)
_SUM_TOLERANCE = 1e-4


class Function(NamedTuple):
    """NaN outside the arguments' `domains`, where one of its `problems` holds, and in place of infinity.

    `value` and each problem take the array module first. With no `domains` it takes any count of numbers.
    """

    value: Callable[..., Any]
    domains: tuple[Domain, ...] | None = None
    problems: Mapping[str, Callable[..., Any]] = {}

    def domains_of(self, arguments: Sequence[Any]) -> Sequence[Domain]:
        return self.domains or [_NUMBER] * len(arguments)

    def strictly(self, xp: Any, *arguments: Any) -> Any:
        value = self.value(xp, *arguments)
        defined = abs(value) < math.inf
        for argument, domain in zip(arguments, self.domains_of(arguments), strict=True):
            defined = defined & domain.holds(argument)
        for problem in self.problems.values():
            defined = defined & ~problem(xp, *arguments)
        return xp.where(defined, value, math.nan)


def _of_one(name: str) -> Function:
    return Function(lambda xp, value: getattr(xp, name)(value), (_NUMBER,))


def _comparison(holds: Callable[[Any, Any], Any]) -> Function:
    return Function(lambda xp, first, second: holds(snapped(xp, first, second), second), (_NUMBER, _NUMBER))


def _remainder(xp: Any, *values: Any) -> Any:
    return xp.fmod(*(xp.trunc(snapped_to_whole(xp, each)) for each in values))


def _bins(values: Sequence[Any]) -> list[tuple[Any, Any, Any]]:
    """Each bin's bounds and weight, from the lowest bound and then pairs of an upper bound and a weight."""
    return list(zip((values[0], *values[1:-2:2]), values[1::2], values[2::2], strict=True))


def _histogram(xp: Any, *values: Any) -> Any:
    return sum((low + high) / 2 * weight for low, high, weight in _bins(values)) / sum(values[2::2])


def _is_no_histogram(xp: Any, *values: Any) -> Any:
    return reduce(operator.or_, [(low >= high) | (weight < 0) for low, high, weight in _bins(values)])


def _too_many_tests(period: int) -> dict[str, Callable[..., Any]]:
    """`period` is the position of the time between tests, which that of the first test follows."""
    message = f"there are more than {MOST_TESTS:,} tests"
    return {message: lambda xp, *given: given[-1] - given[period + 1] > MOST_TESTS * given[period]}


ELEMENTARY = (
    "abs",
    "acos",
    "asin",
    "atan",
    "cos",
    "sin",
    "tan",
    "cosh",
    "sinh",
    "tanh",
    "exp",
    "log10",
    "sqrt",
)

# The value of a random deviate is its mean.
DEVIATES = {
    "uniform_deviate": Function(
        lambda xp, low, high: (low + high) / 2,
        (_NUMBER, _NUMBER),
        {"the lower bound is above the upper": lambda xp, low, high: low > high},
    ),
    "normal_deviate": Function(lambda xp, mean, _: mean, (_NUMBER, _SPREAD)),
    "lognormal_deviate": Function(lambda xp, mu, sigma: xp.exp(mu + sigma**2 / 2), (_NUMBER, _SPREAD)),
    "error_factor_deviate": Function(lambda xp, mean, *_: mean, (_POSITIVE, _ERROR_FACTOR, _PROBABILITY)),
    "gamma_deviate": Function(lambda xp, shape, scale: shape * scale, (_POSITIVE, _POSITIVE)),
    "beta_deviate": Function(lambda xp, first, second: first / (first + second), (_POSITIVE, _POSITIVE)),
    "histogram_deviate": Function(
        _histogram, None, {"the bounds must rise, and no weight may be negative": _is_no_histogram}
    ),
}
FUNCTIONS = {
    **DEVIATES,
    "exponential": Function(failure_models.exponential, (_RATE, _TIME)),
    "glm": Function(failure_models.glm, (_PROBABILITY, _RATE, _RATE, _TIME)),
    "weibull": Function(failure_models.weibull, (_SPAN, _POSITIVE, _TIME, _TIME)),
    "tested": Function(failure_models.tested, (_RATE, _SPAN, _TIME, _TIME)),
    "tested_and_repaired": Function(
        failure_models.tested_and_repaired, (_RATE, _RATE, _SPAN, _TIME, _TIME), _too_many_tests(2)
    ),
    "fully_tested": Function(
        failure_models.fully_tested,
        (_RATE, _RATE, _RATE, _SPAN, _TIME, _PROBABILITY, _TIME, _NUMBER, _PROBABILITY, _PROBABILITY, _TIME),
        {
            "the test lasts longer than the time between tests": lambda xp, *given: (
                snapped(xp, given[6], given[3]) > given[3]
            ),
            **_too_many_tests(3),
        },
    ),
    "finite": Function(lambda xp, value: value, (_NUMBER,)),
    "factor": Function(lambda xp, value: value, (Domain("a number of 0 or more", lambda value: value >= 0),)),
    "probability": Function(lambda xp, value: value, (_PROBABILITY,)),
    "first_share": Function(
        lambda xp, *shares: shares[0],
        None,
        {"its factors must add up to 1": lambda xp, *shares: abs(sum(shares) - 1) > _SUM_TOLERANCE},
    ),
    "pi": Function(lambda xp: math.pi, ()),
    "mean": Function(lambda xp, *values: sum(values) / len(values)),
    "ln": _of_one("log"),
    **{name: _of_one(name) for name in ELEMENTARY},
    "power": Function(lambda xp, base, exponent: xp.float_power(base, exponent), (_NUMBER, _NUMBER)),
    "remainder": Function(_remainder, (_NUMBER, _NUMBER)),
    "near_ceil": Function(lambda xp, value: xp.ceil(snapped_to_whole(xp, value)), (_NUMBER,)),
    "near_floor": Function(lambda xp, value: xp.floor(snapped_to_whole(xp, value)), (_NUMBER,)),
    **{f"near_{name}": _comparison(getattr(operator, name)) for name in ("eq", "ne", "lt", "gt", "le", "ge")},
    "is_zero": Function(lambda xp, value: value == 0, (_NUMBER,)),
    "all": Function(lambda xp, *values: reduce(operator.and_, [each != 0 for each in values])),
    "any": Function(lambda xp, *values: reduce(operator.or_, [each != 0 for each in values])),
}
