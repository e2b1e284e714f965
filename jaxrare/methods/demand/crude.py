"""Plain simulation of a demand system. It skips the demand's steps while nothing is short or charging."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import entry, stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.measures import (
    AverageUnavailability,
    Downtime,
    FailureFrequency,
    Measure,
    Unreliability,
    Unserved,
)
from jaxrare.methods.demand.equilibrium import age_in_equilibrium
from jaxrare.methods.demand.fleet import fleet_of
from jaxrare.methods.demand.load import MODEL_ERRORS
from jaxrare.methods.demand.timeline import Timeline, after, next_event, opening
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.solvers.demand.availabilities import in_equilibrium
from jaxrare.statistics.intervals import Formula
from jaxrare.systems.demand import DemandSystem


@dataclass(frozen=True)
class CrudeWalker:
    """Its data is the mission time; if it `adds_up`, with a flag for each of downtime, unserved demand and failures."""

    system: DemandSystem
    adds_up: bool = False

    def start(self, draws: Draws, data: Any) -> Timeline:
        return opening(self.system, draws, self.adds_up)

    def step(self, state: Timeline, draws: Draws, data: Any) -> tuple[Timeline, Array, Score]:
        mission, wanted = data if self.adds_up else (data, ())
        fleet, event = fleet_of(self.system), next_event(self.system, state, mission)
        cumulative_hazard = stored(draws.exponential())
        life, repair = (
            distributions.of(event.element, lambda distribution: distribution.time_at(cumulative_hazard))
            for distributions in (fleet.lifetimes, fleet.repairs)
        )
        repair = jnp.where(draws.uniform() < entry(fleet.repairable, event.element), repair, jnp.inf)
        if self.system.start == "steady":
            entering = event.time == 0
            life, repair = (
                jnp.where(entering, age_in_equilibrium(distributions, event.element, draws), fresh)
                for distributions, fresh in ((fleet.lifetimes, life), (fleet.repairs, repair))
            )
            starts_down = draws.uniform() < entry(in_equilibrium(self.system.elements).down, event.element)
            event = event._replace(fails=jnp.where(entering, starts_down, event.fails))
        following = after(state, event, stored(event.time + jnp.where(event.fails, repair, life)))
        if not self.adds_up:
            failed = event.shortfall < jnp.inf
            return following, failed | (event.time > mission), Score(failed, error=event.error)
        sums = [event.supply.downtime, event.supply.unserved, event.supply.failures]
        value = jnp.select(wanted, sums)
        return following, event.time > mission, Score(value, error=event.error)


def stratum(system: DemandSystem, mission: float) -> Stratum:
    return Stratum(Walk(CrudeWalker(system), mission, MODEL_ERRORS), unweighted=True)


def formula_of(measure: Measure) -> Formula:
    """From the mean of what a path adds up over the mission."""
    is_average = not isinstance(measure, Downtime | Unserved)
    return Formula(denominator=(measure.time or 1.0) if is_average else 1.0, bounds=measure.bounds)


def sampled(system: DemandSystem, measure: Measure, run: Run) -> Answer:
    if isinstance(measure, Unreliability):
        return run.sample(Plan([stratum(system, measure.time or 0.0)]))
    wanted = [
        isinstance(measure, each) for each in ((Downtime, AverageUnavailability), Unserved, FailureFrequency)
    ]
    walk = Walk(CrudeWalker(system, adds_up=True), (measure.time, wanted), MODEL_ERRORS)
    return run.sample(Plan([Stratum(walk)], formula_of(measure)))


def refusal(model: DemandSystem, measure: Measure) -> str | None:
    return "it needs a mission time" if measure.time is None else None


def answer(method: Method, model: DemandSystem, measure: Measure, run: Run) -> Answer:
    return sampled(model, measure, run)
