"""The one gate circuit: votes over inputs that are true or false, with negation only at the inputs.

Fault trees, the builder's blocks and the rules of dynamic gates are all written as one. BDDs, searches for
minimal cut sets and the step functions all read it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

FALSE, TRUE, FIRST_EVENT = 0, 1, 2

# Keeps the depth of `Builder.first` logarithmic.
_BLOCK = 4

# The components whose state is certain, and whether each has failed.
SureEvents = tuple[tuple[int, bool], ...]


def sure_events(chances: Iterable[float | None]) -> SureEvents:
    return tuple((component, chance == 1) for component, chance in enumerate(chances) if chance in (0, 1))


class Vote(NamedTuple):
    """True when `least` of its inputs are."""

    least: int
    inputs: tuple[int, ...]

    @property
    def conjunction(self) -> bool:
        return self.least == len(self.inputs)

    @classmethod
    def joining(cls, conjunction: bool, inputs: Iterable[int]) -> "Vote":
        inputs = tuple(inputs)
        return cls(len(inputs) if conjunction else 1, inputs)


@dataclass(frozen=True, eq=False)
class Circuit:
    """Signals are numbered: false, true, each of `size` inputs, each one's negation, then each of `nodes`.

    A node's inputs come before it, and every node feeds an output.
    """

    size: int
    nodes: tuple[Vote, ...]
    outputs: tuple[int, ...]

    @property
    def top(self) -> int:
        return self.outputs[0]

    @property
    def first_node(self) -> int:
        return FIRST_EVENT + 2 * self.size

    @cached_property
    def monotone(self) -> bool:
        """Whether no negation feeds an output, so that a failure can never mend the system."""
        signals = set(self.outputs).union(*(node.inputs for node in self.nodes))
        return signals.isdisjoint(range(FIRST_EVENT + self.size, self.first_node))

    def numbered(self) -> list[tuple[int, Vote]]:
        return list(enumerate(self.nodes, self.first_node))

    def component(self, signal: int) -> int:
        return (signal - FIRST_EVENT) % self.size

    def of_and_or(self) -> "Circuit":
        """The same with and-gates and or-gates alone. A vote of k among n takes about 2k(n − k) of them."""
        if all(node.least in (1, len(node.inputs)) for node in self.nodes):
            return self
        builder = Builder(self.size)
        return builder.circuit(self.written(builder.inputs, builder.counted))

    def given(self, sure: SureEvents) -> "Circuit":
        """The same over the same inputs, where those of `sure` are constants."""
        if not sure:
            return self
        builder = Builder(self.size)
        inputs = list(builder.inputs)
        for component, has_failed in sure:
            inputs[component] = builder.true if has_failed else builder.false
        return builder.circuit(self.written(inputs, builder.vote))

    def written(self, inputs: Sequence["Wire"], vote: Callable[[int, Sequence[int]], int]) -> list[int]:
        """The outputs, once the nodes are written into a builder by its `vote`, over other inputs."""
        signals = [FALSE, TRUE, *(each.holds for each in inputs), *(each.fails for each in inputs)]
        for least, own in self.nodes:
            signals.append(vote(least, [signals[each] for each in own]))
        return [signals[each] for each in self.outputs]


class Wire(NamedTuple):
    """The signals of a condition and of its negation."""

    builder: "Builder"
    holds: int
    fails: int

    @property
    def constant(self) -> bool:
        return self.holds in (FALSE, TRUE)

    def __invert__(self) -> "Wire":
        return Wire(self.builder, self.fails, self.holds)

    def __and__(self, other: "Wire") -> "Wire":
        return self.builder.all((self, other))

    def __or__(self, other: "Wire") -> "Wire":
        return self.builder.any((self, other))


class Builder:
    """Collects nodes, folding constants and sharing equal ones. It starts with `size` inputs."""

    def __init__(self, size: int = 0) -> None:
        self._signals: dict[Vote, int] = {}
        self._count = FIRST_EVENT
        self.false, self.true = Wire(self, FALSE, TRUE), Wire(self, TRUE, FALSE)
        self.inputs = [self.input() for _ in range(size)]

    def input(self) -> Wire:
        self._count += 2
        return Wire(self, self._count - 2, self._count - 1)

    def event(self, component: int, failed: bool = True) -> int:
        return self.inputs[component].holds if failed else self.inputs[component].fails

    def node(self, conjunction: bool, inputs: Iterable[int]) -> int:
        kept = dict.fromkeys(inputs)
        neutral, decisive = (TRUE, FALSE) if conjunction else (FALSE, TRUE)
        if decisive in kept:
            return decisive
        kept.pop(neutral, None)
        return self._signal(Vote.joining(conjunction, kept)) if len(kept) > 1 else next(iter(kept), neutral)

    def vote(self, least: int, inputs: Sequence[int]) -> int:
        """An input that is repeated counts each time."""
        least -= inputs.count(TRUE)
        kept = tuple(each for each in inputs if each > TRUE)
        if not 0 < least <= len(kept):
            return TRUE if least <= 0 else FALSE
        return self.node(least > 1, kept) if least in (1, len(kept)) else self._signal(Vote(least, kept))

    def counted(self, least: int, inputs: Sequence[int]) -> int:
        """A vote made of and-gates and or-gates."""
        if least in (1, len(inputs)):
            return self.node(least > 1, inputs)
        counts = [TRUE] + [FALSE] * least
        for before, each in reversed(list(enumerate(inputs))):
            for count in range(min(least, len(inputs) - before), max(least - before, 1) - 1, -1):
                counts[count] = self.node(False, (self.node(True, (each, counts[count - 1])), counts[count]))
        return counts[least]

    def at_least(self, least: int, wires: Sequence[Wire]) -> Wire:
        holds, fails = [each.holds for each in wires], [each.fails for each in wires]
        return Wire(self, self.vote(least, holds), self.vote(len(wires) - least + 1, fails))

    def any(self, wires: Iterable[Wire]) -> Wire:
        wires = list(wires)
        holds = self.node(False, [each.holds for each in wires])
        return Wire(self, holds, self.node(True, [each.fails for each in wires]))

    def all(self, wires: Iterable[Wire]) -> Wire:
        return ~self.any([~each for each in wires])

    def first(self, wires: Sequence[Wire]) -> list[Wire]:
        """The wires with all but the first true one made false."""
        return [wire & ~earlier for wire, earlier in zip(wires, self._any_before(wires), strict=True)]

    def circuit(self, outputs: Sequence[int | Wire], inputs: Sequence[Wire] | None = None) -> Circuit:
        """`inputs` must hold all that the outputs read. By default they are those that the builder began with."""
        inputs = self.inputs if inputs is None else inputs
        signals = [each.holds if isinstance(each, Wire) else each for each in outputs]
        used = set(signals)
        for node, signal in reversed(self._signals.items()):
            if signal in used:
                used.update(node.inputs)
        leaves = [FALSE, TRUE, *(each.holds for each in inputs), *(each.fails for each in inputs)]
        renamed, nodes = {signal: place for place, signal in enumerate(leaves)}, []
        for node, signal in self._signals.items():
            if signal in used:
                renamed[signal] = len(renamed)
                nodes.append(Vote(node.least, tuple(map(renamed.__getitem__, node.inputs))))
        return Circuit(len(inputs), tuple(nodes), tuple(renamed[each] for each in signals))

    def _signal(self, node: Vote) -> int:
        self._count += 1
        return self._signals.setdefault(node, self._count - 1)

    def _any_before(self, wires: Sequence[Wire]) -> list[Wire]:
        blocks = [wires[start : start + _BLOCK] for start in range(0, len(wires), _BLOCK)]
        earlier = self._any_before([self.any(each) for each in blocks]) if len(blocks) > 1 else [self.false]
        return [
            self.any([before, *block[:index]])
            for before, block in zip(earlier, blocks, strict=False)
            for index in range(len(block))
        ]
