"""Chooses a sampler for a demand system; for an unreliability, by the work that pilots show each would need."""

import math
from functools import lru_cache

import jax
import numpy as np

from jaxrare.measures import Measure
from jaxrare.methods.demand import cross_entropy, crude
from jaxrare.methods.demand.analytic import Analytic, biased_walk
from jaxrare.methods.demand.audit import audited_modes, out_of_reach
from jaxrare.methods.demand.fleet import fleet_of, habits_of
from jaxrare.methods.demand.load import Load
from jaxrare.methods.demand.lookback import Lookback
from jaxrare.methods.method import Answer
from jaxrare.methods.pilots import Candidate, PilotSize, Trial, cheapest, try_walk
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.solvers.demand import indices
from jaxrare.systems.demand import DemandSystem

_PILOT = PilotSize(fewest=2048, most=2048)
# Above this probability, plain steps are so much cheaper that biasing does not pay.
_COMMON = 0.1
# In a mission with more failures than this, most of the analytic method's costly steps are far from any danger.
_LONG_MISSION = 50
# Below this relative variance the analytic method is taken at once: a better one would not repay its pilots.
_STEADY_VARIANCE = 4.0
# A pilot must meet a failure mode this many times more often to show its variance than to show that it is there.
_MEETINGS_FOR_VARIANCE = 10
# Roughly what a step costs, in crude steps.
_STEP_COSTS = {"crude": 1.0, "aimed": 2.5, "analytic": 25.0}
_REASONS = {
    "crude": "failure is common enough for plain simulation to be the fastest",
    "aimed": "failure is rare, so each path biases its outages towards one stretch of the mission",
    "analytic": "failure is rare, so the last failure is integrated and those before it are biased",
}
_REMEDY = "compare with the method crude on a less reliable variant of the system"


def index(model: DemandSystem, measure: Measure, run: Run) -> Answer:
    if not measure.time:
        return Answer.solved(0.0, 0.0, chosen="exact", reason="the mission takes no time")
    if refusal := Lookback().refusal(model, measure):
        return crude.sampled(model, measure, run).with_details(chosen="crude", reason=refusal)
    reason = indices.refusal(model, measure) or "convolution does not give it closely enough"
    return Lookback().run(model, measure, run).with_details(chosen="lookback", reason=reason)


def unreliability(model: DemandSystem, measure: Measure, run: Run) -> Answer:
    return _certain(model, measure.time or 0.0) or _best(model, measure, run).answer()


def _best(model: DemandSystem, measure: Measure, run: Run) -> Candidate:
    mission = measure.time or 0.0
    strata = {"crude": crude.stratum(model, mission)}
    trials: dict[str, Trial] = {}

    def candidate(name: str, trial: Trial) -> Candidate:
        plan, cost = Plan([strata[name]], remedy=_REMEDY), trial.variance * trial.steps * _STEP_COSTS[name]

        def sample() -> Answer:
            answer = run.sample(plan)
            return audited_modes(answer, model, measure, run, _REMEDY) if name == "aimed" else answer

        return Candidate(name, _REASONS[name], cost, sample)

    def try_analytic() -> None:
        if Analytic().refusal(model, measure):
            return
        strata["analytic"] = Stratum(biased_walk(model, mission))
        trial, negligible = try_walk(run, strata["analytic"].walk, _PILOT), run.goal.allowed_error / 4
        if trial.mean > 0:
            missed = out_of_reach(
                model, mission, run, _PILOT.most / _MEETINGS_FOR_VARIANCE, trial.mean, negligible
            )
            if missed.share <= negligible:
                trials["analytic"] = trial

    plain = try_walk(run, strata["crude"].walk, _PILOT)
    if plain.mean >= _COMMON:
        return candidate("crude", plain)
    if short := habits_of(model, mission).failures.sum() <= _LONG_MISSION:
        try_analytic()
    if trials and trials["analytic"].variance <= _STEADY_VARIANCE:
        return candidate("analytic", trials["analytic"])
    walk, paths = cross_entropy.tuned(model, mission, run)
    strata["aimed"], trials["aimed"] = Stratum(walk), Trial.of(paths)
    if not short and not trials["aimed"].trusted:
        try_analytic()
    # A pilot that has missed part of the answer comes out low, and looks steadier than it is.
    highest = max(trials, key=lambda name: trials[name].mean)
    fair = [
        name for name, trial in trials.items() if trial.trusted and trial.mean >= trials[highest].mean / 2
    ]
    best = cheapest(candidate(name, trials[name]) for name in fair or [highest])
    if not (mean := trials[best.name].mean) > 0:
        return candidate("crude", plain)
    return cheapest([best, candidate("crude", plain._replace(variance=1 / max(mean, plain.mean) - 1))])


@lru_cache(maxsize=8)
def _certain(model: DemandSystem, mission: float) -> Answer | None:
    """The answer, if the demand is a table that the system can never meet, or never fail to meet."""
    if model.demand.drawn:
        return None

    def falls_short(mission: jax.Array) -> list[jax.Array]:
        load, lasting = (
            Load(model.demand, np.uint64(0), mission),
            fleet_of(model).lifetimes.log_survival(mission) == 0,
        )
        states = (lasting | True, lasting & (model.start == "new"))
        return [load.first_above(0 * mission, model.performance(each)) < math.inf for each in states]

    at_best, at_worst = jax.jit(falls_short)(mission)
    if at_best and not model.storage:
        return Answer.solved(1.0, 0.0, chosen="exact", reason="the demand passes the full performance")
    if not at_worst:
        return Answer.solved(0.0, 0.0, chosen="exact", reason="the demand is met whichever elements fail")
    return None
