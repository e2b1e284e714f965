"""A described system with exponential times, as a Markov chain."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxrare.deferred import Array, jnp
from jaxrare.systems.components.chain_steps import DynamicSteps, StaticSteps
from jaxrare.systems.components.maintained_steps import steps_of
from jaxrare.systems.description import Description
from jaxrare.systems.markov import MarkovChain, Outcomes, RewardStructure
from jaxrare.systems.multiples import Multiples


class _Derived:
    """An attribute that the step functions have. They are derived when the first is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, chain: Any, owner: type) -> Any:
        return self if chain is None else getattr(chain.steps, self._name)


class SystemChain(MarkovChain):
    description: Description
    rates: Any = _Derived()
    jump: Any = _Derived()
    down: Any = _Derived()
    stop: Any = _Derived()
    instant: Any = _Derived()
    slack: Any = _Derived()
    canonical: Any = _Derived()
    fault, faults = None, ()

    def __init__(self, description: Description, name: str = "chain") -> None:
        self.description, self.name = description, name
        self.has_user_functions = description.has_functions or any(description.rewards.values())
        self.takes_rows, self.may_err = not self.has_user_functions, description.has_functions
        is_entangled = description.reversible and (description.dependencies or description.spares)
        self.repairs_may_fail = bool(
            description.has_functions
            or is_entangled
            or any(link.probability < 1 for link in description.links)
        )

    @cached_property
    def steps(self) -> StaticSteps:
        return steps_of(self.description)

    @cached_property
    def starts(self) -> Outcomes:  # type: ignore[override]
        return Outcomes(np.ones(1), self.steps.start[None])

    @cached_property
    def rewards(self) -> dict[str, RewardStructure]:  # type: ignore[override]
        def rate(function: Any) -> Any:
            return lambda state: self.steps.units.of_counts(function)(state) if function else self.down(state)

        return {name: RewardStructure(rate(each)) for name, each in self.description.rewards.items()}

    @cached_property
    def distance(self) -> Any:  # type: ignore[override]
        return self.steps.distance if self.steps.structure.has_distance else None

    @cached_property
    def event_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.steps.event_names())

    @property
    def row_cost(self) -> float:  # type: ignore[override]
        return self.steps.operations

    @property
    def starts_down(self) -> bool:
        """Only a draw or a user's function can say so, and the first leaves the start at once."""
        return self.description.has_functions and super().starts_down

    @property
    def layout(self) -> str | None:  # type: ignore[override]
        top = self.description.gates.get(self.description.top)
        if top is None or self.description.is_dynamic or self.description.maintained:
            return None
        return "series" if top.is_or else "parallel" if top.is_and else None

    def possible(self, state: Array, failure_rates: Array) -> Array:
        return failure_rates > 0 if self._is_dynamic else self.steps.units.possible(state, failure_rates)

    def multiples(self, state: Array) -> tuple[Multiples | None, Multiples | None]:
        return self.steps.units.multiples(state) if type(self.steps) is StaticSteps else (None, None)

    def repeated(self, state: Array) -> Array:
        if self._is_dynamic:
            return super().repeated(state)
        return self.steps.units.per_failure(self.steps.units.failed(state) > 0, jnp.logical_or)

    def drops(self, state: Array) -> Array:
        gates = self.description.gates
        if self._is_dynamic or self.steps.units.joint or len(gates) > 1 or self.layout != "series":
            return super().drops(state)
        # A plain series system needs no look at each event's target.
        return (self.slack(state) + 1 == self.distance(state)).astype(jnp.int32)

    @property
    def largest_drop(self) -> int:
        return super().largest_drop if self._is_dynamic else max(map(len, self.steps.units.joint), default=1)

    @property
    def failure_classes(self) -> tuple[np.ndarray, list[str]]:
        steps, units = self.steps, list(self.steps.description.components.values())
        if not isinstance(steps, DynamicSteps):
            return np.array(steps.units.sources()), [str(each.name) for each in units]
        # Each link is a class, and a unit that fails only through links is none.
        names = [str(each.name) for each, wears in zip(units, steps.memory.wearing, strict=True) if wears]
        own = (np.cumsum(steps.memory.wearing) - 1).clip(0)[steps.units.sources()]
        links = [link.name for link in steps.memory.links]
        return np.append(own, len(names) + np.arange(len(links))), names + links

    @property
    def _is_dynamic(self) -> bool:
        return isinstance(self.steps, DynamicSteps)
