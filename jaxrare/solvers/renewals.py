"""The curve of a system that is as new after every inspection, from its curve with no inspection at all."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from jaxrare.errors import TooLargeError
from jaxrare.solvers.curves import DOWN_ROW, FAILING_ROW, UP_ROW, Curve, Piecewise
from jaxrare.solvers.timetables import SAME_MOMENT, cumulative_hazards, visits_before
from jaxrare.systems.description import Inspection
from jaxrare.watch import tick

# Of the quadrature and the extrapolated trapezoids below, against chains that were solved whole.
_ACCURACY = 1e-6
# Panels over an interval's length, as shares of it. They shrink towards 0, for parts that fail soon.
_EDGES = np.concatenate([[0.0], np.ldexp(1.0, np.arange(-31, -5, 2)), np.linspace(0, 1, 25)[1:]])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SHARES = (_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * (_NODES + 1) / 2).ravel()
_SPANS = (np.diff(_EDGES)[:, None] * _WEIGHTS / 2).ravel()
# An interval is followed until what is left of it could add this share.
_NEGLIGIBLE = 1e-12
_STEPS_PER_SPREAD, _MOST_STEPS = 48, 150_000
_TIMES_AT_ONCE = 256


def renewed_curve(new: Curve, inspection: Inspection, first_failure: bool, settled: bool) -> Curve:
    """With `first_failure` the system stays down. If `settled`, inspections at fixed times have run for ever."""
    if stages := inspection.stages:
        return _AtRandom(new, *stages, first_failure).at
    interval: Any = inspection.interval
    first = inspection.first % interval - interval if settled else inspection.first

    def curve(times: np.ndarray) -> tuple[np.ndarray, float]:
        made = np.ceil((times * (1 - SAME_MOMENT) - first) / interval).clip(0)
        ages = np.where(made > 0, (times - first - (made - 1) * interval).clip(0, interval), times)
        values, error = new(np.append(ages, [max(first, 0.0), interval]))
        if not first_failure:
            return values[:, :-2], error
        own = cumulative_hazards(values)
        with np.errstate(invalid="ignore"):
            whole = (
                own[:-2] + np.where(made > 0, own[-2], 0.0) + np.where(made > 1, (made - 1) * own[-1], 0.0)
            )
        return np.array([-np.expm1(-whole), np.exp(-whole), 0 * times]), error

    return Piecewise(curve, lambda time: visits_before([inspection._replace(first=first)], 0.0, time)[0])


def usual_ages(inspection: Inspection) -> tuple[np.ndarray, np.ndarray]:
    """Ages at which a system may be found, and weights by which its chance of being down at them counts."""
    if inspection.is_fixed:
        return np.array([max(inspection.interval, inspection.first)]), np.ones(1)  # type: ignore[type-var]
    stages, rate = inspection.stages  # type: ignore[misc]
    ages = _SHARES * _longest(stages, rate)
    return ages, _SPANS * _interval(stages, rate, ages)[0]


def _longest(stages: int, rate: float) -> float:
    return (stages + 8 * math.sqrt(stages) + 40) / rate


def _interval(stages: int, rate: float, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance that an Erlang interval outlasts each age, and its density there."""
    ticks, lasting = np.maximum(rate * ages, 1e-300), np.zeros(ages.shape)
    for count in range(stages):
        lasting += (last := np.exp(count * np.log(ticks) - ticks - math.lgamma(count + 1)))
    return lasting, rate * last


class _AtRandom:
    """The value at a time is a sum over the age of the interval then, by the density μ of the inspections before.

    With `first_failure`, μ counts only those that the system has lived to see. It solves the renewal equation
    μ = κ + κ ∗ μ, where κ is the density of a first such inspection. Beyond the `_horizon` the start is forgotten.
    """

    def __init__(self, new: Curve, stages: int, rate: float, first_failure: bool) -> None:
        self._new, self._stages, self._rate, self._first_failure = new, stages, rate, first_failure
        self._longest = _longest(stages, rate)
        while True:
            self._ages = ages = _SHARES * self._longest
            (self._values, self._error), (self._lasting, self._density) = (
                new(ages),
                _interval(stages, rate, ages),
            )
            adds = self._values[DOWN_ROW] * self._lasting
            if adds[-1] <= _NEGLIGIBLE * (adds @ _SPANS):
                break
            self._longest *= 1.5
        self._horizon = self._longest + (stages + 10) * stages / rate

    def at(self, times: np.ndarray) -> tuple[np.ndarray, float]:
        is_early, values = times < self._horizon, np.zeros((3, len(times)))
        for first in range(0, is_early.sum(), _TIMES_AT_ONCE):
            tick()
            own = np.flatnonzero(is_early)[first : first + _TIMES_AT_ONCE]
            values[:, own] = self._early(times[own])
        if not is_early.all():
            values[:, ~is_early] = self._late(times[~is_early])
        return values, self._error + _ACCURACY

    def _early(self, times: np.ndarray) -> np.ndarray:
        reach = np.minimum(times, self._longest)[:, None]
        ages, spans = np.hstack([reach * _SHARES, times[:, None]]), np.hstack([reach * _SPANS, 0 * reach])
        distinct, places = np.unique(ages.clip(max=self._longest), return_inverse=True)
        values = self._new(distinct)[0][:, places.reshape(ages.shape)]
        (lasting, density), (renewing, renewed) = (
            _interval(self._stages, self._rate, ages),
            self._renewals(times[:, None] - ages),
        )
        weights = spans * renewing
        weights[:, -1] = 1.0
        rows = (values * lasting * weights).sum(axis=-1)
        if self._first_failure:
            rows[DOWN_ROW] += (values[DOWN_ROW] * density * spans * (1 + renewed)).sum(axis=-1)
            rows[FAILING_ROW] = 0.0
        return rows.clip(0)

    def _late(self, times: np.ndarray) -> np.ndarray:
        if not self._first_failure:
            return (self._values @ (_SPANS * self._lasting) / (_SPANS @ self._lasting))[:, None]
        (down,), (up,), _ = self._early(np.array([self._horizon]))
        hazards = self._decay * (times - self._horizon) if self._decay else np.zeros(len(times))
        return np.array([down - up * np.expm1(-hazards), up * np.exp(-hazards), 0 * hazards])

    @cached_property
    def _decay(self) -> float:
        """The rate θ of failing in the end, at which ∫ κ exp(θ age) is 1. Newton's steps come down to it."""
        fails, lives = _SPANS * self._density * self._values[: UP_ROW + 1]
        decay = min(fails.sum() / max(lives @ self._ages, 1e-300), 600 / self._longest)
        for _ in range(1000):
            growth = np.expm1(decay * self._ages)
            step = (lives @ growth - fails.sum()) / max(lives @ (self._ages * (growth + 1)), 1e-300)
            if step <= 1e-14 * decay:
                break
            decay -= step
        return float(decay)

    def _renewals(self, times: np.ndarray) -> np.ndarray:
        """μ and its integral, by cubics through the nearest four steps."""
        step, table = self._table
        first = np.floor(times / step - 1).clip(0, table.shape[1] - 4).astype(int)
        offsets = [times / step - first - each for each in range(4)]
        factors = (-1 / 6, 1 / 2, -1 / 2, 1 / 6)
        return sum(  # type: ignore[return-value]
            table[:, first + at] * factors[at] * math.prod(offsets[:at] + offsets[at + 1 :])
            for at in range(4)
        )

    @cached_property
    def _table(self) -> tuple[float, np.ndarray]:
        spread = math.sqrt(self._stages) / self._rate
        if self._first_failure:
            spread = min(spread, self._ages[self._values[UP_ROW] < 0.5].min(initial=np.inf))
        count = math.ceil(self._horizon / spread * _STEPS_PER_SPREAD)
        if count > _MOST_STEPS:
            raise TooLargeError(
                "The inspections' interval has too many stages, or the system fails far sooner."
            )
        ages = np.linspace(0, self._horizon, 2 * count + 1)
        ages = ages[ages <= self._longest]
        kernel = _interval(self._stages, self._rate, ages)[1]
        kernel = kernel * self._new(ages)[0][UP_ROW] if self._first_failure else kernel
        coarse, fine = (_by_trapezoids(kernel[::every], ages[every], 2 * count // every) for every in (2, 1))
        return ages[2], (4 * fine[:, ::2] - coarse) / 3


def _by_trapezoids(kernel: np.ndarray, step: float, count: int) -> np.ndarray:
    """μ and its integral at each of `count` steps and at 0."""
    found, backwards = np.zeros(count + 1), kernel[:0:-1].copy()
    found[0] = kernel[0]
    given = np.pad(kernel, (0, count + 1 - len(kernel))) * (1 - step * kernel[0] / 2)
    for at in range(1, count + 1):
        recent = found[max(at - len(backwards), 0) : at]
        found[at] = (given[at] + step * (backwards[-len(recent) :] @ recent)) / (1 - step * kernel[0] / 2)
    return np.array([found, step * (np.cumsum(found) - (found + found[0]) / 2)])
