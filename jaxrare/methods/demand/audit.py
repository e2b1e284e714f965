"""The audits of a demand system: which of its cut sets a run is unlikely to have met, and what those add."""

import math

import numpy as np
from scipy.special import rel_entr, xlogy

from jaxrare.measures import AverageUnavailability, FailureFrequency, Measure, Unreliability, Unserved
from jaxrare.methods.audits import Missed, audited, unmet
from jaxrare.methods.demand.aiming import Aiming
from jaxrare.methods.demand.fleet import MOST_FORCED, habits_of
from jaxrare.methods.demand.survivor import Bias
from jaxrare.methods.demand.ways import SPARE_SHARE, exposure_of, ways_of
from jaxrare.methods.method import Answer
from jaxrare.methods.pilots import PilotSize, try_walk
from jaxrare.methods.run import Run
from jaxrare.systems.demand import DemandSystem

_PILOT = PilotSize(fewest=4096, most=2**16, steps=2**22, enough=100)


def audited_ways(answer: Answer, system: DemandSystem, measure: Measure, run: Run, remedy: str) -> Answer:
    """For a sampler that heads for the system's ways. Where there are too many, some are pooled."""
    return audited(answer, run, lambda: _neglected(answer, system, measure), remedy)


def out_of_reach(
    system: DemandSystem, mission: float, run: Run, paths: float, estimate: float, negligible: float
) -> Missed:
    """What so many weighted paths of the analytic method leave out of their `estimate`: ways that need many outages.

    A pilot measures those, unless a bound shows their share to be `negligible`.
    """
    shares, habits = ways_of(system, mission).shares, habits_of(system, mission)
    onsets = 1 + mission * (shares @ habits.ending) + exposure_of(system, mission).rises[-1]
    bounds = np.exp(_log_chances(shares, habits.down)) * onsets
    starved = unmet(bounds, paths * _reach(system, mission, shares))
    if bounds[starved].sum() <= negligible * estimate:
        return Missed(0.0, 0.0, _covers(system, mission))
    aiming = Aiming(system, mission)
    evenly = np.full(len(aiming.natural), 1 / len(aiming.natural))
    walk = aiming.walk(np.ones_like(aiming.natural[0]), aiming.spare_cells, evenly, np.append(False, starved))
    return Missed.of(try_walk(run, walk, _PILOT).paths.values()[0] / estimate, _covers(system, mission))


def _reach(system: DemandSystem, mission: float, shares: np.ndarray) -> np.ndarray:
    """Roughly how often a weighted path of the analytic method comes to within one failure of each way.

    The first failure is biased by itself and the last is integrated. Those between have to pile up.
    """
    habits, count, sizes = habits_of(system, mission), len(system.elements), shares.sum(axis=1)
    biased = Bias.of(system, mission).pile_up / count * np.maximum(sizes / math.e, 1)
    piling = np.minimum(np.maximum(habits.down, biased[:, None]), MOST_FORCED)
    between = _log_chances(shares, piling) - 2 * xlogy(shares, piling).sum(axis=1) / sizes
    return shares @ np.maximum(habits.failures, 1 / count) * np.exp(between)


def _neglected(answer: Answer, system: DemandSystem, measure: Measure) -> Missed:
    mission = measure.time or 0.0
    ways, storage = ways_of(system, mission), system.storage
    members, performance = ways.found.members, ways.found.performance
    if not len(members):
        return Missed(0.0)
    weights = _weights(system, measure, performance + (storage.power if storage else 0.0))
    drawn = np.where(members, np.minimum(ways.shares[ways.way_of], MOST_FORCED), 1.0).prod(axis=1)
    meetings = drawn * answer.paths * SPARE_SHARE / (len(ways.shares) + 1)
    missed = weights[unmet(weights, meetings)].sum()
    return Missed(float(missed / abs(answer.estimate)), 0.0, _covers(system, mission))


def _weights(system: DemandSystem, measure: Measure, performance: np.ndarray) -> np.ndarray:
    """Roughly what each cut set adds to the measure, if it falls short of all demand beyond its `performance`."""
    mission = measure.time or 0.0
    members, habits = ways_of(system, mission).found.members, habits_of(system, mission)
    exposure = exposure_of(system, mission)
    worth, rises = exposure.beyond(performance)
    if isinstance(measure, Unreliability | FailureFrequency):
        worth = worth * (members @ habits.ending) + rises + (worth > 0) * isinstance(measure, Unreliability)
    elif isinstance(measure, Unserved):
        worth = worth * (exposure.levels[0] - performance)
    span = mission if isinstance(measure, AverageUnavailability | FailureFrequency) else 1.0
    return np.where(members, habits.down, 1.0).prod(axis=1) * worth / span


def _log_chances(shares: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Chernoff's bound on drawing outages like those of each way, where elements are out by these `chances`."""
    divergences = rel_entr(shares, chances) + rel_entr(1 - shares, 1 - chances)
    return -np.where(shares > chances, divergences, 0.0).sum(axis=1)


def _covers(system: DemandSystem, mission: float) -> str:
    return f"{len(ways_of(system, mission).way_of):,} minimal cut sets that a search found, and their like"
