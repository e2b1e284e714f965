"""The BDD of a static structure, whether it is a fault tree or a network."""

from functools import lru_cache

from jaxrare.errors import TooLargeError
from jaxrare.solvers.bdd.circuit_diagram import circuit_diagram
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.bdd.sharing import SharingCircuit
from jaxrare.systems.logic.circuit import Circuit, SureEvents
from jaxrare.systems.static.structure import Logic, StaticStructure


def required_diagram(model: StaticStructure, node_limit: int, remedy: str, sure: SureEvents = ()) -> Diagram:
    diagram = diagram_of(model.logic, node_limit, sure)
    if diagram is None:
        raise TooLargeError(
            f"The BDD of {model.name} needs more than {node_limit:,} nodes. Raise node_limit, or {remedy}."
        )
    return diagram


@lru_cache(maxsize=2)
def diagram_of(logic: Logic, node_limit: int, sure: SureEvents = ()) -> Diagram | None:
    """None if it does not fit. The last few are kept, since a sweep over time asks again.

    It holds only while the `sure` events stay so. Leaving them out can make a tree's BDD a hundred times smaller.
    """
    if isinstance(logic, SharingCircuit) and logic.sure == sure and (shared := logic.shared(node_limit)):
        return shared
    if isinstance(logic, Circuit):
        return circuit_diagram(logic.given(sure), node_limit)
    from jaxrare.solvers.bdd.directed_diagram import directed_diagram
    from jaxrare.solvers.bdd.graph_diagram import graph_diagram

    return (graph_diagram if logic.one_way is None else directed_diagram)(logic, node_limit)
