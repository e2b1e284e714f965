"""`auto` for a static structure: a BDD where it fits, and the guided sampler for the modules where it does not."""

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxrare.measures import FailureFrequency, Measure, Unreliability
from jaxrare.methods.method import Answer
from jaxrare.methods.run import Run
from jaxrare.planning.exact import diagram_answer, mission_answer
from jaxrare.solvers.bdd.building import diagram_of
from jaxrare.solvers.bdd.circuit_diagram import circuit_diagram
from jaxrare.solvers.curves import breakpoints_of
from jaxrare.solvers.event_curves import event_parts, unnamed_steps
from jaxrare.solvers.joining import joined_curve, vanishes
from jaxrare.systems.logic.gates import circuit_of
from jaxrare.systems.questions import horizon
from jaxrare.systems.static.structure import StaticStructure

if TYPE_CHECKING:
    from jaxrare.planning.auto import Auto

# A module with this share of the gates of a tree whose BDD did not fit is not worth a BDD of its own.
_NEARLY_ALL = 0.9
# A BDD's nodes times a mission's steps. Beyond this, sampling is quicker than integrating.
_MOST_WORK = 1e8


def answer(method: "Auto", model: StaticStructure, measure: Measure, run: Run) -> Answer:
    diagram = None if run.must_sample else diagram_of(model.logic, method.node_limit, model.sure_events)
    if diagram is None:
        return without_diagram(method, model, measure, run)
    if not isinstance(measure, Unreliability):
        steps = len(breakpoints_of(event_parts(model, False).curves, horizon(measure)))
        if steps * diagram.size > _MOST_WORK:
            reason = f"the BDD has {diagram.size:,} nodes, and the mission {steps:,} steps"
            return _guided(method, model, measure, run, reason)()
    reason = f"the BDD has only {diagram.size:,} nodes"
    return diagram_answer(diagram, model, measure).with_details(chosen="exact", reason=reason)


def without_diagram(method: "Auto", model: StaticStructure, measure: Measure, run: Run) -> Answer:
    by_modules = model.description and not run.must_sample and _by_modules(method, model, measure, run)
    return by_modules or _guided(method, model, measure, run)()


def _guided(
    method: "Auto", model: StaticStructure, measure: Measure, run: Run, reason: str = ""
) -> Callable[[], Answer]:
    run.start_engine()
    from jaxrare.methods.static.guided import Guided

    reason = reason or f"the BDD needs more than {method.node_limit:,} nodes"
    return lambda: Guided().run(model, measure, run).with_details(chosen="guided", reason=reason)


def _by_modules(method: "Auto", model: StaticStructure, measure: Measure, run: Run) -> Answer | None:
    """None if the tree does not fall into parts that are much smaller."""
    from jaxrare.planning.combining import MOST_SAMPLED, Module, parts_of, sampled_answer, summary
    from jaxrare.planning.modules import decomposed, shape_of
    from jaxrare.planning.simplifying import simplified

    if isinstance(measure, FailureFrequency):
        # A module's curve would hide a test that takes one part down as another comes back.
        return None
    is_instant = isinstance(measure, Unreliability)
    chances = model.probabilities(measure.time).tolist() if is_instant else model.given_probabilities
    q = dict(zip(model.components, chances, strict=True))
    whole = simplified(model.description, first_failure=False)
    whole = whole.changed(
        components={name: each._replace(probability=q[name]) for name, each in whole.components.items()}
    )
    parts = decomposed(whole, first_failure=False, read_once=True)
    descriptions, copies = list(parts.modules.values()), defaultdict(list)
    if max(len(each.gates) for each in descriptions) >= _NEARLY_ALL * len(whole.gates):
        return None
    diagram = circuit_diagram(
        circuit_of(parts.modules, parts.gates, parts.top).of_and_or(), method.node_limit
    )
    if diagram is None:
        return None
    for index, description in enumerate(descriptions):
        copies[shape_of(description)].append(index)
    modules = []
    for inputs in copies.values():
        own = descriptions[inputs[0]]
        modules.append(module := Module.of(own, inputs))
        tree = StaticStructure.of_tree(own.gates, own.top, {name: q[name] for name in own.components})
        if (solved := diagram_of(tree.logic, method.node_limit, tree.sure_events)) is None:
            if not is_instant:
                return None
            module.sample = _guided(method, tree, Unreliability(), run)
        else:
            events = event_parts(tree, False)
            module.curve = joined_curve(solved, events)
            module.can_fail = vanishes(solved, events, 0.0 if is_instant else horizon(measure))
            module.details |= {"chosen": "exact", "nodes": solved.size}
        if sum(each.sample is not None for each in modules) > MOST_SAMPLED:
            return None
    if any(each.sample for each in modules):
        return sampled_answer(diagram, modules, 0.0, run).with_details(**summary(modules, diagram))
    if not is_instant:
        whole_mission = mission_answer(diagram, parts_of(modules), measure).with_details(
            **summary(modules, diagram)
        )
        return whole_mission.with_notices(unnamed_steps(model, horizon(measure)))
    values, error = joined_curve(diagram, parts_of(modules))(np.zeros(1))
    answer = Answer.solved(float(values[0, 0]), float(values[0, 0]) * error, **summary(modules, diagram))
    return answer.unless_underflowed(lambda: vanishes(diagram, parts_of(modules), 0.0))
