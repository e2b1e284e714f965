"""The ways in which a demand system falls short, for samplers to head for.

A *way* gives each element a chance of being out. It stands for a family of cut sets that overlap and are of about one
size, or for a single set that its family's way would seldom draw. All of this only guides: no answer depends on it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit

from jaxrare.methods.demand.cut_search import Found, cut_sets_at
from jaxrare.methods.demand.fleet import habits_of
from jaxrare.systems.demand import DemandSystem

# This share of the paths is spread evenly over the ways, so that none rests on a pilot's luck.
SPARE_SHARE = 0.25
# A way slows each step about as much as two elements do. So there are up to half as many, within these limits.
_FEWEST_ALLOWED, _MOST_ALLOWED = 96, 512
# A family's way serves its sets if it draws just one of them this often.
_SERVED = 0.05
# Sets are sought at the levels that the demand reaches for these shares of the time.
_TIME_SHARES = (0.0, 0.01, 0.5)
# Capacities within this factor play one role in a family. So do elements that it holds within this factor as often.
_LIKE_CAPACITY, _LIKE_FREQUENCY = 1.5, 3.0
_SUREST = 1 - 1e-9


class Ways(NamedTuple):
    """`shares` is shaped [way, element]. `way_of` names the way that is to draw each set that was `found`."""

    shares: np.ndarray
    found: Found
    way_of: np.ndarray


class Exposure(NamedTuple):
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
def exposure_of(system: DemandSystem, mission: float) -> Exposure:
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
    return Exposure(levels[order], np.cumsum(lengths[order]), np.cumsum(rises[order]))


@lru_cache(maxsize=8)
def ways_of(system: DemandSystem, mission: float) -> Ways:
    levels = exposure_of(system, mission).reached_for(np.array(_TIME_SHARES))
    down = habits_of(system, mission).down
    if system.storage:
        levels = np.append(levels, levels - system.storage.power)
    found = cut_sets_at(system, np.unique(levels))
    found = Found(*(each[~(found.members & (down == 0)).any(axis=1)] for each in found))
    if not len(members := found.members):
        return Ways(np.zeros(members.shape), found, np.zeros(0, int))
    logs = members @ np.log(np.where(down > 0, down, 1.0))
    most = int(np.clip(len(down) // 2, _FEWEST_ALLOWED, _MOST_ALLOWED))
    way_of = _families(members, logs, most)
    shares = np.array([_shares(system, members[way_of == way], down) for way in range(way_of.max() + 1)])
    drawn = np.where(members, shares[way_of], 1 - shares[way_of]).prod(axis=1)
    # A set that was found only once stands for many more, which no list of single sets could hold.
    neglected = np.flatnonzero((np.bincount(way_of, drawn)[way_of] < _SERVED) & (found.finds > 1))
    neglected = neglected[np.argsort(-logs[neglected], stable=True)][: max(most - len(shares), 0)]
    way_of[neglected] = len(shares) + np.arange(len(neglected))
    return Ways(np.vstack([shares, members[neglected]]), found, way_of)


def _families(members: np.ndarray, logs: np.ndarray, most: int) -> np.ndarray:
    """Each set's family. Beyond the `most` likeliest, families are pooled by the size of their sets."""
    sizes = members.sum(axis=1)
    # A way draws its number of outages to within about the square root.
    grades = np.unique(np.minimum(sizes, (2 * np.sqrt(sizes)).astype(int) + 2), return_inverse=True)[1]
    sets, elements = np.nonzero(members)
    places = np.unique(grades[sets] * members.shape[1] + elements, return_inverse=True)[1]
    holds = sparse.csr_array((np.ones(len(sets)), (sets, places)))
    count, families = connected_components(holds @ holds.T, directed=False)
    likeliest = np.full(count, -np.inf)
    np.maximum.at(likeliest, families, logs)
    ranks = np.argsort(np.argsort(-likeliest, stable=True))[families]
    return np.unique(np.where(ranks < most, ranks, most + grades), return_inverse=True)[1]


def _shares(system: DemandSystem, members: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Elements of one role are out as many at a time as in these sets, and each by its own odds."""
    frequencies, shares = members.mean(axis=0), np.zeros(len(down))
    held = np.flatnonzero(frequencies)
    if system.additive:
        roles = np.floor(np.log(system.given_performance[held] + 1e-300) / np.log(_LIKE_CAPACITY))
    else:
        roles = frequencies[held] > _LIKE_FREQUENCY * frequencies[held].mean()
    for role in np.unique(roles):
        own = held[roles == role]
        shares[own] = _summing_to(frequencies[own].sum(), down[own])
    return shares


def _summing_to(count: float, chances: np.ndarray) -> np.ndarray:
    """The chances, with their odds raised by one factor."""
    from scipy.optimize import brentq

    odds, count = logit(chances), min(count, _SUREST * len(chances))
    even = logit(count / len(chances))
    shift = brentq(
        lambda shift: expit(odds + shift).sum() - count, even - odds.max() - 1, even - odds.min() + 1
    )
    return expit(odds + shift)
