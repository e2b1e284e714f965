"""The BDD of a static structure, whether it is a fault tree or a network."""

from functools import lru_cache

from jaxrare.errors import TooLargeError
from jaxrare.solvers.bdd.circuit_diagram import circuit_diagram
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.bdd.sharing import SharingCircuit
from jaxrare.systems.logic.circuit import Circuit
from jaxrare.systems.static.structure import Logic, StaticStructure


def required_diagram(model: StaticStructure, node_limit: int, remedy: str) -> Diagram:
    diagram = diagram_of(model.logic, node_limit)
    if diagram is None:
        raise TooLargeError(
            f"The BDD of {model.name} needs more than {node_limit:,} nodes. Raise node_limit, or {remedy}."
        )
    return diagram


@lru_cache(maxsize=2)
def diagram_of(logic: Logic, node_limit: int) -> Diagram | None:
    """None if it does not fit. The last few are kept, since a sweep over time asks again."""
    if isinstance(logic, SharingCircuit) and (shared := logic.shared(node_limit)):
        return shared
    if isinstance(logic, Circuit):
        return circuit_diagram(logic, node_limit)
    from jaxrare.solvers.bdd.directed_diagram import directed_diagram
    from jaxrare.solvers.bdd.graph_diagram import graph_diagram

    return (graph_diagram if logic.one_way is None else directed_diagram)(logic, node_limit)
