"""The step functions of a described system with exponential times.

Each takes one JAX state, or NumPy states in rows unless the user's own functions are involved.
"""

from functools import cached_property
from typing import Any

import numpy as np

from jaxrare.arrays import entry, stored, take
from jaxrare.deferred import array_module
from jaxrare.systems.components.structure import Structure, whole_distance
from jaxrare.systems.components.symmetry import Sorter, sorter
from jaxrare.systems.components.units import Units
from jaxrare.systems.description import Description, Name
from jaxrare.systems.dynamic.memory import Memory, with_end_of_draws
from jaxrare.systems.logic.evaluation import Evaluator


class StaticSteps:
    """The state is the units' counts, and the events are theirs."""

    stop: Any = None
    instant: Any = None

    def __init__(self, description: Description) -> None:
        self.description, self.units, self.structure = description, Units(description), Structure(description)

    @cached_property
    def start(self) -> np.ndarray:
        return np.zeros(self.units.slots, self.units.sizes.dtype)

    @cached_property
    def canonical(self) -> Sorter | None:
        return sorter(self.description, self._positions())

    @property
    def operations(self) -> int:
        """About how many a step takes, beyond one for each entry of the state."""
        return 0 if self.description.has_functions else len(self.structure.logic.circuit.nodes)

    def event_names(self) -> list[str]:
        failures, repairs = self.units.event_names()
        return failures + repairs

    def rates(self, state: Any) -> tuple[Any, Any]:
        return self.units.failure_rates(state), self.units.repair_rates(state, self._waiting(state))

    def jump(self, state: Any, event: Any) -> Any:
        return self.units.moved(state, event)

    def down(self, state: Any) -> Any:
        return self.structure.down(self.units.failed(state))

    def distance(self, state: Any) -> Any:
        return self.structure.distance(self.units.failed(state))

    def slack(self, state: Any) -> Any:
        spare = self.structure.spare.astype(state.dtype) - self.units.failed(state)
        return self.units.per_failure(spare, array_module(state).minimum)

    def _waiting(self, state: Any) -> Any:
        return state[..., : self.units.slots]

    def _positions(self) -> dict[Name, list[tuple[str, int]]]:
        """What the state records of each node, and where."""
        classes, slots = self.units.classes, self.units.slots
        return {
            name: [("count", slot) for slot in range(position, slots, classes)]
            for name, position in self.description.positions.items()
        }


class DynamicSteps(StaticSteps):
    """After the counts come the phases of the units that have several, and the logic's bits of memory.

    The hits of links are further failures, and their misses further repairs.
    """

    def __init__(self, description: Description) -> None:
        super().__init__(with_end_of_draws(description))
        self.memory = memory = Memory(self.description)
        classes = list(self.description.components.values())
        self._dormancies = np.array([each.dormancy for each in classes])
        self._phased = np.array([index for index, each in enumerate(classes) if each.phases > 1], np.int32)
        self._last_phases = np.array([classes[each].phases - 1 for each in self._phased])
        self._first_bit = self.units.slots + len(self._phased)
        self._last_bit = self._first_bit + len(memory.keys)
        # The rate of each phase but the last.
        self._wear_rates = np.array(
            [
                (each.life if each.onset is None else each.onset) if each.phases > 1 else 0.0
                for each in classes
            ]
        )
        struck = [self.description.positions[link.dependent] for link in memory.links]
        self._kept_dependents = np.array(
            [-1 if memory.controlled[each] else each for each in struck], np.int32
        )
        self._repairs = self.units.slots if memory.repaired.any() else 0
        self._hit_chances = np.array([link.probability for link in memory.links])
        self._missable = np.array([memory.links.index(link) for link in memory.missable], np.int32)
        if memory.may_become_safe:
            self.stop = lambda state: memory.is_safe(self._seen(state))
        if memory.links:
            self.instant = lambda state: memory.is_vanishing(self._seen(state))

    @cached_property
    def start(self) -> np.ndarray:
        dtype = np.result_type(
            self.units.sizes, np.min_scalar_type(-int(self._last_phases.max(initial=0)) - 2)
        )
        return self._settled(
            np.zeros(self.units.slots, dtype), np.zeros(len(self._phased), dtype), self.memory.start
        )

    @property
    def operations(self) -> int:
        return self.memory.size

    def event_names(self) -> list[str]:
        (failures, repairs), memory = self.units.event_names(), self.memory
        hits, misses = [link.name for link in memory.links], [f"not {link.name}" for link in memory.missable]
        return (
            [name.removeprefix("failure of ") for name in failures] + hits + repairs[: self._repairs] + misses
        )

    def rates(self, state: Any) -> tuple[Any, Any]:
        xp, permits = array_module(state), self.memory.permits(self._seen(state))
        permits = permits if xp is np else stored(permits)
        is_early = self._phases_left(state) > 0
        ageing = xp.where(
            permits.ageing & (permits.free | is_early), xp.where(permits.active, 1.0, self._dormancies), 0.0
        )
        failures = self.units.failure_rates(state, xp.where(is_early, 0.0, ageing))
        if len(self._phased):
            wear = xp.where(is_early & (self.units.failed(state) == 0), ageing * self._wear_rates, 0.0)
            failures = xp.concatenate(
                [failures[..., : wear.shape[-1]] + wear, failures[..., wear.shape[-1] :]], -1
            )
        mending = np.tile(self.memory.repaired, self.units.modes) & ~permits.vanishing[..., None]
        repairs = xp.where(mending, self.units.repair_rates(state, self._waiting(state)), 0.0)[
            ..., : self._repairs
        ]
        if not self.memory.links:
            return failures, repairs
        hits, misses = (
            xp.where(permits.due, each, 0.0) for each in (self._hit_chances, 1 - self._hit_chances)
        )
        return xp.concatenate([failures, hits], -1), xp.concatenate(
            [repairs, misses[..., self._missable]], -1
        )

    def jump(self, state: Any, event: Any) -> Any:
        return self._stepped(state, *self._moved(state, event))

    def _moved(self, state: Any, event: Any) -> tuple[Any, Any, Any]:
        """The counts and phases after an event, and its outcome as the logic takes it."""
        xp, units, links = array_module(state, event), self.units, len(self.memory.links)
        first_miss = units.failures + links + self._repairs
        is_hit, is_miss = (event >= units.failures) & (event < units.failures + links), event >= first_miss
        outcome = xp.where(is_hit, event - units.failures, xp.where(is_miss, event - first_miss + links, -1))
        own = xp.where(is_hit | is_miss, -1, xp.where(event < units.failures, event, event - links))
        phases = state[..., units.slots : self._first_bit]
        if len(self._phased):
            wears = (self._phased == own[..., None]) & (phases < self._last_phases)
            phases, own = phases + wears.astype(phases.dtype), xp.where(wears.any(-1), -1, own)
        if (self._kept_dependents >= 0).any():
            own = xp.where(is_hit, entry(self._kept_dependents, outcome), own)
        return units.moved(state[..., : units.slots], own), phases, outcome

    def _stepped(self, state: Any, counts: Any, phases: Any, outcome: Any) -> Any:
        seen = self.memory.stepped(self._seen(state), self.structure.lost(self.units.failed(counts)), outcome)
        return self._settled(counts, phases, seen)

    def down(self, state: Any) -> Any:
        return self._seen(state)[..., self.memory.top]

    def distance(self, state: Any) -> Any:
        """It counts a unit once for each gate that it is under, and heeds no order."""
        xp, seen = array_module(state), self._seen(state)
        never, classes = np.float32(np.inf), self.units.classes
        shortfall = self.structure.shortfall(self.units.failed(state))
        shortfall += xp.where(seen[..., :classes], 0, self._phases_left(state)).astype(np.float32)
        shortfall = xp.where(self.memory.wearing | seen[..., :classes], shortfall, never)
        hits = xp.ones((*state.shape[:-1], len(self._missable)), np.float32)
        of_true = xp.concatenate([shortfall, xp.where(seen[..., classes:], np.float32(0), never), hits], -1)
        costs = self._outline.costs(of_true, xp.concatenate([xp.where(seen, never, np.float32(0)), hits], -1))
        return xp.where(seen[..., self.memory.top], 0, whole_distance(costs).clip(1))

    def slack(self, state: Any) -> Any:
        xp, own = array_module(state), super().slack(state)
        return xp.concatenate([own, xp.zeros((*own.shape[:-1], len(self.memory.links)), own.dtype)], -1)

    @cached_property
    def _outline(self) -> Evaluator:
        return Evaluator(self.memory.outline(with_rivals=False).circuit)

    def _seen(self, state: Any) -> Any:
        """The state as the logic takes it."""
        lost = self.structure.lost(self.units.failed(state))
        return array_module(state).concatenate([lost, state[..., self._first_bit : self._last_bit] > 0], -1)

    def _phases_left(self, state: Any) -> Any:
        """By class, before the last."""
        if not len(self._phased):
            return np.zeros(self.units.classes, np.int8)
        left = self._last_phases - state[..., self.units.slots : self._first_bit]
        places = np.searchsorted(self._phased, np.arange(self.units.classes)).clip(max=len(self._phased) - 1)
        return take(left, places.tolist()) * np.isin(np.arange(self.units.classes), self._phased)

    def _settled(self, counts: Any, phases: Any, seen: Any) -> Any:
        xp, classes = array_module(counts, seen), self.units.classes
        lost, bits = seen[..., :classes], seen[..., classes:]
        first = xp.where(self.memory.controlled, lost.astype(counts.dtype), counts[..., :classes])
        if len(self._phased):
            phases = xp.where(lost[..., self._phased], 0, phases).astype(counts.dtype)
        return xp.concatenate([first, counts[..., classes:], phases, bits.astype(counts.dtype)], -1)

    def _positions(self) -> dict[Name, list[tuple[str, int]]]:
        positions, names = super()._positions(), list(self.description.components)
        for place, index in enumerate(self._phased, self.units.slots):
            positions[names[index]].append(("phase", place))
        for place, key in sorted(
            enumerate(self.memory.keys, self._first_bit), key=lambda each: (each[1].what, each[1].position)
        ):
            positions.setdefault(key.of, []).append((key.what, place))
        return positions
