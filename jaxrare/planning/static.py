"""`auto` for a static structure: a BDD where it fits, and the guided sampler for the modules where it does not."""

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxrare.measures import Measure, Unreliability
from jaxrare.methods.method import Answer
from jaxrare.methods.run import Run
from jaxrare.planning.exact import diagram_answer
from jaxrare.solvers.bdd.building import diagram_of
from jaxrare.solvers.bdd.circuit_diagram import circuit_diagram
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.curves import Curve
from jaxrare.solvers.joining import joined_curve
from jaxrare.systems.logic.gates import circuit_of
from jaxrare.systems.static.structure import StaticStructure

if TYPE_CHECKING:
    from jaxrare.planning.auto import Auto

# A module with this share of the gates of a tree whose BDD did not fit is not worth a BDD of its own.
_NEARLY_ALL = 0.9


def answer(method: "Auto", model: StaticStructure, measure: Measure, run: Run) -> Answer:
    diagram = None if run.must_sample else diagram_of(model.logic, method.node_limit)
    if diagram is None:
        return without_diagram(method, model, measure, run)
    reason = f"the BDD has only {diagram.size:,} nodes"
    return diagram_answer(diagram, model.probabilities(measure.time)).with_details(
        chosen="exact", reason=reason
    )


def without_diagram(method: "Auto", model: StaticStructure, measure: Measure, run: Run) -> Answer:
    by_modules = model.description and not run.must_sample and _by_modules(method, model, measure, run)
    return by_modules or _guided(method, model, measure, run)()


def _guided(method: "Auto", model: StaticStructure, measure: Measure, run: Run) -> Callable[[], Answer]:
    run.start_engine()
    from jaxrare.methods.static.guided import Guided

    reason = f"the BDD needs more than {method.node_limit:,} nodes"
    return lambda: Guided().run(model, measure, run).with_details(chosen="guided", reason=reason)


def _by_modules(method: "Auto", model: StaticStructure, measure: Measure, run: Run) -> Answer | None:
    """None if the tree does not fall into parts that are much smaller."""
    from jaxrare.planning.combining import MOST_SAMPLED, Module, parts_of, sampled_answer, summary
    from jaxrare.planning.modules import decomposed, shape_of
    from jaxrare.planning.simplifying import simplified

    q = dict(zip(model.components, model.probabilities(measure.time).tolist(), strict=True))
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
        if (solved := diagram_of(tree.logic, method.node_limit)) is None:
            module.sample = _guided(method, tree, Unreliability(), run)
        else:
            module.curve = _constant(solved, tree.probabilities())
            module.details |= {"chosen": "exact", "nodes": solved.size}
        if sum(each.sample is not None for each in modules) > MOST_SAMPLED:
            return None
    if any(each.sample for each in modules):
        return sampled_answer(diagram, modules, 0.0, run).with_details(**summary(modules, diagram))
    values, error = joined_curve(diagram, parts_of(modules))(np.zeros(1))
    return Answer.solved(float(values[0, 0]), float(values[0, 0]) * error, **summary(modules, diagram))


def _constant(diagram: Diagram, q: np.ndarray) -> Curve:
    values = diagram.chances(q[:, None], 1 - q[:, None], 0 * q[:, None])
    return lambda _: (values, diagram.relative_error)
