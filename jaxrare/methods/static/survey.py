"""Pilot runs that survey the cuts beyond the list, and the mixture that results."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from jaxrare.engine.walk import Walk
from jaxrare.methods.run import Run
from jaxrare.methods.static.cut_list import CutList, membership
from jaxrare.methods.static.distributions import RUNGS, ladder
from jaxrare.methods.static.fitting import Families
from jaxrare.methods.static.logic import failure_costs, tables_of
from jaxrare.methods.static.mixture import Mixture, MixtureWalker, unpacked
from jaxrare.methods.static.witnesses import witnesses
from jaxrare.systems.static.structure import Logic
from jaxrare.watch import stage

LADDER_SHARE = 0.15
_FAMILY_SHARES = (0.15, 0.7)
_PILOT_FAMILY_SHARE = 0.8
_PILOT_PATHS = 8192
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 12
# Below this share of the answer, the unlisted cuts are surveyed only while their estimate still doubles.
_IMMATERIAL = 1e-5
# The largest weights are levelled down to this rank, so that a few lucky cuts cannot decide the fit.
_LEVELLED = 64
_BAND_RATIO = 1.6


class _Census:
    """The distinct cuts met so far, each with the summed weight of the paths that it explained.

    The `limit` likeliest make the list, and the families describe the others.
    """

    def __init__(self, costs: np.ndarray, limit: int) -> None:
        self._costs, self._limit, self._rows, self._paths = costs, limit, dict[bytes, int](), 0
        self._cuts, self._log_sums = sparse.csr_array((0, len(costs))), np.zeros(0)

    def add(self, cuts: np.ndarray, log_weights: np.ndarray, paths: int) -> None:
        known, keys = len(self._rows), map(bytes, np.packbits(cuts, axis=1))
        rows = np.array([self._rows.setdefault(key, len(self._rows)) for key in keys], int)
        distinct, firsts = np.unique(rows, return_index=True)
        new = sparse.csr_array(cuts[firsts[distinct >= known]], dtype=float)
        self._cuts, self._paths = sparse.vstack([self._cuts, new], "csr"), self._paths + paths
        self._log_sums = np.append(self._log_sums, np.full(new.shape[0], -np.inf))
        np.logaddexp.at(self._log_sums, rows, log_weights)

    def listed(self) -> np.ndarray:
        return self._cuts[np.argsort(self._cuts @ self._costs, kind="stable")[: self._limit]].toarray() > 0

    def families(self, even_share: float) -> Families:
        """`even_share` is spread over bands of cut size.

        Countless long cuts can outweigh the short ones, and show it only once some distributions have come near them.
        """
        if not self._rows:
            return Families.uninformed(len(self._costs))
        costs = self._cuts @ self._costs
        # A listed cut counts as one at the list's edge: it shows where others lie, and needs no help itself.
        edge = np.sort(costs)[: self._limit][-1]
        logs = np.maximum(self._log_sums - math.log(max(self._paths, 1)), -np.maximum(costs, edge))
        bands = np.floor(np.log(np.maximum(self._cuts.sum(axis=1), 1)) / math.log(_BAND_RATIO))
        even, overall = np.zeros(len(logs)), np.zeros(len(logs))
        for members in (bands == band for band in np.unique(bands)):
            level = np.sort(logs[members])[-min(_LEVELLED, members.sum() // 4 + 1)]
            even[members] = special.softmax(np.minimum(logs[members], level))
            overall[members] = even[members] * special.softmax(logs)[members].sum()
        weights = (1 - even_share) * overall + even_share * even / even.sum()
        kept = np.flatnonzero(weights > 1e-4 / len(weights))
        return Families.fitted(self._cuts[kept], weights[kept])


class Survey(NamedTuple):
    walk: Walk
    listed: np.ndarray


@stage("pilot")
def surveyed(logic: Logic, q: np.ndarray, found: CutList, cut_limit: int, run: Run) -> Survey:
    tables, rungs, costs = tables_of(logic), ladder(q), failure_costs(q)
    complete = found.floor == math.inf
    census = _Census(costs, cut_limit)
    known = found.cuts + found.others
    census.add(membership(known, len(q)), np.full(len(known), -np.inf), 0)

    def walk(families: Families, share: float, strays: float, largest: float) -> Walk:
        chances = np.vstack([rungs, families.distributions(q, strays, largest)])
        shares = np.concatenate([np.full(RUNGS, LADDER_SHARE / RUNGS), share * families.shares])
        room = len(found.cuts) if complete else cut_limit
        return Walk(MixtureWalker(), (tables, Mixture.of(q, chances, shares, census.listed(), room)))

    log_shares: list[float] = []
    for _ in range(0 if complete else _MOST_ROUNDS):
        # A pilot looks further afield than the main sample will.
        pilot = walk(census.families(even_share=0.3), _PILOT_FAMILY_SHARE, strays=2, largest=0.95)
        scores = run.pilot(pilot, _PILOT_PATHS).scores
        down, missed = scores.value
        if not missed.any():
            break
        logs = scores.log_weight[missed]
        census.add(witnesses(logic, unpacked(scores.notes[missed], len(q)), costs), logs, _PILOT_PATHS)
        log_shares.append(special.logsumexp(logs) - special.logsumexp(scores.log_weight[down]))
        if len(log_shares) >= _FEWEST_ROUNDS and _settled(log_shares[-_FEWEST_ROUNDS:], logs):
            break
    share = np.clip(3 * math.exp(max(log_shares[-_FEWEST_ROUNDS:], default=-math.inf)), *_FAMILY_SHARES)
    return Survey(walk(census.families(even_share=0.1), share, strays=0.5, largest=0.98), census.listed())


def _settled(log_shares: list[float], log_weights: np.ndarray) -> bool:
    """Whether the failures that no listed cut explains are well sampled, or few and not growing."""
    if max(log_shares) < math.log(_IMMATERIAL) and log_shares[-1] < log_shares[0] + math.log(2):
        return True
    return 1 / np.square(special.softmax(log_weights)).sum() > 2 * _LEVELLED
