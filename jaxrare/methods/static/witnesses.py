"""For many failed states at once, a cheap cut among each one's failed components."""

import numpy as np

from jaxrare.arrays import ranks_within
from jaxrare.systems.logic.circuit import Circuit
from jaxrare.systems.logic.evaluation import by_bits
from jaxrare.systems.static.graph import Graph
from jaxrare.systems.static.structure import Logic

_LARGEST_BATCH = 2**23
_MOST_PRUNINGS = 128


def witnesses(logic: Logic, states: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """`states` and the result are indexed by state and component."""
    width = logic.first_node + len(logic.nodes) if isinstance(logic, Circuit) else 8 * logic.size
    batches = np.array_split(states, min(1 + len(states) * width // _LARGEST_BATCH, len(states)))
    return np.concatenate(
        [
            _pruned(logic, _in_circuit(logic, each, costs), costs)
            if isinstance(logic, Circuit)
            else _in_graph(logic, each)
            for each in batches
        ]
    )


def _in_circuit(circuit: Circuit, states: np.ndarray, costs: np.ndarray) -> np.ndarray:
    first, failed = circuit.first_node, slice(2, 2 + circuit.size)
    totals = np.zeros((first + len(circuit.nodes), len(states)), np.float32)
    totals[0], totals[failed] = np.inf, np.where(states.T, costs[:, None], np.inf)
    totals[failed.stop : first] = np.where(states.T, np.inf, 0)
    # Shared gates are paid for at each use, which may overflow in a deep tree.
    largest = np.float32(1e30)
    for signal, node in circuit.numbered():
        parts = totals[list(node.inputs)]
        total = parts.sum(axis=0) if node.conjunction else parts.min(axis=0)
        totals[signal] = np.where(np.isinf(total), total, np.minimum(total, largest))
    used = np.zeros(totals.shape, bool)
    used[circuit.top] = True
    for signal, node in reversed(circuit.numbered()):
        columns, inputs = np.flatnonzero(used[signal]), np.array(node.inputs)[:, None]
        used[inputs if node.conjunction else inputs[totals[inputs, columns].argmin(axis=0), 0], columns] = (
            True
        )
    return used[failed].T


def _pruned(circuit: Circuit, cuts: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Drop each member that the cut can do without, the costliest first."""
    order = np.argsort(-costs, kind="stable")
    rows, places = np.nonzero(cuts[:, order])
    ranks = ranks_within(rows)
    by_component = np.ascontiguousarray(cuts.T)
    for rank in range(min(ranks.max(initial=-1) + 1, _MOST_PRUNINGS)):
        tried, members = rows[ranks == rank], order[places[ranks == rank]]
        by_component[members, tried] = False
        by_component[members, tried] = ~by_bits(circuit, by_component)[0, tried]
    return by_component.T


def _in_graph(graph: Graph, states: np.ndarray) -> np.ndarray:
    """Take the part that the first terminal reaches. The cut leads from it into the rest, towards a lost terminal."""
    (tails, heads, links), terminals, vertices = (
        graph.arcs,
        np.array(graph.terminals),
        np.arange(graph.vertices),
    )
    near = graph.reached(~states[:, links], np.tile(vertices == terminals[0], (len(states), 1)))
    lost = terminals[near[:, terminals].argmin(axis=1)]
    far = graph.reached(~near[:, tails], vertices == lost[:, None], backwards=True)
    rows, arcs = np.nonzero(near[:, tails] & far[:, heads])
    cuts = np.zeros(states.shape, bool)
    cuts[rows, links[arcs]] = True
    return cuts
