"""Which node's failure can act on which, and so the order in which one step is worked out."""

import graphlib
from collections import defaultdict
from itertools import pairwise

from jaxrare.errors import ModelError
from jaxrare.systems.description import DYNAMIC_KINDS, Description, Link, Name


class Influence:
    """Failures act upwards through gates, and sideways from a trigger or from the previous child of a `seq`.

    Attributes:
        order: All nodes, each after those that act on it, except along sideways edges within a loop.
        revises_claims: Whether spare gates follow `claims.settled_uses`. Else a claim is for good, and none tie.
        claiming_order: As `order`, with each spare gate also after its rivals' children. None if a gate is below one.
        policed: The restrictions with a gate among their children, which only a trial step can check.
        before: For a component, the nodes that must fail first.
        rivals: For a component, the children of each `mutex` that lists it.
    """

    def __init__(self, description: Description) -> None:
        gates, restrictions = description.gates, description.restrictions
        self.policed = [each for each in restrictions if any(child in gates for child in each.children)]
        self.before: dict[Name, list[Name]] = defaultdict(list)
        self.rivals: dict[Name, list[tuple[Name, ...]]] = defaultdict(list)
        for each in restrictions:
            for first, second in pairwise(each.children if each.kind == "seq" else ()):
                if second not in gates:
                    self.before[second].append(first)
            for child in each.children if each.kind == "mutex" else ():
                self.rivals[child].append(each.children)

        causes = {name: list(gates[name].children) if name in gates else [] for name in description.nodes}
        for link in description.links:
            causes[link.dependent] += [link.trigger] * (link.trigger is not None)
        for second, firsts in self.before.items():
            causes[second] += firsts
        self.revises_claims = revises_claims(description)
        contested = {
            gate.name: [child for each in rivals for child in each.children]
            for rivals in description.claimants
            for gate in (rivals if rivals[1:] else ())
        }
        causes |= contested if self.revises_claims else {}
        self._loop, self._reversible = _loops(causes), description.reversible
        acyclic = {
            name: own if name in gates else [each for each in own if self.precedes(each, name)]
            for name, own in causes.items()
        }
        self.order = _in_order(acyclic) or []
        self.claiming_order = _in_order(acyclic | contested) if contested else self.order
        if not self.order:
            raise ModelError(
                "A spare gate shares a spare with a gate that it stands under, in a system where spares are given "
                "back or modules overlap. Give one of them a spare of its own."
            )

        waiting = [name for name, gate in gates.items() if gate.kind in DYNAMIC_KINDS]
        waiting += [child for each in restrictions for child in each.children]
        self._timing_matters = set(waiting)
        while waiting:
            new = set(causes[waiting.pop()]) - self._timing_matters
            self._timing_matters |= new
            waiting += new

    def precedes(self, cause: Name, effect: Name) -> bool:
        """Whether `order` is sure to have the start of this sideways edge before its end."""
        return self._loop[cause] != self._loop[effect]

    def immediate(self, link: Link) -> bool:
        """Whether the dependent may as well fail together with its trigger, which saves a step."""
        return (
            link.trigger is not None
            and link.probability == 1
            and link.dependent not in self._timing_matters
            and link.dependent not in self._reversible
            and self.precedes(link.trigger, link.dependent)
        )


def revises_claims(description: Description) -> bool:
    """Whether a spare may be given back, or two gates may lose their children at one moment."""
    has_shocks = any(each.strikes for each in description.components.values())
    for rivals in description.claimants:
        if rivals[0].name in description.reversible:
            return True
        if rivals[1:]:
            roots = {child for gate in rivals for child in gate.children}
            below = [description.below(root, through_spares=False) for root in roots]
            if has_shocks or len(set().union(*below)) < sum(map(len, below)):
                return True
    return False


def ranked(description: Description) -> Description:
    """With the ranks of spare gates counted among their rivals, and dropped if no claims can tie."""
    matter = revises_claims(description)
    ranks = {gate.name: at * matter for rivals in description.claimants for at, gate in enumerate(rivals)}
    gates = {name: gate._replace(rank=ranks.get(name, 0)) for name, gate in description.gates.items()}
    return description.changed(gates=gates)


def _in_order(causes: dict[Name, list[Name]]) -> list[Name] | None:
    try:
        return list(graphlib.TopologicalSorter(causes).static_order())
    except graphlib.CycleError:
        return None


def _loops(causes: dict[Name, list[Name]]) -> dict[Name, int]:
    """The number of each node's strongly connected component."""
    try:
        graphlib.TopologicalSorter(causes).prepare()
    except graphlib.CycleError:
        # It takes longer to import than most trees take to solve.
        import networkx as nx

        loops = nx.strongly_connected_components(nx.DiGraph(causes))
        return {name: index for index, loop in enumerate(loops) for name in loop}
    return {name: index for index, name in enumerate(causes)}
