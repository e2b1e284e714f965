"""The repairs in hand, in a fixed number of places. Far fewer units are failed than there are."""

from typing import Any, NamedTuple

import numpy as np

from jaxrare.arrays import JUST_UNDER_ONE, entry, first_least, pick, stored, total, with_entry
from jaxrare.deferred import Array, jnp, lax
from jaxrare.systems.components.crews import Crews
from jaxrare.systems.components.lives import earliest
from jaxrare.systems.components.queues import Queues
from jaxrare.systems.components.timings import Timings
from jaxrare.systems.components.units import Units
from jaxrare.systems.description import Description
from jaxrare.systems.distributions import Distribution, Exponential

FREE = -1
# The repair with most work done has the least reciprocal of it, which this keeps finite.
_TINY = 1e-300


class Jobs(NamedTuple):
    """For each place: the `slot` (mode and class) under repair or `FREE`, the ageing `unit` if there are any,
    the work `done`, and the work `needed`, which is negative until it is drawn. Where crews keep a queue,
    the time that it has `waited` since it was called for.
    """

    slot: Array
    unit: Array | None
    done: Array
    needed: Array
    waited: Array | None


class Workshop:
    """A repair that is pre-empted, or shares its crew, goes on from where it was."""

    def __init__(self, description: Description, units: Units, places: int, has_ages: bool) -> None:
        self.places, self._units, self._has_ages, self._crews = places, units, has_ages, Crews(description)
        self._timings = Timings([work_of(each) for each in units.repairs])
        self._levels = np.tile(self._crews.level_of, units.modes).astype(np.int32)
        self._is_repaired = np.array([each != 0 for each in units.repairs])
        self._queues = Queues(description, units.modes) if description.queued else None
        self.has_one_crew = bool(self._queues and self._queues.has_one_crew)

    def start(self) -> Jobs:
        none = jnp.full(self.places, FREE, jnp.int32)
        zeros = jnp.zeros(self.places)
        return Jobs(none, none if self._has_ages else None, zeros, zeros, zeros if self._queues else None)

    def redrawn(self, jobs: Jobs, draws: Any) -> Jobs:
        """With the rest of one repair drawn given the work done: of a new one if there is one.

        That changes no path's distribution, but makes the branches of one state independent sooner.
        """
        is_new = (jobs.slot != FREE) & (jobs.needed < 0)
        candidates = stored(jnp.where(stored(is_new.any()), is_new, jobs.slot != FREE).astype(jnp.int32))
        place = stored(
            pick(candidates, (draws.uniform() * JUST_UNDER_ONE * total(candidates)).astype(jnp.int32))
        )
        slot, done = stored((entry(jobs.slot, place), entry(jobs.done, place)))
        needed = stored(done + self._timings.remaining(slot, done, draws.exponential()))
        return jobs._replace(needed=with_entry(jobs.needed, place, needed))

    def speeds(self, jobs: Jobs, counts: Array, waiting: Array, draws: Any) -> Array:
        """`waiting` has by slot the units that want a crew."""
        units = self._units
        by_level = stored(
            self._crews.level_speeds(units.failed(waiting * self._is_repaired.astype(counts.dtype)))
        )
        own = self._levels[self._is_repaired]
        speeds = (
            by_level[own[0]] if (own == own[0]).all() else entry(by_level, entry(self._levels, jobs.slot))
        )
        if self._queues and jobs.waited is not None:
            is_served = self._queues.are_served(jobs.slot, jobs.done, jobs.waited, draws)
            speeds = jnp.where(entry(self._queues.is_queued, jobs.slot), is_served, speeds)
        if any(map(callable, units.repairs)):
            rates = units.rates_of([each if callable(each) else 1.0 for each in units.repairs], counts)
            speeds = speeds * entry(rates, jobs.slot)
        return speeds

    def oldest_redrawn(self, jobs: Jobs, speeds: Array, shares: Any, draws: Any) -> tuple[Jobs, Any]:
        """With the rest of the oldest repair that holds up a queue drawn afresh; and its place, or −1.

        `shares` has by slot a factor on that repair's hazard, or is None.
        """
        if not self._queues:
            return jobs, -1
        is_served = (jobs.slot != FREE) & (speeds > 0) & entry(self._queues.is_queued, jobs.slot)
        least, place = first_least(jnp.where(is_served, 1 / (jobs.done + _TINY), jnp.inf))
        place = stored(jnp.where(least < jnp.inf, place, -1))
        slot, done = stored((entry(jobs.slot, place), entry(jobs.done, place)))
        hazard = draws.exponential() / (1.0 if shares is None else entry(shares, slot))
        needed = stored(done + self._timings.remaining(slot, done, hazard))
        return jobs._replace(needed=with_entry(jobs.needed, place, needed)), place

    def hazard_used(self, jobs: Jobs, place: Array, speeds: Array, span: Array) -> Array:
        """The cumulative hazard that the repair at that place uses in the span."""
        slot, done, speed = stored((entry(jobs.slot, place), entry(jobs.done, place), entry(speeds, place)))
        before, after = (self._timings.log_survival(slot, each) for each in (done, done + speed * span))
        return before - after

    def next_repair(self, jobs: Jobs, speeds: Array) -> tuple[Array, Array]:
        """How soon a repair ends, and at which place."""
        left = jnp.maximum(jobs.needed - jobs.done, 0.0)
        return earliest(jnp.where((jobs.slot != FREE) & (speeds > 0), left / speeds, jnp.inf))

    def worked(self, jobs: Jobs, speeds: Array, span: Array) -> Jobs:
        return jobs._replace(
            done=jobs.done + speeds * span, waited=None if jobs.waited is None else jobs.waited + span
        )

    def changed(self, jobs: Jobs, finished: Array, slot: Array, unit: Array) -> tuple[Jobs, Array]:
        """With the place `finished` freed, or a repair of `slot` begun, where not −1; and whether no place was free."""
        free = jnp.where(jobs.slot == FREE, lax.iota(jnp.int32, self.places), self.places).min()
        place = stored(jnp.where(slot >= 0, free, finished))
        return Jobs(
            with_entry(jobs.slot, place, slot),
            None if jobs.unit is None else with_entry(jobs.unit, place, unit),
            with_entry(jobs.done, place, 0.0),
            with_entry(jobs.needed, place, -1.0),
            None if jobs.waited is None else with_entry(jobs.waited, place, 0.0),
        ), place == self.places


def work_of(timing: Any) -> Distribution | None:
    """A rate that is a function acts as a speed."""
    if isinstance(timing, Distribution):
        return timing
    return Exponential(1.0 if callable(timing) else timing) if timing != 0 else None
