"""What the samplers need of a structure, whether it is a fault tree or a network."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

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
# A second search is this much longer. It costs seconds, and is made if a cut with this share may be missing.
_LONGER, _MATERIAL = 8, 1e-3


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


def cuts_that_matter(logic: Logic, costs: np.ndarray, cut_limit: int, search_limit: int) -> CutList:
    """Under negations most branches of a search are dead ends, and pilots seldom meet what it has left out."""
    found = cheapest_cuts(logic, costs, cut_limit, search_limit)
    if logic.monotone or found.floor == math.inf or len(found.cuts) == cut_limit:
        return found
    log_sum = special.logsumexp([-math.inf, *(-costs[list(cut)].sum() for cut in found.cuts)])
    if -found.floor < log_sum + math.log(_MATERIAL):
        return found
    return cheapest_cuts(logic, costs, cut_limit, _LONGER * search_limit)


def mission_refusal(measure: Measure) -> str | None:
    """For the methods that bias one set of probabilities."""
    return None if isinstance(measure, Unreliability) else "it samples one instant, and not a whole mission"


def failure_costs(q: np.ndarray) -> np.ndarray:
    """−log q, which is infinite for a component that cannot fail."""
    with np.errstate(divide="ignore"):
        return -np.log(q)
