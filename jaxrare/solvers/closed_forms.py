"""The curve of a class whose units fail and are repaired independently, where it has a formula."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrare.solvers.curves import ACCURACY, Curve, Piecewise, infant_breakpoints
from jaxrare.systems.description import UnitClass, mean_time
from jaxrare.systems.distributions import (
    Deterministic,
    Distribution,
    Erlang,
    Gamma,
    Lognormal,
    Uniform,
    Weibull,
)
from jaxrare.systems.questions import Question
from jaxrare.systems.stacking import is_built_in

Pair = tuple[np.ndarray, np.ndarray]


def _of_hazard(cumulative: np.ndarray) -> Pair:
    return -np.expm1(-cumulative), np.exp(-cumulative)


def _gamma(life: Any, times: np.ndarray) -> Pair:
    from scipy import special

    return special.gammainc(life.shape, life.rate * times), special.gammaincc(life.shape, life.rate * times)


def _lognormal(life: Any, times: np.ndarray) -> Pair:
    from scipy import special

    standard = (np.log(times) - life.mu) / life.sigma
    return special.ndtr(standard), special.ndtr(-standard)


def _uniform(life: Any, times: np.ndarray) -> Pair:
    width = life.high - life.low
    return ((times - life.low) / width).clip(0, 1), ((life.high - times) / width).clip(0, 1)


# The chances of having ended by each time and of lasting beyond it, each with all its digits.
_ENDED_AND_LASTING: dict[type, Callable[[Any, np.ndarray], Pair]] = {
    Weibull: lambda life, times: _of_hazard((times / life.scale) ** life.shape),
    Gamma: _gamma,
    Erlang: _gamma,
    Lognormal: _lognormal,
    Uniform: _uniform,
    Deterministic: lambda life, times: (1.0 * (times >= life.time), 1.0 * (times < life.time)),
}


def _gamma_density(life: Any, times: np.ndarray) -> np.ndarray:
    scaled = life.rate * times
    return np.exp(life.shape * np.log(scaled) - scaled - math.lgamma(life.shape)) / times


def _weibull_density(life: Any, times: np.ndarray) -> np.ndarray:
    log_hazard = life.shape * np.log(times / life.scale)
    return life.shape * np.exp(log_hazard - np.exp(log_hazard)) / times


def _lognormal_density(life: Any, times: np.ndarray) -> np.ndarray:
    standard = (np.log(times) - life.mu) / life.sigma
    return np.exp(-(standard**2) / 2) / (times * life.sigma * math.sqrt(2 * math.pi))


# At times above 0.
_DENSITIES: dict[type, Callable[[Any, np.ndarray], np.ndarray]] = {
    Weibull: _weibull_density,
    Gamma: _gamma_density,
    Erlang: _gamma_density,
    Lognormal: _lognormal_density,
    Uniform: lambda life, times: ((life.low < times) & (times < life.high)) / (life.high - life.low),
}
# A life's quantiles at these chances are breakpoints, so that a narrow density cannot fall between two readings.
_LANDMARKS = np.array([1e-14, 1e-7, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-3, 1 - 1e-7, 1 - 1e-14])


def closed_form(unit: UnitClass, question: Question) -> Curve | None:
    """No unit may wait for a crew. For a question of the first failure, the class must be past repair."""
    distributions = [each for each in unit.timings if isinstance(each, Distribution)]
    is_plain = not distributions and unit.phases == 1 and not unit.modes[1:]
    if (
        unit.spread
        or not all(map(is_built_in, distributions))
        or (unit.repairable and question.ends_when_down)
    ):
        return None
    if (
        question.form == "steady"
        and unit.life != 0
        and all(each.time != 0 or not each.share for each in unit.modes)
    ):
        return lambda times: _of_class(unit, *_in_equilibrium(unit))
    if is_plain:
        return lambda times: _of_class(unit, *_two_states(unit, times))
    if unit.repairable:
        return None
    if question.counts_failures and question.form != "steady":
        return _with_failures(unit)
    return lambda times: _of_class(unit, *_past_repair(unit, times), 0.0)


def can_fail_by(unit: Any, time: float) -> bool:
    life = unit.life
    earliest = (
        life.low if isinstance(life, Uniform) else life.time if isinstance(life, Deterministic) else 0.0
    )
    return life != 0 and earliest < time


def _two_states(unit: Any, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    rate, repair, at_start = unit.life, unit.modes[0].time, unit.failed_at_start
    both = (rate + repair) or 1.0
    with np.errstate(over="ignore"):
        mixed, unmixed = _of_hazard((rate + repair) * times if rate + repair else np.zeros(len(times)))
    return at_start * unmixed + rate / both * mixed, (1 - at_start) * unmixed + repair / both * mixed, rate


def _whole_life(unit: Any) -> Any:
    return Gamma(unit.phases, unit.life) if unit.phases > 1 and unit.life else unit.life


def _with_failures(unit: UnitClass) -> Curve | None:
    """The curve of a class that is past repair, with its rate of failing. None if its life has no density."""
    life = _whole_life(unit)
    if type(life) not in _DENSITIES:
        return None

    def curve(times: np.ndarray) -> tuple[np.ndarray, float]:
        down, up = _past_repair(unit, times)
        times = np.maximum(times, np.finfo(float).tiny)
        with np.errstate(divide="ignore", over="ignore"):
            failing = (1 - unit.failed_at_start) * _DENSITIES[type(life)](life, times)
        return _of_class(unit, down, up, failing / np.where(up > 0, up, np.inf))

    def breakpoints(time: float) -> np.ndarray:
        low, high = np.zeros(len(_LANDMARKS)), np.full(len(_LANDMARKS), time)
        for _ in range(np.finfo(float).nmant):
            middle = (low + high) / 2
            with np.errstate(over="ignore"):
                early = _ENDED_AND_LASTING[type(life)](life, middle)[0] < _LANDMARKS
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.append(high, infant_breakpoints(curve, time))

    return Piecewise(curve, breakpoints)


def _past_repair(unit: Any, times: np.ndarray) -> Pair:
    life = _whole_life(unit)
    with np.errstate(divide="ignore", over="ignore"):
        if isinstance(life, Distribution):
            ended, lasting = _ENDED_AND_LASTING[type(life)](life, times)
        else:
            ended, lasting = _of_hazard(life * times if life else np.zeros(len(times)))
    return unit.failed_at_start + (1 - unit.failed_at_start) * ended, (1 - unit.failed_at_start) * lasting


def _in_equilibrium(unit: Any) -> tuple[np.ndarray, np.ndarray, float]:
    """An alternating renewal process is down for its mean repair over its mean cycle, whatever the distributions."""
    life = unit.phases * mean_time(unit.life)
    repair = sum(each.share * mean_time(each.time) for each in unit.modes if each.share)
    return np.array([repair / (life + repair)]), np.array([life / (life + repair)]), 1 / life


def _of_class(unit: UnitClass, down: np.ndarray, up: np.ndarray, rate: Any) -> tuple[np.ndarray, float]:
    """From one unit's chances, and the `rate` at which it fails while it works."""
    if unit.units == 1:
        return np.array([down, up, rate * up]), ACCURACY
    from scipy import special

    spare, needed = unit.units - unit.needed, unit.needed
    on_edge = np.exp(
        math.log(math.comb(unit.units, spare)) + special.xlogy(spare, down) + special.xlogy(needed, up)
    )
    lost, working = special.betainc(spare + 1, needed, down), special.betainc(needed, spare + 1, up)
    return np.array([lost, working, needed * rate * on_edge]), ACCURACY
