"""The BDDs of several fault trees that have gates in common, each of which is built once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxrare.solvers.bdd.circuit_diagram import Functions, depth_first_order, node_limits, with_stack_for
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.systems.logic.circuit import Circuit, SureEvents
from jaxrare.watch import stage

# Each gate that does not fit costs seconds. After this many, the trees are left to BDDs of their own.
_MOST_OVERFLOWS = 3


@dataclass(frozen=True, eq=False)
class SharingCircuit(Circuit):
    """`shared(node_limit)` gives its BDD for these `sure` events from the common work, or None if it does not fit."""

    sure: SureEvents
    shared: Callable[[int], Diagram | None]


class SharedDiagrams:
    """Builds the outputs of `whole` as they are asked for, each at most once, and keeps the gates still needed."""

    def __init__(self, whole: Circuit) -> None:
        self._whole, self._order = whole, depth_first_order(whole)
        self._functions: Functions | None = None
        self._asked: set[int] = set()

    def circuit(self, output: int, own: Circuit, inputs: Sequence[int], sure: SureEvents) -> SharingCircuit:
        """`own` is that output alone. Its inputs are these `inputs` of the whole, which leaves out its `sure` ones."""
        return SharingCircuit(own.size, own.nodes, own.outputs, sure, partial(self._diagram, output, inputs))

    def close(self) -> None:
        self._functions = None

    @stage("solving")
    def _diagram(self, output: int, inputs: Sequence[int], node_limit: int) -> Diagram | None:
        if output in self._asked:
            return None
        self._asked.add(output)
        found = with_stack_for(self._order, partial(self._built, self._whole.outputs[output], node_limit))
        if found is None:
            return None
        positions = np.zeros(self._whole.size, int)
        positions[inputs] = np.arange(len(inputs))
        return replace(found, order=positions[found.order])

    def _built(self, signal: int, node_limit: int) -> Diagram | None:
        for limit in node_limits(self._order, node_limit):
            if self._functions is None or self._functions.node_limit < limit:
                self._functions = Functions(self._whole, self._order, limit)
            kept = self._functions
            if (
                kept.node_limit == limit
                and kept.overflows < _MOST_OVERFLOWS
                and (found := kept.diagram(signal))
            ):
                return found
        return None
