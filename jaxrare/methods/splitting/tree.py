"""Splitting as a rule of the branching walker: one root path with all its branches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import choose, stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.methods.branching import BranchingWalker, Offspring, Rule
from jaxrare.methods.splitting.dynamics import Dynamics

# A split into more is cut down to this many, which then weigh more: more variance for a bounded tree.
MOST_BRANCHES = 2**16
# The step limit binds each branch, and this many times the limit binds the tree.
_TREE_ALLOWANCE = 64


class Fork(NamedTuple):
    """What becomes of a branch in a state: `copies` go on (0 ends it), each with a mark made from `mark`.

    `crowded` says that a split was passed up for want of room; `error` is n > 0 for the scheme's nth message.
    """

    mark: Any
    copies: Array
    error: Array
    crowded: Any = False


class Scheme(Protocol):
    """When to split and when to kill. A *mark* is what the scheme remembers of one branch."""

    @property
    def errors(self) -> Sequence[str]: ...

    def first_mark(self) -> Any: ...

    def fork(self, mark: Any, shown: Any, time: Array, room: Array, draws: Draws, data: Any) -> Fork:
        """The fate of a branch that has come to a state. Without `room`, at most one copy may go on."""

    def mark_of_copy(self, mark: Any, last: Array, draws: Draws) -> Any: ...

    def weight(self, mark: Any) -> Array: ...


class Visit(NamedTuple):
    """One step of a tree: a move, if `moves`, and then the fate of the state that it reached.

    `span` is the simulated time that the move took within the horizon, and `weight` that of its branch.
    """

    moves: Array
    span: Array
    weight: Array
    failed: Array
    copies: Array
    crowded: Array


class Account(Protocol):
    """Keeps a running `record` of a tree, for `size` quantities besides the estimate."""

    size: ClassVar[int]

    def opened(self, time: Array) -> Any: ...

    def updated(self, record: Any, visit: Visit) -> Any: ...

    def quantities(self, record: Any, weight: Array, estimate: Array) -> tuple[Array, ...]: ...


class Branch(NamedTuple):
    state: Any
    mark: Any


class Record(NamedTuple):
    """`weight` is the root's, and `failed` the sum of the failed branches' weights.

    `age` counts the steps of the present branch, and `steps` those of the tree.
    """

    weight: Array
    failed: Array
    age: Array
    steps: Array
    accounts: tuple[Any, ...]


class Settings(NamedTuple):
    horizon: float
    scheme: Any


@dataclass(frozen=True)
class SplittingRule(Rule):
    """Each step moves a branch and judges where it lands; the first only judges the start.

    A tree scores the estimate, and then the quantities of its `accounts`.
    """

    dynamics: Dynamics
    scheme: Scheme
    accounts: tuple[Account, ...] = ()

    def walk(self, room: int, horizon: float, scheme_data: Any) -> Walk:
        errors = (*self.dynamics.errors, *self.scheme.errors)
        return Walk(BranchingWalker(self, room), Settings(horizon, scheme_data), errors)

    def root(self, draws: Draws, data: Settings) -> Offspring:
        state = stored(self.dynamics.start(draws))
        began = jnp.minimum(self.dynamics.time(state), data.horizon)
        accounts = tuple(each.opened(began) for each in self.accounts)
        record = Record(self.dynamics.weight(state), jnp.zeros(()), jnp.int64(0), jnp.int64(0), accounts)
        return Offspring(Branch(state, self.scheme.first_mark()), record, copies=0)

    def advance(
        self, branch: Branch, record: Record, has_room: Array, draws: Draws, data: Settings
    ) -> Offspring:
        dynamics, scheme, moves = self.dynamics, self.scheme, record.steps > 0
        state = stored(choose(moves, stored(dynamics.move(branch.state, draws, data.horizon)), branch.state))
        sight, time = dynamics.look(state, data.horizon), dynamics.time(state)
        fork = scheme.fork(branch.mark, dynamics.shown(state), time, has_room, draws, data.scheme)
        if sight.vanishing is not False:
            fork = choose(sight.vanishing, Fork(branch.mark, jnp.ones(()), jnp.array(False)), fork)
        own_error = jnp.where((fork.error > 0) & ~sight.over, fork.error + len(dynamics.errors), 0)
        error = jnp.where(sight.error > 0, sight.error, own_error).astype(jnp.int32)
        copies = stored(jnp.where(sight.over, 0, fork.copies).astype(jnp.int32))

        span = jnp.where(moves, jnp.minimum(time, data.horizon) - dynamics.time(branch.state), 0.0)
        weight = scheme.weight(branch.mark)
        visit = Visit(moves, span, weight, sight.failed, copies, fork.crowded & ~sight.over)
        record = Record(
            record.weight,
            record.failed + jnp.where(sight.failed, weight, 0.0),
            jnp.where(copies == 0, 0, record.age) + 1,
            record.steps + 1,
            tuple(each.updated(old, visit) for each, old in zip(self.accounts, record.accounts, strict=True)),
        )
        moved = Branch(state, fork.mark)
        return Offspring(moved, record, copies == 1, moved, jnp.where(copies > 1, copies, 0), error)

    def resumed(self, branch: Branch, ended: Branch, is_last: Array, draws: Draws) -> Branch:
        return branch._replace(mark=self.scheme.mark_of_copy(branch.mark, is_last, draws))

    def score(self, record: Record) -> Score:
        quantities = [record.weight * record.failed]
        for account, own in zip(self.accounts, record.accounts, strict=True):
            quantities += account.quantities(own, record.weight, quantities[0])
        return Score(tuple(quantities), age=jnp.maximum(record.age, record.steps // _TREE_ALLOWANCE))


def rounded_at_random(number: Array, draws: Draws) -> Array:
    """One of the two whole numbers around `number`, with `number` as its mean."""
    whole = jnp.floor(number)
    return whole + (draws.uniform() < number - whole)
