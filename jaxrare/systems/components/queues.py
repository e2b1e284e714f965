"""Which repairs are being worked on, where each crew takes one unit at a time."""

from typing import Any

import numpy as np

from jaxrare.arrays import entry, stored
from jaxrare.deferred import Array, jnp, lax
from jaxrare.systems.description import Description


class Queues:
    """A pool works on the repairs that stand first in it. Those that were begun stand first if it does not pre-empt.
    Then come higher priorities, and within one the begun repairs. The rest stand in the order of their calls, or at
    random. Of those that were called together, the class that the system lists first is first.
    """

    def __init__(self, description: Description, modes: int) -> None:
        classes = list(description.components.values())
        self.is_queued = np.tile([each.name in description.queued for each in classes], modes)
        numbers: Any = [each.crew if each.name in description.queued else -1 for each in classes]
        pools = [description.pools[each] for each in numbers]
        ranks = np.unique([-each.priority for each in classes], return_inverse=True)[1]
        self._pools, self._crews = (
            np.tile(each, modes).astype(np.int32) for each in (numbers, [each.crews for each in pools])
        )
        self._waiting = np.tile(2 * ranks + 2, modes).astype(np.int32)
        self._begun = np.where(
            np.tile([each.preempts for each in pools], modes), self._waiting - 1, 0
        ).astype(np.int32)
        self._is_random = np.tile([each.serves == "random" for each in pools], modes) & self.is_queued
        self._classes = len(classes)
        self.has_one_crew = len(set(numbers) - {-1}) == 1 and description.pools[max(numbers)].crews == 1

    def are_served(self, slots: Array, done: Array, waited: Array, draws: Any) -> Array:
        """By place. A repair has been begun once some work on it is `done`; the slot −1 is no repair."""
        places, is_begun = len(slots), done > 0
        rank = jnp.where(is_begun, entry(self._begun, slots), entry(self._waiting, slots))
        if self._is_random.any():
            # The draw is made afresh for each crew that comes free.
            waited = jnp.where(entry(self._is_random, slots) & ~is_begun, draws.uniform((places,)), waited)
        pool = jnp.where(slots >= 0, entry(self._pools, slots), -1)
        listed = slots % self._classes * places + lax.iota(jnp.int32, places)
        pool, rank, waited, listed = stored((pool, rank, waited, listed))
        if self.has_one_crew:
            is_first = pool >= 0
            for key in (rank, -waited, listed):
                is_first = stored(is_first & (key == stored(jnp.where(is_first, key, jnp.inf).min())))
            return is_first
        ahead: Any = 0
        for at in range(places):
            is_earlier = (waited[at] > waited) | ((waited[at] == waited) & (listed[at] < listed))
            is_ahead = (rank[at] < rank) | ((rank[at] == rank) & is_earlier)
            ahead += ((pool[at] == pool) & is_ahead).astype(jnp.int32)
        return ahead < entry(self._crews, slots)
