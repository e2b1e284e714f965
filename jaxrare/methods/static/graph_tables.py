"""A network as tables that one path evaluates."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.arrays import entry, stored
from jaxrare.systems.static.graph import Graph


class GraphTables(NamedTuple):
    """Vertices are renumbered into groups of like degree, so that one hub does not pad all their tables.

    Each group has its vertices' neighbours and the links from them, indexed by neighbour and vertex. `source` and
    `one_way` are None if all links work both ways.
    """

    groups: Any
    ends: Any
    terminals: Any
    source: Any
    one_way: Any

    @classmethod
    def of(cls, graph: Graph) -> "GraphTables":
        degrees = np.bincount(graph.arcs.heads, minlength=graph.vertices)
        classes = np.ceil(np.log2(np.maximum(degrees, 4)) / 2).astype(int)
        old = np.argsort(classes, kind="stable")
        new = np.argsort(old).astype(np.int32)
        arcs: list[list[tuple[int, int]]] = [[] for _ in old]
        for tail, head, link in zip(*(each.tolist() for each in graph.arcs), strict=True):
            arcs[new[head]].append((new[tail], link))
        groups = []
        for each in np.unique(classes):
            members, degree = np.flatnonzero(classes[old] == each), max(degrees[classes == each].max(), 1)
            padded = [arcs[vertex] + [(vertex, 0)] * (degree - len(arcs[vertex])) for vertex in members]
            groups.append(tuple(np.ascontiguousarray(np.array(padded, np.int32).T)))
        source = None if graph.one_way is None else old == graph.terminals[0]
        return cls(tuple(groups), new[graph.ends], np.isin(old, graph.terminals), source, graph.one_way)

    def is_down(self, failed: Array) -> Array:
        return jnp.any(self.terminals & ~self._reached(~failed, self._origin))

    def cheap_cut(self, costs: Array) -> Array:
        """The links around all that is surely joined to the first terminal, or, if no link is one-way, to another."""
        costs, solid = stored((costs, jnp.isinf(costs)))
        near = self._reached(solid, self._origin)
        if self.one_way is not None:
            tail, head = (entry(near, each) for each in self.ends.T)
            return (tail != head) & (tail | ~self.one_way)
        far = self._reached(solid, jnp.argmax(self.terminals & ~near))
        first, second = (entry(side, self.ends[:, 0]) != entry(side, self.ends[:, 1]) for side in (near, far))
        first, second = stored((first, second))
        cheaper = stored(stored(jnp.where(first, costs, 0) - jnp.where(second, costs, 0)).sum() <= 0)
        return jnp.where(cheaper, first, second)

    @property
    def _origin(self) -> Array:
        return jnp.argmax(self.terminals if self.source is None else self.source)

    def _reached(self, usable: Array, origin: Array) -> Array:
        open_arcs = [entry(usable, links) for _, links in self.groups]

        def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            reached = carry[0]
            touched = [
                jnp.any(entry(reached, neighbours) & usable, axis=0)
                for (neighbours, _), usable in zip(self.groups, open_arcs, strict=True)
            ]
            following = reached | jnp.concatenate(touched)
            return following, jnp.any(following != reached)

        start = lax.iota(origin.dtype, len(self.terminals)) == origin
        return lax.while_loop(lambda carry: carry[1], spread, (start, jnp.bool_(True)))[0]
