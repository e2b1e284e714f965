"""Which child each spare gate uses, where gates give spares back or may want one at the same moment."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from jaxrare.systems.description import Name, Node
from jaxrare.systems.logic.circuit import Builder, Wire

# By gate and child: whether the gate uses it.
Uses = Mapping[Name, Sequence[Wire]]


def settled_uses(circuit: Builder, rivals: Sequence[Node], failed: Mapping[Name, Wire], uses: Uses) -> Uses:
    """Each gate ends with its leftmost child that is up and that no rival uses.

    A spare that is given back is free from the next round on, and so goes to the first of all the gates that want it.
    Each round settles one more of the shared spares.
    """
    children = [child for gate in rivals for child in gate.children]
    for _ in range(len({child for child in children if children.count(child) > 1}) + 1):

        def is_held(child: Name, claimant: Node, before: Uses = uses) -> Wire:
            return used_by_others(circuit, child, claimant, rivals, before.__getitem__)

        uses = claimed(circuit, rivals, failed, is_held)
    return uses


def claimed(
    circuit: Builder,
    rivals: Sequence[Node],
    failed: Mapping[Name, Wire],
    is_barred: Callable[[Name, Node], Wire],
) -> Uses:
    """One round, in which each gate in turn takes the leftmost child that it can."""
    taken: dict[Name, Wire] = defaultdict(lambda: circuit.false)
    uses = {}
    for gate in rivals:
        free = [~circuit.any([failed[each], taken[each], is_barred(each, gate)]) for each in gate.children]
        uses[gate.name] = circuit.first(free)
        for child, flag in zip(gate.children, uses[gate.name], strict=True):
            taken[child] |= flag
    return uses


def used_by_others(
    circuit: Builder,
    child: Name,
    claimant: Node,
    rivals: Sequence[Node],
    uses_of: Callable[[Name], Sequence[Wire]],
) -> Wire:
    """A gate's first child is its own, whether it uses it or not."""
    others = [gate for gate in rivals if gate.name != claimant.name and child in gate.children]
    if claimant.children[0] == child or any(gate.children[0] == child for gate in others):
        return circuit.false if claimant.children[0] == child else circuit.true
    return circuit.any(uses_of(gate.name)[gate.children.index(child)] for gate in others)
