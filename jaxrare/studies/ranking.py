"""`rank`: the importance measures of a static structure, from its BDD."""

from typing import Any

from jaxrare.errors import InputError
from jaxrare.explaining.static import static_measures
from jaxrare.measures import Measure, Unreliability
from jaxrare.planning.exact import Exact
from jaxrare.solvers.bdd.building import required_diagram
from jaxrare.systems.description import Unnamed
from jaxrare.systems.static.sequences import EventTrees
from jaxrare.systems.static.structure import StaticStructure

_REMEDY = "use `estimate(..., rank=True)`"


def rank(
    model: StaticStructure, measure: Measure | None = None, *, node_limit: int = Exact.node_limit
) -> list[dict[str, Any]]:
    """One row for each component, by falling Fussell-Vesely importance.

    With p the unreliability, and p1 and p0 the same given that the component has failed or works, a row holds
    `component`, `probability`, `birnbaum` (p1 − p0), `fussell_vesely` (1 − p0/p), `risk_achievement` (p1/p),
    `risk_reduction` (p/p0) and `in_every_cut` (p0 is 0 and p is not). A ratio that is infinite or undefined
    is None, so the rows are valid JSON.
    """
    if isinstance(model, EventTrees):
        raise model.undecided()
    if not isinstance(model, StaticStructure):
        found = f"a {model.kind_title}" if hasattr(model, "kind_title") else repr(model)
        raise InputError(
            f"Only the components of a fault tree or a static network are ranked here, not of {found}. "
            f"Otherwise {_REMEDY}."
        )
    measure = measure or model.default_measure
    if not isinstance(measure, Unreliability):
        raise InputError(
            f"Components are ranked by Unreliability(), not by {measure!r}. Otherwise {_REMEDY}."
        )
    time = model.resolved(measure).time
    diagram = required_diagram(model, Exact(node_limit=node_limit).node_limit, _REMEDY)
    measures = zip(model.components, static_measures(model, time, diagram), strict=True)
    rows = [{"component": str(name), **row} for name, row in measures if not isinstance(name, Unnamed)]
    # Rounded, so that components which are alike keep the model's order.
    return sorted(rows, key=lambda row: -float(f"{row['fussell_vesely'] or 0:.10e}"))
