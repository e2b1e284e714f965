"""Learns, by cross-entropy on pilot paths, which stretches of the mission and which outages to make likelier."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrare.engine.walk import Paths, Walk
from jaxrare.methods.demand.fleet import Habits, fleet_of, habits_of
from jaxrare.methods.demand.load import MODEL_ERRORS
from jaxrare.methods.demand.renewal import OUTAGES
from jaxrare.methods.demand.stretches import StretchBias, StretchWalker
from jaxrare.methods.run import Run
from jaxrare.systems.demand import DemandSystem
from jaxrare.systems.demand_profile import Demand

# More paths and rounds learn a better bias, and delay the run.
_PILOT_PATHS = 4096
_MOST_ROUNDS = 8
# More cells follow short peaks of demand more closely, and need more slots.
_MOST_CELLS = 2048
# Elements age and are lost, so parts of the mission differ in risk even at one demand.
_ERAS = 4
_SLOTS = 2**15
# In mean repair times. In a longer stretch outages miss each other; in a shorter one few shortfalls begin.
_STRETCH = 0.25
# The share of elements taken out: more meets deep shortfalls sooner, and spreads the weights wider.
_FIRST_SHARE_OUT = 0.25
_MOST_SHARE_OUT = 0.85
# This many outages a path, and this share of the stretches, are spread evenly, so that no cause is starved.
_SPARE_OUTAGES = 0.4
_SPARE_SHARE = 0.2
# Learning needs so many hits, evens their weights out to this effective size, and stops at the last one.
# Higher is steadier, and takes more rounds.
_FEWEST_HITS = 10
_EFFECTIVE_SIZE = 60
_ENOUGH = 500
# What a round keeps of earlier ones. More is steadier, and slower to forget a poor start.
_MEMORY = 0.8


class Lesson(NamedTuple):
    """What pilots have shown, as sums over them that are weighted by their effective sizes.

    `wanted` is how often each outage comes with a failure, and `bands` where in the mission failures come.
    `seen` counts the outages drawn, and `offered` what that count would be for each unit of natural odds.
    """

    size: Any = 0.0
    wanted: Any = 0.0
    bands: Any = 0.0
    seen: Any = 0.0
    offered: Any = 0.0


def tuned(system: DemandSystem, mission: float, run: Run) -> tuple[Walk, Paths]:
    """A tuned walk, and a pilot of it."""
    habits = habits_of(system, mission)
    stretches = _stretch_count(system, habits, mission)
    cells = min(stretches, _MOST_CELLS)
    splits = math.ceil(stretches / cells)
    natural = _natural_shares(system, habits, mission, cells * splits)
    possible = natural > 0
    even = _tied(possible) / np.maximum(possible.sum(axis=0), 1)
    bands = _bands(system.demand, mission, cells)
    spread = 1 / np.bincount(bands)[bands] / len(np.unique(bands))
    chances, spare = spread, even * _SPARE_OUTAGES / max(len(system.elements), 4)
    odds = np.maximum(_FIRST_SHARE_OUT * even / np.where(possible, _tied(natural), np.inf), 1)
    known = Lesson()
    for _ in range(_MOST_ROUNDS):
        slots = _slots((1 - _SPARE_SHARE) * chances + _SPARE_SHARE * (spread + 1 / cells) / 2, splits)
        onward = np.minimum(((odds - 1) * natural).sum(axis=0), 1 / (1 - _MOST_SHARE_OUT))
        bias = StretchBias(
            mission, float(cells), float(splits), *slots, np.vstack([odds - 1, onward]), habits.repair_times
        )
        walk = Walk(StretchWalker(system), bias, MODEL_ERRORS)
        paths = run.pilot(walk, _PILOT_PATHS)
        if known.size >= _ENOUGH or paths.cut.any():
            break
        if np.count_nonzero(paths.scores.value) < _FEWEST_HITS:
            odds = np.where(possible, 3 * odds, 1)
            continue
        known = _learnt(known, paths, odds, bands)
        wanted = known.wanted / known.size
        wanted = np.maximum(_tied(wanted), spare) / np.maximum(1 - wanted.sum(axis=0), 1 - _MOST_SHARE_OUT)
        odds = np.where(possible, np.maximum(wanted * known.offered / (_tied(known.seen) + 0.5), 1), 1)
        chances = (known.bands / known.size)[bands] / np.bincount(bands)[bands]
    return walk, paths


def _learnt(known: Lesson, paths: Paths, odds: np.ndarray, bands: np.ndarray) -> Lesson:
    (cell, met), hit = paths.scores.notes, paths.scores.value > 0
    outages = np.stack([(met >> kind) & 1 for kind in range(len(OUTAGES))], axis=1)
    weights, size = evened(paths.scores.log_weight[hit] + np.log(paths.scores.value[hit]))
    new = Lesson(
        size,
        size * np.tensordot(weights, outages[hit], 1),
        size * np.bincount(bands[cell[hit]], weights, bands.max() + 1),
        outages.sum(axis=0),
        odds * ((met == 0).sum(axis=0) + 1),
    )
    return Lesson(*(_MEMORY * old + each for old, each in zip(known, new, strict=True)))


def _tied(values: np.ndarray) -> np.ndarray:
    """An element's two kinds of repairable outage share one bias, which halves what there is to learn."""
    repairable = np.array([mends for mends, _ in OUTAGES])[:, None]
    return np.where(repairable, (values * repairable).sum(axis=0), values)


def _stretch_count(system: DemandSystem, habits: Habits, mission: float) -> int:
    repairs = habits.failures * fleet_of(system).repairable
    if not repairs @ habits.repair_times > 0:
        return 1
    return int(np.clip(mission / (_STRETCH * np.average(habits.repair_times, weights=repairs)), 1, 2**40))


def _natural_shares(system: DemandSystem, habits: Habits, mission: float, stretches: int) -> np.ndarray:
    """Roughly the probability of each kind of outage, by each element, under the model's own distribution."""
    repairable = fleet_of(system).repairable
    earlier = {True: habits.repair_times / mission * (stretches > 1), False: 0.5 * (stretches > 1)}
    return np.array(
        [
            habits.failures
            * (repairable if mends else 1 - repairable)
            * (1 / stretches if inside else earlier[mends])
            for mends, inside in OUTAGES
        ]
    )


def _bands(demand: Demand, mission: float, cells: int) -> np.ndarray:
    """Groups of cells in one era and of like peak demand: the highest, the next two, the next four, ..."""
    edges = np.linspace(0, mission, cells + 1)
    peaks = sum(_peaks(*example, demand, edges) for example in zip(demand.levels, demand.times, strict=True))
    higher = np.searchsorted(np.sort(-peaks), -peaks)
    return np.log2(higher + 1).astype(int) * _ERAS + np.arange(cells) * _ERAS // cells


def _peaks(levels: np.ndarray, times: np.ndarray, demand: Demand, edges: np.ndarray) -> np.ndarray:
    periods, local = np.divmod(edges, demand.end) if demand.periodic else (np.zeros(len(edges)), edges)
    steps = np.searchsorted(times, local, "right") - 1
    counts = np.minimum(np.diff(periods * len(times) + steps) + 1, len(times)).astype(int)
    twice = np.concatenate([levels, levels, levels[:1]])
    return np.maximum.reduceat(twice, np.column_stack([steps[:-1], steps[:-1] + counts]).ravel())[::2]


def _slots(chances: np.ndarray, splits: int) -> tuple[np.ndarray, np.ndarray]:
    """Equally likely slots, at least one to a cell, and minus the log chance of a stretch in each."""
    counts = (
        np.diff(np.round(np.cumsum([0, *chances]) / chances.sum() * (_SLOTS - len(chances)))).astype(int) + 1
    )
    cells = np.repeat(np.arange(len(chances), dtype=np.int32), counts)
    return cells, np.log(splits * (_SLOTS / counts))[cells]


def evened(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to 1, taken to a power below 1 if too few would count; and their effective size."""
    sizes: list[float] = []
    while True:
        weights = np.exp(0.85 ** len(sizes) * (log_weights - log_weights.max()))
        weights /= weights.sum()
        sizes.append(1 / (weights @ weights))
        if sizes[-1] >= min(_EFFECTIVE_SIZE, len(weights) / 3):
            return weights, sizes[0]
