"""One path's demand over a mission, searched for the next time that it passes a level."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import entry, stored
from jaxrare.engine.randomness import Draws
from jaxrare.systems.demand_checks import rises
from jaxrare.systems.demand_profile import Demand

MODEL_ERRORS = (
    "The demand function drew a level that is not finite, or times that do not rise from 0 to before its "
    "end. Correct the function.",
    "The performance is not monotone: in a state that a path reached, a failure raised it or it was NaN. "
    "Correct the function.",
)

# A time is placed this much later, so that a step's start, found in a later period, lies in that step.
_NUDGE = 2.0**-46
_UNROLLED_STEPS = 8


class Load:
    """The demand of the path with the random word `seed`. A step at the mission's end is ignored.

    A time within a relative `tie` before the start of a step lies in that step.
    """

    def __init__(self, demand: Demand, seed: Any, mission: Any, tie: float = 0.0) -> None:
        self.tie, self._nudge, self._mission = tie, max(tie, _NUDGE), mission
        self._demand, self._horizon = demand, mission * (1 - self._nudge)
        self._indexed = not demand.drawn and demand.steps > _UNROLLED_STEPS
        if demand.drawn:
            self._levels, self._times = stored(demand.of_path(Draws(seed).key()))
        else:
            self._levels, self._times = jnp.asarray(demand.levels[0]), jnp.asarray(demand.times[0])

    def first_above(self, time: Array, levels: Array) -> Array:
        """For each level, the first instant from `time` on at which the demand is higher; else infinity."""
        return self._first(time, levels, 1)

    def first_at_most(self, time: Array, level: Array) -> Array:
        return self._first(time, level, -1)

    def numbered(self, step: Array) -> tuple[Array, Array]:
        """The start and the level of a step, counted through all periods. Those after the mission start at its end."""
        demand = self._demand
        periods, within = (step // demand.steps, step % demand.steps) if demand.periodic else (0, step)
        begins = entry(self._times, within) + (periods * demand.end if demand.periodic else 0.0)
        is_inside = (within < demand.steps) & (begins < self._horizon)
        return jnp.where(is_inside, begins, self._mission), entry(self._levels, within)

    def step_from(self, time: Array) -> tuple[Array, Array]:
        """The level at `time`, and when its step ends: at infinity, if not within the mission."""
        demand, (origin, local) = self._demand, self._in_period(time)
        step = self._step_at(local) if self._indexed else (self._times <= local).sum() - 1
        ends = origin + jnp.where(step + 1 < demand.steps, entry(self._times, step + 1), demand.end)
        is_inside = (ends <= self._horizon) & (ends > time) & (demand.periodic | (step + 1 < demand.steps))
        return entry(self._levels, step), jnp.where(is_inside, ends, jnp.inf)

    def error(self, higher: Array, lower: Array) -> Array:
        """The number in `MODEL_ERRORS`, or 0. `lower` is a performance with more failures than `higher`."""
        error = jnp.where((rises(higher, lower) | jnp.isnan(lower) | jnp.isnan(higher)).any(), 2, 0)
        if self._demand.drawn:
            ordered = (self._times[1:] > self._times[:-1]).all() & (self._times[-1] < self._demand.end)
            error = jnp.where(ordered & (self._times[0] == 0) & jnp.isfinite(self._levels).all(), error, 1)
        return error.astype(jnp.int8)

    def _first(self, time: Array, levels: Array, sign: int) -> Array:
        def passes(signed: Array, levels: Array = levels) -> Array:
            return signed > levels if sign > 0 else signed >= -levels

        search = self._descend if self._indexed else self._scan
        (origin, local), period = self._in_period(time), self._demand.end
        found = search(local, passes, sign, jnp.shape(levels))
        if self._demand.periodic:
            next_period = period + search(jnp.zeros(()), passes, sign, jnp.shape(levels))
            found = jnp.minimum(found, next_period)
        later = jnp.where(origin + found <= self._horizon, jnp.maximum(origin + found, time), jnp.inf)
        return jnp.where(found <= local, time, later)

    def _in_period(self, time: Array) -> tuple[Array, Array]:
        """When the period began, and how long ago."""
        local, period = jnp.minimum(time * (1 + self._nudge), self._horizon), self._demand.end
        if not self._demand.periodic:
            return jnp.zeros(()), local
        origin = jnp.floor(local / period) * period
        return origin, jnp.maximum(local - origin, 0.0)

    def _scan(self, local: Array, passes: Callable, sign: int, shape: tuple[int, ...]) -> Array:
        """The start of the first step that passes, among those not over at `local`."""
        levels, times = sign * self._levels, self._times
        if len(times) > _UNROLLED_STEPS:
            column = (-1, *(1 for _ in shape))
            open_steps = jnp.append(times[1:] > local, True).reshape(column)
            return jnp.where(open_steps & passes(levels.reshape(column)), times.reshape(column), jnp.inf).min(
                0
            )
        found = jnp.where(passes(levels[-1]), times[-1], jnp.inf)
        for step in reversed(range(len(times) - 1)):
            found = jnp.where((times[step + 1] > local) & passes(levels[step]), times[step], found)
        return found

    def _descend(self, local: Array, passes: Callable, sign: int, shape: tuple[int, ...]) -> Array:
        """As `_scan`, in logarithmic time: skips ever shorter runs of steps of which none passes."""
        count, peaks = self._demand.steps, jnp.asarray(_running_peaks(self._demand, sign))
        depth = count.bit_length()
        step = jnp.broadcast_to(stored(self._step_at(local)), shape)
        for power in reversed(range(depth)):
            found = passes(entry(peaks, step * depth + power))
            step = stored(jnp.where(found, step, jnp.minimum(step + 2**power, count)))
        return jnp.where(step < count, entry(self._times, step), jnp.inf)

    def _step_at(self, local: Array) -> Array:
        times = self._demand.times[0]
        last, spacing = len(times) - 1, times[-1] / (len(times) - 1)
        step, doubt = jnp.int32(0), last
        # Nearly even times are found by division, to within one step.
        if np.abs(times / spacing - np.arange(last + 1)).max() < 0.25:
            step, doubt = jnp.clip(local / spacing - 0.5, 0, last).astype(jnp.int32), 1
        for power in reversed(range(doubt.bit_length())):
            further = jnp.minimum(step + 2**power, last)
            step = stored(jnp.where(entry(self._times, further) <= local, further, step))
        return step


@lru_cache(maxsize=4)
def _running_peaks(demand: Demand, sign: int) -> np.ndarray:
    """For each step in turn, the highest signed level of the 1, 2, 4, ... steps from it on."""
    runs = [np.append(sign * demand.levels[0], -np.inf)]
    for power in range(demand.steps.bit_length() - 1):
        runs.append(
            np.maximum(runs[-1], np.pad(runs[-1][2**power :], (0, 2**power), constant_values=-np.inf))
        )
    return np.stack(runs, axis=1).ravel()
