"""When the top would be failed if some classes were, in whatever order, given what the logic remembers.

It estimates how near failure is, and so may guide a sampler.
"""

from typing import NamedTuple

from jaxrare.systems.description import Link, Name, Node
from jaxrare.systems.dynamic.claims import claimed
from jaxrare.systems.dynamic.layout import Layout
from jaxrare.systems.logic.circuit import Circuit, Wire


class Outline(NamedTuple):
    """The circuit's inputs are a state of the logic, and then coins that have these `chances`.

    The first coins say whether each missable link would hit. The others say, for each set of gates that share spares,
    whether they would claim from first to last or from last to first.
    """

    circuit: Circuit
    chances: list[float]


def outline_of(layout: Layout, state: list[Wire], with_rivals: bool) -> Outline:
    """Without rivals, a spare that is free now counts as free for each of its gates."""
    description, circuit, influence = layout.description, layout.circuit, layout.influence
    wires, coins = dict[Name, Wire](), {link: circuit.input() for link in layout.misses}
    order = influence.claiming_order if with_rivals else None
    shared = [rivals for rivals in description.claimants if order and rivals[1:]]
    turns = {gate.name: (rivals, coin) for rivals in shared for coin in [circuit.input()] for gate in rivals}

    def acts(link: Link) -> Wire:
        hits = ~layout.drawn(link) & coins.get(link, circuit.true)
        if link.trigger is None:
            return hits
        return hits & (wires[link.trigger] if link.trigger in wires else layout.failed(link.trigger))

    def is_barred(child: Name, gate: Node) -> Wire:
        uses = layout.uses(gate)
        has_ended = circuit.false if influence.revises_claims else ~circuit.any(uses)
        return has_ended | (layout.taken(child, gate) & ~uses[gate.children.index(child)])

    def has_none(gate: Node, rivals: list[Node]) -> Wire:
        return ~circuit.any(claimed(circuit, rivals, wires, is_barred)[gate.name])

    for name in order or influence.order:
        if (gate := description.gates.get(name)) is None:
            earlier = [wires[each] for each in influence.before.get(name, ()) if each in wires]
            ways = [layout.lost[name], *map(acts, layout.links_to.get(name, ()))]
            fails = circuit.all([circuit.any(ways), *earlier])
        elif name in turns:
            rivals, coin = turns[name]
            fails = (coin & has_none(gate, rivals)) | (~coin & has_none(gate, rivals[::-1]))
        elif gate.kind == "spare":
            fails = circuit.all(wires[each] | is_barred(each, gate) for each in gate.children)
        else:
            children = [wires[each] for each in gate.children]
            least = gate.least if gate.kind == "vote" else len(children)
            fails = children[0] if gate.kind == "por" else circuit.at_least(least, children)
        wires[name] = fails & ~layout.safe(name)
    inputs = [*state, *coins.values(), *(turns[rivals[0].name][1] for rivals in shared)]
    chances = [link.probability for link in coins] + [0.5] * len(shared)
    return Outline(circuit.circuit([wires[description.top]], inputs), chances)
