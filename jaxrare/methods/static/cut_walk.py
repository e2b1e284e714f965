"""Paths that simulate one minimal cut a step, until a whole cut has failed or none can."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxrare.arrays import entry, stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.errors import InputError, unknown_name
from jaxrare.measures import Measure
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.methods.static.distributions import Distributions, ladder
from jaxrare.methods.static.logic import failure_costs, mission_refusal
from jaxrare.methods.static.next_cut import RULES, FoundCuts, ListedCuts, cut_finder
from jaxrare.methods.weights import Scaled, score_of
from jaxrare.systems.static.structure import StaticStructure


class CutData(NamedTuple):
    """A path draws from `distribution`. An audit's path draws from one of the distributions `wider` instead."""

    finder: ListedCuts | FoundCuts
    q: Any
    log_q: Any
    distribution: Distributions
    wider: Distributions | None = None


class CutState(NamedTuple):
    failed: Array
    working: Array
    hazard: Scaled
    rung: Array


@dataclass(frozen=True)
class CutWalker:
    """Scores the total hazard, or else the weighted failure."""

    scores_hazard: bool

    def start(self, draws: Draws, data: CutData) -> CutState:
        rung = jnp.int32(0) if data.wider is None else draws.uniform() * len(data.wider.chances)
        return CutState(data.q == 1, data.q == 0, Scaled(jnp.zeros(())), rung.astype(jnp.int32))

    def step(self, state: CutState, draws: Draws, data: CutData) -> tuple[CutState, Array, Score]:
        cut, possible = stored(data.finder.next_cut(state.failed, state.working))
        cut &= possible
        chances = (
            data.distribution.chances[0] if data.wider is None else entry(data.wider.chances, state.rung)
        )
        fails = stored(draws.uniform(chances.shape) < chances)
        failed, working = state.failed | (cut & fails), state.working | (cut & ~fails)
        hazard = state.hazard.plus(Scaled.of_log(data.log_q @ cut.astype(float)).earning(possible))
        down = possible & ~jnp.any(cut & ~fails)
        log_ratio, audit = data.distribution.log_ratios(failed, working)[0], None
        if data.wider is not None:
            audit = (
                log_ratio
                - logsumexp(data.wider.log_ratios(failed, working))
                + np.log(len(data.wider.chances))
            )
        score = score_of([hazard]) if self.scores_hazard else Score(down, -log_ratio)
        return CutState(failed, working, hazard, state.rung), down | ~possible, score._replace(audit=audit)


@dataclass(frozen=True, kw_only=True)
class CutMethod(Method):
    """The base of the methods that go cut by cut. `rule` picks the "likeliest" or the "smallest" next."""

    kinds = ("static",)
    rule: str = "likeliest"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rule not in RULES:
            raise InputError(unknown_name("rule", self.rule, RULES))

    def refusal(self, model: StaticStructure, measure: Measure) -> str | None:
        if not model.logic.monotone:
            return "it needs a monotone structure, and this one negates events"
        return mission_refusal(measure)

    def sample(
        self, walker: CutWalker, model: StaticStructure, q: np.ndarray, distribution: np.ndarray, run: Run
    ) -> Answer:
        finder = cut_finder(model.logic, q, self.rule)
        data = CutData(finder, q, -failure_costs(np.where(q > 0, q, 1)), Distributions.of(distribution, q))
        audit = Walk(walker, data._replace(wider=Distributions.of(ladder(q), q)))
        answer = run.sample(Plan([Stratum(Walk(walker, data), audit=audit)], remedy="use the method guided"))
        return answer.with_details(
            listed_cuts=len(finder.members) if isinstance(finder, ListedCuts) else None
        )
