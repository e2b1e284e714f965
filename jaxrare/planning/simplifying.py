"""Rewrites a description into one with the same answer that falls apart more easily."""

from collections import Counter

from jaxrare.systems.description import Description, Repair, vote
from jaxrare.systems.dynamic.dependents import with_dependents_as_gates
from jaxrare.systems.dynamic.influence import Influence


def simplified(description: Description, first_failure: bool) -> Description:
    """Without rewards. With `first_failure`, it has the same answer only up to the system's first failure."""
    description = _flattened(_without_plain_dependencies(description.changed(rewards={})))
    return _without_late_repairs(description) if first_failure else description


def _without_plain_dependencies(description: Description) -> Description:
    """A dependent whose moment of failure does not matter becomes an or-gate over itself and its triggers."""
    if not description.dependencies:
        return description
    influence, reversible = Influence(description), description.reversible
    plain = [
        each
        for each in description.dependencies
        if influence.immediate(each) and each.trigger not in reversible
    ]
    return with_dependents_as_gates(description, plain)


def _flattened(description: Description) -> Description:
    """An and-gate or an or-gate takes in those of its kind that feed nothing else."""
    uses = Counter(child for gate in description.gates.values() for child in gate.children)
    pinned = {description.top, *description.watched}.union(
        *(each.members for each in description.spares.values())
    )
    remaining, flat = dict(description.gates), []
    while remaining:
        name, gate = remaining.popitem()
        if gate.children and (gate.is_or or gate.is_and):
            children, stack = {}, list(reversed(gate.children))
            while stack:
                child = stack.pop()
                inner = remaining.get(child) if uses[child] == 1 and child not in pinned else None
                if inner and inner.children and (inner.is_or if gate.is_or else inner.is_and):
                    stack += reversed(remaining.pop(child).children)
                else:
                    children[child] = True
            gate = vote(name, 1 if gate.is_or else len(children), children)
        flat.append(gate)
    return description.changed(gates={gate.name: gate for gate in reversed(flat)})


def _without_late_repairs(description: Description) -> Description:
    """A class whose first failure takes the system down is never seen to be repaired, or to hold a crew."""
    top = description.gates.get(description.top)
    fatal = {description.top, *(top.children if top and top.is_or else ())} - description.maintained
    return description.changed(
        components={
            name: each._replace(modes=(Repair(),)) if name in fatal and each.needed == each.units else each
            for name, each in description.components.items()
        }
    )
