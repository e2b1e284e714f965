"""The cheapest cuts of a network in rising order, by maximum flows and Lawler's partition."""

import heapq
import itertools
import math

import numpy as np
from scipy.sparse import csgraph

from jaxrare.methods.static.cut_list import NEGLIGIBLE, CutList
from jaxrare.systems.static.graph import Graph
from jaxrare.watch import tick

# SciPy's flows are 32-bit whole numbers.
_UNCUTTABLE = 2**29
# One flow counts as this many of the search's states, about its cost in a tree of the same size.
_FLOW_COST = 64


def graph_cuts(graph: Graph, costs: np.ndarray, cut_limit: int, search_limit: int) -> CutList:
    """A subproblem asks for the cheapest cut that holds the links `taken` and none of those `spared`."""
    finite = np.isfinite(costs)
    scale = _UNCUTTABLE / 2 / (costs[finite].sum() + 1)
    capacities = np.where(finite, np.ceil(np.where(finite, costs, 0) * scale) + 1, _UNCUTTABLE).astype(
        np.int64
    )
    tickets = itertools.count()
    # Entries hold a bound, the terminal to cut off, `taken`, `spared` and the rest of the cut once known.
    queue: list[tuple] = [(0.0, next(tickets), sink, (), (), None) for sink in range(1, len(graph.terminals))]
    found: list[tuple[int, ...]] = []
    flows_left, costliest = len(queue) + search_limit // _FLOW_COST, math.inf
    while queue and queue[0][0] <= costliest and len(found) < 2 * cut_limit:
        if queue[0][-1] is None and not flows_left:
            break
        bound, _, sink, taken, spared, rest = heapq.heappop(queue)
        if rest is None:
            tick(len(found) / (2 * cut_limit))
            flows_left -= 1
            if (rest := _cheapest_cut(graph, capacities, sink, taken, spared)) is not None:
                cost = math.fsum(costs[[*taken, *rest]])
                heapq.heappush(queue, (cost, -next(tickets), sink, taken, spared, rest))
            continue
        found.append(tuple(sorted(taken + rest)))
        costliest = min(costliest, bound + NEGLIGIBLE)
        for index, link in enumerate(rest):
            heapq.heappush(queue, (bound, next(tickets), sink, taken + rest[:index], (*spared, link), None))
    found += [tuple(sorted(taken + rest)) for *_, taken, _, rest in queue if rest is not None]
    return CutList.best_of(found, costs, queue[0][0] if queue else math.inf, cut_limit)


def _cheapest_cut(
    graph: Graph, capacities: np.ndarray, sink: int, taken: tuple[int, ...], spared: tuple[int, ...]
) -> tuple[int, ...] | None:
    """Between the terminal numbered `sink` and all those before it, which are merged into the first."""
    source, target = graph.terminals[0], graph.terminals[sink]
    capacities = capacities.copy()
    capacities[list(taken)], capacities[list(spared)] = 0, _UNCUTTABLE
    merged = np.arange(graph.vertices)
    merged[list(graph.terminals[:sink])] = source
    network = Graph(graph.vertices, merged[graph.ends], (), graph.one_way).adjacency(capacities)
    # With no way that cannot be cut, every flow stays below the range of 32 bits.
    network.data = network.data.clip(max=_UNCUTTABLE).astype(np.int32)
    if target in csgraph.breadth_first_order(network == _UNCUTTABLE, source, return_predecessors=False):
        return None
    residual = network - csgraph.maximum_flow(network, source, target).flow
    near = np.zeros(graph.vertices, bool)
    near[csgraph.breadth_first_order(residual > 0, source, return_predecessors=False)] = True
    tails, heads, links = graph.arcs
    return tuple(links[near[merged[tails]] & ~near[merged[heads]] & (capacities[links] > 0)].tolist())
