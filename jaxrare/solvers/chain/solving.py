"""Answers a question on an explored graph. SciPy is imported only by the questions that need it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxrare.errors import ModelError
from jaxrare.solvers.chain.exploring import DOWN, Graph
from jaxrare.solvers.chain.missions import over_missions
from jaxrare.solvers.chain.windows import opened
from jaxrare.solvers.curves import ACCURACY, Curve
from jaxrare.statistics.figures import SMALLEST
from jaxrare.systems.questions import Question


@dataclass(frozen=True)
class Solution:
    """`value` leaves out the paths that go outside the graph, whose probability is `outside`.

    `never` is the chance of never going down, if that was asked for and is the smaller. `log` is the logarithm of
    a value that is beyond float64, if it could be found.
    """

    value: float
    relative_error: float
    outside: float = 0.0
    never: float | None = None
    log: float | None = None


def solve(graph: Graph, question: Question, time: float, work: float) -> Solution:
    """The cycle measures need a closed graph. `work` caps the operations of a transient solution."""
    if question.window:
        start, width = question.window
        later, error = opened(graph, start, work)
        found = solve(later, Question("reach", also_never=question.also_never), width, work)
        return replace(found, relative_error=found.relative_error + error)
    if question.also_never:
        found = solve(graph, Question("reach"), time, work)
        return (
            replace(found, never=_never_down(graph, time, work))
            if graph.closed and found.value > 0.5
            else found
        )
    if not graph.size:
        return Solution(0.0 if question.form == "mttf" else graph.start_chance(DOWN), 0.0)
    if time < math.inf:
        return over_times(graph, question, np.array([time]), work)[0]
    from jaxrare.solvers.chain import cycles

    if question.form == "reach":
        down, outside = cycles.ever_down(graph)
        return Solution(down, ACCURACY, outside)
    if question.form == "steady":
        value = float(cycles.long_run(graph, graph.reward[None])[0])
    elif question.form == "cycle":
        value = cycles.cycle_of(graph).down
    else:
        value = cycles.mean_time_to_failure(graph, bool(question.reward))
    if not math.isnan(value) and (value >= SMALLEST or not is_never_zero(graph, question, time)):
        return Solution(value, ACCURACY)
    from jaxrare.solvers.chain.logs import log_answer

    log = log_answer(graph, question)
    if log is None and math.isnan(value):
        raise ModelError(
            "The mean time to failure is beyond float64 (over 1e308 cycles or units of time). For its logarithm "
            "use a biasing scheme such as fb."
        )
    return Solution(value, ACCURACY, log=log)


def over_times(graph: Graph, question: Question, times: np.ndarray, work: float) -> list[Solution]:
    accumulated, rewards = question.form == "accumulated", np.zeros((2, graph.size + 2))
    rewards[0, :-1], rewards[1, -1] = np.append(graph.reward, question.form == "reach"), 1.0
    means, error = over_missions(graph, rewards, times, accumulated, work)
    return [
        Solution(value, error, outside / (time if accumulated and time else 1))
        for time, value, outside in zip(times.tolist(), *means.tolist(), strict=True)
    ]


def is_never_zero(graph: Graph, question: Question, time: float) -> bool:
    """Whether the answer is other than 0 whatever the sizes of the rates, since any state can be reached."""
    if not graph.size or time == 0 or (question.window and not any(question.window)):
        return False
    if question.form in ("reach", "cycle") or question.window:
        return bool(graph.rates_to(DOWN).any() or graph.reward.any())
    rewards = graph.reward
    if question.form == "steady":
        from jaxrare.solvers.chain import cycles

        labels, closed = cycles.classes_of(graph)
        rewards = rewards[closed[labels]]
    return bool((rewards > 0).any() != (rewards < 0).any()) and question.form != "mttf"


def _never_down(graph: Graph, time: float, work: float) -> float:
    if not graph.size:
        return 0.0
    if time < math.inf:
        up = np.append(np.ones(graph.size), [0.0, 0.0])
        return float(over_missions(graph, up[None], np.array([time]), False, work)[0][0, 0])
    from jaxrare.solvers.chain import cycles

    return cycles.never_down(graph)


def chain_curve(graph: Graph, first_failure: bool, work: float) -> Curve:
    """Of a closed graph that was explored for the unreliability if `first_failure`, and else the unavailability."""
    rewards = np.zeros((3, graph.size + 2))
    rewards[:, :-2] = graph.reward, ~graph.instant - graph.reward, graph.failing
    rewards[0, -2] = 1.0

    def curve(times: np.ndarray) -> tuple[np.ndarray, float]:
        if times[0] < math.inf:
            return over_missions(graph, rewards, times, False, work)
        from jaxrare.solvers.chain import cycles

        if not first_failure:
            return cycles.long_run(graph, rewards[:, :-2])[:, None], ACCURACY
        down = cycles.ever_down(graph)[0] if graph.size else 1.0
        return np.array([[down], [max(1 - down, 0.0)], [0.0]]), ACCURACY

    return curve
