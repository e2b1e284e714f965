"""Failures and repairs of units with exponential times, as the events of a Markov chain.

The failed units are counted in slots, numbered mode × classes + class. The events are a failure into each slot,
then the failures that take several units, then a repair from each slot. No two lead to the same counts, which
is what balanced schemes assume. Counts are on the last axis: NumPy rows, or one path's JAX vector.
"""

import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from jaxrare.arrays import entry, stored, with_entry
from jaxrare.deferred import array_module
from jaxrare.systems.components.crews import Crews
from jaxrare.systems.components.spreading import Way, ways_to_spread
from jaxrare.systems.components.structure import Counts
from jaxrare.systems.description import Description, Repair
from jaxrare.systems.multiples import Multiples


class Units:
    """`joint` has, for each set of slots that can gain a unit together, the ways to it and their modes' chance.

    It is empty unless asked for.
    """

    def __init__(self, description: Description, joint: bool = True) -> None:
        self._positions, self._classes = description.positions, list(description.components.values())
        self.classes, self.modes = len(self._classes), max(len(each.modes) for each in self._classes)
        self.slots = self.classes * self.modes
        self.slot_modes = modes = [
            (*each.modes, *[Repair(0.0)] * self.modes)[mode]
            for mode in range(self.modes)
            for each in self._classes
        ]
        self.mode_shares, self.repairs = (
            np.array([mode.share for mode in modes]),
            [mode.time if mode.takes_time else 0.0 for mode in modes],
        )
        self._lives = [each.life for each in self._classes]
        self._crews, self._ways = (
            Crews(description),
            ways_to_spread(self._classes, self._positions) if joint else [],
        )
        self.joint = self._joint_events()
        self.failures = self.slots + len(self.joint)
        sizes = np.array([each.units for each in self._classes])
        self.sizes = sizes.astype(np.min_scalar_type(-int(sizes.max()) - 2))

    def failed(self, counts: Any) -> Any:
        """By class."""
        starts = range(0, self.slots, self.classes)
        return reduce(operator.add, [counts[..., first : first + self.classes] for first in starts])

    def of_counts(self, function: Callable[[Counts], Any]) -> Callable[[Any], Any]:
        return lambda counts: function(Counts(self._positions, self.failed(counts)))

    def failure_rates(self, counts: Any, ageing: Any = None) -> Any:
        """`ageing` is a factor on each class's rate."""
        xp, working = array_module(counts), self.sizes - self.failed(counts)
        alone = failing = working * self.rates_of(self._lives, counts)
        if ageing is not None:
            alone = failing = failing * ageing
        for source in dict.fromkeys(way.source for way in self._ways):
            ways = (way for way in self._ways if way.source == source and not way.victims)
            rate = failing[..., source] * sum(_chance(way, working) for way in ways)
            alone = xp.where(np.arange(self.classes) == source, rate[..., None], alone)
        rates = self.by_mode(alone)
        joint = [
            sum(failing[..., way.source] * _chance(way, working) * share for way, share in ways)
            for ways in self.joint.values()
        ]
        return xp.concatenate([rates, xp.stack(joint, -1)], -1) if joint else rates

    def by_mode(self, rates: Any) -> Any:
        """Rates of failure by class, shared out over the slots."""
        return self._per_slot(rates) * self.mode_shares if self.modes > 1 else rates

    def repair_rates(self, counts: Any, waiting: Any) -> Any:
        """`waiting` has by slot the units that want a crew."""
        rates, counts = self.rates_of(self.repairs, counts), waiting
        if self.modes == 1:
            return self._crews.at_work(counts) * rates
        waiting = self.failed(counts * np.array([each != 0 for each in self.repairs], counts.dtype))
        speeds = self._crews.speeds(waiting)
        return counts * (speeds if speeds.shape[-1] == 1 else self._per_slot(speeds)) * rates

    def multiples(self, counts: Any) -> tuple[Multiples | None, Multiples | None]:
        """The rates of the failures and of the repairs, each where it is a count times a constant."""
        failures = repairs = None
        if not self._ways and not any(map(callable, self._lives)):
            units = self.by_mode(np.array(self._lives, float))
            failures = Multiples(
                self._per_slot(self.sizes - self.failed(counts)), units, self._per_slot(self.sizes)
            )
        if self.modes == 1 and not self._crews.rivals and not any(map(callable, self.repairs)):
            at_work = self._crews.at_work
            repairs = Multiples(at_work(counts), np.array(self.repairs, float), at_work(self.sizes))
        return failures, repairs

    def possible(self, counts: Any, failure_rates: Any) -> Any:
        """Which failures can happen, found without their rates where that is quicker."""
        if self._ways or any(map(callable, self._lives)):
            return failure_rates > 0
        can_fail = np.tile(np.array(self._lives), self.modes) * self.mode_shares > 0
        return self._per_slot(self.failed(counts)) < np.tile(self.sizes, self.modes) * can_fail

    def moved(self, counts: Any, event: Any) -> Any:
        """The counts after an event. The event −1 changes nothing."""
        xp, repair = array_module(counts, event), event >= self.failures
        index = np.min_scalar_type(-self.failures - 1)
        slots = np.arange(self.slots, dtype=index)
        own = xp.where(repair, event - self.failures, event).astype(index)
        change = xp.where(repair, -1, 1).astype(counts.dtype)
        own, change = (own, change) if xp is np else stored((own, change))
        counts = xp.where(slots == own[..., None], counts + change[..., None], counts)
        for column in itertools.zip_longest(*self.joint, fillvalue=-1):
            slot = entry(np.array([-1, *column, -1], index), event - self.slots + 1)
            counts = counts + (slots == slot[..., None]).astype(counts.dtype)
        return counts

    def per_failure(self, per_class: Any, combine: Callable[[Any, Any], Any]) -> Any:
        joint = [reduce(combine, (per_class[..., slot % self.classes] for slot in own)) for own in self.joint]
        xp = array_module(per_class)
        return xp.concatenate([self._per_slot(per_class), *([xp.stack(joint, -1)] if joint else [])], -1)

    def sources(self) -> list[int]:
        """The class that each failure begins in."""
        return [*range(self.classes)] * self.modes + [ways[0][0].source for ways in self.joint.values()]

    def event_names(self) -> tuple[list[str], list[str]]:
        names = [str(each.name) for each in self._classes] * self.modes
        joint = [" and ".join(names[slot] for slot in slots) for slots in self.joint]
        return [f"failure of {name}" for name in names + joint], [f"repair of {name}" for name in names]

    def _per_slot(self, values: Any) -> Any:
        return array_module(values).concatenate([values] * self.modes, -1) if self.modes > 1 else values

    def rates_of(self, timings: Sequence[Any], counts: Any) -> Any:
        rates: Any = np.array([0.0 if callable(each) else each for each in timings], float)
        for index, timing in enumerate(timings):
            if callable(timing):
                rates = with_entry(rates, np.int32(index), self.of_counts(timing)(counts))
        return rates

    def _joint_events(self) -> dict[tuple[int, ...], list[tuple[Way, float]]]:
        events = defaultdict(list)
        for way in (way for way in self._ways if way.victims):
            choices = (range(each, self.slots, self.classes) for each in (way.source, *way.victims))
            for slots in itertools.product(*choices):
                if share := math.prod(self.mode_shares[list(slots)]):
                    events[tuple(sorted(slots))].append((way, float(share)))
        return dict(events)


def _chance(way: Way, working: Any) -> Any:
    def others(victim: int) -> Any:
        return working[..., victim] - int(victim == way.source)

    tests = [others(victim) >= count for victim, count in way.at_least.items()]
    tests += [others(victim) == count for victim, count in way.exactly.items()]
    return array_module(working).where(reduce(operator.and_, tests), way.chance, 0.0) if tests else way.chance
