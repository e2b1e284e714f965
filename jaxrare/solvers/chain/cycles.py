"""An explored chain with no end to its time: its cycles, its MTTF and its long run."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxrare.errors import ModelError
from jaxrare.solvers.chain.exploring import DOWN, OUTSIDE, Graph
from jaxrare.solvers.chain.missions import ENDLESS
from jaxrare.solvers.chain.sojourns import can_reach, sojourns
from jaxrare.statistics.figures import SMALLEST


@dataclass(frozen=True)
class Excursion:
    """What happens from a start until the path has returned to the regeneration state, or is down,
    outside the graph or trapped for good."""

    times: np.ndarray
    returned: float
    down: float
    outside: float
    trapped: float
    duration: float
    reward: float


def cycle_of(graph: Graph) -> Excursion:
    return _excursion(graph, np.eye(1, graph.size, graph.regeneration_row)[0])


def _excursion(graph: Graph, start: np.ndarray) -> Excursion:
    returning, to_down, to_outside = (
        graph.rates_to(each) for each in (graph.regeneration_row, DOWN, OUTSIDE)
    )
    rates = sparse.csr_array(graph.inner_rates.multiply(np.arange(graph.size) != graph.regeneration_row))
    rates.eliminate_zeros()
    returning = returning if graph.regeneration_row >= 0 else np.zeros(graph.size)
    leak = returning + to_down + to_outside
    free = can_reach(rates, leak > 0)
    to_trap = rates @ (~free).astype(float)
    wanted = np.array([returning, to_down, to_outside, to_trap, ~graph.instant, graph.reward])
    times = np.zeros(graph.size)
    times[free] = sojourns(rates[free][:, free], (leak + to_trap)[free], start[free], wanted[:, free])
    returned, down, outside, trapped, duration, reward = (wanted @ times).tolist()
    return Excursion(times, returned, down, outside, trapped + start[~free].sum(), duration, reward)


def may_never_fail(graph: Graph) -> bool:
    return not can_reach(graph.inner_rates, graph.rates_to(DOWN) + graph.rates_to(OUTSIDE) > 0).all()


def _first_and_later(graph: Graph) -> tuple[Excursion, Excursion]:
    """The excursion from the start, and the cycle that follows each return to the regeneration state."""
    cycle = cycle_of(graph) if graph.regeneration_row >= 0 else None
    first = cycle if cycle and len(graph.starts) == 1 else _excursion(graph, graph.start_vector())
    return first, cycle or first


def mean_time_to_failure(graph: Graph, as_reward: bool = False) -> float:
    """Or the mean reward until then. NaN if that is beyond float64."""
    if may_never_fail(graph):
        return math.inf
    first, cycle = _first_and_later(graph)
    if first.returned and cycle.down < SMALLEST:
        return math.nan
    once, each = (part.reward if as_reward else part.duration for part in (first, cycle))
    mean = once + (first.returned * each / cycle.down if first.returned else 0.0)
    return math.nan if math.isinf(mean) else mean


def ever_down(graph: Graph) -> tuple[float, float]:
    """The chances of going down in the end, and of going outside first."""
    first, cycle = _first_and_later(graph)
    ending = cycle.down + cycle.outside + cycle.trapped
    cycles = first.returned / ending if ending else 0.0
    down = graph.start_chance(DOWN) + first.down + cycles * cycle.down
    return down, graph.start_chance(OUTSIDE) + first.outside + cycles * cycle.outside


def never_down(graph: Graph) -> float:
    """Of a closed graph."""
    first, cycle = _first_and_later(graph)
    ending = cycle.down + cycle.trapped
    return first.trapped + first.returned * (cycle.trapped / ending if ending else 1.0)


def classes_of(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """The number of each state's communicating class, and whether each class is closed."""
    count, labels = csgraph.connected_components(graph.inner_rates, connection="strong")
    source, target = graph.inner_rates.nonzero()
    closed = np.ones(count, bool)
    closed[labels[source[labels[source] != labels[target]]]] = False
    return labels, closed


def long_run(graph: Graph, rewards: np.ndarray) -> np.ndarray:
    """The mean of each row of `rewards`. Each closed class of states has its own, and a chance of being entered."""
    rates, start = graph.inner_rates, graph.start_vector()
    labels, closed = classes_of(graph)
    count, recurrent = len(closed), closed[labels]
    # One unit of time in the first state of each class fixes the time in the others.
    anchors = np.zeros(graph.size, bool)
    anchors[np.unique(labels, return_index=True)[1][closed]] = True
    times = anchors + _times_within(
        rates, recurrent & ~anchors, anchors @ rates, np.vstack([~graph.instant, rewards])
    )
    durations, *earned = (np.bincount(labels, times * each, count) for each in (~graph.instant, *rewards))
    if not durations[closed].all():
        raise ModelError(ENDLESS)
    means = (np.array(earned) / np.where(closed, durations, 1.0))[:, labels] * recurrent
    passing = _times_within(rates, ~recurrent, start, (rates @ means.T).T)
    return means @ (start + passing @ rates)


def _times_within(
    rates: sparse.csr_array, inside: np.ndarray, start: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    times, leak = np.zeros(len(inside)), rates @ (~inside).astype(float)
    times[inside] = sojourns(
        rates[inside][:, inside], leak[inside], start[inside], wanted[:, inside].astype(float)
    )
    return times
