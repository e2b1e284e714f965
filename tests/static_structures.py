"""Random small structures, and their answers by trying every state."""

import itertools
import math

import networkx
import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

import jaxrare as jr

MONOTONE_KINDS = ("and", "or", "atleast")
MEANINGS = {
    "and": lambda values, gate: all(values),
    "or": lambda values, gate: any(values),
    "atleast": lambda values, gate: sum(values) >= gate.least,
    "nand": lambda values, gate: not all(values),
    "nor": lambda values, gate: not any(values),
    "not": lambda values, gate: not values[0],
    "xor": lambda values, gate: sum(values) % 2 == 1,
    "iff": lambda values, gate: values[0] == values[1],
    "imply": lambda values, gate: values[1] or not values[0],
    "cardinality": lambda values, gate: gate.least <= sum(values) <= gate.most,
}
CHANCES = st.sampled_from([0.3, 1e-9, 0.01, 0.5, 0.9, 0.0, 1.0, 0.2])


def holds(gate, failed):
    if not isinstance(gate, jr.Gate):
        return gate if isinstance(gate, bool) else failed[gate]
    return MEANINGS[gate.kind]([holds(each, failed) for each in gate.inputs], gate)


def all_states(size):
    return np.array(list(itertools.product([False, True], repeat=size)), bool).reshape(2**size, size)


def chances_of(states, q):
    return np.where(states, q, 1 - q).prod(axis=1)


def unreliability(down, q):
    return math.fsum(chances_of(all_states(len(q)), q)[down])


def minimal_cuts(down, size):
    fatal = [frozenset(np.flatnonzero(state).tolist()) for state in all_states(size)[down]]
    return sorted(tuple(sorted(cut)) for cut in fatal if not any(other < cut for other in fatal))


@st.composite
def trees(draw, kinds=tuple(MEANINGS)):
    """A model, and whether it is down in each of `all_states`."""
    pool = list("abcdefg")
    for _ in range(draw(st.integers(2, 7))):
        kind = draw(st.sampled_from(kinds))
        count = {"not": 1, "iff": 2, "imply": 2}.get(kind) or draw(st.integers(2, 4))
        inputs = [pool[-1], *draw(st.permutations([*pool[:-1], draw(st.booleans())]))[: count - 1]]
        least, most = sorted(draw(st.integers(0, count)) for _ in range(2))
        bounds = {"atleast": {"least": most}, "cardinality": {"least": least, "most": most}}
        pool.append(jr.Gate(kind, *inputs, **bounds.get(kind, {})))
    model = jr.StaticStructure.from_gates(pool[-1], {name: draw(CHANCES) for name in "abcdefg"})
    states = all_states(len(model.components))
    return model, np.array(
        [holds(pool[-1], dict(zip(model.components, each, strict=True))) for each in states]
    )


@st.composite
def networks(draw):
    """The same for graphs, with loops, parallel links, loose vertices, and some, all or no links one-way."""
    links = draw(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=5, max_size=9))
    kind = draw(st.sampled_from([networkx.MultiGraph, networkx.MultiDiGraph, None]))
    graph = (kind or networkx.MultiDiGraph)()
    graph.add_nodes_from(range(5))
    graph.add_edges_from((*link, {"q": draw(CHANCES)}) for link in links)
    one_way = [graph.is_directed() if kind else draw(st.booleans()) for _ in links]
    vertices = range(5) if kind else sorted({*itertools.chain(*links)})
    assume(len(vertices) > 1)
    terminals = draw(st.lists(st.sampled_from(vertices), min_size=2, unique=True))
    down = []
    for state in all_states(len(links)):
        working = list(itertools.compress(zip(graph.edges(), one_way, strict=True), ~state))
        arcs, reached = (
            [link for link, _ in working] + [link[::-1] for link, only in working if not only],
            {terminals[0]},
        )
        for _ in range(4):
            reached |= {head for tail, head in arcs if tail in reached}
        down.append(not reached >= set(terminals))
    if kind:
        return jr.StaticStructure.from_graph(graph, terminals=terminals), np.array(down)
    q = [each for *_, each in graph.edges(data="q")]
    return jr.StaticStructure.from_graph(list(graph.edges()), q, terminals, one_way), np.array(down)


def exact(model, time=None):
    return jr.estimate(model, jr.Unreliability(time), "exact", threads=1).estimate


def pairs_in_series(count, q):
    return jr.StaticStructure.from_cuts([(2 * each, 2 * each + 1) for each in range(count)], q)


def grid(side, q):
    corners = [(0, 0), (side - 1, side - 1)]
    return jr.StaticStructure.from_graph(networkx.grid_2d_graph(side, side), q, corners)
