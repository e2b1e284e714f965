"""What the logic must remember, and the changes that it hears of, as the inputs of a circuit."""

from collections import defaultdict
from typing import NamedTuple

from jaxrare.systems.description import Description, Link, Name, Node, UnitClass
from jaxrare.systems.dynamic.claims import used_by_others
from jaxrare.systems.dynamic.influence import Influence
from jaxrare.systems.logic.circuit import Builder, Wire


class Key(NamedTuple):
    """A bit of memory, by what it records and of which node or link.

    `failed` also stands for "no longer matters", and `safe` for "can never fail". A spare gate `uses` the child
    at `position`, whose module may be `taken` and `active`. A link is `drawn` once, and `refused` for as long as
    it would break a restriction. Under repair, a gate's child is `stale` if its failure came out of turn, and a
    latching gate is `latched` while it is failed.
    """

    what: str
    of: Name
    position: int = 0


class Layout:
    """Bits of memory are made on first use, so a system holds only those that its gates need.

    Attributes:
        lost: Whether each class has failed.
        tried: The same after a step of its units, before the logic has had its say.
        hits, misses: Whether the step is a link's failing of its dependent, or its failing to.
        reversible: The nodes that can work again. A repair that cannot affect the top is left out.
        kept: The classes whose units go their own way. The logic may fail any other, or keep it from failing.
    """

    def __init__(self, description: Description) -> None:
        self.description, self.circuit, self.influence = description, Builder(), Influence(description)
        self.entries: dict[Key, Wire] = {}
        self.safe_from_start: set[Name] = set()
        self.modules_of: dict[Name, list[Name]] = defaultdict(list)
        for root, module in description.spares.items():
            for name in module.members:
                self.modules_of[name].append(root)
        self.claimants = {
            root: [gate for gate in description.parents[root] if gate.kind == "spare"]
            for root in description.spares
        }
        self.links_to: dict[Name, list[Link]] = defaultdict(list)
        for link in description.links:
            self.links_to[link.dependent].append(link)
        self.kept = kept_classes(description)
        self.reversible = description.reversible
        sideways = description.watched | {link.dependent for link in description.dependencies}
        if not self.influence.revises_claims and self.reversible.isdisjoint(sideways):
            self.reversible = self.reversible & (description.below(description.top) | self.kept)

        stepped = [link for link in description.links if not self.influence.immediate(link)]
        self.lost = {name: self.circuit.input() for name in description.components}
        self.tried = {name: self.circuit.input() for name in description.components}
        self.hits = {link: self.circuit.input() for link in stepped}
        self.misses = {link: self.circuit.input() for link in stepped if link.probability < 1}

    def entry(self, what: str, of: Name, position: int = 0) -> Wire:
        key = Key(what, of, position)
        if key not in self.entries:
            self.entries[key] = self.circuit.input()
        return self.entries[key]

    def held(self, what: str, of: Name) -> Wire:
        """The bit if the memory has it, else false."""
        return self.entries.get(Key(what, of), self.circuit.false)

    def wears(self, unit: UnitClass) -> bool:
        """Whether it can fail with no link to it."""
        return (
            unit.life != 0
            or unit.name in self.description.victims
            or unit.name in self.description.maintained
        )

    def failed(self, name: Name) -> Wire:
        """Whether a class, a watched gate or the top has failed. Other gates are worked out afresh."""
        return self.lost[name] if name in self.lost else self.entry("failed", name)

    def safe(self, name: Name) -> Wire:
        return self.circuit.true if name in self.safe_from_start else self.held("safe", name)

    def drawn(self, link: Link) -> Wire:
        """A trigger that is sure to fail its dependent needs no record: it does so whenever that works."""
        is_once = link.trigger is None and (link.on_demand or link.dependent in self.reversible)
        return self.entry("drawn", link) if link.probability < 1 or is_once else self.circuit.false

    def is_renewed(self, link: Link) -> bool:
        """Whether it may be drawn again."""
        return link.on_demand or link.trigger in self.reversible

    def uses(self, gate: Node) -> list[Wire]:
        return [self.entry("uses", gate.name, position) for position in range(len(gate.children))]

    def taken(self, root: Name, claimant: Node) -> Wire:
        """Whether a spare is out of reach of a gate that is not using it."""
        claimants = self.claimants[root]
        if self.influence.revises_claims:
            uses = {gate.name: self.uses(gate) for gate in claimants}
            return used_by_others(self.circuit, root, claimant, claimants, uses.__getitem__)
        if len(claimants) == 1 or claimant.children[0] == root:
            return self.circuit.false
        is_primary = any(gate.children[0] == root for gate in claimants)
        return self.circuit.true if is_primary else self.entry("taken", root)

    def active(self, name: Name) -> Wire:
        """Whether a node is outside all spare modules, or one of its modules has been activated."""
        roots = self.modules_of.get(name)
        return self.circuit.any(map(self.activated, roots)) if roots else self.circuit.true

    def activated(self, root: Name) -> Wire:
        return (
            self.circuit.true if self.description.spares[root].starts_active else self.entry("active", root)
        )

    def is_sealed(self, root: Name) -> bool:
        """Whether a spare module's failures can reach the rest through its claimants only."""
        description = self.description
        members = description.spares[root].members
        return members == description.below(root, through_spares=False) and all(
            name not in description.watched
            and name != description.top
            and name not in self.kept
            and not self.modules_of[name][1:]
            and getattr(description.nodes[name], "kind", None) != "spare"
            and all(gate.kind == "spare" or gate.name in members for gate in description.parents[name])
            for name in members
        )


def kept_classes(description: Description) -> set[Name]:
    """Those with more than two states, or whose state matters to a crew, a check, another class or a function.

    A static system with rewards keeps all, so that its state is its counts. Dynamic logic must be free to fail units.
    """
    rewards = description.rewards
    if description.has_functions or any(rewards.values()) or (rewards and not description.is_dynamic):
        return set(description.components)
    several = {
        name
        for name, each in description.components.items()
        if each.units > 1 or each.modes[1:] or each.spread
    }
    return several.union(description.victims, description.maintained, description.queued, *description.rivals)
