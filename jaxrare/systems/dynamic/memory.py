"""The logic of a system as functions of its failed classes and a vector of bits, for chains and samplers alike."""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxrare.deferred import array_module
from jaxrare.systems.description import ORDERED_KINDS, Description, Link, Name, UnitClass
from jaxrare.systems.dynamic.layout import Layout, kept_classes
from jaxrare.systems.dynamic.outline import Outline, outline_of
from jaxrare.systems.dynamic.propagation import END_OF_DRAWS
from jaxrare.systems.dynamic.step import Step
from jaxrare.systems.logic.circuit import Wire
from jaxrare.systems.logic.evaluation import Evaluator

# Each pass with no event forgets more of what never mattered; stopping early only leaves spare states.
_SETTLING_PASSES = 8


class Permits(NamedTuple):
    """What the logic allows in a state. In a `vanishing` one the link that is `due` acts, and no time passes.

    By class: whether it is `ageing` at all, `active` and so at its full speed, and `free` to fail.
    """

    ageing: Any
    active: Any
    free: Any
    due: Any
    vanishing: Any


def needs_memory(description: Description) -> bool:
    """Whether the logic is dynamic, or can at least forget a unit whose failure has ceased to matter."""
    kept = kept_classes(description)
    forgettable = (name not in kept and not each.repairable for name, each in description.components.items())
    return description.is_dynamic or any(forgettable)


def with_end_of_draws(description: Description) -> Description:
    """With the unit that marks the end of time 0, if the order of the draws could otherwise seem to count."""
    draws = sum(each.failed_at_start > 0 for each in description.components.values())
    if draws < 2 or not any(gate.kind in ORDERED_KINDS for gate in description.gates.values()):
        return description
    marker = {END_OF_DRAWS: UnitClass(END_OF_DRAWS, failed_at_start=1.0)}
    return description.changed(components={**description.components, **marker})


class Memory:
    """Arrays have their classes, bits or links on the last axis: NumPy rows, or one path's JAX vectors.

    Attributes:
        links: Those that take a step of their own, which hits the dependent or, if `missable`, may miss it.
        controlled: By class, whether the logic sets its single unit.
        top, inspected: Where a state says whether the top has failed, and each gate that an inspection watches.
        wearing, repaired: By class, whether it can fail without a link, and whether its repairs can matter.
        size: The gates that a step takes.
    """

    def __init__(self, description: Description) -> None:
        self._layout = layout = Layout(description)
        names, top = list(description.components), description.top
        layout.failed(top)
        step = Step(layout)
        permits = self._permit_wires()
        following = [*map(step.failed, names), *step.next_memory()]
        self.keys, self.links, self.missable = list(layout.entries), list(layout.hits), list(layout.misses)
        self._state = [*layout.lost.values(), *layout.entries.values()]
        changes = [*layout.tried.values(), *layout.hits.values(), *layout.misses.values()]
        self._step = Evaluator(layout.circuit.circuit(following, self._state + changes))
        self._permits = Evaluator(layout.circuit.circuit(permits, self._state))
        self._vanishing = Evaluator(layout.circuit.circuit(permits[-1:], self._state))
        self.top = self._state.index(layout.failed(top))
        self.inspected = [self._state.index(layout.failed(name)) for name in description.inspected_gates]
        self.may_become_safe = layout.safe(top) != layout.circuit.false
        self._safe = Evaluator(layout.circuit.circuit([layout.safe(top)], self._state))
        self.controlled = np.array([name not in layout.kept for name in names])
        self.wearing = np.array([layout.wears(each) for each in description.components.values()])
        self.size = len(self._step.circuit.nodes)
        self.repaired = np.array([name in layout.reversible for name in names])

    @cached_property
    def start(self) -> np.ndarray:
        """The failed classes and then the bits: a `state`, as the other methods take it."""
        classes = len(self.controlled)
        state = np.array([False] * classes + [key.what == "uses" and key.position == 0 for key in self.keys])
        for _ in range(_SETTLING_PASSES):
            unsettled, state = state, self.stepped(state, state[:classes], np.int32(-1))
            if np.array_equal(state, unsettled):
                break
        return state

    def stepped(self, state: Any, tried: Any, outcome: Any) -> Any:
        """The state after the classes have `tried` to change, or after the link's hit or miss of that number."""
        xp = array_module(state, outcome)
        flags = np.arange(len(self.links) + len(self.missable), dtype=np.int32) == outcome[..., None]
        return self._step(xp.concatenate([state, tried, flags], -1))

    def permits(self, state: Any) -> Permits:
        values, classes = self._permits(state), len(self.controlled)
        parts = [values[..., part * classes : (part + 1) * classes] for part in range(3)]
        return Permits(parts[0], parts[1], parts[2], values[..., 3 * classes : -1], values[..., -1])

    def is_vanishing(self, state: Any) -> Any:
        return self._vanishing(state)[..., 0]

    def is_safe(self, state: Any) -> Any:
        """Whether the top can never fail."""
        return self._safe(state)[..., 0]

    def outline(self, with_rivals: bool) -> Outline:
        return outline_of(self._layout, self._state, with_rivals)

    def _permit_wires(self) -> list[Wire]:
        layout, circuit, influence = self._layout, self._layout.circuit, self._layout.influence
        any_failed = cache(lambda names: circuit.any(map(layout.failed, names)))

        def undecided(name: Name) -> Wire:
            return ~layout.failed(name) & ~layout.safe(name)

        def free(name: Name) -> Wire:
            in_turn = [layout.failed(each) for each in influence.before.get(name, ())]
            return circuit.all(in_turn + [~any_failed(each) for each in influence.rivals.get(name, ())])

        def is_called(link: Link) -> Wire:
            if link.trigger is None:
                return layout.active(link.dependent) if link.on_demand else circuit.true
            return layout.failed(link.trigger)

        due = [
            circuit.all(
                [
                    is_called(link),
                    ~layout.drawn(link),
                    ~layout.held("refused", link),
                    undecided(link.dependent),
                    free(link.dependent),
                ]
            )
            for link in layout.hits
        ]
        vanishing, units = circuit.any(due), layout.description.components
        return [
            *(~vanishing if name in layout.kept else undecided(name) & ~vanishing for name in units),
            *(
                circuit.true if each.dormancy == 1 and not each.dormant_life else layout.active(name)
                for name, each in units.items()
            ),
            *map(free, units),
            *circuit.first(due),
            vanishing,
        ]
