"""The BDD of an undirected network, built link by link.

The frontier holds the vertices with both decided and undecided links, each in a slot. A node is a partition
of the frontier into joined blocks, with a mark on those that hold a terminal. It is stored as one code a
slot: twice the slot of the block's vertex that leaves the frontier last, plus the mark.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from jaxrare.solvers.bdd.diagram import DOWN, UP, Diagram
from jaxrare.systems.static.graph import Graph
from jaxrare.watch import stage, tick

OPEN = -1
_WIDEST = 128


class _Step(NamedTuple):
    """One link. `entering` pairs slots with their first codes; `last_links` says when each slot is left."""

    slots: tuple[int, int]
    entering: list[tuple[int, int]]
    leaving: list[int]
    last_links: np.ndarray
    all_terminals_met: bool


@stage("solving")
def graph_diagram(graph: Graph, node_limit: int) -> Diagram | None:
    """None if it has more than `node_limit` nodes."""
    parts = csgraph.connected_components(graph.adjacency(np.ones(graph.size)))[1]
    if len(set(parts[list(graph.terminals)])) > 1:
        return Diagram.constant(True)
    first, second = graph.ends.T
    links = np.flatnonzero((parts[first] == parts[graph.terminals[0]]) & (first != second))
    order, width = narrow_order(graph, links)
    if width > _WIDEST:
        return None
    states = np.zeros((1, 8 * -(-width // 8)), np.uint8)
    starts, children = [2], [np.array([[UP, UP], [DOWN, DOWN]], np.int32)]
    for step in _steps(graph, order, states.shape[1]):
        tick(len(starts) / len(order))
        starts.append(starts[-1] + len(states))
        if starts[-1] - 2 > node_limit:
            return None
        following, targets = _advanced(states, step)
        undecided = targets == OPEN
        states, numbers = distinct(following[undecided])
        targets[undecided] = starts[-1] + numbers
        children.append(targets.reshape(2, -1).T)
    return Diagram(order, np.array(starts), np.concatenate(children), 2)


def narrow_order(graph: Graph, links: np.ndarray) -> tuple[np.ndarray, int]:
    """`links` in an order that keeps the frontier small, and its largest size."""
    adjacency = Graph(graph.vertices, graph.ends, ()).adjacency(np.ones(graph.size))
    vertex_orders = (
        csgraph.breadth_first_order(adjacency, graph.terminals[0])[0],
        csgraph.reverse_cuthill_mckee(adjacency, symmetric_mode=True),
        csgraph.depth_first_order(adjacency, graph.terminals[0])[0],
        np.arange(graph.vertices),
    )
    order = min(
        (_link_order(graph, links, each) for each in vertex_orders),
        key=lambda each: np.logaddexp.reduce(_widths(graph, each)),
    )
    return order, _widths(graph, order).max()


def _link_order(graph: Graph, links: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    position = np.zeros(graph.vertices, int)
    position[vertices] = np.arange(len(vertices))
    return links[np.lexsort(np.sort(position[graph.ends[links]]).T)]


def _spans(graph: Graph, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last place of each vertex among the ends of the ordered links."""
    ends = graph.ends[order].ravel()
    first, last = np.full(graph.vertices, len(ends)), np.full(graph.vertices, -1)
    np.minimum.at(first, ends, np.arange(len(ends)))
    np.maximum.at(last, ends, np.arange(len(ends)))
    return first, last


def _widths(graph: Graph, order: np.ndarray) -> np.ndarray:
    first, last = _spans(graph, order)
    entered = np.bincount(first[last >= 0] // 2, minlength=len(order) + 1)
    return np.cumsum(entered - np.bincount(last[last >= 0] // 2 + 1, minlength=len(order) + 1))


def _steps(graph: Graph, order: np.ndarray, width: int) -> Iterator[_Step]:
    last = _spans(graph, order)[1]
    free, slots, unmet = list(range(width)), {}, set(graph.terminals)
    last_links = np.zeros(width, int)
    for index, ends in enumerate(graph.ends[order].tolist()):
        entering = []
        for vertex in ends:
            if vertex not in slots:
                slot = slots[vertex] = heapq.heappop(free)
                last_links[slot] = last[vertex]
                entering.append((slot, 2 * slot + (vertex in unmet)))
                unmet.discard(vertex)
        leaving = [slots[vertex] for vertex in ends if last[vertex] // 2 == index]
        yield _Step((slots[ends[0]], slots[ends[1]]), entering, leaving, last_links, not unmet)
        for slot in leaving:
            last_links[slot] = -1
            heapq.heappush(free, slot)


def _advanced(states: np.ndarray, step: _Step) -> tuple[np.ndarray, np.ndarray]:
    """The states after the link works, then those after it fails, and the verdict on each."""
    for slot, code in step.entering:
        states[:, slot] = code
    occupied = step.last_links > 0
    occupied[list(step.slots)] = True
    first, second = (states[:, [slot]] for slot in step.slots)
    later = np.where(step.last_links[first >> 1] > step.last_links[second >> 1], first, second)
    joined = ((states == first) | (states == second)) & occupied
    following = np.concatenate([np.where(joined, later | ((first | second) & 1), states), states])
    marked_leaders = following == (2 * np.arange(states.shape[1]) + 1).astype(np.uint8)
    verdicts = np.where(marked_leaders[:, step.leaving].any(axis=1), DOWN, OPEN).astype(np.int32)
    if step.all_terminals_met:
        verdicts[marked_leaders.sum(axis=1) == 1] = UP
    following[:, step.leaving] = 0
    return following, verdicts


def distinct(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique` by rows with its inverse, but sorting whole words, which is several times faster."""
    words = states.view(np.uint64)
    order = np.lexsort(words.T)
    new = np.ones(len(states), bool)
    new[1:] = (words[order[1:]] != words[order[:-1]]).any(axis=1)
    numbers = np.empty(len(states), np.int32)
    numbers[order] = np.cumsum(new) - 1
    return states[order[new]], numbers
