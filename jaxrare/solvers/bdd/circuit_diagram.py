"""The BDD of a circuit of and-gates and or-gates, built by OxiDD."""

import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from contextvars import copy_context
from pathlib import Path
from typing import Any

import numpy as np

from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.systems.logic.circuit import FALSE, FIRST_EVENT, TRUE, Circuit, Vote
from jaxrare.watch import stage, tick

_LARGEST_CAPACITY = 2**30
_SPARE_NODES = 2**18
_LARGEST_CACHE = 2**22
# Most trees need few nodes, and a small manager is far quicker to set up.
_FIRST_NODE_LIMIT = 2**16
# OxiDD recurses once for each variable. Up to this many are safe on the caller's stack.
_SHALLOW, _STACK_BYTES_PER_VARIABLE = 1000, 1024


@stage("solving")
def circuit_diagram(circuit: Circuit, node_limit: int) -> Diagram | None:
    """None if more than `node_limit` nodes are needed at once."""
    if circuit.top in (FALSE, TRUE):
        return Diagram.constant(circuit.top == TRUE)
    if circuit.top == FIRST_EVENT and circuit.size == 1:
        return Diagram.parallel()
    order = depth_first_order(circuit)

    def build() -> Diagram | None:
        tries = (
            Functions(circuit, order, limit).diagram(circuit.top) for limit in node_limits(order, node_limit)
        )
        return next(filter(None, tries), None)

    return with_stack_for(order, build)


def node_limits(order: np.ndarray, node_limit: int) -> list[int]:
    """The limits to try in turn."""
    return [_FIRST_NODE_LIMIT, node_limit] if node_limit > _FIRST_NODE_LIMIT > len(order) else [node_limit]


def with_stack_for(order: np.ndarray, build: Callable[[], Diagram | None]) -> Diagram | None:
    """Call `build`, on a thread with a larger stack if there are many variables."""
    if len(order) <= _SHALLOW:
        return build()
    from concurrent.futures import ThreadPoolExecutor

    more = len(order) * _STACK_BYTES_PER_VARIABLE
    pool, usual = ThreadPoolExecutor(1), threading.stack_size(2**23 + (more >> 20 << 20))
    try:
        future = pool.submit(copy_context().run, build)
    finally:
        threading.stack_size(usual)
        pool.shutdown(wait=False)
    return future.result()


def depth_first_order(circuit: Circuit) -> np.ndarray:
    """A gate's own components come before those of the gates below it, which keeps long chains linear."""
    order, seen, stack = {}, {FALSE, TRUE}, list(circuit.outputs[::-1])
    while stack:
        signal = stack.pop()
        if FIRST_EVENT <= signal < circuit.first_node:
            order[circuit.component(signal)] = True
        elif signal not in seen:
            seen.add(signal)
            inputs = circuit.nodes[signal - circuit.first_node].inputs
            stack += sorted(inputs, key=lambda each: each >= circuit.first_node)[::-1]
    return np.array(list(order), int)


class Functions:
    """The BDDs of a circuit's signals in one manager. Each is kept until all that it feeds has been built."""

    def __init__(self, circuit: Circuit, order: np.ndarray, node_limit: int) -> None:
        from oxidd.bdd import BDDManager

        self._circuit, self._order, self.node_limit = circuit, order, node_limit
        # The variables and their negations are nodes too.
        self._allowed = node_limit + 2 * len(order)
        # A nearly full manager collects garbage in the background, at times that vary. With this much room it
        # gets there only once the limit is passed anyway, so the outcome is repeatable.
        capacity = min(3 * self._allowed + _SPARE_NODES, _LARGEST_CAPACITY)
        self._manager = manager = BDDManager(capacity, min(capacity // 4, _LARGEST_CACHE), 1)
        manager.add_vars(len(order))
        self._kept = {FALSE: manager.false(), TRUE: manager.true()}
        for level, component in enumerate(order.tolist()):
            self._kept[FIRST_EVENT + component] = manager.var(level)
            self._kept[FIRST_EVENT + circuit.size + component] = manager.not_var(level)
        self._uses = Counter(each for node in circuit.nodes for each in node.inputs) + Counter(
            circuit.outputs
        )
        self._too_large: set[int] = set()

    @property
    def overflows(self) -> int:
        return len(self._too_large)

    def diagram(self, output: int) -> Diagram | None:
        """That of one of the circuit's outputs, or None if it does not fit. Each may be asked for once."""
        missing = self._missing(output)
        if not self._too_large.isdisjoint(missing):
            return None
        if self._too_large:
            self._manager.gc()
        for count, signal in enumerate(missing):
            node = self._circuit.nodes[signal - self._circuit.first_node]
            if (function := self._function(node, count / len(missing))) is None:
                self._too_large.add(signal)
                return None
            self._kept[signal] = function
            self._release(node.inputs)
        top = self._kept[output]
        self._release([output])
        if top.node_count() - 2 > self.node_limit:
            return None
        if top.valid() or not top.satisfiable():
            return Diagram.constant(top.valid())
        return _exported(self._manager, top, self._order)

    def _missing(self, output: int) -> list[int]:
        """The gates that are still to be built for it, inputs first."""
        found, waiting = set(), [output]
        while waiting:
            if (signal := waiting.pop()) not in self._kept and signal not in found:
                found.add(signal)
                waiting += self._circuit.nodes[signal - self._circuit.first_node].inputs
        return sorted(found)

    def _function(self, node: Vote, done: float) -> Any:
        from oxidd.util import DDMemoryError

        operands = sorted((self._kept[each] for each in node.inputs), key=lambda each: each.node_level() or 0)
        result = operands.pop()
        while operands:
            tick(done)
            try:
                result = operands.pop() & result if node.conjunction else operands.pop() | result
            except DDMemoryError:
                return None
            if self._manager.approx_num_inner_nodes() > 1.5 * self._allowed:
                self._manager.gc()
                if self._manager.num_inner_nodes() > self._allowed:
                    return None
        return result

    def _release(self, signals: Iterable[int]) -> None:
        for each in signals:
            self._uses[each] -= 1
            if not self._uses[each] and each >= self._circuit.first_node:
                del self._kept[each]


def _exported(manager: Any, top: Any, order: np.ndarray) -> Diagram:
    """OxiDD has no weighted sum, and its file export is far faster than visiting nodes from Python."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "diagram.dddmp")
        manager.export_dddmp(path, [top], ascii=True)
        with path.open() as file:
            header = {key: values for key, *values in map(str.split, iter(file.readline, ".nodes\n"))}
            verdicts = [file.readline().split()[1] == "T" for _ in range(2)]
            numbers, levels, high, low = np.loadtxt(file, np.int32, comments=".end", ndmin=2).T
    by_level = np.argsort(levels, kind="stable")
    renamed = np.zeros(len(numbers) + 3, np.int32)
    renamed[1:3], renamed[numbers[by_level]] = verdicts, np.arange(len(numbers)) + 2
    support = order[np.array(header[".ids"], int)]
    return Diagram(
        order=support,
        starts=np.searchsorted(levels[by_level], np.arange(len(support) + 1)) + 2,
        children=np.concatenate([[[0, 0], [1, 1]], renamed[np.column_stack([low, high])[by_level]]]),
        root=int(renamed[int(header[".rootids"][0])]),
    )
