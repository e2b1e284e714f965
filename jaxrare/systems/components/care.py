"""Maintenance along one path: the clocks of inspections and replacements, and what they start."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrare.arrays import stored, take
from jaxrare.deferred import Array, jnp, lax
from jaxrare.systems.components.lives import earliest
from jaxrare.systems.components.timings import Timings
from jaxrare.systems.components.units import Units
from jaxrare.systems.components.upkeep import Upkeep
from jaxrare.systems.description import Description
from jaxrare.systems.distributions import Distribution

# Fixed times are late by up to three times this share of the shortest. So a mission that ends at one ends before it,
# and those that fall together keep their order, replacements first, whatever the rounding.
_LATE = 1e-7


class Care(NamedTuple):
    """By class, `called` as in `Upkeep`, and whether that repair is `in_hand`. By clock, the time `elapsed` on it.

    The state `is_renewed` if its last step renewed units in a way that an importance function cannot foresee.
    """

    called: Array
    in_hand: Array
    elapsed: Array
    is_renewed: Array


class Carer:
    """For a description with its wear apart, by `owners`. The clocks are the inspections', and then those of the
    classes that are `replaced`. By class, `wear_of` is the class of its wear, or itself.
    """

    def __init__(self, description: Description, units: Units, owners: np.ndarray) -> None:
        self.upkeep, self._units, self.owners = Upkeep(description, units), units, owners
        classes, inspections = list(description.components.values()), description.inspections
        self.wear_of = np.arange(units.classes, dtype=np.int32)
        self.is_wear = owners != self.wear_of
        self.wear_of[owners[self.is_wear]] = np.flatnonzero(self.is_wear)
        self.shows_wear = self.wear_of != np.arange(units.classes)
        self.replaced = np.flatnonzero([each.replaced_at < math.inf for each in classes]).astype(np.int32)
        self._inspections = len(inspections)
        self._is_random = np.array(
            [not each.is_fixed for each in inspections] + [False] * len(self.replaced), bool
        )
        intervals = [each.interval for each in inspections] + [0.0] * len(self.replaced)
        self._random = Timings([each if isinstance(each, Distribution) else None for each in intervals])
        fixed = np.array(
            [(each.interval, each.first) if each.is_fixed else (1.0, 1.0) for each in inspections], float
        ).reshape(-1, 2)
        ages = np.array([classes[each].replaced_at for each in self.replaced])
        late = _LATE * np.append(fixed[:, 0], ages)[~self._is_random].min(initial=np.inf)
        self._intervals = np.append(fixed[:, 0], ages - late * 1e-4)
        self._at_start = np.append(fixed[:, 0] - fixed[:, 1], 0 * ages)
        self._late = np.append(late * (2 + np.arange(len(fixed)) / max(len(fixed), 1)), late + 0 * ages)
        self._late[self._is_random] = 0.0

    def start(self, moment: Any) -> Care:
        """At time 0 if `moment` is None. Else the inspections at fixed times have run for that long."""
        elapsed: Any = self._at_start
        if moment is not None:
            keeps_time = ~self._is_random & (np.arange(len(elapsed)) < self._inspections)
            turns = (elapsed + moment) / self._intervals
            elapsed = jnp.where(keeps_time, (turns - jnp.floor(turns)) * self._intervals, 0.0)
        none = jnp.zeros(self._units.classes, jnp.int8)
        return Care(none, none > 0, jnp.asarray(elapsed - self._late), jnp.asarray(False))

    def ageing(self, counts: Array, by_class: Any) -> Any:
        """The factor on each class's ageing, from that of its unit."""
        if not self.is_wear.any():
            return by_class
        has_begun = ~self.shows_wear | (take(self._units.failed(counts), self.wear_of) > 0)
        return has_begun * (1.0 if by_class is None else take(by_class, self.owners))

    def next_clock(self, care: Care, draws: Any) -> tuple[Any, Any]:
        """How soon a clock rings, and which. The rest of a random interval is drawn afresh, given the time elapsed."""
        if not (count := len(self._intervals)):
            return jnp.inf, -1
        left = jnp.maximum(self._intervals - care.elapsed, 0.0)
        if self._is_random.any():
            clocks = np.flatnonzero(self._is_random).astype(np.int32)
            drawn = self._random.remaining(
                jnp.asarray(clocks), take(care.elapsed, clocks), draws.exponential(clocks.shape)
            )
            left = jnp.where(
                self._is_random, take(stored(drawn), (np.cumsum(self._is_random) - 1).clip(0)), left
            )
        if len(self.replaced):
            left = jnp.where(self._of_replaced(care.called > 0, count), jnp.inf, left)
        return earliest(left)

    def pending(self, care: Care) -> Array:
        """The slot of a repair that has been called for and is not in hand, or −1."""
        slots = (care.called.astype(jnp.int32) - 1) * self._units.classes + lax.iota(
            jnp.int32, self._units.classes
        )
        return jnp.where((care.called > 0) & ~care.in_hand, slots, -1).max()

    def changed(
        self, care: Care, counts: Array, clock: Any, mended: Any, gates: Any
    ) -> tuple[Care, Array, Array]:
        """After `counts` took a failure, or a `clock` rang, or the class `mended` was repaired; −1 is none.

        Also returns the counts, and the classes that were renewed.
        """
        upkeep, units, count = self.upkeep, self._units, len(self._intervals)
        counts, called = upkeep.noticed(counts, care.called)
        rings = lax.iota(jnp.int32, count) == clock
        renewed = lax.iota(jnp.int32, units.classes) == mended
        if self._inspections:
            worn = self.shows_wear & (take(units.failed(counts), self.wear_of) > 0)
            at_once, called = upkeep.inspected(rings[: self._inspections], counts, called, worn, gates)
            renewed |= at_once
        if len(self.replaced):
            places = self._inspections + np.searchsorted(self.replaced, np.arange(units.classes)).clip(
                max=len(self.replaced) - 1
            )
            renewed |= take(rings, places) & np.isin(np.arange(units.classes), self.replaced)
            rings |= self._of_replaced(renewed, count)
        renewed = stored(take(renewed, self.owners))
        is_renewed = (renewed & (units.failed(counts) > 0) & (self.is_wear | (mended < 0))).any()
        counts, called = upkeep.renewed(counts, called, renewed)
        if self.is_wear.any():
            # A unit that has failed counts as worn, however it failed.
            has_failed = self.is_wear & (take(units.failed(counts), self.owners) > 0)
            counts = jnp.maximum(
                counts, jnp.pad(has_failed, (0, units.slots - units.classes)).astype(counts.dtype)
            )
        return (
            Care(called, care.in_hand & ~renewed, jnp.where(rings, 0.0, care.elapsed), is_renewed),
            counts,
            renewed,
        )

    def with_ages(self, care: Care, by_class: Array, is_new: Array) -> Care:
        """While the path `is_new`, each replacement's clock shows its unit's age."""
        ages = jnp.concatenate(
            [
                care.elapsed[: self._inspections],
                take(by_class, self.replaced) - self._late[self._inspections :],
            ]
        )
        return care._replace(elapsed=jnp.where(is_new, ages, care.elapsed))

    def _of_replaced(self, by_class: Array, count: int) -> Array:
        return jnp.pad(take(by_class, self.replaced), (count - len(self.replaced), 0))
