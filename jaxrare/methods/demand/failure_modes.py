"""The failure modes of a demand system, for samplers to head for.

A *failure mode* gives each element a chance of being out. It stands for a family of minimal cut sets that overlap and
are of about one size, or for a single set that its family's mode would seldom draw. All of this only guides: no
answer depends on it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit, rel_entr

from jaxrare.methods.demand.cut_search import Found, cut_sets_at
from jaxrare.methods.demand.fleet import habits_of
from jaxrare.methods.demand.load_duration import load_duration
from jaxrare.systems.demand import DemandSystem

# This share of the paths is spread evenly over the modes, so that none rests on a pilot's luck.
SPARE_SHARE = 0.25
# A mode slows each step about as much as two elements do. So there are up to half as many, within these limits.
_FEWEST_ALLOWED, _MOST_ALLOWED = 96, 512
# A family's mode serves its sets if it draws just one of them this often.
_SERVED = 0.05
# Sets are sought at the levels that the demand reaches for these shares of the time.
_TIME_SHARES = (0.0, 0.01, 0.5)
# Capacities within this factor play one role in a family. So do elements that it holds within this factor as often.
_LIKE_CAPACITY, _LIKE_FREQUENCY = 1.5, 3.0
_SUREST = 1 - 1e-9


class FailureModes(NamedTuple):
    """`shares` is shaped [mode, element]. `mode_of` names the mode that is to draw each set that was `found`."""

    shares: np.ndarray
    found: Found
    mode_of: np.ndarray


@lru_cache(maxsize=8)
def failure_modes(system: DemandSystem, mission: float) -> FailureModes:
    levels = load_duration(system, mission).reached_for(np.array(_TIME_SHARES))
    down = habits_of(system, mission).down
    if system.storage:
        levels = np.append(levels, levels - system.storage.power)
    found = cut_sets_at(system, np.unique(levels))
    found = Found(*(each[~(found.members & (down == 0)).any(axis=1)] for each in found))
    if not len(members := found.members):
        return FailureModes(np.zeros(members.shape), found, np.zeros(0, int))
    logs = members @ np.log(np.where(down > 0, down, 1.0))
    most = int(np.clip(len(down) // 2, _FEWEST_ALLOWED, _MOST_ALLOWED))
    mode_of = _families(members, logs, most)
    shares = np.array([_shares(system, members[mode_of == mode], down) for mode in range(mode_of.max() + 1)])
    drawn = np.where(members, shares[mode_of], 1 - shares[mode_of]).prod(axis=1)
    # A set that was found only once stands for many more, which no list of single sets could hold.
    neglected = np.flatnonzero((np.bincount(mode_of, drawn)[mode_of] < _SERVED) & (found.finds > 1))
    neglected = neglected[np.argsort(-logs[neglected], stable=True)][: max(most - len(shares), 0)]
    mode_of[neglected] = len(shares) + np.arange(len(neglected))
    return FailureModes(np.vstack([shares, members[neglected]]), found, mode_of)


def log_chances(shares: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Chernoff's bound on drawing outages like those of each mode, where elements are out by these `chances`."""
    divergences = rel_entr(shares, chances) + rel_entr(1 - shares, 1 - chances)
    return -np.where(shares > chances, divergences, 0.0).sum(axis=1)


def _families(members: np.ndarray, logs: np.ndarray, most: int) -> np.ndarray:
    """Each set's family. Beyond the `most` likeliest, families are pooled by the size of their sets."""
    sizes = members.sum(axis=1)
    # A mode draws its number of outages to within about the square root.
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
