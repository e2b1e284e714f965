"""A goal that counts only from some time on: the chain is solved up to then, and goes on from where that leaves it."""

import dataclasses

import numpy as np

from jaxrare.solvers.chain.exploring import DOWN, OUTSIDE, Graph
from jaxrare.solvers.chain.missions import chances_at


def opened(graph: Graph, time: float, work: float) -> tuple[Graph, float]:
    """The graph that starts at `time` and ends at the goal, and the relative error of its start.

    `graph` was explored with a reward at the goal, which is negative where that counts only if it is reached later.
    """
    chances, error = chances_at(graph, time, work)
    starts = np.append(np.where(graph.reward > 0, DOWN, np.arange(graph.size)), [DOWN, OUTSIDE])
    kept, ever = graph.reward[graph.source] == 0, graph.reward != 0
    target = graph.target[kept]
    return dataclasses.replace(
        graph,
        reward=np.zeros(graph.size),
        **{name: getattr(graph, name)[kept] for name in ("source", "event", "rate")},
        target=np.where((target >= 0) & ever[target.clip(0)], DOWN, target),
        starts=starts[chances > 0],
        start_chances=chances[chances > 0],
    ), error
