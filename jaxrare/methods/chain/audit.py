"""The audit of a chain: which cut sets a run is unlikely to have met, and what those add to the answer.

A sampler says how likely it makes the failure path of each set. If those that it starves could matter by their rough
weights, a pilot that heads for them alone measures them, without bias.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrare.engine.rows import over_states
from jaxrare.measures import MTTF, Measure, Unreliability
from jaxrare.methods.audits import Missed, audited, is_only_functions, path_mean, tolerance, unmet
from jaxrare.methods.chain.cut_importance import FailurePaths
from jaxrare.methods.chain.weight_window import window_walk
from jaxrare.methods.method import Answer
from jaxrare.methods.pilots import PilotSize, try_walk
from jaxrare.methods.run import Run
from jaxrare.solvers.chain.truncation import ending_rate
from jaxrare.systems.markov import MarkovChain
from jaxrare.systems.questions import Question, horizon

# For each set, the log of how often a run is expected to meet it.
Meetings = Callable[[FailurePaths], np.ndarray]

# Rough weights can be this many times too low, as they are where crews are shared. More runs the pilot more often.
_ROUGHNESS = 10.0
_PILOT = PilotSize(fewest=32, most=2**16, steps=2**19, enough=50)


def audited_chain(
    answer: Answer, chain: MarkovChain, measure: Measure, run: Run, meetings: Meetings, remedy: str
) -> Answer:
    """A system of components is not audited: `auto` has its structure, and the papers' tables need no more."""
    if not is_only_functions(chain):
        return answer
    return audited(answer, run, lambda: _missed(answer, chain, measure, run, meetings), remedy)


def starved_sets(paths: FailurePaths, meetings: Meetings) -> tuple[np.ndarray, float]:
    """Flags for the sets that are unlikely to be met, and their rough weight over that of the others."""
    if not len(paths.sets):
        return np.zeros(0, bool), 0.0
    with np.errstate(over="ignore"):
        starved = unmet(paths.weights, np.exp(meetings(paths)) * paths.sets.multiples)
    seen = paths.weights[~starved].sum()
    return starved, float(paths.weights[starved].sum() / seen) if seen else math.inf


def attempts(paths: FailurePaths, answer: Answer, time: float) -> float:
    """Roughly how many stays in the start the run's paths made."""
    if paths.question.by_cycles:
        return answer.paths
    return min(answer.paths * paths.attempt_rate * time, max(answer.steps / 2, answer.paths))


def along(
    paths: FailurePaths, function: Callable[..., Any], states: np.ndarray, *more: np.ndarray
) -> np.ndarray:
    """A JAX function of one state, for `states` and any `more` arguments that are shaped [step, set]."""
    arrays = [each[paths.used] for each in (states, *more)]
    values = np.zeros(paths.used.shape)
    values[paths.used] = over_states(function, *arrays)
    return values


def at_narrowest(paths: FailurePaths, log_factors: Any, count: float, sampled: Any = True) -> np.ndarray:
    """The `Meetings` of `count` attempts that take each `sampled` step so many times more often than the chain does."""
    logs = np.where(paths.used & sampled, paths.log_chances + log_factors, np.inf)
    return logs.min(axis=0) + math.log(count)


def _missed(answer: Answer, chain: MarkovChain, measure: Measure, run: Run, meetings: Meetings) -> Missed:
    paths = FailurePaths(chain, Question.of(measure), horizon(measure))
    starved, rough = starved_sets(paths, meetings)
    if not starved.any() or rough * _ROUGHNESS < tolerance(answer):
        return Missed(0.0, 0.0, paths.sets.coverage)
    importance, kept = paths.importance(starved, only_sets=True)
    question, factor = _measured(measure)
    trial = try_walk(run, window_walk(chain, question, importance, horizon(measure), None), _PILOT)
    scores = trial.paths.values()
    # The sets that the pilot headed for stand for those that it left out, and for those that were never found.
    factor *= paths.weights[starved].sum() / (paths.weights / paths.sets.multiples)[kept].sum()
    shares = np.abs(scores[0]) * factor / path_mean(answer, measure, lambda: scores[1].mean())
    if not trial.trusted and not shares.mean() < tolerance(answer) / _ROUGHNESS:
        # It can neither confirm the suspicion nor lay it to rest.
        return Missed(float(np.fmax(shares.mean(), tolerance(answer) * 2)), 0.0, paths.sets.coverage)
    return Missed.of(shares, paths.sets.coverage)


def _measured(measure: Measure) -> tuple[Question, float]:
    """What the pilot asks, and the factor that turns its score into the measure's own."""
    question = Question.of(measure)
    if question.counts_failures:
        # A failure is counted before its set is complete. First failures are a lower bound on all.
        return Question.of(MTTF() if question.by_cycles else Unreliability()), 1.0
    tried = question.for_pilots
    return tried, ending_rate(horizon(measure)) if (question.form, tried.form) == (
        "instant",
        "accumulated",
    ) else 1.0
