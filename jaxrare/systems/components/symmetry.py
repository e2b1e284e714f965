"""Finds interchangeable subtrees, so that solvers can count their arrangements once."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrare.deferred import Array, array_module, jnp
from jaxrare.systems.description import Description, Name, Node, UnitClass

# Odd, so that its powers lose no bits.
_HASH_BASE = 0x9E3779B1
_LARGEST_COMPARED = 32


@dataclass(frozen=True, eq=False)
class Sorter:
    """Sorts each group of like blocks of the state, inner groups first.

    Each of `rounds` holds positions shaped [group, block, entry]. Any order of a group's blocks is an
    equivalent state, so sorting by a hash is sound even where two blocks share one.
    """

    rounds: tuple[np.ndarray, ...]

    def __call__(self, state: Any) -> Any:
        xp = array_module(state)
        for positions in self.rounds:
            blocks, size = state[..., positions], state.shape[-1]
            powers = np.cumprod(np.full(positions.shape[2], _HASH_BASE, np.uint32), dtype=np.uint32)
            keys = (blocks.astype(np.uint32) * powers).sum(axis=-1, dtype=np.uint32)
            if xp is np:
                ordered = np.take_along_axis(blocks, keys.argsort(kind="stable")[..., None], axis=-2)
            else:
                ordered = xp.take_along_axis(blocks, _order(keys)[..., None], axis=-2, mode="clip")
            sources = np.arange(size)
            sources[positions.ravel()] = size + np.arange(positions.size)
            state = xp.concatenate([state, ordered.reshape(*state.shape[:-1], -1)], -1)[..., sources]
        return state


def _order(keys: Array) -> Array:
    count = keys.shape[1]
    if count > _LARGEST_COMPARED:
        return jnp.argsort(keys, axis=1)
    # Comparing all pairs is far quicker than XLA's sort on a few keys.
    own, other, places = keys[:, :, None], keys[:, None, :], np.arange(count, dtype=np.int32)
    ranks = ((other < own) | ((other == own) & (places < places[:, None]))).sum(axis=2, dtype=jnp.int32)
    return ((ranks[:, None, :] == places[:, None]) * places).sum(axis=2, dtype=jnp.int32)


def most_states(description: Description) -> float:
    """Roughly how many ways there are for units to be failed, with like children of a vote not told apart."""
    shapes: dict[Hashable, int] = {}
    shape_of, ways, counted = dict[Name, int](), list[int](), set[Name]()
    for name, node in description.nodes.items():
        shape: Hashable
        if isinstance(node, UnitClass):
            shape, own = (
                node._replace(name=None),
                math.comb(node.units + len(node.modes), node.units)
                + node.phases
                - 1
                + any(each.hidden and each.takes_time for each in node.modes),
            )
        else:
            children = Counter(shape_of[child] for child in node.children if child not in counted)
            counted.update(node.children)
            shape = node.kind, node.least, frozenset(children.items())
            own = math.prod(
                math.comb(ways[each] + count - 1, count) if node.kind == "vote" else ways[each] ** count
                for each, count in children.items()
            )
        shape_of[name] = shapes.setdefault(shape, len(shapes))
        ways += [min(own, 10**30)] * (len(shapes) - len(ways))
    return math.prod(float(ways[shape_of[name]]) for name in description.nodes if name not in counted)


def sorter(description: Description, own: Mapping[Name, list[tuple[str, int]]]) -> Sorter | None:
    """Children of one static gate are alike if they differ only in the names of nodes that they alone use.

    `own` says what the state records of each node, and where. A user's function may tell any two apart.
    """
    if description.rewards or description.has_functions:
        return None
    shape_of, private = _shapes(description, own)
    parts: dict[Name, list[Name]] = {}
    depths: dict[Name, int] = {}
    rounds = defaultdict(list)

    def block(root: Name) -> list[int]:
        positions, waiting = [], [root]
        while waiting:
            name = waiting.pop()
            positions += [position for _, position in own.get(name, ())]
            waiting += parts[name]
        return positions

    for name, node in description.nodes.items():
        parts[name] = [child for child in _children(node, shape_of) if child in private]
        depths[name] = max((depths[child] for child in parts[name]), default=0)
        alike = defaultdict(list)
        for child in parts[name] if not isinstance(node, UnitClass) and node.kind == "vote" else ():
            alike[shape_of[child]].append(child)
        for group in alike.values():
            if len(group) > 1 and (blocks := np.array([block(child) for child in group])).size:
                rounds[depths[group[0]], blocks.shape].append(blocks)
                depths[name] = max(depths[name], depths[group[0]] + 1)
    return Sorter(tuple(np.array(rounds[key]) for key in sorted(rounds))) if rounds else None


def like_classes(description: Description) -> list[list[Name]]:
    """All classes, in the sets whose members can change places without changing the system."""
    if any(description.rewards.values()) or description.has_functions or description.has_own_distributions:
        return [[name] for name in description.components]
    shape_of, private = _shapes(description, {})
    places: dict[Hashable, int] = {}
    place_of: dict[Name, int] = {}
    for name in reversed(description.nodes):
        place: Hashable = (name,)
        if name in private:
            (parent,) = description.parents[name]
            place = (
                place_of[parent.name],
                shape_of[name] if parent.kind == "vote" else parent.children.index(name),
            )
        place_of[name] = places.setdefault(place, len(places))
    sets = defaultdict(list)
    for name in description.components:
        sets[place_of[name]].append(name)
    return list(sets.values())


def _shapes(
    description: Description, own: Mapping[Name, list[tuple[str, int]]]
) -> tuple[dict[Name, int], set[Name]]:
    """A number for each node, which nodes share if they are alike; and the nodes that one gate alone uses."""
    pinned = {description.top, *description.watched, *description.victims}
    pinned.update(link.dependent for link in description.links)
    pinned.update(name for name, each in description.components.items() if each.spread or each.strikes)
    # Repairs that are called for at one moment queue in the order of their classes.
    pinned.update(description.queued & description.maintained)
    private = {
        name for name, parents in description.parents.items() if len(parents) == 1 and name not in pinned
    }
    rivals = {name for names in description.rivals for name in names}
    shapes: dict[Hashable, int] = {}
    shape_of: dict[Name, int] = {}
    shape: Hashable
    for name, node in description.nodes.items():
        if isinstance(node, UnitClass):
            crew = node.crew if name in rivals or node.crew is None else description.pools[node.crew]
            shape = node._replace(name=None, crew=crew)  # type: ignore[arg-type]
        else:
            shape = (
                node.kind,
                node.least,
                node.most,
                node.rank,
                *map(shape_of.get, _children(node, shape_of)),
            )
        described = (
            (shape, *description.roles.get(name, ()), *(what for what, _ in own.get(name, ())))
            if name in private
            else name
        )
        shape_of[name] = shapes.setdefault(described, len(shapes))
    return shape_of, private


def _children(node: UnitClass | Node, shape_of: Mapping[Name, int]) -> list[Name]:
    if isinstance(node, UnitClass):
        return []
    return sorted(node.children, key=shape_of.__getitem__) if node.kind == "vote" else [*node.children]
