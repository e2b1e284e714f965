"""Who is being repaired, and how fast."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from jaxrare.arrays import take, total
from jaxrare.deferred import array_module
from jaxrare.systems.description import Description


class Level(NamedTuple):
    """The classes of one priority in a pool of `crews`, and those `ahead` of them, by position."""

    crews: int
    members: tuple[int, ...]
    ahead: tuple[int, ...]


def share_of_crew(crews: Any, ahead: Any, waiting: Any) -> Any:
    """The speed of each repair on a level, given the units that wait on it and `ahead` of it.

    Higher priorities pre-empt, equals share their crews, and no unit gets more than one.
    """
    xp = array_module(waiting)
    return xp.minimum(xp.maximum(crews - ahead, 0) / xp.maximum(waiting, 1).astype(float), 1.0)


class Crews:
    """Only a unit whose repair takes time waits for a crew. Crews that keep a queue are in `queues.py`.

    They are left out here, unless `roughly`, which takes each such pool as one level.

    Attributes:
        levels: Those on which a unit may have less than a whole crew.
        level_of: Each class's number among them, or their count.
        rivals: The sets of classes that can delay each other's repairs.
    """

    def __init__(self, description: Description, roughly: bool = False) -> None:
        classes = list(description.components.values())
        pools: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for position, each in enumerate(classes):
            is_queued = each.name in description.queued
            if each.crew is not None and each.needs_crew and (roughly or not is_queued):
                pools[each.crew][0 if is_queued else -each.priority].append(position)
        self.levels: list[Level] = []
        self.rivals = description.rivals
        for pool, by_priority in pools.items():
            crews, served = description.pools[pool].crews, list[int]()
            for _, members in sorted(by_priority.items()):
                ahead, served = served, served + members
                if sum(classes[each].units for each in served) > crews:
                    self.levels.append(Level(crews, tuple(members), tuple(ahead)))
        self.level_of = np.full(len(classes), len(self.levels))
        self._most = np.array([each.units for each in classes])
        for number, level in enumerate(self.levels):
            self.level_of[list(level.members)] = number
            self._most[list(level.members)] = np.minimum(self._most[list(level.members)], level.crews)

    def at_work(self, waiting: Any) -> Any:
        """The crews at work on each class, given its units that wait for repair."""
        if self.rivals:
            return waiting * self.speeds(waiting)
        return array_module(waiting).minimum(waiting, self._most.astype(waiting.dtype))

    def speeds(self, waiting: Any) -> Any:
        """The share of a crew that each waiting unit of each class has. It broadcasts against `waiting`."""
        if not self.rivals:
            return share_of_crew(self._most, 0, waiting)
        shares = self.level_speeds(waiting)
        return shares[..., :1] if not self.level_of.any() else take(shares, self.level_of.tolist())

    def level_speeds(self, waiting: Any) -> Any:
        """The same for each level, and then 1 for the classes on none."""
        xp, counts = array_module(waiting), waiting.astype(np.int32)
        whole = xp.ones((*waiting.shape[:-1], 1))
        if not self.levels:
            return whole
        crews, members, ahead = zip(*self.levels, strict=True)
        shares = share_of_crew(np.array(crews, np.int32), _sums(counts, ahead), _sums(counts, members))
        return xp.concatenate([shares, whole], -1)


def _sums(counts: Any, groups: tuple[tuple[int, ...], ...]) -> Any:
    width = max(map(len, groups))
    if not width:
        return 0
    if len(groups) == 1:
        return total(take(counts, groups[0]))[..., None]
    table = np.array([[*each, *[0] * (width - len(each))] for each in groups])
    present = np.arange(width) < np.array([[len(each)] for each in groups])
    return total(counts[..., table] * present.astype(np.int32))
