"""The load duration curve of a mission."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxrare.systems.demand import DemandSystem


class LoadDuration(NamedTuple):
    """Levels of demand from the highest down; and how long, and how many times, the mission reaches each."""

    levels: np.ndarray
    times: np.ndarray
    rises: np.ndarray

    def reached_for(self, shares: np.ndarray) -> np.ndarray:
        """The levels that the demand reaches for these shares of the time."""
        return self.levels[np.searchsorted(self.times, shares * self.times[-1])]

    def beyond(self, performance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The time for which the demand passes each performance, and at most how often it rises past it."""
        passed = np.searchsorted(-self.levels, -performance)
        return np.append(0.0, self.times)[passed], np.append(0.0, self.rises)[passed]


@lru_cache(maxsize=8)
def load_duration(system: DemandSystem, mission: float) -> LoadDuration:
    """The examples of a drawn demand stand for it, with all their steps alike."""
    demand = system.demand
    if demand.drawn:
        levels, periods = demand.levels.ravel(), max(mission / demand.end, 1.0)
        lengths, repeats = np.full(levels.size, mission / levels.size), periods / len(demand.levels)
        rises = np.full(levels.size, repeats)
    else:
        spans = demand.spans(0.0, mission, folded=True)
        levels, lengths = spans.levels, spans.lengths * spans.repeats
        rises = (spans.levels > spans.before) * spans.repeats
    order = np.argsort(-levels, stable=True)
    return LoadDuration(levels[order], np.cumsum(lengths[order]), np.cumsum(rises[order]))
