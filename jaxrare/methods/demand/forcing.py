"""Draws the outages of a tilt, and finds how much likelier each tilt makes a past than the model does.

A *run* is one or more neighbouring anchors. An element is left alone, or is given a last outage that covers a run.
With the gain g, a run of m anchors has the odds g (m = 1) or g² (1 + g)^(m − 2) times its natural probability. Over
the runs within an outage that covers m anchors, these factors add up to (1 + g)^m − 1, which is the tilt's.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import choose, entry, stored
from jaxrare.engine.randomness import Draws
from jaxrare.methods.demand.fleet import MOST_FORCED, fleet_of
from jaxrare.methods.demand.histories import Forced, Past
from jaxrare.methods.demand.tilts import Anchors, Tilts
from jaxrare.systems.demand import DemandSystem


class _Run(NamedTuple):
    """It ends `lag` before the instant. An outage that covers it has an age there within `reach` of `oldest`,
    both as integrals of `OutageAges`.
    """

    odds: Array
    lag: Array
    oldest: Array
    reach: Array


class Forcing:
    """The tilts at one instant, which lies in that step of the demand."""

    def __init__(self, system: DemandSystem, tilts: Tilts, step: Array, time: Array) -> None:
        self._system, self._tilts, self._time = system, tilts, time
        self._rungs = stored(entry(tilts.rungs, step).astype(jnp.int32))
        self._rows = jnp.arange(len(system.elements), dtype=jnp.int32) * len(tilts.ages.edges)

    def drawn(self, tilt: Array, draws: Draws) -> Forced:
        ages, time, shape = self._tilts.ages, self._time, self._rows.shape
        gains, runs = stored(entry(self._tilts.gains, entry(self._rungs, tilt))), []
        for first, group in self._groups():
            own = jnp.clip(tilt - first, 0, len(group.spacing) - 1)
            anchors = Anchors(entry(group.spacing, own), [entry(each, own) for each in group.beyond])
            runs += self._runs(jnp.where(own == tilt - first, gains, 0.0), anchors)
        odds = _odds(runs)
        rest = draws.uniform(shape) * _whole(odds)
        chosen, run = rest < odds, runs[0]
        for each in runs:
            run, rest = choose(rest >= 0, each, run), rest - each.odds
        mass, lag, chosen = stored((run.oldest + draws.uniform(shape) * run.reach, run.lag, chosen))
        place = search(-ages.older, self._rows, len(ages.edges), -mass)
        age = entry(ages.edges, place - self._rows) + (entry(ages.older, place) - mass) / entry(
            ages.heights, place
        )
        age = stored(jnp.where(chosen, age, 0.0))
        if not self._system.storage:
            return Forced(chosen, time - age, jnp.inf)
        fleet = fleet_of(self._system)
        is_lost = draws.uniform(shape) * fleet.still_down(age) < 1 - fleet.repairable
        left = fleet.repairs.remaining(age, draws.exponential(shape))
        mended = jnp.where(is_lost | ~(left < lag), jnp.inf, time - lag + left)
        return stored(Forced(chosen, time - lag - age, mended))

    def log_densities(self, found: Past) -> Array:
        """Of the past under each tilt, over that in the model."""
        fleet, history, ages = fleet_of(self._system), found.history, self._tilts.ages
        # A forced outage is sure to be the last, where the model also needs the next life to have lasted.
        lasted = fleet.lifetimes.log_survival(jnp.where(history.working, self._time - history.mended, 0.0))
        weights = stored(self._tilts.failing / (found.failing * jnp.exp(lasted)))
        densities = []
        for first, group in self._groups():
            gains = stored(entry(self._tilts.gains, self._rungs[first : first + len(group.spacing)]))
            spacing, count, forced = group.spacing[:, None], len(group.beyond), jnp.zeros(())
            for anchor in range(count):
                moment = self._time - anchor * spacing
                age = moment - history.failed
                covers = (
                    (age >= 0) & (~history.working | (history.mended > moment)) & (self._tilts.failing > 0)
                )
                covers &= (history.failed >= 0) | (self._system.start != "new")
                age = stored(jnp.where(covers, age, 0.0))
                factor = gains
                for further in range(1, count - anchor):
                    factor = factor * jnp.where(age >= further * spacing, 1 + gains, 1.0)
                factor = factor * entry(ages.heights, self._rows + self._cell(age))
                natural = jax.vmap(fleet.still_down)(age)
                forced = stored(forced + jnp.where(covers & (factor > 0), factor * weights / natural, 0.0))
            odds = _odds(self._runs(gains, Anchors(spacing, group.beyond)))
            logs = stored(jnp.log(1 - odds / _whole(odds) + forced / _whole(odds)))
            densities.append(stored(logs.sum(axis=1)))
        return stored(jnp.concatenate(densities))

    def _groups(self) -> Iterator[tuple[int, Anchors]]:
        first = 0
        for group in self._tilts.groups:
            yield first, group
            first += len(group.spacing)

    def _runs(self, gains: Array, anchors: Anchors) -> list[_Run]:
        ages, runs, count = self._tilts.ages, [], len(anchors.beyond)
        for anchor in range(count):
            lag, oldest, factor = anchor * anchors.spacing, jnp.zeros(()), gains
            if self._system.start == "new":
                moment = jnp.maximum(self._time - lag, 0.0)
                cell = self._cell(moment)
                passed = entry(ages.heights, self._rows + cell) * (moment - entry(ages.edges, cell))
                oldest = stored(entry(ages.older, self._rows + cell) - passed)
            for further in range(count - anchor):
                reach = jnp.maximum(anchors.beyond[further] - oldest, 0.0)
                runs.append(_Run(factor * self._tilts.failing * reach, lag, oldest, reach))
                factor = factor * (1 + gains if further else gains)
        return runs

    def _cell(self, age: Array) -> Array:
        edges = self._tilts.ages.edges
        place = jnp.log(jnp.maximum(age, edges[1] / 2) / edges[1]) / jnp.log(edges[2] / edges[1])
        return jnp.clip(place + 1, 0, len(edges) - 1).astype(jnp.int32)


def _odds(runs: list[_Run]) -> Array:
    return stored(sum((each.odds for each in runs[1:]), runs[0].odds))


def _whole(odds: Array) -> Array:
    """What odds are divided by to give probabilities."""
    return jnp.maximum(1 + odds, odds / MOST_FORCED)


def search(rising: Array, first: Any, length: int, target: Array) -> Array:
    """The last of `length` places from `first` on whose value is at most the target."""
    offset = jnp.zeros(jnp.shape(target), jnp.int32)
    for power in reversed(range((length - 1).bit_length())):
        further = jnp.minimum(offset + 2**power, length - 1)
        offset = stored(jnp.where(entry(rising, first + further) <= target, further, offset))
    return first + offset
