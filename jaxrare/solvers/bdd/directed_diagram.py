"""The BDD of a network with one-way links.

Vertices are eliminated one by one, as in Gaussian elimination: a way into a vertex and a way out of it make a way past
it. That gives a circuit, whose BDD is built in the order of the links.
"""

from collections import defaultdict

import numpy as np

from jaxrare.solvers.bdd.circuit_diagram import circuit_diagram
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.bdd.graph_diagram import narrow_order
from jaxrare.systems.logic.circuit import Builder, Circuit, Wire
from jaxrare.systems.static.graph import Graph
from jaxrare.watch import stage, tick

# A network that needs more ways past its vertices than this is too wide for a BDD.
_MOST_WAYS = 100_000


@stage("solving")
def directed_diagram(graph: Graph, node_limit: int) -> Diagram | None:
    """None if it has more than `node_limit` nodes."""
    arcs, (source, *targets) = graph.arcs, graph.terminals
    everywhere = np.ones((1, len(arcs.links)), bool)
    reached = graph.reached(everywhere, np.arange(graph.vertices)[None] == source)[0]
    if not reached[targets].all():
        return Diagram.constant(True)
    leading = graph.reached(everywhere, np.isin(np.arange(graph.vertices), targets)[None], backwards=True)[0]
    useful = reached[arcs.tails] & leading[arcs.heads] & (arcs.heads != source) & (arcs.heads != arcs.tails)
    order = narrow_order(graph, np.unique(arcs.links[useful]))[0]
    circuit = _circuit(graph, useful, order)
    return None if circuit is None else circuit_diagram(circuit, node_limit, order)


def _circuit(graph: Graph, useful: np.ndarray, order: np.ndarray) -> Circuit | None:
    """The vertices of the last links go first, so that each step adds to the top of the BDDs."""
    builder, (source, *targets) = Builder(graph.size), graph.terminals
    into: dict[int, dict[int, Wire]] = defaultdict(dict)
    out_of: dict[int, dict[int, None]] = defaultdict(dict)

    def add(tail: int, head: int, way: Wire) -> None:
        if tail != head:
            into[head][tail], out_of[tail][head] = into[head].get(tail, builder.false) | way, None

    for tail, head, link in zip(*(each[useful].tolist() for each in graph.arcs), strict=True):
        add(tail, head, ~builder.inputs[link])
    kept = {source} if targets[1:] else {source, *targets}
    inner = [each for each in dict.fromkeys(graph.ends[order].ravel().tolist()) if each not in kept]
    ways = 0
    for vertex in reversed(inner):
        tick()
        if (ways := ways + len(into[vertex]) * len(out_of[vertex])) > _MOST_WAYS:
            return None
        for tail in into[vertex]:
            del out_of[tail][vertex]
        for head in out_of[vertex]:
            onward = into[head].pop(vertex)
            for tail, way in into[vertex].items():
                add(tail, head, way & onward)
    reached = {source: builder.true}
    for vertex in inner if targets[1:] else targets:
        reached[vertex] = builder.any(reached[tail] & way for tail, way in into[vertex].items())
    return builder.circuit([~builder.all(reached[each] for each in targets)])
