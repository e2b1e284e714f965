"""What the samplers need of a structure, whether it is a fault tree or a network."""

from functools import lru_cache

import numpy as np

from jaxrare.measures import Measure, Unreliability
from jaxrare.methods.static.circuit_cuts import circuit_cuts
from jaxrare.methods.static.cut_list import CutList
from jaxrare.methods.static.graph_tables import GraphTables
from jaxrare.systems.logic.circuit import Circuit
from jaxrare.systems.logic.tables import CircuitTables
from jaxrare.systems.static.structure import Logic
from jaxrare.watch import stage

Tables = CircuitTables | GraphTables

SEARCH_LIMIT = 65536


@lru_cache(maxsize=2)
def tables_of(logic: Logic) -> Tables:
    return CircuitTables.of(logic) if isinstance(logic, Circuit) else GraphTables.of(logic)


@stage("exploring")
def cheapest_cuts(
    logic: Logic, costs: np.ndarray, cut_limit: int, search_limit: int = SEARCH_LIMIT
) -> CutList:
    if isinstance(logic, Circuit):
        return circuit_cuts(logic, costs, cut_limit, search_limit)
    from jaxrare.methods.static.graph_cuts import graph_cuts

    return graph_cuts(logic, costs, cut_limit, search_limit)


def mission_refusal(measure: Measure) -> str | None:
    """For the methods that bias one set of probabilities."""
    return None if isinstance(measure, Unreliability) else "it samples one instant, and not a whole mission"


def failure_costs(q: np.ndarray) -> np.ndarray:
    """−log q, which is infinite for a component that cannot fail."""
    with np.errstate(divide="ignore"):
        return -np.log(q)
