"""Which nodes lie dormant until a spare gate claims them."""

import graphlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from jaxrare.formats.galileo.tree import FaultTree
from jaxrare.systems.description import Name, SpareModule


def spare_modules(tree: FaultTree) -> dict[Name, SpareModule]:
    """A module is a child of spare gates with all below it, down to and including any nested spare gate.

    It starts active if other gates join it to the top with no spare gate between. Else it also takes in all that
    other gates join to it. Those two rules are Storm's: in a tree with inspections or in FIG's dialect, it only leaves
    out the nodes that the top reads with no spare gate between.
    """
    description, owners = tree.description, defaultdict[Any, list[Name]](list)
    is_storms, modules = not tree.inspectors and not tree.is_figs, dict[Name, SpareModule]()
    always_active = tree.around(description.top) if is_storms else description.below(description.top, False)
    claimants = {
        root: gates
        for root in reversed(tree.nodes)
        if (gates := [gate for gate in description.parents[root] if gate.kind == "spare"])
    }
    for root, gates in claimants.items():
        members = description.below(root, through_spares=False)
        members -= set() if is_storms else always_active
        for member in members:
            owners[member].append(root)
        starters = [gate.name for gate in gates if gate.children[0] == root]
        if len(starters) > 1:
            raise tree.nodes[starters[1]].place.error(
                f"{root!r} is the first child of both {starters[0]!r} and {starters[1]!r}, but "
                "only one can use it. Give each spare gate its own primary."
            )
        modules[root] = SpareModule(frozenset(members), not members.isdisjoint(always_active))
    activators = {
        root: [each for gate in gates for each in owners.get(gate.name, ())]
        for root, gates in claimants.items()
    }
    seen: set[Name] = set()
    for root, module in modules.items():
        if module.starts_active or root in seen or not is_storms:
            continue
        region = tree.around(root)
        seen |= region
        extension = region - module.members - always_active
        gates = [description.gates[name] for name in extension if name in description.gates]
        nested = {child for gate in gates if gate.kind == "spare" for child in gate.children}
        if extension.isdisjoint(owners) and not (nested and nested & _behind(root, activators)):
            owners.update({name: [root] for name in extension})
            for each in nested:
                activators[each].append(root)
            modules[root] = SpareModule(module.members | extension)
    return {root: modules[root] for root in graphlib.TopologicalSorter(activators).static_order()}


def _behind(root: Name, activators: Mapping[Any, list[Name]]) -> set[Name]:
    """`root` and the modules that can lead to its activation."""
    found, waiting = {root}, [root]
    while waiting:
        new = set(activators[waiting.pop()]) - found
        found |= new
        waiting += new
    return found
