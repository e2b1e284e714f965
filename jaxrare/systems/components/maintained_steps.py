"""The step functions of a maintained system whose times are exponential."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxrare.arrays import entry, take
from jaxrare.deferred import array_module
from jaxrare.systems.components.chain_steps import DynamicSteps, StaticSteps
from jaxrare.systems.components.upkeep import Upkeep
from jaxrare.systems.description import Description, Name
from jaxrare.systems.dynamic.memory import needs_memory


class MaintainedSteps(DynamicSteps):
    """After the logic's bits come what `Upkeep` has `called`, and the stage of each inspection's interval.

    The last repairs, from `first_tick` on, are the ends of those stages. An inspection at fixed times is such an
    event too, of rate 1: a solver must take it out of the chain, and apply it at its times.
    """

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        units, self._upkeep = self.units, Upkeep(self.description, self.units)
        stages = np.array([each.stages or (1, 1.0) for each in description.inspections]).reshape(-1, 2)
        self._stages, self._tick_rates = stages[:, 0].astype(int), stages[:, 1]
        self._first_repair = units.failures + len(self.memory.links)
        self.first_tick = self._first_repair + self._repairs + len(self._missable)
        thresholds = np.array([each.threshold for each in self.description.components.values()])
        self._left_when_worn = (
            np.array([each.phases - 1 for each in self.description.components.values()]) - thresholds
        )
        self._shows_wear = thresholds > 0

    @cached_property
    def start(self) -> np.ndarray:
        own = super().start
        dtype = np.result_type(own, np.min_scalar_type(-int(self._stages.max(initial=0)) - 2))
        return np.append(own, np.zeros(self.units.classes + len(self._stages))).astype(dtype)

    def event_names(self) -> list[str]:
        return super().event_names() + [f"inspection {each + 1}" for each in range(len(self._stages))]

    def rates(self, state: Any) -> tuple[Any, Any]:
        xp, (failures, repairs) = array_module(state), super().rates(state)
        ticks = xp.where(self.memory.is_vanishing(self._seen(state))[..., None], 0.0, self._tick_rates)
        return failures, xp.concatenate([repairs, ticks], -1)

    def jump(self, state: Any, event: Any) -> Any:
        xp, units, upkeep = array_module(state, event), self.units, self._upkeep
        called, stages = self._called(state), state[..., self._last_bit + units.classes :]
        slot = event - self._first_repair
        is_mended = (slot >= 0) & (slot < self._repairs) & entry(upkeep.is_maintained, slot % units.classes)
        counts, phases, outcome = self._moved(
            state, xp.where(is_mended | (event >= self.first_tick), -1, event)
        )
        counts, called = upkeep.noticed(counts, called)

        ticks = np.arange(len(self._stages)) == (event - self.first_tick)[..., None]
        made = ticks & (stages == self._stages - 1)
        worn = xp.broadcast_to(
            self._shows_wear & (self._phases_left(state) <= self._left_when_worn), called.shape
        )
        gates = self._seen(state)[..., np.array(self.memory.inspected, int)]
        renewed, called = upkeep.inspected(made, counts, called, worn, gates)
        renewed |= is_mended[..., None] & (np.arange(units.classes) == (slot % units.classes)[..., None])
        counts, called = upkeep.renewed(counts, called, renewed)
        if len(self._phased):
            phases = xp.where(take(renewed, self._phased), 0, phases)
        own = self._stepped(state, counts, phases, outcome)
        return xp.concatenate([own, called, xp.where(made, 0, stages + ticks)], -1).astype(state.dtype)

    def _called(self, state: Any) -> Any:
        return state[..., self._last_bit : self._last_bit + self.units.classes]

    def _waiting(self, state: Any) -> Any:
        return self._upkeep.waiting(state[..., : self.units.slots], self._called(state))

    def _positions(self) -> dict[Name, list[tuple[str, int]]]:
        positions = super()._positions()
        for place, name in enumerate(self.description.components, self._last_bit):
            positions[name].append(("called", place))
        return positions


def steps_of(description: Description) -> StaticSteps:
    if description.maintained:
        return MaintainedSteps(description)
    return DynamicSteps(description) if needs_memory(description) else StaticSteps(description)
