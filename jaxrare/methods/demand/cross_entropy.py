"""Learns, by cross-entropy on pilot paths, which stretches, which failure modes and which outages to make likelier."""

from typing import Any, NamedTuple

import numpy as np

from jaxrare.engine.walk import Paths, Walk
from jaxrare.methods.demand.failure_modes import SPARE_SHARE
from jaxrare.methods.demand.renewal import OUTAGES
from jaxrare.methods.demand.stretch_biasing import StretchBiasing
from jaxrare.methods.run import Run
from jaxrare.systems.demand import DemandSystem

# More paths and rounds learn a better bias, and delay the run.
_PILOT_PATHS = 4096
_MOST_ROUNDS = 8
# The share of elements taken out: more meets deep shortfalls sooner, and spreads the weights wider.
_FIRST_SHARE_OUT = 0.25
_MOST_SHARE_OUT = 0.85
# This many outages a path are spread evenly, so that no element is starved.
_SPARE_OUTAGES = 0.4
# Learning needs so many hits, evens their weights out to this effective size, and stops at the last one.
# Higher is steadier, and takes more rounds.
_FEWEST_HITS = 10
_EFFECTIVE_SIZE = 60
_ENOUGH = 500
# What a round keeps of earlier ones. More is steadier, and slower to forget a poor start.
_MEMORY = 0.8


class Lesson(NamedTuple):
    """What pilots have shown, as sums over them that are weighted by their effective sizes.

    `wanted` is how often each outage comes with a failure. `bands` and `modes` are where and how failures come.
    `seen` counts the outages that the learnt mode drew, and `offered` what that count would be for each unit of
    natural odds.
    """

    size: Any = 0.0
    wanted: Any = 0.0
    bands: Any = 0.0
    modes: Any = 0.0
    seen: Any = 0.0
    offered: Any = 0.0


def tuned(system: DemandSystem, mission: float, run: Run) -> tuple[Walk, Paths]:
    """A tuned walk, and a pilot of it."""
    biasing = StretchBiasing(system, mission)
    natural, bands = biasing.natural[0], biasing.bands
    possible = natural > 0
    even = _tied(possible) / np.maximum(possible.sum(axis=0), 1)
    chances, spare = biasing.spread, even * _SPARE_OUTAGES / max(len(system.elements), 4)
    count = len(biasing.natural)
    modes = ((np.arange(count) == 0) + 1 / count) / 2
    odds = np.maximum(_FIRST_SHARE_OUT * even / np.where(possible, _tied(natural), np.inf), 1)
    known = Lesson()
    for _ in range(_MOST_ROUNDS):
        cells = (1 - SPARE_SHARE) * chances + SPARE_SHARE * biasing.spare_cells
        walk = biasing.walk(odds, cells, (1 - SPARE_SHARE) * modes + SPARE_SHARE / count)
        paths = run.pilot(walk, _PILOT_PATHS)
        if known.size >= _ENOUGH or paths.cut.any():
            break
        if np.count_nonzero(paths.scores.value) < _FEWEST_HITS:
            odds = np.where(possible, 3 * odds, 1)
            continue
        known = _learnt(known, paths, odds, biasing)
        wanted = known.wanted / known.size
        wanted = np.maximum(_tied(wanted), spare) / np.maximum(1 - wanted.sum(axis=0), 1 - _MOST_SHARE_OUT)
        odds = np.where(possible, np.maximum(wanted * known.offered / (_tied(known.seen) + 0.5), 1), 1)
        chances = (known.bands / known.size)[bands] / np.bincount(bands)[bands]
        modes = known.modes / known.size
    return walk, paths


def _learnt(known: Lesson, paths: Paths, odds: np.ndarray, biasing: StretchBiasing) -> Lesson:
    (mode, cell, met), hit, bands = paths.scores.notes, paths.scores.value > 0, biasing.bands
    outages = np.stack([(met >> kind) & 1 for kind in range(len(OUTAGES))], axis=1)
    weights, size = evened(paths.scores.log_weight[hit] + np.log(paths.scores.value[hit]))
    new = Lesson(
        size,
        size * np.tensordot(weights, outages[hit], 1),
        size * np.bincount(bands[cell[hit]], weights, bands.max() + 1),
        size * np.bincount(mode[hit], weights, len(biasing.natural)),
        outages[mode == 0].sum(axis=0),
        odds * ((met[mode == 0] == 0).sum(axis=0) + 1),
    )
    return Lesson(*(_MEMORY * old + each for old, each in zip(known, new, strict=True)))


def _tied(values: np.ndarray) -> np.ndarray:
    """An element's two kinds of repairable outage share one bias, which halves what there is to learn."""
    repairable = np.array([mends for mends, _ in OUTAGES])[:, None]
    return np.where(repairable, (values * repairable).sum(axis=0), values)


def evened(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to 1, taken to a power below 1 if too few would count; and their effective size."""
    sizes: list[float] = []
    while True:
        weights = np.exp(0.85 ** len(sizes) * (log_weights - log_weights.max()))
        weights /= weights.sum()
        sizes.append(1 / (weights @ weights))
        if sizes[-1] >= min(_EFFECTIVE_SIZE, len(weights) / 3):
            return weights, sizes[0]
