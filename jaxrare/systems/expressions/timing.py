"""How a probability moves with the mission time: where it jumps or bends, and how often its event occurs."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxrare.systems.expressions import failure_models
from jaxrare.systems.expressions.evaluation import Evaluator
from jaxrare.systems.expressions.terms import Term, Terms

# After so many mean times, what is left of an exponential time is below rounding.
_SETTLED = 36.0
_UNCHANGED = ("parameter", "finite", "probability")
_ROUNDINGS = ("near_floor", "near_ceil", "remainder")
_COMPARISONS = tuple(f"near_{name}" for name in ("eq", "ne", "lt", "gt", "le", "ge"))
_LOGIC = ("is_zero", "all", "any")

Rate = Callable[[np.ndarray], Any]


class Steps(NamedTuple):
    """The times `first` + k × `period`, for k from 0 on."""

    first: float
    period: float = math.inf


class _Line(NamedTuple):
    slope: float
    start: float

    def reaching(self, steps: Steps) -> Steps:
        return Steps((steps.first - self.start) / self.slope, steps.period / self.slope)


def _test_steps(rates: tuple[float, ...], period: float, first: float, duration: float = 0.0) -> list[Steps]:
    """A test's start and end, and the times by which what follows it at these `rates` is over."""
    ends = {0.0, duration, *(duration + _SETTLED / each for each in rates if each)}
    return [Steps(first + each, period) for each in ends if each < period]


def _weibull_steps(scale: float, shape: float, shift: float) -> list[Steps]:
    """The shift, and quantiles that keep a narrow density from falling between two readings."""
    hazards = (1e-14, 1e-7, 1e-2, 1.0, _SETTLED) if shape > 1 else ()
    return [Steps(shift), *(Steps(shift + scale * each ** (1 / shape)) for each in hazards)]


# From a failure model's arguments other than the time.
_STEPS: dict[str, Callable[..., list[Steps]]] = {
    "exponential": lambda rate: [],
    "glm": lambda on_demand, rate, repair: [],
    "weibull": _weibull_steps,
    "tested": lambda rate, period, first: _test_steps((rate,), period, first),
    "tested_and_repaired": lambda rate, repair, *given: _test_steps((rate, repair), *given),
    "fully_tested": lambda *given: _test_steps((given[0], given[2]), given[3], given[4], given[6]),
}


class Timing:
    """Of a `term` whose one variable is the mission time.

    `steps` are the times at which it may jump or bend. They are all such times if `is_complete`.
    """

    def __init__(self, terms: Terms, term: Term) -> None:
        self._terms, self._term = terms, term
        self._lines: dict[Term, _Line] = {}
        # The terms that stay constant between steps.
        self._level: set[Term] = set()
        self.steps: list[Steps] = []
        self.is_complete = True
        for part in terms.parts([term]):
            if line := self._line(part):
                self._lines[part] = line
            if terms.value(part) is not None:
                self._level.add(part)
            elif not line:
                self.steps += self._steps_of(part)

    def failure_rate(self) -> Rate | None:
        """The event's occurrences per unit of time, between steps. None if the term does not say.

        A probability alone does not: a constant one may be of an event that comes and goes at any pace. So this
        takes sums and constant shares of failure models, and a constant for a state that lasts the mission.
        """
        shares, rates = {self._term: 1.0}, []
        for part in reversed(self._terms.parts([self._term])):
            if not shares.get(part) or self._terms.value(part) is not None:
                continue
            if rate := self._own_rate(part):
                rates.append((shares[part], rate))
                continue
            summands = self._summands(part)
            if summands is None or any(
                not factor >= 0 and self._terms.value(each) is None for each, factor in summands
            ):
                return None
            for each, factor in summands:
                shares[each] = shares.get(each, 0.0) + shares[part] * factor
        return lambda times: sum((share * rate(times) for share, rate in rates), np.zeros(len(times)))

    def _own_rate(self, part: Term) -> Rate | None:
        operator, arguments, *_ = self._terms.nodes[part]
        if operator == "variable":
            return np.ones_like
        if operator not in _STEPS or not (model := self._model(part)):
            return None
        given, line = model
        if operator == "weibull" and given[1] < 1 and given[2] > line.start:
            # Its density has no bound at the shift, and only near time 0 are floats fine enough to integrate that.
            return None
        time = Evaluator(self._terms, arguments[-1:])
        return lambda times: line.slope * failure_models.RATES[operator](np, *given, *time(np, [times]))

    def _model(self, part: Term) -> tuple[list[Any], _Line] | None:
        """A failure model's fixed arguments and its time, if that is the only one to move, and steadily forward."""
        *fixed, time = self._terms.nodes[part].arguments
        line = self._lines.get(time)
        if not line or not line.slope > 0 or None in map(self._terms.value, fixed):
            return None
        return [self._terms.scalar(each) for each in fixed], line

    def _summands(self, part: Term) -> list[tuple[Term, float]] | None:
        """Terms and constant factors, if it is a sum of their products."""
        operator, arguments, *_ = self._terms.nodes[part]
        values = [self._terms.value(each) for each in arguments]
        if operator in (*_UNCHANGED, "add"):
            return [(each, 1.0) for each in arguments]
        if operator in ("subtract", "negate"):
            return [*((each, 1.0) for each in arguments[:-1]), (arguments[-1], -1.0)]
        if operator == "multiply" and values[0] is not None:
            return [(arguments[1], values[0])]
        if operator == "multiply" and values[1] is not None:
            return [(arguments[0], values[1])]
        if operator == "divide" and values[1]:
            return [(arguments[0], 1 / values[1])]
        if operator == "if_nonzero" and values[0] is not None:
            return [(arguments[1 if values[0] else 2], 1.0)]
        return None

    def _line(self, part: Term) -> _Line | None:
        if (value := self._terms.value(part)) is not None:
            return _Line(0.0, value)
        if self._terms.nodes[part].operator == "variable":
            return _Line(1.0, 0.0)
        summands = self._summands(part)
        if summands is None or any(each not in self._lines for each, _ in summands):
            return None
        return _Line(*(sum(factor * self._lines[each][at] for each, factor in summands) for at in (0, 1)))

    def _steps_of(self, part: Term) -> Iterator[Steps]:
        operator, arguments, *_ = self._terms.nodes[part]
        moving = [each for each in arguments if each not in self._level]
        lines = [self._lines.get(each) for each in arguments]
        if not moving or operator in (*_ROUNDINGS, *_COMPARISONS, *_LOGIC):
            self._level.add(part)
        if not moving:
            return
        if operator in _STEPS and (model := self._model(part)):
            yield from map(model[1].reaching, _STEPS[operator](*map(float, model[0])))
        elif operator in _ROUNDINGS and all(each in self._lines for each in moving):
            for slope, start in (self._lines[each] for each in moving):
                if slope:
                    yield Steps((-start if slope > 0 else start) % 1 / abs(slope), 1 / abs(slope))
        elif operator in _COMPARISONS and lines[0] and lines[1]:
            if apart := lines[0].slope - lines[1].slope:
                yield Steps((lines[1].start - lines[0].start) / apart)
        elif operator in _STEPS or part in self._level or operator in ("min", "max", "abs"):
            self.is_complete = False
