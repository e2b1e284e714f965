"""Solves a module that is inspected, where its times allow."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrare.errors import TooLargeError
from jaxrare.methods.run import Run
from jaxrare.planning.chain import MOST_WORK
from jaxrare.planning.combining import closed_form_of, diagram_of, distinct_modules, parts_of
from jaxrare.planning.modules import decomposed
from jaxrare.planning.simplifying import simplified
from jaxrare.solvers.chain.expanding import expander_of
from jaxrare.solvers.chain.exploring import LikeliestStates, explore_all
from jaxrare.solvers.chain.missions import over_missions
from jaxrare.solvers.chain.solving import chain_curve
from jaxrare.solvers.chain.tested import MOST_STATES, tested_curve
from jaxrare.solvers.curves import Curve
from jaxrare.solvers.joining import joined_curve
from jaxrare.solvers.renewals import renewed_curve, usual_ages
from jaxrare.systems.components.as_chain import SystemChain
from jaxrare.systems.description import AT_ONCE, Check, Description, Repair, UnitClass
from jaxrare.systems.distributions import Distribution
from jaxrare.systems.questions import Question

if TYPE_CHECKING:
    from jaxrare.planning.auto import Auto

# A chain with no repair is explored, four times as far in each round, until the rest could add only this share.
_FIRST_STATES, _LEFT_OUT = 3000, 1e-4


def inspected_curve(
    module: Description, question: Question, settled: bool, method: "Auto", run: Run
) -> tuple[Curve, dict[str, Any]] | None:
    """Its curve and how that was found. `settled` is as in `tested_curve`."""
    try:
        if _is_renewed_whole(module):
            (inspection,) = module.inspections
            new = _without_repair(module, question, *usual_ages(inspection), method, run)
            return renewed_curve(new, inspection, question.ends_when_down, settled), {"chosen": "renewal"}
        if module.is_markov_between_tests and not module.is_markov:
            chain: Any = SystemChain(module)
            asked = Question("reach" if question.ends_when_down else "instant")
            graph = explore_all(expander_of(chain, asked), min(method.state_limit, MOST_STATES))
            curve = tested_curve(graph, module.inspections, chain.steps.first_tick, settled, MOST_WORK)
            return curve, {"chosen": "exact", "states": graph.size}
    except TooLargeError:
        pass
    return None


def _is_renewed_whole(module: Description) -> bool:
    """Whether it has one inspection, which leaves every unit as new, and nothing else repairs one."""
    if len(module.inspections) != 1 or not (module.inspections[0].is_fixed or module.inspections[0].stages):
        return False
    renewed = {
        name
        for check in module.checks
        for name in (set(check.renews) & set(check.watches) if check.watches else check.renews)
        if not check.watches or _shows_any_change(module.components[name], check)
    }
    return all(
        each.strikes
        or (
            name in renewed
            and all(mode.time == AT_ONCE for mode in each.modes)
            and not each.failed_at_start
            and each.replaced_at == math.inf
        )
        for name, each in module.components.items()
    )


def _shows_any_change(unit: UnitClass, check: Check) -> bool:
    first_phase = unit.life if unit.onset is None else unit.onset
    if isinstance(first_phase, Distribution) or unit.dormant_life:
        return False
    if check.modes is None:
        return unit.phases == 1 or unit.threshold == 1
    return unit.phases == 1 and len(check.modes) == len(unit.modes)


def _without_repair(
    module: Description, question: Question, ages: np.ndarray, weights: np.ndarray, method: "Auto", run: Run
) -> Curve:
    """It then falls apart into smaller modules, which need be accurate only at those ages, by those weights."""
    units = {
        name: each
        if each.strikes
        else each._replace(modes=(Repair(),), threshold=0 if each.onset is None else 1)
        for name, each in module.components.items()
    }
    units = {
        name: each._replace(modes=(Repair(1.0, AT_ONCE),)) if each.strikes else each
        for name, each in units.items()
    }
    parts = decomposed(simplified(module.changed(components=units, inspections=()), True), True)
    modules, asked = (
        distinct_modules(parts),
        Question("accumulated", counts_failures=question.counts_failures),
    )
    for each, description in modules:
        each.curve = closed_form_of(description, asked) or _likeliest(description, ages, weights, method, run)
    if (diagram := diagram_of(parts, method.node_limit)) is None:
        raise TooLargeError("The gates' BDD is too large.")
    return joined_curve(diagram, parts_of([each for each, _ in modules]))


def _likeliest(module: Description, ages: np.ndarray, weights: np.ndarray, method: "Auto", run: Run) -> Curve:
    if not module.is_markov:
        raise TooLargeError("Its times are not all exponential.")
    ending = weights.sum() / (ages @ weights)
    search, size = LikeliestStates(expander_of(SystemChain(module), Question("reach")), ending), _FIRST_STATES
    while True:
        graph = search.up_to(min(size, method.state_limit), method.state_limit)
        down, outside = (
            over_missions(graph, np.eye(2, graph.size + 2, graph.size), ages, False, MOST_WORK)[0] @ weights
        )
        is_last = graph.size < size
        if outside <= (run.goal.allowed_error / 10 if is_last else _LEFT_OUT) * down:
            break
        if is_last:
            raise TooLargeError("It has too many likely states.")
        size *= 4
    solved, left_out = chain_curve(graph, True, MOST_WORK), outside / down if outside else 0.0

    def curve(times: np.ndarray) -> tuple[np.ndarray, float]:
        values, error = solved(times)
        return values, error + left_out

    return curve
