"""The BDD of a network with one-way links, built link by link over a frontier as that of an undirected one is.

A node holds a set of slots for each vertex of the frontier: those from which working links lead to it. A vertex that
the source reaches holds the top bit alone. After those come the needs, a set for each terminal that is not yet reached.
"""

import heapq

import numpy as np

from jaxrare.solvers.bdd.diagram import DOWN, UP, Diagram
from jaxrare.solvers.bdd.graph_diagram import OPEN, distinct, narrow_order
from jaxrare.systems.static.graph import Graph
from jaxrare.watch import stage, tick

_WIDEST = 63


@stage("solving")
def directed_diagram(graph: Graph, node_limit: int) -> Diagram | None:
    """None if it has more than `node_limit` nodes."""
    arcs, (source, *targets) = graph.arcs, graph.terminals
    everywhere, vertices = np.ones((1, len(arcs.links)), bool), np.arange(graph.vertices)[None]
    reached = graph.reached(everywhere, vertices == source)[0]
    if not reached[targets].all():
        return Diagram.constant(True)
    leading = graph.reached(everywhere, np.isin(vertices, targets), backwards=True)[0]
    useful = reached[arcs.tails] & leading[arcs.heads] & (arcs.heads != source) & (arcs.heads != arcs.tails)
    order, width = narrow_order(graph, np.unique(arcs.links[useful]))
    if width > _WIDEST:
        return None
    # Far fewer nodes differ once the source reaches the frontier.
    if (graph.ends[order] == source).any(axis=1).argmax() > len(order) / 2:
        order = order[::-1]
    by_link: dict[int, list[tuple[int, int]]] = {link: [] for link in order.tolist()}
    for tail, head, link in zip(*(each[useful].tolist() for each in arcs), strict=True):
        by_link[link].append((tail, head))
    frontier = _Frontier(list(by_link.values()), int(width), source, targets)
    starts, children = [2], [np.array([[UP, UP], [DOWN, DOWN]], np.int32)]
    for index in range(len(order)):
        tick(index / len(order))
        starts.append(starts[-1] + len(frontier.states))
        if starts[-1] - 2 > node_limit:
            return None
        children.append(frontier.advanced(index, starts[-1]))
    return Diagram(order, np.array(starts), np.concatenate(children), 2)


class _Frontier:
    """`steps` holds the arcs of each link in turn."""

    def __init__(
        self, steps: list[list[tuple[int, int]]], width: int, source: int, targets: list[int]
    ) -> None:
        self._steps, self._width, self._source, self._unmet = steps, width, source, set(targets)
        self._last_out = {tail: index for index, arcs in enumerate(steps) for tail, _ in arcs}
        self._last_in = {head: index for index, arcs in enumerate(steps) for _, head in arcs}
        self._free, self._slots = list(range(width)), dict[int, int]()
        self.states = np.zeros((1, width), np.min_scalar_type(2**width))
        self._top = self._bit(width)

    def advanced(self, index: int, first_number: int) -> np.ndarray:
        """Decides a link. Returns where its working and its failing lead each node."""
        ends = self._steps[index][0]
        for vertex in ends:
            if vertex not in self._slots:
                self._enter(vertex)
        working = self.states.copy()
        for tail, head in self._steps[index]:
            working |= ((working & self._bit(self._slots[head])) != 0) * working[:, [self._slots[tail]]]
        states = np.concatenate([np.minimum(working, self._top), self.states])
        leads, needs = states[:, : self._width], states[:, self._width :]
        needs[needs == self._top] = 0
        needed = needs != 0
        for vertex in ends:
            self._forget(vertex, index, states)
        is_lost = (needed & (needs == 0)).any(axis=1)
        if self._source in self._slots:
            is_lost |= ~(leads == self._top).any(axis=1)
        verdicts = np.where(is_lost, DOWN, OPEN).astype(np.int32)
        if not self._unmet:
            verdicts[~needed.any(axis=1)] = UP
        undecided = verdicts == OPEN
        self.states, numbers = _distinct(np.hstack([leads[undecided], _essential(needs[undecided])]))
        verdicts[undecided] = first_number + numbers
        return verdicts.reshape(2, -1).T

    def _enter(self, vertex: int) -> None:
        slot = self._slots[vertex] = heapq.heappop(self._free)
        self.states[:, slot] = self._top if vertex == self._source else self._bit(slot)
        if vertex in self._unmet:
            self._unmet.remove(vertex)
            self.states = np.hstack([self.states, self.states[:, [slot]]])

    def _forget(self, vertex: int, index: int, states: np.ndarray) -> None:
        slot = self._slots[vertex]
        no_more_in, no_more_out = (last.get(vertex, -1) <= index for last in (self._last_in, self._last_out))
        if no_more_in:
            states &= ~self._bit(slot)
        if no_more_out:
            states[:, slot] = 0
        if no_more_in and no_more_out:
            heapq.heappush(self._free, slot)

    def _bit(self, slot: int) -> np.unsignedinteger:
        return self.states.dtype.type(1 << slot)


def _essential(needs: np.ndarray) -> np.ndarray:
    """In order, and without those that are met whenever another is."""
    needs = np.sort(needs, axis=1)
    for column in range(needs.shape[1] - 1):
        smaller, larger = needs[:, [column]], needs[:, column + 1 :]
        larger[(smaller != 0) & (larger & smaller == smaller)] = 0
    needs = np.sort(needs, axis=1)
    return needs[:, needs.any(axis=0)]


def _distinct(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    padding = -states.shape[1] % (8 // states.itemsize)
    found, numbers = distinct(np.ascontiguousarray(np.pad(states, [(0, 0), (0, padding)])))
    return found[:, : states.shape[1]], numbers
