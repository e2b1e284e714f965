"""Finds minimal cut sets of a demand system, of any size and however unlikely.

A *dive* takes elements out in a random order, and refuses each that would cause a shortfall, so an easy way to fall
short does not hide the others. A refused element and the dive's outages form a cut set, from which elements are then
put back while the shortfall lasts. That needs a monotone performance, where `methods.cut_sets` needs nothing, and so
it reaches far larger sets.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrare.arrays import ranks_within
from jaxrare.engine.rows import CompiledRows
from jaxrare.systems.demand import DemandSystem
from jaxrare.watch import stage, tick

# Beyond this many, elements are taken out in blocks.
_MOST_BLOCKS = 1024
# Dives number this over the elements and the blocks, within these limits. Each gives one set.
_WORK, _FEWEST_DIVES, _MOST_DIVES = 2**29, 32, 1024


class Found(NamedTuple):
    """`members` is shaped [set, element]. Each set was met by so many `finds`, and has that `performance`."""

    members: np.ndarray
    finds: np.ndarray
    performance: np.ndarray


@stage("exploring")
def cut_sets_at(system: DemandSystem, levels: np.ndarray) -> Found:
    """Sets that fall short of any one of these levels of demand."""
    count, random = len(system.elements), np.random.default_rng(0)
    blocks = min(count, _MOST_BLOCKS)
    dives = int(np.clip(_WORK // (count * blocks), _FEWEST_DIVES, _MOST_DIVES))
    block_of, levels = np.arange(count) % blocks, np.resize(levels, dives)
    rows = CompiledRows(lambda out: system.performance(~out[block_of]), dives, np.zeros(blocks, bool))

    out = _swept(np.zeros((dives, blocks), bool), True, lambda out: rows(out) >= levels, random)
    dive, refused = _refusals(out, random)
    out, levels = out[dive] | (np.arange(blocks) == refused[:, None]), levels[dive]
    if not len(out):
        return Found(np.zeros((0, count), bool), np.zeros(0, int), np.zeros(0))
    out = _swept(out, False, lambda out: rows(out) < levels, random)
    sets, finds = np.unique(out, axis=0, return_counts=True)
    some = sets.any(axis=1)
    return Found(sets[some][:, block_of], finds[some], rows(sets)[some])


def _swept(
    out: np.ndarray, value: bool, allowed: Callable[[np.ndarray], np.ndarray], random: np.random.Generator
) -> np.ndarray:
    """Each row's entries are set to `value` in a random order, wherever the result is `allowed`."""
    rows = np.arange(len(out))
    order = np.argsort((out == value) + random.random(out.shape, np.float32), axis=1)
    for columns in order.T[: (out != value).sum(axis=1).max()]:
        tick()
        before = out[rows, columns]
        out[rows, columns] = value
        out[rows, columns] = np.where(allowed(out), value, before)
    return out


def _refusals(out: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """As many pairs of a dive and an element that it refused as there are dives, spread evenly over the elements."""
    dive, refused = random.permutation(np.argwhere(~out)).T
    order = np.argsort(refused, stable=True)
    turns = ranks_within(refused[order])
    chosen = order[np.argsort(turns + random.random(len(turns)))[: len(out)]]
    return dive[chosen], refused[chosen]
