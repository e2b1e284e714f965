"""Plain simulation of a static structure."""

from dataclasses import dataclass
from typing import Any

from jaxrare.arrays import stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.measures import Downtime, Measure, Unreliability
from jaxrare.methods.crude import Crude
from jaxrare.methods.method import Answer
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.methods.static.logic import Tables, tables_of
from jaxrare.methods.static.missions import Instants, crude_plan, sample_mission
from jaxrare.methods.static.mixture import OneStep
from jaxrare.systems.static.structure import StaticStructure


@dataclass(frozen=True)
class CrudeWalker(OneStep):
    def score(self, draws: Draws, tables: Tables, *distributions: Any) -> Score:
        (q,) = distributions
        return Score(tables.is_down(stored(draws.uniform(q.shape) < q)))


def answer(method: Crude, model: StaticStructure, measure: Measure, run: Run) -> Answer:
    if isinstance(measure, Downtime) and measure.time == 0:
        return Answer.solved(0.0, 0.0)
    if not isinstance(measure, Unreliability):
        plan = crude_plan(Instants.of(model, measure), tables_of(model.logic), measure)
        return sample_mission(plan, model, measure, run)
    walk = Walk(CrudeWalker(), (tables_of(model.logic), model.probabilities(measure.time)))
    return run.sample(Plan([Stratum(walk, unweighted=True)]))
