"""A network whose links fail."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np


class Arcs(NamedTuple):
    """Each direction in which a link can be passed."""

    tails: np.ndarray
    heads: np.ndarray
    links: np.ndarray


@dataclass(frozen=True, eq=False)
class Graph:
    """Down when the working links do not lead from the first of `terminals` to all the others.

    `ends` holds the two vertices of each link. `one_way` marks the links that lead only from the first to the second,
    and is None if there are none.
    """

    monotone: ClassVar[bool] = True

    vertices: int
    ends: np.ndarray
    terminals: tuple[int, ...]
    one_way: np.ndarray | None = None

    @property
    def size(self) -> int:
        return len(self.ends)

    @cached_property
    def arcs(self) -> Arcs:
        """In the order of the links."""
        exists = np.ones((self.size, 2), bool)
        exists[:, 1] = True if self.one_way is None else ~self.one_way
        return Arcs(self.ends[exists], self.ends[:, ::-1][exists], np.nonzero(exists)[0])

    def adjacency(self, weights: np.ndarray) -> Any:
        """The sparse matrix, by tail and head, that sums `weights` over parallel links, without loops or zeros."""
        from scipy import sparse

        tails, heads, links = self.arcs
        kept = (tails != heads) & (weights[links] != 0)
        entries = weights[links[kept]], (tails[kept].astype(np.int32), heads[kept].astype(np.int32))
        return sparse.csr_array(entries, shape=(self.vertices, self.vertices))

    def reached(self, usable: np.ndarray, origins: np.ndarray, backwards: bool = False) -> np.ndarray:
        """By case and vertex, like `origins`: where the arcs that are `usable`, by case and arc, lead from those."""
        from scipy import sparse
        from scipy.sparse import csgraph

        cases, arcs = np.nonzero(usable)
        tails, heads = (
            each[arcs] + cases * self.vertices for each in self.arcs[:2][:: -1 if backwards else 1]
        )
        # The cases lie side by side, and one more vertex leads to all their origins.
        firsts, root = np.flatnonzero(origins), origins.size
        ends = np.append(tails, np.full(len(firsts), root)), np.append(heads, firsts)
        copies = sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
        found = np.zeros(root + 1, bool)
        found[csgraph.breadth_first_order(copies, root, return_predecessors=False)] = True
        return found[:-1].reshape(origins.shape)
