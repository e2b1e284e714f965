"""A tree of branches, walked depth first as one path of the engine, and the weight window that shapes one.

A tree scores Σ weight × score over its branches. Trees are independent, so each counts as one path. A rule
says how a branch moves, splits and ends; the walker keeps the branches that wait.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import choose, entry, row_of, stored, with_entry, with_row
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Scratch

# Weight × importance is left alone within this factor of 1. A wider window takes fewer steps, for more variance.
WINDOW = 3.0


class Offspring(NamedTuple):
    """What a step leaves: a `branch` that goes on if it `lives`, and `copies` of another that are `waiting`.

    `record` holds what belongs to the whole tree, such as its running totals. `copies` is a flag, or a count
    if the root's is one. `error` is the code of a model error, as in `Score`.
    """

    branch: Any
    record: Any
    lives: Any = True
    waiting: Any = None
    copies: Any = False
    error: Any = None


class Rule(Protocol):
    """Subclass it as a frozen dataclass. Branches and records are trees of fixed-size arrays."""

    def root(self, draws: Draws, data: Any) -> Offspring:
        """The first branch and the opening record. A nominal path may wait from the outset."""

    def advance(self, branch: Any, record: Any, has_room: Array, draws: Draws, data: Any) -> Offspring:
        """Move a branch by one step. Nothing may be left to wait unless the stack `has_room`."""

    def score(self, record: Any) -> Score: ...

    def resumed(self, branch: Any, ended: Any, is_last: Array, draws: Draws) -> Any:
        """A copy of a waiting branch, as it sets out. Override this if the copies differ, or take over from `ended`."""
        return branch


class Tree(NamedTuple):
    """The first `depth` entries of `stack` wait, with `counts` copies each, or one if that is None."""

    branch: Any
    record: Any
    stack: Any
    counts: Array | None
    depth: Array


@dataclass(frozen=True)
class BranchingWalker:
    """When a branch ends, the one that began to wait last goes on. The stack has `room` entries."""

    rule: Rule
    room: int = 1

    def start(self, draws: Draws, data: Any) -> Tree:
        root = self.rule.root(draws, data)
        stack = jax.tree.map(jnp.zeros_like, root.branch) if root.waiting is None else root.waiting
        if self.room > 1:
            stack = jax.tree.map(lambda each: jnp.broadcast_to(each, (self.room, *jnp.shape(each))), stack)
        stack, copies = Scratch(stack) if root.waiting is None else stack, jnp.asarray(root.copies)
        counts = None if copies.dtype == bool else jnp.full(self.room, copies, jnp.int32)
        return Tree(root.branch, root.record, stack, counts, (copies > 0).astype(jnp.int32))

    def step(self, tree: Tree, draws: Draws, data: Any) -> tuple[Tree, Array, Score]:
        new = self.rule.advance(tree.branch, tree.record, tree.depth < self.room, draws, data)
        pushes = new.copies > 0
        depth, counts = tree.depth + pushes, tree.counts
        pops = ~new.lives & (depth > 0)
        if counts is not None:
            left = jnp.where(pushes, new.copies, entry(counts, depth - 1)) - pops
            counts, pops = with_entry(counts, depth - 1, left), pops & (left == 0)
        stack, top = self._pushed(tree, pushes, new)
        branch = choose(new.lives, new.branch, self.rule.resumed(top, new.branch, pops, draws))
        score = self.rule.score(new.record)._replace(error=new.error)
        return Tree(branch, new.record, stack, counts, depth - pops), ~new.lives & (depth == 0), score

    def _pushed(self, tree: Tree, pushes: Array, new: Offspring) -> tuple[Any, Any]:
        """The stack, with the waiting branch on it if the step `pushes`; and its top entry, if that is to go on."""
        is_scratch = isinstance(tree.stack, Scratch)
        stack = tree.stack.arrays if is_scratch else tree.stack
        if self.room == 1:
            stack = top = choose(pushes, new.waiting, stack)
        else:
            slot, last = stored(
                (
                    jnp.where(pushes, tree.depth, self.room),
                    jnp.where(new.lives, self.room, tree.depth + pushes - 1),
                )
            )
            stack = jax.tree.map(lambda rows, row: with_row(rows, slot, row), stack, new.waiting)
            top = jax.tree.map(lambda rows: row_of(rows, last), stack)
        return Scratch(stack) if is_scratch else stack, top


def window_bias(level: Array) -> Array:
    """The factor θ on the rate of an event that would take weight × importance to `level`.

    The branch that takes the event gets 1/θ of the weight, and its parent waits, unmoved, with the rest of it on
    average. So every state keeps its expected weight.
    """
    return jnp.where(level >= WINDOW, level, 1.0)


def merged(is_crowded: Array, staying: Array, going: Array, draws: Draws) -> tuple[Array, Array]:
    """Where a parent has no room to wait, it or its child goes on for both, drawn by their weight × importance.

    Returns whether it is the parent, which is `staying`, and the chance of that outcome. Divide the weight by it.
    """
    chance = stored(jnp.where(is_crowded, staying / (staying + going), 0.0))
    stays = stored(draws.uniform() < chance)
    return stays, jnp.where(stays, chance, 1 - chance)


def window_survival(level: Array) -> Array:
    """The chance that a branch with this weight × importance survives roulette. Divide its weight by it."""
    return jnp.where(level < 1 / WINDOW, level, 1.0)
