"""The method `exact`, which solves a model whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxrare.measures import CycleFailure, Measure, Unreliability, at_time
from jaxrare.methods.method import Answer, Method, option
from jaxrare.methods.run import Run
from jaxrare.planning.demand import convolved
from jaxrare.solvers.bdd.building import required_diagram
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.chain.expanding import expander_of
from jaxrare.solvers.chain.exploring import Graph, explore_all
from jaxrare.solvers.chain.solving import is_never_zero, over_times, solve
from jaxrare.solvers.demand import indices
from jaxrare.solvers.event_curves import event_parts, unnamed_steps
from jaxrare.solvers.joining import Parts, accumulated, vanishes
from jaxrare.statistics.figures import SMALLEST, Figures
from jaxrare.systems.questions import Question, cycle_refusal, horizon, scale
from jaxrare.systems.static.structure import StaticStructure

_WORK = 1e11


@dataclass(frozen=True)
class Exact(Method):
    """Solves a chain of up to `state_limit` states, a structure of up to `node_limit` BDD nodes, or a convolution."""

    name = "exact"
    kinds = ("chain", "static", "demand")
    may_solve = True
    state_limit: int = option(1_000_000, 1, whole=True)
    node_limit: int = option(4_000_000, 1, whole=True)

    def refusal(self, model: Any, measure: Measure) -> str | None:
        if model.kind == "demand":
            return indices.refusal(model, measure)
        return cycle_refusal(model, measure) if isinstance(measure, CycleFailure) else None

    def run(self, model: Any, measure: Measure, run: Run) -> Answer:
        if model.kind == "demand":
            return convolved(model, measure, run)
        if model.kind == "static":
            remedy = "use the method auto, which then samples"
            diagram = required_diagram(model, self.node_limit, remedy, model.sure_events)
            return diagram_answer(diagram, model, measure)
        question = Question.of(measure)
        graph = explore_all(expander_of(model, question), self.state_limit)
        return chain_answer(graph, measure, _WORK)


def chain_answer(graph: Graph, measure: Measure, work: float) -> Answer:
    question, time = Question.of(measure), horizon(measure)
    solution = solve(graph, question, time, work)
    if solution.log is not None and math.isfinite(solution.log):
        figures = Figures.of_log(solution.log, solution.relative_error).times(scale(measure))
        return Answer.of(figures, details={"states": graph.size})
    value = solution.value * scale(measure)
    answer = Answer.solved(value, abs(value) * solution.relative_error, states=graph.size)
    if solution.never is None:
        answer = answer.with_findings(earlier=partial(chain_points, graph, measure, work))
        return answer.unless_underflowed(lambda: is_never_zero(graph, question, time))
    may_last = time < math.inf and graph.size > 0
    return answer.with_details(
        never_down=(solution.never, solution.never * solution.relative_error, may_last)
    )


def chain_points(graph: Graph, measure: Measure, work: float, times: Sequence[float]) -> dict[float, Figures]:
    """The answers at earlier times, all in one solution. Their intervals hold what lies outside the graph."""
    question = Question.of(measure)
    has_bound = graph.closed or (question.reward is None and not question.counts_failures)
    if question.window or question.also_never or not graph.size or not has_bound:
        return {}
    points = {}
    for time, own in zip(times, over_times(graph, question, np.array(times), work), strict=True):
        unknown = own.outside * (time if question.is_downtime else 1) / 2
        value, error = own.value + unknown, unknown + abs(own.value) * own.relative_error
        points[time] = Figures(value, error, value - error, value + error).times(
            scale(at_time(measure, time))
        )
    return points


def diagram_answer(diagram: Diagram, model: StaticStructure, measure: Measure) -> Answer:
    if isinstance(measure, Unreliability):
        q = model.probabilities(measure.time)
        value = diagram.unreliability(q)
        answer = Answer.solved(value, value * diagram.relative_error, nodes=diagram.size)
        if value < SMALLEST and (log := diagram.log_chance_down(q, 1 - q)) > -math.inf:
            return answer.with_figures(Figures.of_log(log, -log * diagram.relative_error))
        return answer
    answer = mission_answer(diagram, event_parts(model, Question.of(measure).counts_failures), measure)
    return answer.with_details(nodes=diagram.size).with_notices(unnamed_steps(model, horizon(measure)))


def mission_answer(diagram: Diagram, parts: Parts, measure: Measure) -> Answer:
    """The integral over the mission of independent parts, joined by the `diagram`."""
    value, error = accumulated(diagram, parts, Question.of(measure).counts_failures, horizon(measure))
    answer = Answer.solved(value * scale(measure), error * scale(measure))
    return answer.unless_underflowed(
        lambda: horizon(measure) > 0 and vanishes(diagram, parts, horizon(measure))
    )
