"""Importance sampling with one probability of failure for all components (Jun and Ross, section 3)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxrare.arrays import stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.measures import Measure
from jaxrare.methods.method import Answer, Method, option
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.methods.static.distributions import RUNGS, Distributions, default_bias, ladder
from jaxrare.methods.static.logic import Tables, mission_refusal, tables_of
from jaxrare.methods.static.mixture import Mixture, OneStep
from jaxrare.systems.static.structure import StaticStructure


@dataclass(frozen=True)
class Importance(Method):
    """Fails every component with probability `bias` (β), and weights the outcome.

    By default β is m/n, the smallest cut's size over the number of components, and at most 0.99. In a
    monotone structure with one probability q below β, no weight exceeds (q/β)^m ((1 − q)/(1 − β))^(n − m).
    """

    name = "importance"
    kinds = ("static",)
    bias: float | None = option(None, 0, 1)

    def refusal(self, model: StaticStructure, measure: Measure) -> str | None:
        return mission_refusal(measure)

    def run(self, model: StaticStructure, measure: Measure, run: Run) -> Answer:
        q, tables = model.probabilities(measure.time), tables_of(model.logic)
        bias = self.bias or default_bias(model.logic, q)
        distribution = Distributions.of(np.full(len(q), bias), q)
        wider = Mixture.of(q, ladder(q), np.full(RUNGS, 1 / RUNGS), np.zeros((0, len(q)), bool))
        stratum = Stratum(
            Walk(BiasedWalker(), (tables, distribution)),
            audit=Walk(BiasedWalker(), (tables, distribution, wider)),
        )
        answer = run.sample(Plan([stratum], remedy="use the method guided"))
        return replace(answer, options={"bias": bias})


@dataclass(frozen=True)
class BiasedWalker(OneStep):
    """Draws from the biased distribution; or, given a mixture as well, audits it with draws from the mixture."""

    def score(self, draws: Draws, tables: Tables, *distributions: Any) -> Score:
        distribution, *wider = distributions
        chances = distribution.chances[0]
        failed = wider[0].draw(draws) if wider else stored(draws.uniform(chances.shape) < chances)
        log_ratio = distribution.log_ratios(failed, ~failed)[0]
        audit = log_ratio - wider[0].weigh(failed)[0] if wider else None
        return Score(tables.is_down(failed), -log_ratio, audit=audit)
