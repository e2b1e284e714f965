"""The audits of a demand system: which of its cut sets a run is unlikely to have met, and what those add."""

import numpy as np

from jaxrare.measures import AverageUnavailability, FailureFrequency, Measure, Unreliability, Unserved
from jaxrare.methods.audits import Missed, audited, unmet
from jaxrare.methods.demand.failure_modes import SPARE_SHARE, failure_modes, log_chances
from jaxrare.methods.demand.fleet import MOST_FORCED, habits_of
from jaxrare.methods.demand.load_duration import load_duration
from jaxrare.methods.demand.stretch_biasing import StretchBiasing
from jaxrare.methods.demand.survivor import Bias
from jaxrare.methods.method import Answer
from jaxrare.methods.pilots import PilotSize, try_walk
from jaxrare.methods.run import Run
from jaxrare.systems.demand import DemandSystem

_PILOT = PilotSize(fewest=4096, most=2**16, steps=2**22, enough=100)


def audited_modes(answer: Answer, system: DemandSystem, measure: Measure, run: Run, remedy: str) -> Answer:
    """For a sampler that heads for the system's failure modes. Where there are too many, some are pooled."""
    return audited(answer, run, lambda: _neglected(answer, system, measure), remedy)


def out_of_reach(
    system: DemandSystem, mission: float, run: Run, paths: float, estimate: float, negligible: float
) -> Missed:
    """What so many weighted paths of the analytic method leave out of their `estimate`: modes that need many outages.

    A pilot measures those, unless a bound shows their share to be `negligible`.
    """
    shares, habits = failure_modes(system, mission).shares, habits_of(system, mission)
    onsets = 1 + mission * (shares @ habits.ending) + load_duration(system, mission).rises[-1]
    bounds = np.exp(log_chances(shares, habits.down)) * onsets
    starved = unmet(bounds, paths * Bias.of(system, mission).reach(habits, shares))
    if bounds[starved].sum() <= negligible * estimate:
        return Missed(0.0, 0.0, _covers(system, mission))
    biasing = StretchBiasing(system, mission)
    evenly = np.full(len(biasing.natural), 1 / len(biasing.natural))
    walk = biasing.walk(
        np.ones_like(biasing.natural[0]), biasing.spare_cells, evenly, np.append(False, starved)
    )
    return Missed.of(try_walk(run, walk, _PILOT).paths.values()[0] / estimate, _covers(system, mission))


def _neglected(answer: Answer, system: DemandSystem, measure: Measure) -> Missed:
    mission = measure.time or 0.0
    modes, storage = failure_modes(system, mission), system.storage
    members, performance = modes.found.members, modes.found.performance
    if not len(members):
        return Missed(0.0)
    weights = _weights(system, measure, performance + (storage.power if storage else 0.0))
    drawn = np.where(members, np.minimum(modes.shares[modes.mode_of], MOST_FORCED), 1.0).prod(axis=1)
    meetings = drawn * answer.paths * SPARE_SHARE / (len(modes.shares) + 1)
    missed = weights[unmet(weights, meetings)].sum()
    return Missed(float(missed / abs(answer.estimate)), 0.0, _covers(system, mission))


def _weights(system: DemandSystem, measure: Measure, performance: np.ndarray) -> np.ndarray:
    """Roughly what each cut set adds to the measure, if it falls short of all demand beyond its `performance`."""
    mission = measure.time or 0.0
    members, habits = failure_modes(system, mission).found.members, habits_of(system, mission)
    curve = load_duration(system, mission)
    worth, rises = curve.beyond(performance)
    if isinstance(measure, Unreliability | FailureFrequency):
        worth = worth * (members @ habits.ending) + rises + (worth > 0) * isinstance(measure, Unreliability)
    elif isinstance(measure, Unserved):
        worth = worth * (curve.levels[0] - performance)
    span = mission if isinstance(measure, AverageUnavailability | FailureFrequency) else 1.0
    return np.where(members, habits.down, 1.0).prod(axis=1) * worth / span


def _covers(system: DemandSystem, mission: float) -> str:
    return f"{len(failure_modes(system, mission).mode_of):,} minimal cut sets that a search found, and their like"
