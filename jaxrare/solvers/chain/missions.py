"""An explored chain over missions of given lengths."""

from typing import Any

import numpy as np

from jaxrare.errors import ModelError
from jaxrare.solvers.chain.exploring import DOWN, OUTSIDE, Graph
from jaxrare.solvers.chain.matrices import dense, diagonal, entries, matrix
from jaxrare.solvers.chain.transient import distribution, transient
from jaxrare.watch import stage, tick

ENDLESS = "The chain can pass from one vanishing state to another for ever. Give every such loop a way out."

_MOST_VANISHING_STEPS = 10_000


@stage("solving")
def over_missions(
    graph: Graph, rewards: np.ndarray, times: np.ndarray, accumulated: bool, work: float
) -> tuple[np.ndarray, float]:
    """The means by row of `rewards` and time, and their relative error.

    `rewards` has two more columns than the graph has states: for having gone down, and for having gone outside.
    """
    flows = flows_of(graph, graph.target != graph.source)
    at_once = np.zeros(len(rewards))
    if graph.instant.any():
        vanishing = np.append(graph.instant, [False, False])
        flows, earned = past_vanishing(flows, vanishing, rewards)
        rewards, at_once = rewards[:, ~vanishing] + earned[:-1].T, earned[-1]
    means, error = transient(flows[:-1], dense(flows[[-1]])[0], rewards, times, accumulated, work)
    return means + at_once[:, None], error


@stage("solving")
def chances_at(graph: Graph, time: float, work: float) -> tuple[np.ndarray, float]:
    """Those of each state, of having gone down and of having gone outside, in a graph with no vanishing states."""
    flows = flows_of(graph, graph.target != graph.source)
    return distribution(flows[:-1], dense(flows[[-1]])[0], time, work)


def flows_of(graph: Graph, edges: np.ndarray) -> Any:
    """The rates of those edges, among the states, having gone down and having gone outside.

    A last row holds the start, which so passes through vanishing states as any flow does.
    """
    size = graph.size + 2
    sources = np.append(graph.source[edges], np.full(len(graph.starts), size))
    targets = np.append(graph.target[edges], graph.starts)
    targets = np.select([targets == DOWN, targets == OUTSIDE], [size - 2, size - 1], targets)
    return matrix(np.append(graph.rate[edges], graph.start_chances), sources, targets, size + 1)[:, :size]


def past_vanishing(flows: Any, vanishing: np.ndarray, rewards: np.ndarray) -> tuple[Any, np.ndarray]:
    """Where the flow of each other row comes to rest, and the rewards that it collects on the way."""
    own, rows = flows[np.append(vanishing, False)], flows[np.append(~vanishing, True)]
    total = own.sum(axis=1)
    if not total.all():
        raise ModelError(ENDLESS)
    jumps = diagonal(1 / total, own) @ own
    rested, moving, earned = rows[:, ~vanishing], rows[:, vanishing], np.zeros((rows.shape[0], len(rewards)))
    for _ in range(_MOST_VANISHING_STEPS):
        tick()
        left, settled = entries(moving), entries(rested)
        if not len(left) or (len(settled) and left.max() < 1e-17 * settled.min()):
            return rested, earned
        earned += moving @ (rewards[:, vanishing] / total).T
        rested, moving = rested + moving @ jumps[:, ~vanishing], moving @ jumps[:, vanishing]
    raise ModelError(ENDLESS)
