"""The sampling distributions of `stretches`: a learnt mode, numbered 0, followed by the system's own `failure_modes`.

Where a mode's outages seldom last long enough to empty the storage, a copy of it makes them do so.
"""

import jax
import numpy as np
from scipy.special import logit

from jaxrare.engine.walk import Walk
from jaxrare.methods.demand.failure_modes import failure_modes
from jaxrare.methods.demand.fleet import MOST_FORCED, Habits, fleet_of, habits_of
from jaxrare.methods.demand.load import MODEL_ERRORS
from jaxrare.methods.demand.load_duration import load_duration
from jaxrare.methods.demand.renewal import OUTAGES
from jaxrare.methods.demand.stretches import Drains, StretchBias, StretchWalker
from jaxrare.systems.demand import DemandSystem
from jaxrare.systems.demand_profile import Demand

# More cells follow short peaks of demand more closely, and need more slots.
_MOST_CELLS = 2048
# Elements age and are lost, so parts of the mission differ in risk even at one demand.
_ERAS = 4
_SLOTS = 2**15
# In a longer stretch outages miss each other; in a shorter one few shortfalls begin. The learnt mode's is in mean
# repair times, and the others' in the time for which all their outages overlap.
_STRETCH, _OVERLAPS = 0.25, 1.5
_MOST_STRETCHES = 2**40
_LEAST_CHANCE = 1e-300
# A mode is copied if its outages last long enough with a chance below exp(−this).
_LEAST_BONUS = 2.0
# A repair that is less likely than exp(−this) to last is taken to be unable to.
_MOST_EFFORT = 200.0


class StretchBiasing:
    """`natural[mode, kind, element]` is roughly the model's own probability of each of the `OUTAGES` in a stretch.

    Cells are grouped in `bands`, over which `spread` draws evenly. `spare_cells` starves no band and no cell.
    """

    def __init__(self, system: DemandSystem, mission: float) -> None:
        self._system, self._mission, self._habits = system, mission, habits_of(system, mission)
        shares = failure_modes(system, mission).shares
        stretches = _stretch_count(system, self._habits, mission)
        copied, self._drains = _drains(system, mission)
        shares = np.vstack([shares, shares[copied]])
        counts = np.append(stretches, mission * (shares @ self._habits.ending) / _OVERLAPS)
        self.cells = min(stretches, _MOST_CELLS)
        self._splits = np.ceil(counts.clip(1, _MOST_STRETCHES) / self.cells)
        self.natural = np.array(
            [_natural_shares(system, mission, self.cells * each) for each in self._splits]
        )
        self._factors = [_factors(*each) for each in zip(shares, self.natural[1:], strict=True)]
        self.bands = _bands(system.demand, mission, self.cells)
        self.spread = 1 / np.bincount(self.bands)[self.bands] / len(np.unique(self.bands))
        self.spare_cells = (self.spread + 1 / self.cells) / 2

    def walk(
        self, learnt: np.ndarray, cells: np.ndarray, modes: np.ndarray, drawn: np.ndarray | None = None
    ) -> Walk:
        """The `learnt` mode raises the odds of each kind of outage by these factors.

        Cells and modes have these chances. If only some modes are `drawn`, the walk estimates their part of the answer.
        """
        biases = np.array([learnt, *self._factors]) - 1
        added = (biases * self.natural).sum(axis=1)
        out = np.maximum(1 - (1 - self._habits.down) / (1 + added), self._habits.down)
        out = out.clip(_LEAST_CHANCE, MOST_FORCED)
        chances = modes if drawn is None else drawn / drawn.sum()
        # A failure that is repaired in good time leaves the element all its chances of being out.
        onward = np.minimum(added, 1 / (1 - MOST_FORCED))
        bias = StretchBias(
            self._mission,
            float(self.cells),
            *_slots(cells),
            chances,
            self._splits,
            np.vstack([np.hstack(list(biases)), onward.ravel()]),
            self._habits.repair_times,
            np.log(modes) + np.log(out).sum(axis=1),
            logit(out).T,
            self._drains,
        )
        return Walk(StretchWalker(self._system), bias, MODEL_ERRORS)


def _drains(system: DemandSystem, mission: float) -> tuple[np.ndarray, Drains | None]:
    """The modes to copy, for the highest demand and for the median one; and the `Drains` of all modes."""
    modes, storage, fleet = failure_modes(system, mission), system.storage, fleet_of(system)
    if not storage or not len(modes.shares):
        return np.zeros(0, int), None
    lowest = np.full(len(modes.shares), np.inf)
    np.minimum.at(lowest, modes.mode_of, modes.found.performance)
    deficits = load_duration(system, mission).reached_for(np.array([[0.0], [0.5]])) - lowest
    deficits = np.minimum(deficits, storage.power)
    deficits[1, deficits[1] == deficits[0]] = 0.0
    level, copied = np.nonzero(deficits * mission > storage.energy)
    times = storage.energy / deficits[level, copied]
    efforts = -np.asarray(jax.jit(jax.vmap(fleet.repairs.log_survival))(times))
    efforts = np.where(
        (modes.shares[copied] > 0) & (efforts < _MOST_EFFORT) & (fleet.repairable > 0), efforts, 0.0
    )
    bonus = (modes.shares[copied] * efforts).sum(axis=1)
    if not (kept := bonus > _LEAST_BONUS).any():
        return np.zeros(0, int), None
    plain = len(modes.shares) + 1
    rows = (
        np.concatenate([np.zeros((plain, *each.shape[1:])), each[kept]]) for each in (times, efforts, bonus)
    )
    return copied[kept], Drains(*(each.T for each in rows))


def _factors(shares: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """What makes elements be out by these shares: half as the model spreads the kinds of outage, and half evenly.

    A shortfall needs one of its outages to begin inside the stretch.
    """
    inside, shares = 1 / max(shares.sum(), 2), np.minimum(shares, MOST_FORCED)
    even = (natural > 0) * np.array([[inside if begins else 1 - inside] for _, begins in OUTAGES])
    kinds = sum(each / np.maximum(each.sum(axis=0), _LEAST_CHANCE) for each in (natural, even)) / 2
    return np.maximum(shares / (1 - shares) * kinds / np.maximum(natural, _LEAST_CHANCE), 1)


def _stretch_count(system: DemandSystem, habits: Habits, mission: float) -> int:
    repairs = habits.failures * fleet_of(system).repairable
    if not repairs @ habits.repair_times > 0:
        return 1
    stretch = _STRETCH * np.average(habits.repair_times, weights=repairs)
    return int(np.clip(mission / stretch, 1, _MOST_STRETCHES))


def _natural_shares(system: DemandSystem, mission: float, stretches: float) -> np.ndarray:
    repairable, habits = fleet_of(system).repairable, habits_of(system, mission)
    failures = {True: habits.failures * repairable, False: habits.failures * (1 - repairable)}
    earlier = {
        True: failures[True] * habits.repair_times / mission * (stretches > 1),
        False: failures[False] / 2 * (stretches > 1),
    }
    if system.start == "steady":
        earlier[True] = habits.down
    return np.array([failures[mends] / stretches if inside else earlier[mends] for mends, inside in OUTAGES])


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


def _slots(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equally likely slots, at least one to a cell, and minus the log chance of the cell in each."""
    counts = (
        np.diff(np.round(np.cumsum([0, *chances]) / chances.sum() * (_SLOTS - len(chances)))).astype(int) + 1
    )
    cells = np.repeat(np.arange(len(chances), dtype=np.int32), counts)
    return cells, np.log(_SLOTS / counts)[cells]
