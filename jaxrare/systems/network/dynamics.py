"""A net compiled to arrays: the functions that move one path.

A step completes at most one timed activity and then at most one instantaneous one. If the marking is still
unstable, the next steps take no time and go on settling it, so that no lane waits in an inner loop.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrare.arrays import stored
from jaxrare.deferred import Array, jax, jnp
from jaxrare.errors import ModelError
from jaxrare.systems.network.activities import MOST_TOKENS
from jaxrare.systems.network.clocks import INACTIVE, Clocks
from jaxrare.systems.network.firing import Firing
from jaxrare.systems.network.marking import Marking, reader
from jaxrare.systems.network.model_errors import MOST_INSTANTS, ErrorCodes, ErrorKind, first_error
from jaxrare.systems.network.race import TIE, Event, Runners, race, with_ties_broken
from jaxrare.systems.network.selection import Choice, any_of, drawn, either


class State(NamedTuple):
    """`unsettled` counts the steps for which the marking has been unstable.

    `was_down` says whether the last stable marking before this one was down. It is kept only if it starts so.
    """

    tokens: Array
    ages: tuple[Array, ...]
    memory: tuple[Array, ...]
    time: Array
    unsettled: Array
    was_down: Array | None = None

    @property
    def stable(self) -> Array:
        return self.unsettled == 0


class Move(NamedTuple):
    """One step, from the state `before` to the state `after`.

    `between` is the marking that the timed activity left, in which `instant` completed (-1 for none), by way
    of the `choices`. `over` says that nothing more happens up to the horizon.
    """

    before: State
    event: Event
    between: Array
    instant: Any
    choices: tuple[Choice, ...]
    after: State
    over: Array
    error: Any


class Dynamics:
    """Timed activities are numbered as in `clocks`, and instantaneous ones by falling priority."""

    def __init__(self, net: Any) -> None:
        self.places = {place: index for index, place in enumerate(net.places)}
        self.first_tokens = np.array(list(net.places.values()), np.int32)
        self.rewards, self.has_down, self.has_score = net.rewards, net.down is not None, net.score is not None
        self._down, self._score = net.down, net.score
        timed = [each for each in net.activities if each.time is not None]
        if not timed:
            raise ModelError(f"The net {net.name} has no timed activity. Add one with `timed`.")
        instants = sorted(
            (each for each in net.activities if each.time is None), key=lambda each: -each.priority
        )
        self.clocks = Clocks(timed, self.places)
        self.codes = ErrorCodes([each.name for each in (*self.clocks.activities, *instants)])
        limits = np.array([net.capacity.get(place, MOST_TOKENS) for place in net.places], np.int32)
        self.timed = Firing(self.clocks.activities, self.places, limits, self.codes, 0)
        self.instants = Firing(instants, self.places, limits, self.codes, len(timed))
        jax.eval_shape(self._ask_everything, self.first_tokens, np.int32(0))
        self.first_state: State = jax.device_get(
            jax.jit(lambda: self.entered(jnp.asarray(self.first_tokens)))()
        )

    def _ask_everything(self, tokens: Array, activity: Array) -> None:
        """Calls the net's functions, so that their mistakes show before any run."""
        marking = self.marking(tokens)
        for firing in (self.timed, self.instants):
            for each in firing.activities:
                for function, what in ((each.when, "`when`"), (each.speed, "speed"), (each.weight, "weight")):
                    marking.ask(function, each.part(what))
            if firing.activities:
                firing.chances(tokens, activity)
                firing.completed(tokens, activity, 0)
        marking.ask(self._down, "the test `down`")
        marking.ask(self._score, "the score")

    def marking(self, tokens: Array) -> Marking:
        return Marking(self.places, reader(tokens))

    def down(self, state: State) -> Array:
        return state.stable & self.marking(state.tokens).scalar(self._down, "the test `down`", bool)

    @property
    def starts_down(self) -> bool:
        return bool(jax.jit(self.down)(self.first_state))

    def score(self, tokens: Array) -> Array:
        return jnp.asarray(self.marking(tokens).scalar(self._score, "the score"))

    def has_role(self, role: str) -> bool:
        return any(each.role == role for each in self.timed.activities)

    def start(self) -> State:
        return jax.tree.map(jnp.asarray, self.first_state)

    def entered(self, tokens: Array) -> State:
        """The state of a path that begins in a marking."""
        stable = self._is_stable(tokens)
        ages, memory = self.clocks.activated(tokens, *self.clocks.idle(), self._enabled(tokens), stable)
        return State(tokens, ages, memory, jnp.float64(0), jnp.where(stable, 0, 1).astype(jnp.int32))

    def _enabled(self, tokens: Array) -> list[Any]:
        return [self.timed.enabled_among(tokens, bank.rows) for bank in self.clocks.banks]

    def is_first_marking(self, state: State) -> Array:
        return ~any_of(state.tokens != self.first_tokens)

    def regenerates(self, state: State) -> Array:
        """Whether the future from here has the distribution that it had at the start."""
        pairs = zip(self.clocks.banks, state.ages, strict=True)
        aged = [any_of(ages > 0) for bank, ages in pairs if not bank.memoryless]
        changed = [now != first for now, first in zip(state.memory, self.start().memory, strict=True)]
        return state.stable & self.is_first_marking(state) & ~either(aged + changed)

    def runners(self, state: State) -> list[Runners]:
        return self.clocks.runners(state.tokens, state.ages, state.memory)

    def step(self, state: State, draws: Any, horizon: Any) -> Move:
        """A step under the net's own distribution."""
        field = self.runners(state)
        event = self.bounded(state, field, race(field, draws), horizon)
        chances, error = self.timed.chances(state.tokens, event.activity)
        move = self.advance(state, field, event, drawn(chances, draws.uniform()).number, draws)
        return move._replace(error=first_error(error, move.error))

    def bounded(self, state: State, field: Sequence[Runners], event: Event, horizon: Any) -> Event:
        """The winner of a race, or no activity if the horizon comes first or the marking is unstable."""
        event, deterministic = with_ties_broken(event, field, self.clocks.ranks)
        left = horizon - state.time
        reach = left if deterministic is False else left + jnp.where(deterministic, TIE * horizon, 0.0)
        activity = jnp.where(state.stable & (event.span <= reach), event.activity, -1)
        span = jnp.where(state.stable, jnp.where(event.span < left, event.span, jnp.maximum(left, 0.0)), 0.0)
        return stored(Event(span, activity))

    def advance(
        self,
        state: State,
        field: Sequence[Runners],
        event: Event,
        case: Any,
        draws: Any,
        evenness: Any = None,
    ) -> Move:
        """Complete a `bounded` event by a case. `field` is the net's own; `evenness` is as for `drawn`."""
        between, timed_error = self.timed.completed(state.tokens, event.activity, case)
        between = stored(between)
        tokens, instant, choices, instant_error = self._settle(between, draws, evenness)
        tokens = stored(tokens)
        stable = stored(self._is_stable(tokens))
        enabled = self._enabled(tokens)
        ages, memory = self.clocks.activated(
            tokens,
            [_aged(each, state, event) for each in field],
            state.memory,
            enabled,
            stable,
        )
        after = State(
            tokens, ages, memory, state.time + event.span, jnp.where(stable, 0, state.unsettled + 1)
        )
        if state.was_down is not None:
            after = after._replace(was_down=jnp.where(state.stable, self.down(state), state.was_down))
        looping = (
            self.instants.error(ErrorKind.LOOP, instant, after.unsettled >= MOST_INSTANTS) if choices else 0
        )
        error = first_error(*self._clock_errors(state, field), timed_error, instant_error, looping)
        return Move(
            state, event, between, instant, choices, after, state.stable & (event.activity < 0), error
        )

    def _is_stable(self, tokens: Array) -> Array:
        return jnp.logical_not(either(self.instants.enabled(tokens)))

    def _settle(self, tokens: Array, draws: Any, evenness: Any) -> tuple[Array, Any, tuple[Choice, ...], Any]:
        """Complete one instantaneous activity, if any is enabled."""
        if not self.instants.activities:
            return tokens, -1, (), 0
        enabled, marking, masses = self.instants.enabled(tokens), self.marking(tokens), []
        outranked, errors, contested = either([]), [], False
        for _, group in itertools.groupby(enumerate(self.instants.activities), lambda each: each[1].priority):
            rivals = dict(group)
            contested |= len(rivals) > 1
            for index, activity in rivals.items():
                weight = marking.scalar(activity.weight, activity.part("weight"))
                masses.append(jnp.where(enabled[index] & ~outranked, weight, 0.0))
                if callable(activity.weight):
                    wrong = enabled[index] & ~outranked & ~jnp.asarray((weight > 0) & (weight < jnp.inf))
                    errors.append(self.instants.error(ErrorKind.WEIGHT, jnp.int32(index), wrong))
            outranked = either([outranked, *(enabled[index] for index in rivals)])
        winner = drawn(masses, draws.uniform(), evenness) if contested else Choice(_first_true(enabled))
        instant = stored(jnp.where(outranked, winner.number, -1).astype(jnp.int32))
        chances, case_error = self.instants.chances(tokens, instant)
        case = drawn(chances, draws.uniform(), evenness)
        tokens, error = self.instants.completed(tokens, instant, case.number)
        choices = tuple(each.only_if(outranked) for each in (winner, case))
        return tokens, instant, choices, first_error(*errors, case_error, error)

    def _clock_errors(self, state: State, field: Sequence[Runners]) -> list[Any]:
        errors = []
        for bank, runners, ages in zip(self.clocks.banks, field, state.ages, strict=True):
            if any(callable(each.time) or each.speed for each in bank.activities):
                valid = runners.distribution.valid & (runners.speeds >= 0) & (runners.speeds < jnp.inf)
                errors.append(self.codes.of(ErrorKind.TIME, bank.first, state.stable & (ages >= 0) & ~valid))
        return errors


def _aged(runners: Runners, state: State, event: Event) -> Array:
    # A speed need not be finite in an unstable marking.
    ages = runners.ages + jnp.where(state.stable, runners.speeds * event.span, 0.0)
    return jnp.where(runners.is_activity(event.activity) | (runners.ages < 0), INACTIVE, ages)


def _first_true(flags: Sequence[Any]) -> Any:
    first: Any = -1
    for index in reversed(range(len(flags))):
        first = jnp.where(flags[index], index, first)
    return first
