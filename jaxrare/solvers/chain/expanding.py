"""Evaluates a chain's functions on many states at once: on NumPy if it can, and else through JAX."""

from collections.abc import Iterator
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from jaxrare.arrays import stored
from jaxrare.deferred import array_module
from jaxrare.errors import ModelError
from jaxrare.solvers.chain.numbering import hashes
from jaxrare.systems.markov import MarkovChain
from jaxrare.systems.markov_checks import check_rates
from jaxrare.systems.questions import Question

# Under JAX, states go through one compiled size. A deep, narrow chain comes a few at a time and pays for the
# padding, so it is not large; and an odd multiple of 64 keeps the rows of a state from evicting each other.
_CHUNKS = (64, 192, 448, 832, 1344)
_CHUNK_ENTRIES = 2**20
# NumPy pays for each call, and so takes more moves at once.
_MOVE_ENTRIES, _MOST_MOVES = 2**21, 2**15
_OPERATIONS_PER_COPY = 400


class Outlook(NamedTuple):
    rates: Any
    instant: Any
    reward: Any


class Arrival(NamedTuple):
    """`key` is a 64-bit hash of the state reached, and `change` one of the event and what it altered."""

    key: Any
    change: Any
    down: Any


class Expander:
    def __init__(self, chain: MarkovChain, question: Question) -> None:
        self.chain, self.question = chain, question
        width = max(chain.start.size, chain.events.count)
        self.chunk = max((each for each in _CHUNKS if each * width <= _CHUNK_ENTRIES), default=_CHUNKS[0])
        self._moves_at_once = self.chunk
        if chain.takes_rows:
            self._moves_at_once = int(np.clip(_MOVE_ENTRIES // chain.start.size, self.chunk, _MOST_MOVES))

    @cached_property
    def move_cost(self) -> float:
        """What following one transition costs, in state entries copied. Operations on many rows are far cheaper."""
        operations = self.chain.row_cost if self.chain.takes_rows else self._compiled[1].operations
        # A hand-written state often has wide entries, which take that much longer to copy and to hash.
        entries = self.chain.start.size * (
            1 if self.chain.takes_rows else max(self.chain.start.itemsize / 2, 1)
        )
        return entries + operations / _OPERATIONS_PER_COPY

    def outlooks(self, states: np.ndarray) -> Outlook:
        """For at most `chunk` states."""
        outlook = self._outlook_of(states) if self.chain.takes_rows else self._compiled[0](states)
        if self.chain.may_err:
            check_rates(self.chain, states, outlook.rates)
        return outlook

    def arrivals(self, states: np.ndarray, rows: np.ndarray, events: np.ndarray, changes: bool) -> Arrival:
        """Where each event leads from `states[row]`. The event −1 stays put. `change` is None unless asked for."""
        keys, altered, downs = [], [], []
        for sources, own in self._batches(states, rows, events):
            targets, down, error, distance = (
                self._move_of(sources, own, changes)
                if self.chain.takes_rows
                else self._compiled[1](sources, own)
            )
            if np.any(error):
                raise ModelError(self.chain.faults[error[error > 0][0] - 1])
            keys.append(hashes(targets))
            downs.append(down)
            if changes:
                differences = hashes(np.where(targets != sources, targets, sources.dtype.type(119)))
                altered.append(
                    hashes(
                        np.column_stack(
                            [differences, own.astype(np.uint64), distance.astype(float).view(np.uint64)]
                        )
                    )
                )
        return Arrival(
            np.concatenate(keys), np.concatenate(altered) if changes else None, np.concatenate(downs)
        )

    def targets(self, states: np.ndarray, rows: np.ndarray, events: np.ndarray) -> np.ndarray:
        targets_of = (
            partial(target_of, self.chain)
            if self.chain.takes_rows
            else lambda *batch: self._compiled[1](*batch)[0]
        )
        return np.concatenate(
            [states[:0], *(targets_of(*each) for each in self._batches(states, rows, events))]
        )

    def _batches(self, states: np.ndarray, rows: np.ndarray, events: np.ndarray) -> Iterator[tuple[Any, Any]]:
        for first in range(0, len(rows), self._moves_at_once):
            span = slice(first, first + self._moves_at_once)
            yield states.take(rows[span], axis=0), events[span].astype(np.int32)

    @cached_property
    def _compiled(self) -> tuple[Any, Any]:
        from jaxrare.engine.rows import CompiledRows

        start = self.chain.start
        return (
            CompiledRows(self._outlook_of, self.chunk, start),
            CompiledRows(self._move_of, self.chunk, start, np.int32(0)),
        )

    def _outlook_of(self, state: Any) -> Outlook:
        events, question = self.chain.events, self.question
        instant = events.instant(state)
        earns = bool(question.reward) or not (question.ends_when_down or question.counts_failures)
        return Outlook(
            events.all_rates(state),
            instant,
            question.reward_rate(self.chain, state) if earns else 0.0 * instant,
        )

    def _move_of(self, state: Any, event: Any, with_distance: bool = True) -> tuple[Any, ...]:
        chain, target = self.chain, stored(target_of(self.chain, state, event))
        xp, nothing = array_module(state), 0 * event
        distance = xp.asarray(chain.distance(target), float) if chain.distance and with_distance else nothing
        error = xp.asarray(chain.fault(target), np.int32) if chain.fault else nothing
        return target, chain.events.down(target), error, distance


def target_of(chain: MarkovChain, state: Any, event: Any) -> Any:
    """The representative of the state after an event. The event −1 stays put."""
    xp, events = array_module(state), chain.events
    stays = (event < 0)[:, None] if xp is np else event < 0
    return events.representative(xp.where(stays, state, events.jump(state, xp.maximum(event, 0))))


@lru_cache(maxsize=8)
def expander_of(chain: MarkovChain, question: Question) -> Expander:
    return Expander(chain, question)
