"""An importance function that is a sum over a chain's cut sets, so that each is headed for by its own weight.

A set's term is the rough chance of completing it before a repair undoes it. With n members that can fire, λ the
rate of each that has yet to, and R the rate of repair, each step contributes λ n / max(R, Σ λ). Events outside the
set are taken to leave it alone. Where that is wrong it costs variance, and never bias.
"""

from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import entry, fold, ranks_within, stored, total
from jaxrare.methods.chain.importance import LARGEST_LOG
from jaxrare.methods.cut_sets import CutSets, Stepper, View, find_cut_sets
from jaxrare.solvers.chain.expanding import target_of
from jaxrare.solvers.chain.truncation import ending_rate
from jaxrare.systems.markov import MarkovChain
from jaxrare.systems.questions import Question

# Each step of a path looks at every member, so only the heaviest sets are kept beyond this many.
_MOST_MEMBERS = 8192
_SPARSEST_TABLE = 8


class CutImportance(NamedTuple):
    """Arrays are shaped [member, set]. A member has fired once `signs` × its entry of the state has reached
    `after`, and is next in turn from `before` on.

    The log of a set's term adds up `log_worths`, the `log_rates` of the members that have yet to fire, and as many
    of the last `log_steps`. With `only_sets`, a path scores only in states that complete a set. `gains` are one
    over the rates. `members` lists those of each event in a column, padded with −1, unless that is too sparse.
    """

    events: Any
    entries: Any
    signs: Any
    before: Any
    after: Any
    log_rates: Any
    log_steps: Any
    log_worths: Any
    gains: Any
    members: Any
    top: Any
    only_sets: Any

    @property
    def most_splits(self) -> float:
        return len(self.events) + 1

    def log_at(self, state: Array) -> Array:
        return jnp.log(total(self._terms(self._values(state))[0]))

    def after_events(self, state: Array, log_importance: Array, count: int) -> Array:
        values = self._values(state)
        terms, fired = self._terms(values)
        step = fold(jnp.add, jnp.where(self._places == fired, self.log_steps, 0.0))
        rises = jnp.maximum(stored(terms * jnp.exp(-step)) * self.gains - terms, 0.0)
        rises = stored(jnp.where((values >= self.before) & (values < self.after), rises, 0.0).ravel())
        if self.members is None:
            return total(terms) + jnp.zeros(count).at[self.events.ravel()].add(rises)
        return total(terms) + stored(
            fold(jnp.add, jnp.where(self.members >= 0, _gathered(rises, self.members), 0.0))
        )

    def counts(self, state: Array) -> Array:
        return fold(jnp.logical_and, self._values(state) >= self.after).any() | jnp.logical_not(
            self.only_sets
        )

    @property
    def _places(self) -> np.ndarray:
        return np.arange(len(self.events))[:, None]

    def _values(self, state: Array) -> Array:
        return stored(self.signs * _gathered(state.ravel(), self.entries))

    def _terms(self, values: Array) -> tuple[Array, Array]:
        pending = values < self.after
        fired = stored(fold(jnp.add, (~pending).astype(int)))
        logs = jnp.where(pending, self.log_rates, 0.0) + jnp.where(self._places >= fired, self.log_steps, 0.0)
        logs = jnp.clip(self.log_worths + fold(jnp.add, logs), -LARGEST_LOG, LARGEST_LOG)
        return stored(jnp.exp(logs)), fired


class FailurePaths:
    """A chain's cut sets, each as one path from the start. Arrays are shaped [step, set].

    An *attempt* is a stay in the start, of which there are `attempt_rate` in a unit of time. `log_chances` are
    those of getting past each step in one, and `weights` what each set adds to the answer in one.
    """

    def __init__(self, chain: MarkovChain, question: Question, time: float) -> None:
        self.chain, self.question = chain, question
        self.sets, self.states, self._rates, repairs, worths, leaving = _searched(chain, _asked(question))
        self.events = self.sets.events.T
        self.used, ending = self.events >= 0, ending_rate(time)
        self.attempt_rate = max(leaving, ending)
        own = np.einsum("iis->is", self._rates)
        self.rivals = (self._rates > 0).sum(axis=1)
        left = self.sets.sizes - np.arange(len(self.events))[:, None]
        races = np.maximum(repairs[:-1] + left * ending, self._rates.sum(axis=1))
        races[:1] = np.maximum(races[:1], leaving)
        with np.errstate(divide="ignore", invalid="ignore"):
            self._log_rates = np.where(self.used, np.log(own), 0.0)
            self._log_steps = np.where(self.used, np.log(self.rivals / races), 0.0)
            lasting = 1.0 if question.ends_when_down else np.maximum(repairs[-1] + ending, leaving * 1e-9)
            self._log_worths = np.log(worths / lasting)
        self.log_chances = np.cumsum(self._log_rates + self._log_steps, axis=0)
        self._logs = self._log_worths + (self._log_rates + self._log_steps).sum(axis=0)
        self.weights = np.exp(self._logs) * self.sets.multiples

    def importance(self, chosen: np.ndarray, only_sets: bool) -> tuple[CutImportance, np.ndarray]:
        """That of the heaviest of the `chosen` sets, and their numbers."""
        kept = np.flatnonzero(chosen)
        steps = int(self.sets.sizes[kept].max())
        kept = kept[np.argsort(-self.weights[kept], stable=True)][: _MOST_MEMBERS // steps]
        log_worths = self._log_worths[kept] - np.logaddexp.reduce(self._logs[kept])
        entries, signs, before, after = (each[:steps, kept] for each in self._marks)
        # A member that leaves no lasting mark always counts as fired. Those take the first places.
        log_rates, log_steps, unmarked = (
            self._log_rates[:steps, kept],
            self._log_steps[:steps, kept],
            after == -np.inf,
        )
        padding = steps - self.sets.sizes[kept]
        log_steps = np.take_along_axis(log_steps, (np.arange(steps)[:, None] - padding) % steps, axis=0)
        passed = np.arange(steps)[:, None] < unmarked.sum(axis=0)
        top = max(float(log_worths.max()), 0.0)
        log_worths = log_worths + (log_rates * unmarked + log_steps * passed).sum(axis=0)
        events = np.maximum(self.events[:steps, kept], 0)
        arrays = events, entries, signs, before, after, log_rates, log_steps, log_worths
        gains = np.exp(np.minimum(-log_rates, LARGEST_LOG))
        members = _members_by_event(self.events[:steps, kept].ravel(), self.chain.events.count)
        return CutImportance(*arrays, gains, members, top, only_sets), kept

    @cached_property
    def _marks(self) -> tuple[np.ndarray, ...]:
        """For each member, the entry that shows that it has fired, its sign, and its values before and after.

        Of the entries whose change lasts to the end of the path, it is the one that the fewest events change.
        """
        flat = self.states.reshape(*self.states.shape[:2], -1)
        steps, sets, entries = np.nonzero(flat[1:] != flat[:-1])
        first, old, new, last = (flat[at, sets, entries].astype(float) for at in (0, steps, steps + 1, -1))
        signs = np.sign(new - old)
        pairs = np.unique(np.column_stack([entries, self.events[steps, sets]]), axis=0)
        order = np.argsort(np.bincount(pairs[:, 0])[entries], stable=True)
        order = order[((signs * last >= signs * new) & (signs * first < signs * new))[order]]
        order = order[np.unique((steps * len(self.sets) + sets)[order], return_index=True)[1]]
        marks = [np.full(self.events.shape, each) for each in (np.int32(0), 1.0, -np.inf, -np.inf)]
        for mark, values in zip(marks, (entries, signs, signs * old, signs * new), strict=True):
            mark[steps[order], sets[order]] = values[order]
        return tuple(marks)


class _Search(NamedTuple):
    """`rates[step, member, set]` is 0 for a member that has fired, or whose event comes again before it."""

    sets: CutSets
    states: np.ndarray
    rates: np.ndarray
    repairs: np.ndarray
    worths: np.ndarray
    leaving: float


def _gathered(values: Array, table: Array) -> Array:
    return entry(values, table.ravel()).reshape(table.shape)


def _members_by_event(events: np.ndarray, count: int) -> np.ndarray | None:
    """Gathering by this table is several times as fast as scattering."""
    members = np.flatnonzero(events >= 0)
    members = members[np.argsort(events[members], stable=True)]
    rows = ranks_within(events[members])
    if rows.max() * count > _SPARSEST_TABLE * len(members):
        return None
    table = np.full((rows.max() + 1, count), -1, np.int32)
    table[rows, events[members]] = members
    return table


def _asked(question: Question) -> Question:
    """All questions about being down share one search."""
    return Question("reach") if question.reward is None else question


@lru_cache(maxsize=8)
def _searched(chain: MarkovChain, question: Question) -> _Search:
    events = chain.events
    failures = np.isin(np.arange(events.count), events.order[: events.failure_count])
    stepper = Stepper(partial(_step, chain, question), chain.start, failures, chain.takes_rows)
    sets = find_cut_sets(stepper, is_reward=question.reward is not None)
    leaving = float(stepper.first(np.zeros(1, int)).rates.sum())
    if not len(sets):
        return _Search(
            sets, chain.start[None, None][:, :0], np.zeros((0, 0, 0)), np.zeros((1, 0)), np.zeros(0), leaving
        )
    states, rates, repairs, members = [], [], [], sets.events
    leading, undoing = sets.directions
    for step, view in enumerate(sets.views(stepper)):
        waiting = np.where(np.arange(members.shape[1]) >= step, members, -1)
        repeated = np.tril(waiting[:, :, None] == waiting[:, None, :], -1).any(axis=2)
        rates.append(
            np.where((waiting < 0) | repeated, 0.0, np.take_along_axis(view.rates, members, axis=1)).T
        )
        states.append(view.state)
        # One event may both fail a unit and mend it.
        mending = np.tile(~failures | (undoing & ~leading), (len(sets), 1))
        fired = np.nonzero(members[:, :step] >= 0)
        mending[fired[0], members[fired]] |= undoing[members[fired]]
        repairs.append(np.where(mending, view.rates, 0.0).sum(axis=1))
    return _Search(sets, np.array(states), np.array(rates[:-1]), np.array(repairs), view.worth, leaving)


def _step(chain: MarkovChain, question: Question, state: Any, event: Any) -> View:
    events, target = chain.events, stored(target_of(chain, state, event))
    worth = abs(question.reward_rate(chain, target))
    if chain.fault is not None:
        # Whether such a state can be reached is for the run to report.
        worth = worth * (chain.fault(target) == 0)
    return View(target, events.all_rates(target), events.instant(target), worth)
