"""Audits a process for steps too rare for splitting, by importance sampling on its random numbers themselves.

Now and then one random word of a step is shifted right by a random number of bits, and half of the time inverted.
That puts a uniform number anywhere down to 2⁻⁵² from either end. The density of a step's words follows from their
leading zeros and ones, so the weights are exact. Words that are drawn inside a loop or a `cond` are left alone.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.arrays import stored
from jaxrare.engine.equations import Interpreter, body_of, bound
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.methods.audits import Missed, unmet
from jaxrare.methods.method import Answer
from jaxrare.methods.pilots import PilotSize, Trial, try_walk
from jaxrare.methods.run import Run
from jaxrare.methods.splitting.dynamics import ProcessDynamics, ProcessState
from jaxrare.methods.splitting.levels import Ladder
from jaxrare.systems.process import Process

_PILOT = PilotSize(fewest=256, most=2**17, steps=2**19, longest_path=2**16)
# The chance of a shift in a step: one pilot has the first, and one has about the second number of them in a path.
_OFTEN, _SHIFTS_IN_A_PATH = 0.5, 2.0
# A step counts as rare once a shift has made it this much likelier.
_RARE = 100.0


class _Path(NamedTuple):
    """`reached` is the highest score so far, and `origin` what that was before the rarest step, of these `odds`."""

    state: ProcessState
    weight: Array
    odds: Array
    reached: Array
    origin: Array


@dataclass(frozen=True)
class _ShiftingWalker:
    """Its data is the horizon and the chance of a shift."""

    dynamics: ProcessDynamics
    score: Callable[[Any], Any]

    def start(self, draws: Draws, data: Any) -> _Path:
        first, odds = _with_a_shift(lambda key: self.dynamics.start(Draws(key)), draws, _OFTEN)
        return _Path(first, self.dynamics.weight(first) / odds, odds, *(jnp.float64(-jnp.inf),) * 2)

    def step(self, path: _Path, draws: Draws, data: Any) -> tuple[_Path, Array, Score]:
        horizon, chance = data
        sight = self.dynamics.look(path.state, horizon)
        moved, odds = stored(
            _with_a_shift(lambda key: self.dynamics.move(path.state, Draws(key), horizon), draws, chance)
        )
        reached = jnp.maximum(path.reached, jnp.asarray(self.score(path.state.own), float))
        origin = jnp.where(odds > path.odds, reached, path.origin)
        following = _Path(moved, path.weight / odds, jnp.maximum(odds, path.odds), reached, origin)
        # A model that breaks at an extreme number has not failed, and its errors are for the run to report.
        counts = sight.failed & (sight.error == 0) & (path.odds > _RARE)
        return (
            following,
            sight.over | (sight.error > 0),
            Score(jnp.where(counts, path.weight, 0.0), notes=path.origin),
        )


def missed_by_rare_draws(
    answer: Answer, process: Process, time: float, run: Run, score: Callable[[Any], Any], ladder: Ladder
) -> Missed:
    """What is earned by way of a step that the branches at its level were too few to take."""
    walker = _ShiftingWalker(ProcessDynamics(process), score)

    def missed(trial: Trial) -> Missed:
        masses = np.where(trial.paths.cut, 0.0, trial.paths.values()[0])
        meetings = masses / len(masses) * answer.paths * ladder.factor_at(trial.paths.scores.notes)
        return Missed.of(
            masses * unmet(masses, meetings) / answer.estimate, "rare steps, by extreme random numbers"
        )

    steps = Trial.of(run.pilot(Walk(walker, (time, 0.0)), _PILOT.fewest, _PILOT.longest_path)).steps
    chances = {_OFTEN, min(_SHIFTS_IN_A_PATH / steps, _OFTEN)}
    found = [missed(try_walk(run, Walk(walker, (time, each)), _PILOT)) for each in sorted(chances)]
    return max(found, key=lambda each: each.least)


def _with_a_shift(function: Callable[[Array], Any], draws: Draws, chance: Any) -> tuple[Any, Array]:
    """`function` of a fresh key, with one word shifted by that `chance`; and the words' density over their own."""
    key = draws.bits()
    closed, shape = jax.make_jaxpr(function, return_shape=True)(key)
    count = sum(_word_counts(closed.jaxpr))
    chosen = jnp.where(draws.uniform() < chance, (draws.uniform() * count).astype(int), -1)
    depth, inverted = draws.uniform(), draws.uniform() < 0.5
    first, densities = 0, []

    def shifted(words: Array) -> Array:
        nonlocal first
        most = words.dtype.itemsize * 8 * 13 // 16
        small = words >> (1 + depth * most).astype(words.dtype)
        places = first + lax.iota(int, words.size).reshape(words.shape)
        words, first = (
            jnp.where(places == chosen, jnp.where(inverted, ~small, small), words),
            first + words.size,
        )
        leading = jnp.minimum(jnp.maximum(lax.clz(words), lax.clz(~words)), most).astype(jnp.int64)
        densities.append(((jnp.int64(1) << leading) - 1).astype(float).sum() / most)
        return words

    def apply(equation: Any, given: list[Any]) -> Sequence[Any]:
        results = bound(equation, *given)
        return [*map(shifted, results)] if equation.primitive.name == "random_bits" else results

    results = jax.tree.unflatten(jax.tree.structure(shape), Interpreter(apply).call(closed, [key]))
    return results, jnp.asarray(1 - chance + chance * sum(densities) / count if count else 1.0, float)


def _word_counts(jaxpr: Any) -> Iterator[int]:
    for equation in jaxpr.eqns:
        if equation.primitive.name == "random_bits":
            yield math.prod(equation.outvars[0].aval.shape)
        elif body := body_of(equation):
            yield from _word_counts(body.jaxpr)
