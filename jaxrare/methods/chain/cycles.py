"""Measures of the regenerative cycle, which leaves the start and ends on coming back or going down.

With L a cycle's likelihood ratio, D whether it goes down, τ its length and R its reward: γ = E[L D],
MTTF = E[L τ] / γ, and a steady measure is E[L R] / E[L τ]. Each mean is unbiased, since every move that can happen
keeps some probability. A ratio of means has a bias of order 1/n, which is small beside its standard error.

Reference: Cancela, Rubino and Tuffin, "MTTF estimation using importance sampling on Markov models", 1999.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.errors import Notice
from jaxrare.measures import Measure
from jaxrare.methods.chain.moving import NO_RETURN, Mover, errors_of, first_state
from jaxrare.methods.method import Answer
from jaxrare.methods.mttf import sample_mttf
from jaxrare.methods.pilots import PilotSize, try_walk
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.methods.weights import Scaled
from jaxrare.solvers.chain.expanding import expander_of
from jaxrare.solvers.chain.regeneration import regeneration_of
from jaxrare.statistics.intervals import Formula
from jaxrare.systems.markov import MarkovChain
from jaxrare.systems.questions import Question, is_regeneration_state

# The pilot that shares the paths between the parts of a ratio, and the least share, which covers its mistakes.
_PILOT_PATHS = 4096
_SMALLEST_SHARE = 1 / 32


class Cycle(NamedTuple):
    """`away` is set once the path has left the start, and `fallen` once it has been down."""

    state: Array
    weight: Scaled | None
    away: Any
    fallen: Any
    earned: Scaled | None
    duration: Any
    audit: Any


@dataclass(frozen=True)
class CycleWalker:
    """Scores γ alone; or (the rare quantity, the duration, whether the path got stuck).

    The rare quantity is going down, or for a steady measure the reward. Durations are the sojourns' means.
    """

    mover: Mover
    question: Question
    regenerates: bool = True

    def start(self, draws: Draws, data: Any) -> Cycle:
        form, unset = self.question.form, jnp.asarray(False)
        return Cycle(
            first_state(self.mover.chain, draws, evenly=False)[0],
            Scaled(1.0) if self.mover.scheme else None,
            unset,
            unset if form == "steady" and self.mover.scheme else None,
            Scaled(0.0) if form == "steady" else None,
            None if form == "cycle" else 0.0,
            0.0 if self.mover.audit else None,
        )

    def step(self, cycle: Cycle, draws: Draws, data: Any) -> tuple[Cycle, Array, Score]:
        chain, state = self.mover.chain, cycle.state
        move = self.mover.move(state, draws, data, True if cycle.fallen is None else ~cycle.fallen)
        stuck, before = ~(move.rate > 0), cycle.weight or Scaled(1.0)
        weight, down, at_start = stored(
            (
                cycle.weight and cycle.weight.times(move.ratio),
                chain.events.down(move.target),
                is_regeneration_state(chain, move.target),
            )
        )
        sojourn = jnp.where(stuck, 0.0, 1 / move.rate)
        if not self.regenerates:
            # A random start may already be down.
            fallen = chain.events.down(state)
            stuck, down, sojourn = stuck & ~fallen, down | fallen, jnp.where(fallen, 0.0, sojourn)
        following = Cycle(
            move.target,
            weight,
            cycle.away | (~at_start & self.regenerates),
            None if cycle.fallen is None else cycle.fallen | down,
            cycle.earned
            and cycle.earned.plus(before.earning(sojourn * self.question.reward_rate(chain, state))),
            None
            if cycle.duration is None
            else cycle.duration
            + jnp.where(chain.events.instant(state), 0.0, before.plain * sojourn)
            * self.question.pace(chain, state),
            None if cycle.audit is None else cycle.audit + jnp.where(stuck, 0.0, move.audit),
        )
        weight = weight or Scaled(1.0)
        ended, error = stuck | (at_start & cycle.away) | weight.is_spent(following.earned), move.error
        if following.earned:
            error = (
                jnp.where(stuck, NO_RETURN, 0)
                if error is None
                else jnp.where(stuck & (error == 0), NO_RETURN, error)
            )
            rare, others = following.earned, [following.duration]
        else:
            ended, rare = ended | down, weight._replace(factor=jnp.where(down & ~stuck, weight.factor, 0.0))
            others = [following.duration, stuck] if self.question.form == "mttf" else []
        log_weights = (rare.log_scale, *[None] * len(others)) if self.mover.scheme else None
        return following, ended, Score((rare.factor, *others), log_weights, error, following.audit)


def cycle_walk(mover: Mover, options: Any, question: Question, regenerates: bool = True) -> Walk:
    return Walk(
        CycleWalker(mover, question, regenerates), options if mover.scheme else None, errors_of(mover.chain)
    )


def sample_lifetimes(chain: MarkovChain, run: Run) -> Answer:
    """The mean time to failure from paths that go on until they are down."""
    question = Question("mttf")
    stratum = Stratum(cycle_walk(Mover(chain), None, question, regenerates=False), numerator=(0.0, 1.0))
    return sample_ratio(
        Plan([stratum], Formula(bounds=(0.0, math.inf)), remedy="start the chain in one state"), question, run
    )


def sample_cycles(
    mover: Mover, options: Any, measure: Measure, run: Run, *, shared: bool, audited: bool, remedy: str
) -> Answer:
    """Estimate a ratio from `shared` cycles, or with the durations from a crude sample of their own (MS-DIS)."""
    question = Question.of(measure)
    notices: tuple[Notice, ...] = ()
    if question.form == "steady":
        chain, notices = regeneration_of(expander_of(mover.chain, question))
        mover = dataclasses.replace(mover, chain=chain)
    audit = cycle_walk(dataclasses.replace(mover, audit=True), options, question) if audited else None
    rare = Stratum(cycle_walk(mover, options, question), unweighted=mover.scheme is None, audit=audit)
    if question.form == "cycle":
        return run.sample(Plan([rare], remedy=remedy))
    strata = [ratio_stratum(rare, question, rare=1.0, duration=1.0)]
    if not shared:
        plain = cycle_walk(Mover(mover.chain), None, question)
        share = _duration_share(run, rare.walk, plain)
        strata = [
            ratio_stratum(dataclasses.replace(rare, share=1 - share), question, rare=1.0, duration=0.0),
            ratio_stratum(Stratum(plain, share), question, rare=0.0, duration=1.0),
        ]
    plan = Plan(strata, Formula(denominator=0.0, bounds=measure.bounds), remedy=remedy)
    answer = sample_ratio(plan, question, run).with_notices(notices)
    return answer if shared else answer.with_details(duration_share=strata[1].share)


def ratio_stratum(stratum: Stratum, question: Question, rare: float, duration: float) -> Stratum:
    """The stratum with its rare quantity and its duration on the sides of the fraction where they belong."""
    above, below = (
        ((0.0, duration), (rare, 0.0)) if question.form == "mttf" else ((rare, 0.0), (0.0, duration))
    )
    return dataclasses.replace(stratum, numerator=above, denominator=below)


def sample_ratio(plan: Plan, question: Question, run: Run) -> Answer:
    return sample_mttf(plan, run) if question.form == "mttf" else run.sample(plan)


def _duration_share(run: Run, rare: Walk, plain: Walk) -> float:
    """The share of paths (the paper's ξ) that gives the least variance for the steps spent."""
    count = min(_PILOT_PATHS, run.goal.paths or _PILOT_PATHS)
    trials = [
        try_walk(run, walk, PilotSize(count, count), quantity) for quantity, walk in enumerate((rare, plain))
    ]
    worth = [math.sqrt(each.variance / each.steps) for each in trials]
    share = worth[1] / sum(worth) if 0 < sum(worth) < math.inf else 0.0
    return float(np.clip(round(share / _SMALLEST_SHARE), 1, 1 / _SMALLEST_SHARE - 1) * _SMALLEST_SHARE)
