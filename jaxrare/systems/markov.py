"""Continuous-time Markov chains, given by functions of one state."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from jaxrare.deferred import Array, array_module, jax, jnp
from jaxrare.errors import ModelError
from jaxrare.measures import (
    MTTF,
    AverageUnavailability,
    CycleFailure,
    Downtime,
    FailureFrequency,
    Measure,
    Reward,
    Unavailability,
    Unreliability,
)
from jaxrare.systems.markov_checks import Survey, survey_of
from jaxrare.systems.model import Model, named_reward
from jaxrare.systems.multiples import Multiples

StateFunction = Callable[[Any], Any]


class Outcomes(NamedTuple):
    """Several possible states, stacked along the first axis, and their probabilities."""

    probabilities: Any
    states: Any


@dataclass(frozen=True)
class RewardStructure:
    """`rate(state)` is earned per unit of time; `impulse(state)[event]` when that event leaves the state."""

    rate: StateFunction | None = None
    impulse: StateFunction | None = None


class MarkovChain(Model):
    """A chain whose state is an array of fixed shape. The functions must be traceable by JAX.

    Args:
        start: The first state, or `Outcomes`.
        rates: The rate of each event in a state, zero where it cannot happen. Return a pair of vectors,
            (failures, repairs), to mark the events; they are numbered in that order. With one vector, the
            events that lead away from the start are taken for failures.
        jump: `jump(state, event)` is the state after an event, or `Outcomes`.
        down: Whether the system is down.
        stop: Whether a path ends here. It then stays in this state for good.
        instant: Whether the state is left at once. Its rates are then only weights, and `down` is not asked.
        rewards: By name, a function that gives a state's reward rate, or a `RewardStructure`.
        distance: The fewest failures that take a state down. Needed by `dsfb`; the importance function of `splitting`.
        slack: For each failure event, how many more units its class can lose. Needed by `sfbs` and `sfbp`.
        canonical: One representative of the states that behave alike, so that solvers see fewer.
        event_names: A name for each event, for messages.
        faults: Mistakes that the model detects itself: `fault(state)` is 0, or n for the nth of these messages.
        fault: See `faults`.
    """

    kind = "chain"
    kind_title = "Markov chain"
    measures: ClassVar[tuple[type[Measure], ...]] = (
        CycleFailure,
        MTTF,
        Unreliability,
        Unavailability,
        AverageUnavailability,
        Downtime,
        FailureFrequency,
        Reward,
    )
    default_measure: Measure | None = MTTF()
    # Whether the functions also take NumPy states in rows, at `row_cost` operations beyond copying them.
    takes_rows = False
    row_cost: float = 0
    # Whether a step can meet a model error, and whether an event that is marked as a repair can lead to failure.
    may_err = repairs_may_fail = True
    # "series" or "parallel", where a builder knows that the system is mainly that.
    layout: str | None = None

    def __init__(
        self,
        start: Any,
        rates: StateFunction,
        jump: Callable[[Array, Array], Any],
        down: StateFunction,
        *,
        stop: StateFunction | None = None,
        instant: StateFunction | None = None,
        rewards: Mapping[str, StateFunction | RewardStructure] | None = None,
        distance: StateFunction | None = None,
        slack: StateFunction | None = None,
        canonical: StateFunction | None = None,
        event_names: Sequence[str] | None = None,
        fault: StateFunction | None = None,
        faults: Sequence[str] = (),
        name: str = "chain",
    ) -> None:
        start = start if isinstance(start, Outcomes) else Outcomes([1.0], [start])
        self.starts = Outcomes(np.asarray(start.probabilities), _state_array(start.states))
        self.rates, self.jump, self.down, self.stop, self.instant = rates, jump, down, stop, instant
        self.rewards = {
            key: each if isinstance(each, RewardStructure) else RewardStructure(each)
            for key, each in (rewards or {}).items()
        }
        self.distance, self.slack, self.event_names = distance, slack, event_names
        self.canonical = canonical
        self.fault, self.faults, self.name = fault, tuple(faults), name

    @property
    def start(self) -> np.ndarray:
        """The likeliest first state."""
        return self.starts.states[self.starts.probabilities.argmax()]

    @cached_property
    def events(self) -> "Events":
        return Events(self)

    @cached_property
    def survey(self) -> Survey:
        """What random walks from the start show. Making it checks the chain."""
        return survey_of(self)

    @property
    def starts_down(self) -> bool:
        if self.has_user_functions:
            return self.survey.starts_down
        return bool(self.events.down(self.starts.states).all())

    def check(self) -> None:
        if self.has_user_functions and self.survey.starts_down:
            raise ModelError(
                "The system is down at the start. Check `down`, which is true when the system has failed."
            )

    def started_at(self, state: np.ndarray) -> Self:
        moved = self.described(starts=Outcomes(np.ones(1), state[None]))
        vars(moved).pop("events", None)
        return moved

    def cannot_reach(self, state: np.ndarray, target: np.ndarray) -> bool:
        """Whether its description proves that."""
        return False

    def one_way_variable(self, state: np.ndarray) -> str | None:
        """One that, by the description, may go from its value in `state` to another from which it cannot return."""
        return None

    def possible(self, state: Array, failure_rates: Array) -> Array:
        """Which failures can happen. A builder may know without looking at the rates."""
        return failure_rates > 0

    def multiples(self, state: Array) -> tuple[Multiples | None, Multiples | None]:
        """The rates of the failures and of the repairs, where a builder knows that only their counts can change."""
        return None, None

    def repeated(self, state: Array) -> Array:
        """For each failure, whether it adds to a part of the state that has already left the start."""
        changed = (state != self.start).ravel()
        return reduce(jnp.logical_or, [changed[column] for column in self.survey.touched[self._failures].T])

    def drops(self, state: Array) -> Array:
        """For each failure, by how much it shortens `distance`."""
        distance: Any = self.distance
        return distance(state) - jax.vmap(lambda event: distance(self.events.jump(state, event)))(
            self._failures
        )

    @property
    def largest_drop(self) -> int:
        return self.survey.largest_drop

    @property
    def failure_classes(self) -> tuple[np.ndarray, list[str]]:
        """Each failure's class, and the classes' names. Here each event is a class."""
        own, classes = np.unique(self._failures // self.events.outcomes, return_inverse=True)
        return classes, [self.event_names[each] if self.event_names else str(each) for each in own]

    @property
    def _failures(self) -> np.ndarray:
        return self.events.order[: self.events.failure_count]

    def resolved(self, measure: Measure) -> Measure:
        return (
            named_reward(measure, self.name, list(self.rewards)) if isinstance(measure, Reward) else measure
        )


class Events:
    """A chain in the form that methods use: each outcome of a jump is an event, and a stopped state has none.

    The functions take one JAX state, or NumPy states in rows if the chain `takes_rows`.
    """

    def __init__(self, chain: MarkovChain) -> None:
        self.chain = chain
        target: Any
        if chain.takes_rows:
            rates, target = self.own_rates(chain.start[None]), None
        else:
            rates = jax.eval_shape(self.own_rates, chain.start)
            target = jax.eval_shape(chain.jump, chain.start, np.int32(0))
        self.branching = isinstance(target, Outcomes)
        self.outcomes = (
            len(jax.eval_shape(lambda each: jnp.asarray(each), target.probabilities)) if self.branching else 1
        )
        self.sizes = tuple(part.size * self.outcomes for part in rates)
        self.count = sum(self.sizes)

    def rates(self, state: Array) -> tuple[Array, ...]:
        """The rates as (failures, repairs) if the chain marks them, else as one vector in a tuple."""
        parts = self.own_rates(state)
        if self.branching:
            every = jnp.arange(self.count // self.outcomes, dtype=jnp.int32)
            chances = jax.vmap(lambda event: jnp.asarray(self.chain.jump(state, event).probabilities))(every)
            split = jnp.split(chances, [len(parts[0])])
            parts = tuple(
                jnp.where(part[:, None] == 0, 0.0, part[:, None] * chance).ravel()
                for part, chance in zip(parts, split, strict=False)
            )
        if self.chain.stop is not None:
            stopped = self._module(state).asarray(self.chain.stop(state), bool) & ~self.instant(state)
            parts = tuple(self._module(state).where(stopped[..., None], 0.0, part) for part in parts)
        return parts

    @cached_property
    def failure_count(self) -> int:
        return self.sizes[0] if len(self.sizes) == 2 else int(self.chain.survey.failing.sum())

    @cached_property
    def order(self) -> np.ndarray:
        """The events with the failures first."""
        marked = len(self.sizes) == 2
        return (
            np.arange(self.count) if marked else np.argsort(~self.chain.survey.failing, stable=True)
        ).astype(np.int32)

    def all_rates(self, state: Array) -> Array:
        return self._module(state).concatenate(self.rates(state), -1)

    def jump(self, state: Array, event: Array) -> Array:
        if self.branching:
            target = jnp.asarray(self.chain.jump(state, event // self.outcomes).states)[event % self.outcomes]
        else:
            target = self.chain.jump(state, event)
        return self._module(state, event).asarray(target).astype(state.dtype)

    def representative(self, state: Array | np.ndarray) -> Any:
        canonical = self.chain.canonical
        return (
            state if canonical is None else self._module(state).asarray(canonical(state)).astype(state.dtype)
        )

    def instant(self, state: Array) -> Array:
        xp = self._module(state)
        if self.chain.instant is None:
            return np.zeros(len(state), bool) if xp is np else jnp.asarray(False)  # type: ignore[return-value]
        return xp.asarray(self.chain.instant(state), bool)

    def down(self, state: Array) -> Array:
        down = self._module(state).asarray(self.chain.down(state), bool)
        return down if self.chain.instant is None else down & ~self.instant(state)

    def reward_rate(self, name: str, state: Array, impulses: bool) -> Array:
        """The mean reward per unit of time; in a vanishing state, per unit of total weight."""
        xp, reward = self._module(state), self.chain.rewards[name]
        rate = xp.where(self.instant(state), 0.0, xp.asarray(reward.rate(state) if reward.rate else 0, float))
        if impulses and reward.impulse is not None:
            earned = xp.repeat(xp.asarray(reward.impulse(state), float), self.outcomes, axis=-1)
            rates = self.all_rates(state)
            rate = rate + xp.where(rates > 0, rates * earned, 0.0).sum(-1)
        return rate

    def failure_rate(self, state: Array) -> Array:
        """The rate at which the system goes down from one JAX state, in a chain with no vanishing states."""
        every = jnp.arange(self.count, dtype=jnp.int32)
        fails = jax.vmap(lambda event: self.down(self.jump(state, event)))(every) & ~self.down(state)
        return jnp.where(fails, self.all_rates(state), 0.0).sum()

    @cached_property
    def regeneration_state(self) -> np.ndarray:
        """The start, as it is known to methods that take each state's representative."""
        if self.chain.canonical is None or self.chain.takes_rows:
            return (
                self.representative(self.chain.start[None])[0] if self.chain.canonical else self.chain.start
            )
        with jax.ensure_compile_time_eval():
            return np.asarray(self.representative(jnp.asarray(self.chain.start)))

    def name_of(self, event: int) -> str:
        names, own = self.chain.event_names, event // self.outcomes
        return repr(names[own]) if names else f"event {own}"

    def own_rates(self, state: Array | np.ndarray) -> tuple[Array, ...]:
        xp, rates = self._module(state), self.chain.rates(state)
        marked = isinstance(rates, tuple) and len(rates) == 2 and all(xp.asarray(each).ndim for each in rates)
        return tuple(xp.asarray(part, float) for part in (rates if marked else (rates,)))

    def _module(self, *values: Any) -> Any:
        return array_module(*values) if self.chain.takes_rows else jnp


def _state_array(states: Any) -> np.ndarray:
    try:
        array = np.asarray(states)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise ModelError(f"A chain's start must be an array of numbers of one shape, not {states!r}.")
    return array
