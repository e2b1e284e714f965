"""Measures over a mission of fixed length, or until the path stops."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import choose, stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.measures import Measure
from jaxrare.methods.branching import BranchingWalker, Offspring, Rule
from jaxrare.methods.chain.moving import Mover, errors_of, first_state
from jaxrare.methods.method import Answer
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.methods.weights import Scaled
from jaxrare.statistics.intervals import Formula
from jaxrare.systems.questions import Question, horizon, is_regeneration_state, scale


class Mission(NamedTuple):
    state: Array
    left: Any
    earned: Any


@dataclass(frozen=True)
class PlainWalker:
    """The chain under its own distribution."""

    mover: Mover
    question: Question

    def start(self, draws: Draws, data: Any) -> Mission:
        state = first_state(self.mover.chain, draws, evenly=False)[0]
        return Mission(state, self.question.first_left(data["time"]), 0.0)

    def step(self, mission: Mission, draws: Draws, data: Any) -> tuple[Mission, Array, Score]:
        chain, state = self.mover.chain, mission.state
        move, vanishing = self.mover.move(state, draws, None), chain.events.instant(state)
        sojourn = stored(jnp.where(vanishing & (move.rate > 0), 0.0, draws.exponential() / move.rate))
        ended = ~(sojourn < self.question.longest_stay(chain, state, mission.left)) & ~(
            vanishing & (move.rate > 0)
        )
        if self.question.form == "reach":
            earned = chain.events.down(state) | (chain.events.down(move.target) & ~ended)
            ended |= earned
        elif self.question.form == "instant":
            earned = self.question.final_reward(chain, state, mission.left)
        else:
            spell = jnp.where(vanishing & ~ended, 1 / move.rate, jnp.minimum(sojourn, mission.left))
            earned = mission.earned + spell * self.question.reward_rate(chain, state)
        earned = earned.astype(float)
        return Mission(move.target, mission.left - sojourn, earned), ended, Score(earned, error=move.error)


class Branch(NamedTuple):
    """The nominal path, or else a `biased` branch. Biasing ends once that has `fallen`, by going down."""

    state: Array
    left: Any
    weight: Scaled
    biased: Any
    fallen: Any


class Totals(NamedTuple):
    earned: Scaled
    audit: Any


@dataclass(frozen=True)
class BiasedCycles(Rule):
    """Estimates Σ_k L_k Y_k, where Y_k is what a biased copy of the kth cycle earns and L_k its likelihood ratio.

    The nominal path follows the chain's own distribution and scores nothing. At its start and at each visit to
    the regeneration state, it waits while a branch runs one cycle, biased and forced to move before the mission
    ends. Given the nominal path so far, L_k Y_k has the mean of the cycle's own earnings, so the sum is unbiased,
    and likelihood ratios never multiply from cycle to cycle. `schemes` has the reference for the biased moves.
    """

    mover: Mover
    question: Question

    def root(self, draws: Draws, data: Any) -> Offspring:
        state, weight = first_state(self.mover.chain, draws, evenly=True)
        nominal = Branch(
            state,
            self.question.first_left(data["time"]),
            Scaled(weight),
            jnp.asarray(False),
            jnp.asarray(False),
        )
        totals = Totals(Scaled(0.0), 0.0 if self.mover.audit else None)
        return Offspring(nominal._replace(biased=~nominal.biased), totals, True, nominal, data["whole"])

    def advance(self, path: Branch, totals: Totals, has_room: Array, draws: Draws, data: Any) -> Offspring:
        chain, state, forced = self.mover.chain, path.state, path.biased & ~path.fallen
        move, vanishing = self.mover.move(state, draws, data["options"], forced), chain.events.instant(state)
        stuck, stay = ~(move.rate > 0), self.question.longest_stay(chain, state, path.left)
        chance = stored(jnp.where(stuck, 0.0, jnp.where(vanishing, 1.0, -jnp.expm1(-move.rate * stay))))
        uniform = draws.uniform()
        moves = jnp.where(forced, chance > 0, uniform < chance)
        sojourn = jnp.where(vanishing, 0.0, -jnp.log1p(-uniform * jnp.where(forced, chance, 1.0)) / move.rate)
        left = path.left - jnp.minimum(sojourn, stay)
        weight = path.weight.times(jnp.where(forced, chance, 1.0)).times(jnp.where(forced, move.ratio, 1.0))
        left, weight, down, regenerates = stored(
            (left, weight, chain.events.down(move.target), is_regeneration_state(chain, move.target))
        )

        over = ~moves | (path.biased & weight.is_spent(totals.earned))
        if self.question.form == "reach":
            fallen_start = chain.events.down(state)
            worth, amount = (
                choose(fallen_start, path.weight, weight),
                (fallen_start | (moves & down)).astype(float),
            )
            over |= down | fallen_start
        elif self.question.form == "instant":
            staying = jnp.where(stuck, 1.0, jnp.exp(-move.rate * stay))
            worth, amount = path.weight, staying * self.question.final_reward(chain, state, path.left)
        else:
            spell = jnp.where(stuck, path.left, chance / move.rate)
            worth, amount = path.weight, spell * self.question.reward_rate(chain, state)

        totals = Totals(
            totals.earned.plus(worth.earning(jnp.where(path.biased, amount, 0.0))),
            None if totals.audit is None else totals.audit + jnp.where(moves, move.audit, 0.0),
        )
        lives = ~over & ~(path.biased & regenerates)
        forks = lives & regenerates
        nominal = Branch(move.target, left, weight, jnp.asarray(False), jnp.asarray(False))
        moved = nominal._replace(biased=path.biased | forks, fallen=(path.fallen | down) & ~forks)
        return Offspring(moved, totals, lives, nominal, forks, move.error)

    def score(self, totals: Totals) -> Score:
        return Score(totals.earned.factor, totals.earned.log_scale, audit=totals.audit)


def mission_walk(mover: Mover, options: Any, measure: Measure, whole: bool = True) -> Walk:
    """Without `whole`, a biased path ends with its first cycle."""
    question = Question.of(measure)
    walker = BranchingWalker(BiasedCycles(mover, question)) if mover.scheme else PlainWalker(mover, question)
    return Walk(
        walker, {"time": horizon(measure), "options": options, "whole": whole}, errors_of(mover.chain)
    )


def sample_missions(
    mover: Mover, options: Any, measure: Measure, run: Run, *, audited: bool, remedy: str
) -> Answer:
    stratum = Stratum(
        mission_walk(mover, options, measure),
        numerator=(scale(measure),),
        unweighted=mover.scheme is None and Question.of(measure).failures_score_alike,
        audit=mission_walk(dataclasses.replace(mover, audit=True), options, measure) if audited else None,
    )
    return run.sample(Plan([stratum], Formula(bounds=measure.bounds), first_paths=1024, remedy=remedy))
