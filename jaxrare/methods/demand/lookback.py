"""The method `lookback`, for the expected time, amount and number of a demand system's shortfalls."""

import math
from dataclasses import dataclass

import numpy as np

from jaxrare.engine.walk import Walk
from jaxrare.measures import FailureFrequency, Measure, Unreliability, Unserved
from jaxrare.methods.demand.audit import audited_modes
from jaxrare.methods.demand.cross_entropy import evened
from jaxrare.methods.demand.crude import formula_of
from jaxrare.methods.demand.failure_modes import SPARE_SHARE
from jaxrare.methods.demand.instants import InstantBias, InstantWalker
from jaxrare.methods.demand.load import MODEL_ERRORS
from jaxrare.methods.demand.tilts import Choice, planned, step_count
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.systems.demand import DemandSystem
from jaxrare.watch import stage

# The tables grow with the demand's steps, and a path's length may with an element's failures.
_MOST_STEPS, _MOST_CYCLES = 2**21, 10**5
# Pilots end with one whose hits count as this many equal ones. More learn the tilts' weights better, and delay the run.
_PILOT_PATHS, _MOST_ROUNDS, _ENOUGH_HITS = 4096, 8, 100


@dataclass(frozen=True)
class Lookback(Method):
    """Draws one instant t of the mission with outages ω that are likely to cause a shortfall, and looks back from it.

    The downtime is ∫ P(short at t) dt, so a path scores 1[short at t] p(ω) / Σ q(t, k) q(ω | t, k), where the sum
    is over all tilts k that could have drawn it. Only the outages at t are biased, so the weights do not grow with
    the mission. The past is followed until it is certain whether the storage is empty, so nothing is left out.
    Failures are counted by their ends, which come with a repair or a fall of the demand.

    References: Veach and Guibas, "Optimally combining sampling techniques for Monte Carlo rendering", 1995, for
    the weights; Siegmund, "The equivalence of absorbing and reflecting barrier problems for stochastically
    monotone Markov processes", 1976, for the storage.
    """

    name = "lookback"
    kinds = ("demand",)

    def refusal(self, model: DemandSystem, measure: Measure) -> str | None:
        if isinstance(measure, Unreliability):
            return "it looks at single instants, and not at whether any of them falls short"
        if not measure.time:
            return "it needs a mission time above zero"
        if step_count(model, measure.time) > _MOST_STEPS:
            return f"the demand has more than {_MOST_STEPS:,} steps in the mission"
        walks = model.start == "new" or model.storage
        for index, each in enumerate(model.elements):
            repair = each.repair if each.repairable else None
            if repair and isinstance(measure, FailureFrequency) and np.ptp(repair.support) == 0:
                return (
                    f"element {index} has a fixed repair time, and failures are counted by the rate of repair"
                )
            cycle = each.lifetime.mean + (repair.mean if repair and each.repairable == 1 else math.inf)
            if walks and measure.time > _MOST_CYCLES * cycle:
                return f"element {index} fails more than {_MOST_CYCLES:,} times in the mission"
        return None

    def run(self, model: DemandSystem, measure: Measure, run: Run) -> Answer:
        mission, walker = measure.time or 0.0, InstantWalker(model, isinstance(measure, FailureFrequency))
        with stage("pilot"):
            tilts, risks = planned(model, mission, walker.counts_failures)

        def walk(drawn: Choice, scored: Choice) -> Walk:
            bias = InstantBias(mission, isinstance(measure, Unserved), tilts, drawn, scored)
            return Walk(walker, bias, MODEL_ERRORS)

        even = np.full(risks.shape[1], 1 / risks.shape[1])
        choice = wide = Choice.of(risks, even)
        for _ in range(_MOST_ROUNDS):
            paths = run.pilot(walk(choice, choice), _PILOT_PATHS)
            scores = np.abs(paths.values()[0])
            if (hit := (scores > 0) & (scores < math.inf)).any():
                weights, hits = evened(np.log(scores[hit]))
                learnt = weights @ paths.scores.notes[hit]
                choice = Choice.of(risks, (1 - SPARE_SHARE) * learnt + SPARE_SHARE * even)
                if hits >= _ENOUGH_HITS:
                    break
        stratum = Stratum(walk(choice, choice), audit=walk(wide, choice))
        remedy = "compare with the method crude at a higher demand"
        answer = run.sample(Plan([stratum], formula_of(measure), remedy=remedy))
        return audited_modes(answer, model, measure, run, remedy)
