"""A component's probability of being failed at a time. Arguments are numbers or arrays of the module `xp`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxrare.systems.expressions.rounding import phase, snapped

_WORKING, _FAILED, _REPAIRING, _TESTED, _FAILED_IN_TEST = range(5)
# Rounding adds up over the tests, here to 1e-7 of the answer.
MOST_TESTS = 10**9
# The log of a cumulative hazard that nothing survives.
_LOG_CERTAIN = 10.0


def exponential(xp: Any, rate: Any, time: Any) -> Any:
    return -xp.expm1(-rate * time)


def weibull(xp: Any, scale: Any, shape: Any, shift: Any, time: Any) -> Any:
    return -xp.expm1(-xp.float_power(xp.maximum(snapped(xp, time, shift) - shift, 0) / scale, shape))


def glm(xp: Any, on_demand: Any, rate: Any, repair: Any, time: Any) -> Any:
    total = rate + repair
    steady = rate / xp.where(total > 0, total, 1)
    return on_demand * xp.exp(-total * time) + steady * exponential(xp, total, time)


def tested(xp: Any, rate: Any, period: Any, first: Any, time: Any) -> Any:
    """Tests and repairs take no time. At the instant of a test, it has yet to happen."""
    rest = phase(xp, time, first, period)[1]
    since_test = xp.where(rest == 0, period, rest)
    return exponential(xp, rate, xp.where(snapped(xp, time, first) <= first, time, since_test))


def tested_and_repaired(xp: Any, rate: Any, repair: Any, period: Any, first: Any, time: Any) -> Any:
    return fully_tested(xp, rate, rate, repair, period, first, 0.0, 0.0, 1.0, 1.0, 0.0, time)


def fully_tested(
    xp: Any,
    rate: Any,
    test_rate: Any,
    repair: Any,
    period: Any,
    first: Any,
    test_failure: Any,
    duration: Any,
    available: Any,
    detection: Any,
    bad_restart: Any,
    time: Any,
) -> Any:
    """A Markov chain. A test may break the unit, and what it detects goes to repair when it ends."""
    duration = snapped(xp, duration, period)
    during = partial(_transitions, xp, rate, test_rate, repair, bad_restart)
    begin = _moves(
        xp,
        (_WORKING, _TESTED, 1 - test_failure),
        (_WORKING, _FAILED_IN_TEST, test_failure),
        (_FAILED, _FAILED_IN_TEST, 1.0),
    )
    end = _moves(
        xp,
        (_TESTED, _WORKING, 1.0),
        (_FAILED_IN_TEST, _REPAIRING, detection),
        (_FAILED_IN_TEST, _FAILED, 1 - detection),
    )
    whole_test = begin @ during(duration) @ end
    periods, rest = phase(xp, time, first, period, duration)
    periods = xp.where((periods > 0) & (periods <= 2 * MOST_TESTS), periods, 0)
    matrix, cycles = during(first), whole_test @ during(period - duration)
    # By squaring, since each entry of an array has an exponent of its own.
    for bit in range(int(periods.max(initial=0) if xp is np else MOST_TESTS).bit_length()):
        matrix, cycles = _either(xp, periods // 2**bit % 2 == 1, matrix @ cycles, matrix), cycles @ cycles
    in_test = (rest <= duration) & (duration > 0)
    matrix = matrix @ _either(xp, in_test, begin @ during(rest), whole_test @ during(rest - duration))
    down = sum(matrix[..., _WORKING, state] for state in (_FAILED, _REPAIRING, _FAILED_IN_TEST))
    down = xp.clip(down + (available == 0) * matrix[..., _WORKING, _TESTED], 0, 1)
    return xp.where(snapped(xp, time, first) <= first, exponential(xp, rate, time), down)


def _weibull_rate(xp: Any, scale: Any, shape: Any, shift: Any, time: Any) -> Any:
    age = xp.where(time > shift, time - shift, 1.0)
    log_hazard = xp.minimum(shape * xp.log(age / scale), _LOG_CERTAIN)
    return xp.where(time > shift, shape * xp.exp(log_hazard - xp.exp(log_hazard)) / age, 0.0)


def _fully_tested_rate(xp: Any, rate: Any, test_rate: Any, *given: Any) -> Any:
    def down(available: float) -> Any:
        return fully_tested(xp, rate, test_rate, *(*given[:5], available, *given[6:]))

    out, failed, available = down(0.0), down(1.0), given[5]
    return rate * (1 - out) + (available != 0) * test_rate * (out - failed)


# How often the unit goes down per unit of time, but for the instants at which a test takes it down.
RATES: dict[str, Callable[..., Any]] = {
    "exponential": lambda xp, rate, time: rate * xp.exp(-rate * time),
    "weibull": _weibull_rate,
    "glm": lambda xp, *given: given[1] * (1 - glm(xp, *given)),
    "tested": lambda xp, *given: given[0] * (1 - tested(xp, *given)),
    "tested_and_repaired": lambda xp, *given: given[0] * (1 - tested_and_repaired(xp, *given)),
    "fully_tested": _fully_tested_rate,
}


def _transitions(xp: Any, rate: Any, test_rate: Any, repair: Any, bad_restart: Any, span: Any) -> Any:
    """The chain's transition matrix in closed form, which holds for rates any distance apart."""
    apart = abs(repair - rate)
    spread = xp.where(apart > 0, exponential(xp, apart, span) / apart, span)
    working = (1 - bad_restart) * repair * (spread * xp.exp(-xp.minimum(rate, repair) * span))
    return _moves(
        xp,
        (_WORKING, _WORKING, xp.exp(-rate * span)),
        (_WORKING, _FAILED, exponential(xp, rate, span)),
        (_TESTED, _TESTED, xp.exp(-test_rate * span)),
        (_TESTED, _FAILED_IN_TEST, exponential(xp, test_rate, span)),
        (_REPAIRING, _REPAIRING, xp.exp(-repair * span)),
        (_REPAIRING, _WORKING, working),
        (_REPAIRING, _FAILED, exponential(xp, repair, span) - working),
    )


def _moves(xp: Any, *moves: tuple[int, int, Any]) -> Any:
    """A transition matrix on the last two axes, from (state, target, chance). Other states stay as they are."""
    states, targets, chances = zip(*moves, strict=True)
    places = np.eye(25)[5 * np.array(states) + targets]
    entries = xp.stack(xp.broadcast_arrays(*chances), axis=-1) @ places
    return entries.reshape(*entries.shape[:-1], 5, 5) + np.diag([state not in states for state in range(5)])


def _either(xp: Any, test: Any, if_true: Any, if_false: Any) -> Any:
    return xp.where(test[..., None, None], if_true, if_false)
