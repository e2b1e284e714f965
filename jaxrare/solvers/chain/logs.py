"""A small chain's cycle measures in logarithms, for answers beyond float64.

It is state reduction (Grassmann, Taksar and Heyman), which only adds, multiplies and divides.
"""

import numpy as np
from scipy.special import logsumexp

from jaxrare.solvers.chain.exploring import DOWN, Graph
from jaxrare.systems.questions import Question
from jaxrare.watch import stage, tick

# The matrix is dense, and each entry that is updated costs a logarithm.
_MOST_STATES, _MOST_UPDATES = 3000, 2e8


@stage("solving")
def log_answer(graph: Graph, question: Question) -> float | None:
    """None unless the graph is small and closed, and every state leads back to its one start or down."""
    if not graph.closed or len(graph.starts) > 1 or graph.size > _MOST_STATES or (graph.reward < 0).any():
        return None
    with np.errstate(divide="ignore"):
        if (times := _log_times(graph)) is None:
            return None
        down, duration, reward = (
            float(logsumexp(times + np.log(each)))
            for each in (graph.rates_to(DOWN), 1.0 * ~graph.instant, graph.reward)
        )
    if question.form == "mttf":
        return (reward if question.reward else duration) - down
    return down if question.form == "cycle" else reward - duration


def _log_times(graph: Graph) -> np.ndarray | None:
    """The mean time in each state during a cycle, which ends on return to the start or on going down."""
    order = np.argsort(np.arange(graph.size) != graph.regeneration_row, kind="stable")
    rates = graph.inner_rates.toarray()[np.ix_(order, order)]
    rates[:, 0] += graph.rates_to(DOWN)[order]
    logs, times, updates = np.log(rates), np.zeros(graph.size), 0
    times[0] = -np.log(rates[0].sum())
    for state in range(graph.size - 1, 0, -1):
        tick(1 - state / graph.size)
        into, onward = (np.flatnonzero(each > -np.inf) for each in (logs[:state, state], logs[state, :state]))
        if not len(onward) or (updates := updates + len(into) * len(onward)) > _MOST_UPDATES:
            return None
        logs[into, state] -= np.logaddexp.reduce(logs[state, onward])
        through = np.ix_(into, onward)
        logs[through] = np.logaddexp(logs[through], logs[into, state, None] + logs[state, onward])
    for state in range(1, graph.size):
        times[state] = np.logaddexp.reduce(times[:state] + logs[:state, state])
    return times[np.argsort(order)]
