"""What each static gate means, as wires."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce

from jaxrare.systems.description import Name, Node
from jaxrare.systems.logic.circuit import Builder, Circuit, Wire


def _odd(inputs: Sequence[Wire]) -> Wire:
    return reduce(lambda first, second: (second & ~first) | (~second & first), reversed(inputs))


STATIC_RULES: dict[str, Callable[[Builder, Sequence[Wire], Node], Wire]] = {
    "vote": lambda builder, inputs, gate: builder.at_least(gate.least, inputs),
    "not": lambda builder, inputs, _: ~inputs[0],
    "nand": lambda builder, inputs, _: ~builder.all(inputs),
    "nor": lambda builder, inputs, _: ~builder.any(inputs),
    "xor": lambda builder, inputs, _: _odd(inputs),
    "iff": lambda builder, inputs, _: ~_odd(inputs),
    "imply": lambda builder, inputs, _: ~inputs[0] | inputs[1],
    "cardinality": lambda builder, inputs, gate: (
        builder.at_least(gate.least, inputs) & ~builder.at_least(gate.most + 1, inputs)
    ),
}


def circuit_of(leaves: Iterable[Name], gates: Mapping[Name, Node], *tops: Name) -> Circuit:
    """The circuit of static `gates`, with an input for each leaf and an output for each of `tops`."""
    leaves = list(leaves)
    builder = Builder(len(leaves))
    wires = dict(zip(leaves, builder.inputs, strict=True))
    for name, gate in gates.items():
        wires[name] = STATIC_RULES[gate.kind](builder, [wires[each] for each in gate.children], gate)
    return builder.circuit([wires[each] for each in tops])
