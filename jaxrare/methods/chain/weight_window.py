"""Importance sampling on branches, whose weight × importance is kept near 1 by a weight window.

A tree estimates Σ w y, over what its branches earn (y) at their weights (w). An event biased by a factor θ fires
θ times as often. Its branch takes 1/θ of the weight, and the parent waits, unmoved, with the rest. A branch that
falls back to about where its parent waits is merged with it: one of the two goes on, with both weights. One that
falls less far faces roulette. All three keep the expected weight in every state, so the sum is unbiased.

Merging keeps the waiting branches as few as the levels of importance, however long a cycle lasts. Roulette alone
would let them pile up in a busy chain.

Reference: Booth and Hendricks, "Importance estimation in forward Monte Carlo calculations", 1984, for the
weight window. Huber and Kim, "Weighted-ensemble Brownian dynamics simulations", 1996, for merging.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.arrays import JUST_UNDER_ONE, choose, entry, pick, stored, total
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.methods.branching import (
    WINDOW,
    BranchingWalker,
    Offspring,
    Rule,
    merged,
    window_bias,
    window_survival,
)
from jaxrare.methods.chain.importance import LARGEST_LOG, ImportanceFunction
from jaxrare.methods.chain.moving import NO_RETURN, error_in, errors_of, first_state
from jaxrare.solvers.chain.exploring import OUTSIDE, Graph
from jaxrare.systems.markov import MarkovChain
from jaxrare.systems.questions import Question, is_regeneration_state

# A branch that lands far higher than foreseen is not split to make up for more than this. A higher cap
# evens the weights out further, and lets one surprise grow a larger tree.
_MOST_CREDIT = 8.0
# The sizes of stack. Each step is slower with a deeper one, and weights grow uneven while it is full.
_DEPTHS = (4, 8, 16, 32, 64)
# The share of exits drawn more evenly. It guards against a wrong importance, and adds variance to a right one.
_DEFENCE = 0.25
_MOST_SELECTS = 6


class Importance(Protocol):
    """An importance function as paths use it: a tree of arrays. Its log is kept between 0 and `top`."""

    @property
    def top(self) -> Any: ...

    @property
    def most_splits(self) -> float:
        """How many a branch is expected to go through on its way to the top."""

    def log_at(self, state: Array) -> Array: ...

    def after_events(self, state: Array, log_importance: Array, count: int) -> Array:
        """The importance that each of the `count` events is expected to lead to."""

    def counts(self, state: Array) -> Any:
        """Whether what is earned in a state is scored."""


class Learnt(NamedTuple):
    """A learnt importance function, whose steps are kept as the factors `gains`."""

    function: ImportanceFunction
    gains: Any

    @classmethod
    def of(cls, function: ImportanceFunction) -> "Learnt":
        return cls(function._replace(steps=None), np.exp(np.minimum(function.steps, LARGEST_LOG)))

    @property
    def top(self) -> Any:
        return self.function.top

    @property
    def most_splits(self) -> float:
        return self.top / math.log(WINDOW) + 2

    def log_at(self, state: Array) -> Array:
        return total(_by_code(self.function.terms, stored(self.function.codes(state.ravel()))))

    def after_events(self, state: Array, log_importance: Array, count: int) -> Array:
        codes, now = stored(
            (self.function.codes(state.ravel()), jnp.exp(jnp.minimum(log_importance, LARGEST_LOG)))
        )
        return now * _by_code(self.gains, entry(codes, self.function.context))

    def counts(self, state: Array) -> Any:
        return True


class Exits(NamedTuple):
    """The transitions out of a truncated state space, with their chances of being drawn and their weights."""

    states: Any
    source: Any
    event: Any
    cumulative: Any
    weight: Any


class Branch(NamedTuple):
    """`excess` is the part of weight × importance that the bias ignores. Only a nominal path is not `biased`.

    `below` is the weight of the branch that waits for this one, or infinity if the two may not be merged.
    """

    state: Any
    left: Any
    weight: Any
    log_importance: Any
    excess: Any
    below: Any
    biased: Any


class Totals(NamedTuple):
    rare: Any
    duration: Any
    stuck: Any


@dataclass(frozen=True)
class WindowRule(Rule):
    """A cycle starts at one of the `exits`, or else at the start, and scores as in `CycleWalker`.

    A mission starts at the chain's start. Its nominal path waits through each biased cycle, as in `BiasedCycles`.
    """

    chain: MarkovChain
    question: Question

    def root(self, draws: Draws, data: Any) -> Offspring:
        events, importance = self.chain.events, data["importance"]
        if (exits := data["exits"]) is not None:
            index = stored(_search(exits.cumulative, draws.uniform()))
            state, weight = (
                events.jump(entry(exits.states, entry(exits.source, index)), entry(exits.event, index)),
                entry(exits.weight, index),
            )
        else:
            state, weight = first_state(self.chain, draws, evenly=True)
        state, weight = stored(events.representative(state)), jnp.asarray(weight, float)
        branch = Branch(
            state,
            self.question.first_left(data["time"]),
            weight,
            importance.log_at(state),
            jnp.ones(()),
            jnp.asarray(jnp.inf),
            None,
        )
        branch, totals = (
            branch._replace(excess=_excess(importance, branch)),
            Totals(0.0, 0.0, jnp.asarray(False)),
        )
        if self.question.by_cycles:
            return Offspring(branch, totals)
        biased, nominal = (branch._replace(biased=jnp.asarray(each)) for each in (True, False))
        return Offspring(biased, totals, True, nominal, data["whole"])

    def advance(self, branch: Branch, totals: Totals, has_room: Array, draws: Draws, data: Any) -> Offspring:
        chain, events, importance = self.chain, self.chain.events, data["importance"]
        rates, biased = events.all_rates(branch.state), _is_biased(branch)
        biases = stored(self._biases(importance, branch, biased))
        biased_rates = stored(rates * biases)
        rate = stored(total(biased_rates))
        event = stored(pick(biased_rates, stored(draws.uniform() * JUST_UNDER_ONE * rate)))
        target = stored(events.representative(events.jump(branch.state, event)))

        vanishing, stuck = events.instant(branch.state), ~(rate > 0)
        spell = (1.0 if self.question.by_cycles else draws.exponential()) / rate
        sojourn = jnp.where(vanishing & ~stuck, 0.0, spell)
        at_rest = events.down(branch.state) & self.question.ends_when_down
        moves = (
            ~stuck
            & ~at_rest
            & (vanishing | (sojourn < self.question.longest_stay(chain, branch.state, branch.left)))
        )
        left, bias = branch.left - sojourn, entry(biases, event)
        moves, left, bias, log_importance, down, regenerates = stored(
            (
                moves,
                left,
                bias,
                importance.log_at(target),
                events.down(target),
                is_regeneration_state(chain, target, is_representative=True),
            )
        )
        child = Branch(
            target, left, branch.weight / bias, log_importance, branch.excess, branch.below, branch.biased
        )
        arriving = jnp.where(moves & down, child.weight, 0.0)
        added = self._added(totals, branch, arriving, rate, spell, moves, at_rest)
        counts = importance.counts(target if self.question.ends_when_down else branch.state)
        totals = added._replace(rare=jnp.where(counts, added.rare, totals.rare))

        ends = ~moves | (down & self.question.ends_when_down) | (regenerates & biased)
        waiting, splits = branch._replace(left=left, weight=branch.weight - child.weight), moves & (bias > 1)
        child = child._replace(weight=jnp.where(ends, 0.0, child.weight))
        child, waits = _branched(importance, child, waiting, splits, has_room, draws)
        child, lives = _fallen(importance, child, biased, draws)
        child, waits, lives = stored((child._replace(excess=_excess(importance, child)), waits, lives))
        if not self.question.by_cycles:
            forks = lives & regenerates
            waiting, waits = choose(forks, child, waiting), waits | forks
            child = child._replace(biased=biased | forks)

        error = error_in(chain, branch.state, (rates,), rate, target)
        if self.question.form == "steady":
            error = jnp.where(stuck, NO_RETURN, 0 if error is None else error)
        return Offspring(child, totals, lives, waiting, waits, error)

    def resumed(self, branch: Branch, ended: Branch, is_last: Array, draws: Draws) -> Branch:
        weight = branch.weight + ended.weight
        either = choose(stored(draws.uniform() * weight < ended.weight), ended, branch)
        return either._replace(weight=weight, below=branch.below)

    def score(self, totals: Totals) -> Score:
        return Score({"mttf": totals[:], "steady": totals[:2]}.get(self.question.form, totals.rare))

    def _biases(self, importance: Importance, branch: Branch, allowed: Array) -> Array:
        weight = jnp.where(allowed, branch.weight / branch.excess, 0.0)
        weight, ceiling = stored((weight, _clipped(importance, LARGEST_LOG)))
        following = importance.after_events(branch.state, branch.log_importance, self.chain.events.count)
        return window_bias(weight * jnp.minimum(following, ceiling))

    def _added(
        self,
        totals: Totals,
        branch: Branch,
        arriving: Array,
        rate: Array,
        spell: Array,
        moves: Array,
        at_rest: Array,
    ) -> Totals:
        """The totals after a stay in `branch`, which may end with some weight `arriving` in a down state."""
        vanishing, stuck = self.chain.events.instant(branch.state), ~(rate > 0)
        if self.question.ends_when_down:
            rare = jnp.where(at_rest, branch.weight, arriving)
        elif self.question.form == "instant":
            rare = branch.weight * ~moves * self.question.final_reward(self.chain, branch.state, branch.left)
        else:
            share = jnp.where(vanishing & ~stuck, 1 / rate, jnp.minimum(spell, branch.left))
            rare = branch.weight * share * self.question.reward_rate(self.chain, branch.state)
        length = branch.weight * spell * self.question.pace(self.chain, branch.state)
        return Totals(
            totals.rare + jnp.where(_is_biased(branch), rare, 0.0),
            totals.duration + jnp.where(vanishing | stuck, 0.0, length),
            totals.stuck | (stuck & ~at_rest),
        )


def window_walk(
    chain: MarkovChain,
    question: Question,
    importance: Importance,
    time: float,
    exits: Exits | None,
    whole: bool = True,
) -> Walk:
    """Without `whole`, a mission's path ends after its first cycle."""
    needed = importance.most_splits
    room = next((depth for depth in _DEPTHS if depth >= needed), _DEPTHS[-1]) + (not question.by_cycles)
    data = {"importance": importance, "time": time, "exits": exits, "whole": whole}
    return Walk(BranchingWalker(WindowRule(chain, question), room), data, errors_of(chain))


def exits_of(truncated: Graph, times: np.ndarray, importance: ImportanceFunction) -> tuple[Exits, float]:
    """The exits, drawn mostly by their expected score; and what a weight of 1 stands for."""
    edges = np.flatnonzero((truncated.target == OUTSIDE) & (times[truncated.source] * truncated.rate > 0))
    source, event = truncated.source[edges], truncated.event[edges]
    flux = times[source] * truncated.rate[edges]
    logs = importance.log_after(truncated, edges)
    worth = flux * np.exp(np.clip(logs, 0, min(importance.top, LARGEST_LOG)))
    unit = float(worth.sum())
    cumulative = np.cumsum((1 - _DEFENCE) * worth / unit + _DEFENCE * np.sqrt(worth) / np.sqrt(worth).sum())
    cumulative /= cumulative[-1]
    chances = np.diff(cumulative, prepend=0.0)
    return Exits(
        truncated.states, source, event, cumulative, flux / unit / np.where(chances > 0, chances, 1.0)
    ), unit


def _branched(
    importance: Importance, child: Branch, parent: Branch, splits: Array, has_room: Array, draws: Draws
) -> tuple[Branch, Array]:
    """The branch that goes on, and whether the parent waits."""
    staying, going = (each.weight * _clipped(importance, each.log_importance) for each in (parent, child))
    stays, chance = merged(splits & ~has_room, staying, going, draws)
    waits = splits & has_room
    branch = choose(stays, parent, child._replace(below=jnp.where(waits, parent.weight, child.below)))
    return branch._replace(weight=branch.weight / chance), waits


def _fallen(importance: Importance, branch: Branch, biased: Array, draws: Draws) -> tuple[Branch, Array]:
    """The branch after roulette, and whether it lives. One that does not hands any weight that it has to its parent."""
    level = branch.weight * _clipped(importance, branch.log_importance)
    survival = stored(jnp.where(biased & (level > 0), window_survival(level), 1.0))
    revived = branch.weight / survival
    merges = (survival < 1) & (revived * WINDOW > branch.below)
    lives = stored(~merges & (level > 0) & (draws.uniform() < survival))
    return branch._replace(weight=jnp.where(merges, branch.weight, revived * lives)), lives


def _search(cumulative: Array, uniform: Array) -> Array:
    """The first index whose entry passes `uniform`, by bisection."""
    index = jnp.int32(0)
    for power in reversed(range(len(cumulative).bit_length())):
        index = stored(jnp.where(entry(cumulative, index + 2**power - 1) <= uniform, index + 2**power, index))
    return index


def _by_code(table: Array, codes: Array) -> Array:
    """`table[i, codes[i]]` for each row. A few selects vectorise, where a gather does not."""
    rows, count = table.shape
    if count > _MOST_SELECTS:
        return entry(table.ravel(), lax.iota(jnp.int32, rows) * count + codes)
    values = table[:, 0]
    for code in range(1, count):
        values = jnp.where(codes == code, table[:, code], values)
    return values


def _clipped(importance: Importance, log_importance: Any) -> Array:
    return jnp.exp(jnp.clip(log_importance, 0, jnp.minimum(importance.top, LARGEST_LOG)))


def _excess(importance: Importance, branch: Branch) -> Array:
    credit = branch.weight * _clipped(importance, branch.log_importance)
    return jnp.maximum(jnp.clip(branch.excess, credit / _MOST_CREDIT, credit), 1.0)


def _is_biased(branch: Branch) -> Array:
    return jnp.asarray(True) if branch.biased is None else branch.biased
