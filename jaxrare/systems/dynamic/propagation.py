"""Passes one event up through the gates: which nodes have then failed, and which can never fail."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise

from jaxrare.systems.description import Link, Name, Node, UnitClass, Unnamed
from jaxrare.systems.dynamic.claims import settled_uses
from jaxrare.systems.dynamic.layout import Key, Layout
from jaxrare.systems.logic.circuit import Wire

# The name of a unit that is drawn after all others that may be failed at time 0.
END_OF_DRAWS = Unnamed("the end of the draws at time 0")


class Propagation:
    """The wires of every node after the classes in `struck` fail, and those that were tried are repaired."""

    def __init__(self, layout: Layout, struck: Mapping[Name, Wire], drawn: Mapping[Link, Wire]) -> None:
        self.layout, self.circuit, self._struck, self._drawn = layout, layout.circuit, struck, drawn
        self.failed: dict[Name, Wire] = {}
        self.safe: dict[Name, Wire] = {}
        self.uses: dict[Name, Sequence[Wire]] = {}
        self.marks: dict[Key, Wire] = {}
        self._rivals = {gate.name: rivals for rivals in layout.description.claimants for gate in rivals}
        self._any_struck = cache(lambda names: self.circuit.any(map(self._failed_by_itself, names)))
        # Failures at time 0 count as simultaneous, so their order is judged once all are drawn.
        self._order_counts = self.circuit.true
        if END_OF_DRAWS in layout.lost:
            self._order_counts = self._failed_by_itself(END_OF_DRAWS)
        rules: dict[str, Callable[[Node], tuple[Wire, Wire]]] = {
            "vote": self._vote,
            "pand": self._pand,
            "latching pand": self._pand,
            "por": self._por,
            "spare": self._revised_spare if layout.influence.revises_claims else self._spare,
        }
        for name in layout.influence.order:
            node = layout.description.nodes[name]
            self._settle(
                name, *(self._event(node) if isinstance(node, UnitClass) else rules[node.kind](node))
            )

    def open(self, name: Name) -> Wire:
        return ~self.failed[name] & ~self.safe[name]

    def breaks_restriction(self) -> Wire:
        breaches = []
        for restriction in self.layout.influence.policed:
            failed = [self.failed[child] for child in restriction.children]
            is_mutex = restriction.kind == "mutex"
            breaches.append(self.circuit.at_least(2, failed) if is_mutex else self._out_of_order(failed))
        return self.circuit.any(breaches)

    def _settle(self, name: Name, fails: Wire, becomes_safe: Wire) -> None:
        layout = self.layout
        if becomes_safe == self.circuit.true:
            layout.safe_from_start.add(name)
        was_safe = layout.safe(name) if becomes_safe.constant else layout.entry("safe", name)
        self.failed[name] = fails & ~was_safe
        description = layout.description
        if name in description.gates and (name in description.watched or name == description.top):
            was_failed = layout.failed(name)
            if name not in layout.reversible:
                self.failed[name] |= was_failed & ~was_safe
        self.safe[name] = (was_safe | becomes_safe) & ~self.failed[name]

    def _failed_by_itself(self, name: Name) -> Wire:
        if name not in self._struck:
            return self.circuit.false
        return (self.layout.lost[name] & self.layout.tried[name]) | self._struck[name]

    def _event(self, event: UnitClass) -> tuple[Wire, Wire]:
        name, layout, influence = event.name, self.layout, self.layout.influence
        causes, spent = [self._failed_by_itself(name)], []
        for link in layout.links_to.get(name, ()):
            spent.append(self.circuit.false if layout.is_renewed(link) else self._drawn[link])
            if link.trigger is not None and influence.precedes(link.trigger, name):
                spent[-1] |= self.safe[link.trigger]
                if influence.immediate(link):
                    causes.append(self.failed[link.trigger])
        bars = [self.circuit.false if layout.wears(event) else self.circuit.all(spent)]
        bars += [self.safe[each] for each in influence.before.get(name, ()) if influence.precedes(each, name)]
        lasting = (each for each in influence.rivals.get(name, ()) if layout.reversible.isdisjoint(each))
        bars += map(self._any_struck, lasting)
        return self.circuit.any(causes), self.circuit.any(bars)

    def _vote(self, gate: Node) -> tuple[Wire, Wire]:
        failed, safe = self._children(gate)
        return self.circuit.at_least(gate.least, failed), self.circuit.at_least(
            len(safe) - gate.least + 1, safe
        )

    def _pand(self, gate: Node) -> tuple[Wire, Wire]:
        failed, safe = self._children(gate)
        if gate.name in self.layout.reversible:
            return self._repaired_pand(gate, failed), self.circuit.any(safe)
        spoiled = self._out_of_order(failed) & self._order_counts
        return self.circuit.all(failed), self.circuit.any([spoiled, *safe])

    def _repaired_pand(self, gate: Node, failed: list[Wire]) -> Wire:
        """A child counts if it failed while all before it counted, and for as long as they do."""
        counts = failed[0]
        for position, own in enumerate(failed[1:], 1):
            counts &= own & ~self.layout.entry("stale", gate.name, position)
            self.marks[Key("stale", gate.name, position)] = own & ~counts & self._order_counts
        if gate.kind == "latching pand":
            counts |= self.layout.entry("latched", gate.name) & failed[-1]
            self.marks[Key("latched", gate.name)] = counts
        return counts

    def _por(self, gate: Node) -> tuple[Wire, Wire]:
        failed, safe = self._children(gate)
        if gate.name in self.layout.reversible:
            counts = failed[0] & ~self.layout.entry("stale", gate.name)
            self.marks[Key("stale", gate.name)] = self.circuit.any(failed) & ~counts & self._order_counts
            return counts, safe[0]
        return failed[0], (self.circuit.any(failed[1:]) & self._order_counts) | safe[0]

    def _spare(self, gate: Node) -> tuple[Wire, Wire]:
        circuit, (failed, safe) = self.circuit, self._children(gate)
        used = self.layout.uses(gate)
        in_need = circuit.any(map(Wire.__and__, used, failed))
        # Every child to the left of the one in use is failed or taken, so the first free one is to its right.
        free = [~self.layout.taken(child, gate) & ~self.failed[child] for child in gate.children]
        self.uses[gate.name] = uses = [
            (was & ~broken) | (in_need & first)
            for was, broken, first in zip(used, failed, circuit.first(free), strict=True)
        ]
        return ~circuit.any(uses), circuit.any(map(Wire.__and__, uses, safe))

    def _revised_spare(self, gate: Node) -> tuple[Wire, Wire]:
        if gate.name not in self.uses:
            rivals = self._rivals[gate.name]
            before = {each.name: self.layout.uses(each) for each in rivals}
            self.uses |= settled_uses(self.circuit, rivals, self.failed, before)
        return ~self.circuit.any(self.uses[gate.name]), self.circuit.false

    def _children(self, gate: Node) -> tuple[list[Wire], list[Wire]]:
        return [self.failed[each] for each in gate.children], [self.safe[each] for each in gate.children]

    def _out_of_order(self, failed: list[Wire]) -> Wire:
        return self.circuit.any(second & ~first for first, second in pairwise(failed))
