"""`auto` for a described system: simplify, split into modules, solve what fits, sample the rest, and combine."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrare.errors import TooLargeError
from jaxrare.measures import (
    AverageUnavailability,
    FailureFrequency,
    Measure,
    Reward,
    Unavailability,
    Unreliability,
    at_time,
)
from jaxrare.methods.findings import Figure
from jaxrare.methods.method import Answer
from jaxrare.methods.run import Run
from jaxrare.methods.structural.structural import Structural
from jaxrare.planning.chain import MOST_WORK, ChainPlan
from jaxrare.planning.combining import (
    MOST_SAMPLED,
    Module,
    closed_form_of,
    diagram_of,
    distinct_modules,
    parts_of,
    sampled_answer,
    summary,
)
from jaxrare.planning.exact import mission_answer
from jaxrare.planning.maintained import inspected_curve
from jaxrare.planning.module_slopes import module_elasticities
from jaxrare.planning.modules import Decomposition, decomposed
from jaxrare.planning.simplifying import simplified
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.chain.solving import chain_curve, is_never_zero
from jaxrare.solvers.chain.truncation import Truncation
from jaxrare.solvers.closed_forms import can_fail_by
from jaxrare.solvers.curves import DOWN_ROW, FAILING_ROW, UP_ROW, Curve, lifetime_rule
from jaxrare.solvers.joining import joined_curve, vanishes
from jaxrare.solvers.slopes import Reading
from jaxrare.solvers.timetables import lifetime_under
from jaxrare.statistics.figures import Figures
from jaxrare.systems.components.building import model_of
from jaxrare.systems.components.symmetry import most_states
from jaxrare.systems.components.timetable import common_period
from jaxrare.systems.description import Description, Inspection, Name
from jaxrare.systems.questions import Question, horizon

if TYPE_CHECKING:
    from jaxrare.planning.auto import Auto

# The MTTF of modules that are repaired needs their dense matrices, so each may have this share of the limit.
_DENSE_SHARE = 1 / 200
# States are explored in earnest if their upper bound is within this factor of the limit. Otherwise only in a system
# of no more than so many classes, and while what lies beyond is within so many times the answer.
_OVERCOUNT, _WIDEST, _PROMISING = 20, 64, 30.0
# Beyond these, following a whole mission or compiling a net takes longer than `structural`.
_MOST_CYCLES, _LARGEST_NET = 300, 32


def answer(method: "Auto", model: Any, measure: Measure, run: Run) -> Answer:
    description, question = model.description, Question.of(measure)
    is_downtime = question.reward is not None and description.rewards.get(question.reward, ...) is None
    if (
        question.form == "cycle"
        or (question.reward is not None and not is_downtime)
        or description.has_functions
    ):
        return _whole(method, model, measure, run)()
    question = dataclasses.replace(question, reward=None)
    simple = simplified(description, question.ends_when_down)
    if not run.must_sample:
        parts = decomposed(simple, question.ends_when_down)
        # One sample of the whole can follow a watchlist, and samples of its modules cannot.
        is_watched = bool(run.watchlist) and not Structural().refusal(model, measure)
        if found := _ByModules(method, measure, question, simple.inspections, run).answer(parts, is_watched):
            return found
        simple = simple if parts.gates else parts.modules[parts.top]
    simple = simple.changed(rewards={measure.name: None}) if isinstance(measure, Reward) else simple  # type: ignore[dict-item]
    return _whole(method, model_of(simple, model.name), measure, run)()


def _whole(method: "Auto", model: Any, measure: Measure, run: Run) -> Callable[[], Answer]:
    return _sampler(method, model, measure, run, _explored(method, model, measure, run))


def _explored(method: "Auto", model: Any, measure: Measure, run: Run) -> ChainPlan | None:
    if model.kind != "chain":
        return None
    description = model.description
    must_explore = Structural().refusal(model, measure) or not description.reversible
    if must_explore or most_states(description) <= _OVERCOUNT * method.state_limit:
        return ChainPlan(model, measure, method.state_limit, run)

    def worth_going_on(truncation: Truncation | None) -> bool:
        return (
            len(description.components) <= _WIDEST
            if truncation is None
            else _left_out(truncation) <= _PROMISING
        )

    return ChainPlan(model, measure, method.state_limit, run, worth_going_on)


def _left_out(truncation: Truncation) -> float:
    """The most that the states which were not explored could add, as a share of the answer."""
    prospects = truncation.prospects
    return prospects.outside * prospects.highest / prospects.value if prospects.value else math.inf


def _explored_states_serve(plan: ChainPlan, run: Run) -> bool:
    """Whether they hold every cut set that counts, and a mission is short enough to follow cycle by cycle."""
    graph = plan.closed or (plan.truncation and plan.truncation.explored)
    if not graph or (plan.truncation and _left_out(plan.truncation) > run.goal.allowed_error):
        return False
    cycles = float(graph.start_vector() @ graph.inner_rates.sum(axis=1)) * (plan.measure.time or 0)
    return cycles <= _MOST_CYCLES


def _sampler(
    method: "Auto", model: Any, measure: Measure, run: Run, plan: ChainPlan | None
) -> Callable[[], Answer]:
    if plan and (solved := plan.solved()):
        return lambda: solved
    refusal = Structural().refusal(model, measure)
    if plan and (
        refusal
        or (not run.watchlist and _explored_states_serve(plan, run) and not model.description.inspections)
    ):
        return plan.sampler()
    if not refusal:
        sampler, description = Structural().sampler(model, measure, run), model.description
        units = sum(each.units for each in description.components.values())
        # The sampler of nets forces long repairs, but compiles an activity for each unit.
        if not description.makes_net or units > _LARGEST_NET or not sampler.may_miss_long_repairs():
            reason = "it has too many states to solve" if plan else "its times are not all exponential"
            return lambda: sampler.answer().with_details(chosen="structural", reason=reason)
    run.start_engine()
    from jaxrare.planning import network

    return lambda: network.answer(method, model, measure, run)


def _remembering(curve: Curve, time: float, found: tuple[np.ndarray, float]) -> Curve:
    return lambda times: found if times.tolist() == [time] else curve(times)


def _at_all_times(found: tuple[np.ndarray, float]) -> Curve:
    return lambda times: (found[0].repeat(len(times), axis=1), found[1])


class _ByModules:
    """A value at one time may rest on sampled modules. An integral or a frequency needs them all solved."""

    def __init__(
        self,
        method: "Auto",
        measure: Measure,
        question: Question,
        inspections: Sequence[Inspection],
        run: Run,
    ) -> None:
        self._method, self._measure, self._question, self._run = method, measure, question, run
        self._time = horizon(measure)
        self._is_integral = question.form in ("mttf", "accumulated")
        # Modules that are inspected at fixed times stay in step, so the long run is the mean over a round of those.
        self._inspections = inspections
        self._period = common_period(inspections) if question.form == "steady" else 0.0
        self._may_sample = not self._is_integral and not question.counts_failures and not self._period

    def answer(self, parts: Decomposition, is_watched: bool) -> Answer | None:
        """None if the system is better taken whole."""
        if self._period == math.inf:
            return None
        modules, unsolved = [], []
        for module, description in distinct_modules(parts):
            modules.append(module)
            if self._by_formula(module, description):
                continue
            if len(parts.modules) == 1:
                return None
            if prepare := self._as_chain(module, description):
                unsolved.append((module, prepare))
                if is_watched or not self._may_sample or len(unsolved) > MOST_SAMPLED:
                    return None
        diagram = diagram_of(parts, self._method.node_limit)
        with suppress(TooLargeError):
            if diagram is None:
                return self._without_diagram(parts, modules) if self._may_sample and not unsolved else None
            for module, prepare in unsolved:
                module.sample = prepare()
            found = (
                sampled_answer(diagram, modules, self._time, self._run)
                if unsolved
                else self._explained(diagram, modules, [*parts.modules.values()])
            )
            return found.with_details(**summary(modules, diagram))
        return None

    def _by_formula(self, module: Module, description: Description) -> bool:
        """Give the module its curve, if it has a closed form or its inspections allow one."""
        if curve := closed_form_of(description, self._question):
            module.details["chosen"] = "closed form"
        elif description.inspections and (
            found := inspected_curve(description, self._question, bool(self._period), self._method, self._run)
        ):
            curve = found[0]
            module.details |= found[1]
        else:
            return False
        module.can_fail = all(can_fail_by(each, self._time) for each in description.components.values())
        is_constant = self._period and not any(each.is_fixed for each in description.inspections)
        module.curve = _at_all_times(curve(np.array([math.inf]))) if is_constant else curve
        return True

    def _as_chain(
        self, module: Module, description: Description
    ) -> Callable[[], Callable[[], Answer]] | None:
        """Solve the module as a chain, or else return what prepares its sampler."""
        method, time = self._method, None if self._time == math.inf else self._time
        measure = Unreliability(time) if self._question.ends_when_down else Unavailability(time)
        if self._question.form == "mttf" and description.reversible:
            method = dataclasses.replace(method, state_limit=max(int(method.state_limit * _DENSE_SHARE), 1))
        model = model_of(description, module.title)
        plan = _explored(method, model, measure, self._run)
        if plan and plan.closed is not None:
            curve = chain_curve(plan.closed, self._question.ends_when_down, MOST_WORK)
            with suppress(TooLargeError):
                if not self._is_integral:
                    values = curve(np.array([self._time]))
                module.curve = curve if self._is_integral else _remembering(curve, self._time, values)
                module.details |= {"chosen": "exact", "states": plan.closed.size}
                is_zero = self._is_integral or not values[0][DOWN_ROW, 0]
                module.can_fail = is_zero and is_never_zero(plan.closed, Question.of(measure), self._time)
                return None
        return lambda: _sampler(method, model, measure, self._run, plan)

    def _explained(self, diagram: Diagram, modules: list[Module], descriptions: list[Description]) -> Answer:
        parts, row = parts_of(modules), FAILING_ROW if self._question.counts_failures else DOWN_ROW

        def earlier(times: Sequence[float]) -> dict[float, Figures]:
            if self._is_integral:
                return {
                    each: mission_answer(diagram, parts, at_time(self._measure, each)).figures
                    for each in times
                }
            values, error = joined_curve(diagram, parts)(np.array(times))
            return {
                time: Answer.solved(value, value * error).figures
                for time, value in zip(times, values[row].tolist(), strict=True)
            }

        def curve_of(description: Description) -> Curve | None:
            module = Module.of(description, [])
            if not self._by_formula(module, description):
                self._as_chain(module, description)
            return module.curve

        def elasticities() -> dict[Name, Figure | None]:
            if self._question.form == "mttf":
                is_plain = not common_period(self._inspections)
                reading = (
                    Reading(UP_ROW, *lifetime_rule(joined_curve(diagram, parts))[:2]) if is_plain else None
                )
            elif self._is_integral or self._period:
                reading = Reading.over(diagram, parts, row, self._period or self._time)
            else:
                reading = Reading.at(row, self._time)
            states: list[Any] = [modules[each].details.get("states", 0) for each in parts.sources]
            return module_elasticities(diagram, parts, reading, descriptions, states, curve_of)

        return self._solved(diagram, modules).with_findings(earlier=earlier, elasticities=elasticities)

    def _solved(self, diagram: Diagram, modules: list[Module]) -> Answer:
        parts, counts_failures = parts_of(modules), self._question.counts_failures
        curve, row = joined_curve(diagram, parts), FAILING_ROW if counts_failures else DOWN_ROW
        if self._question.form == "mttf":
            return Answer.solved(*lifetime_under(curve, self._inspections))
        if self._is_integral:
            return mission_answer(diagram, parts, self._measure)
        if self._period:
            measure = FailureFrequency if counts_failures else AverageUnavailability
            return mission_answer(diagram, parts, measure(self._period))
        values, error = curve(np.array([self._time]))
        answer = Answer.solved(float(values[row, 0]), float(values[row, 0]) * error)
        return answer.unless_underflowed(lambda: vanishes(diagram, parts, self._time))

    def _without_diagram(self, parts: Decomposition, modules: list[Module]) -> Answer:
        """The solved modules are the events of a static fault tree."""
        from jaxrare.planning import static
        from jaxrare.systems.static.structure import StaticStructure

        chances = {
            at: min(float(each.curve(np.array([self._time]))[0][DOWN_ROW, 0]), 1.0)
            for each in modules
            if each.curve
            for at in each.inputs
        }
        q = {name: chances[index] for index, name in enumerate(parts.modules)}
        tree = StaticStructure.of_tree(parts.gates, parts.top, q)
        return static.without_diagram(self._method, tree, Unreliability(), self._run)
