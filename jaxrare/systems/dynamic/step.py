"""One step of the logic: its memory after an event, with all that no longer matters forgotten."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxrare.systems.description import Link, Name, Node
from jaxrare.systems.dynamic.layout import Layout
from jaxrare.systems.dynamic.propagation import END_OF_DRAWS, Propagation
from jaxrare.systems.logic.circuit import Wire


class Step:
    """A node is wanted while its status can still affect the top, and live while it is wanted and undecided.

    An unwanted node is stored as failed. That makes equivalent states equal, keeps every failed gate failed,
    and stops events that would waste steps.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.circuit, self.description = layout, layout.circuit, layout.description
        self._refused = self.circuit.false
        if layout.influence.policed:
            # A draw waits while a hit would be refused, so that it is still made only once.
            self._propagate({link: self._tried(link) for link in layout.hits})
            self._refused = self.after.breaks_restriction()
            for link in layout.hits:
                layout.entry("refused", link)
        self._propagate(layout.hits)
        self._claim()
        self._wanted: dict[Name, Wire] = {}
        self._live: dict[Name, Wire] = {}
        self._find_wanted()
        self._members = defaultdict(list)
        for name in self.description.nodes:
            for root in layout.modules_of.get(name, ()):
                self._members[root].append(name)

    def failed(self, name: Name) -> Wire:
        return self.after.failed[name] | ~self._wanted[name]

    def next_memory(self) -> list[Wire]:
        layout, after = self.layout, self.after
        rules: dict[str, Callable[[Any, int], Wire]] = {
            "failed": lambda name, _: self.failed(name),
            "safe": lambda name, _: after.safe[name] & self._wanted[name],
            "uses": lambda name, position: after.uses[name][position] & self._live[name],
            "taken": lambda root, _: self._taken[root] | ~self._wanted[root],
            "active": lambda root, _: self._active[root] | ~self._matters(root),
            "drawn": lambda link, _: self._stays_drawn(link) | ~self._live[link.dependent],
            "refused": lambda link, _: self._refused & (layout.entry("refused", link) | self._tried(link)),
        }
        return [
            after.marks[key] if key in after.marks else rules[key.what](key.of, key.position)
            for key in list(layout.entries)
        ]

    def _matters(self, root: Name) -> Wire:
        """Whether it can still matter that a module is active."""
        if self.layout.influence.revises_claims:
            return self.circuit.true
        return self.circuit.any(self._live[each] for each in self._members[root])

    def _stays_drawn(self, link: Link) -> Wire:
        """A dependent that works is drawn for once, each time that its trigger fails or it becomes active."""
        layout, failed = self.layout, self.after.failed
        is_called = (
            self._is_active(link.dependent)
            if link.on_demand
            else failed.get(link.trigger, self.circuit.false)
        )
        drawn = self._drawn[link]
        if link.dependent in layout.reversible:
            drawn |= is_called & failed[link.dependent]
        return drawn & is_called if layout.is_renewed(link) else drawn

    def _tried(self, link: Link) -> Wire:
        return self.layout.hits[link] | self.layout.misses.get(link, self.circuit.false)

    def _propagate(self, hits: Mapping[Link, Wire]) -> None:
        layout, circuit, allowed = self.layout, self.circuit, ~self._refused
        causes = defaultdict(list)
        for name, unit in self.description.components.items():
            if layout.wears(unit):
                causes[name].append(layout.tried[name] & ~layout.lost[name])
        self._drawn: dict[Link, Wire] = {}
        for link in self.description.links:
            causes[link.dependent].append(hits.get(link, circuit.false))
            drawn = layout.drawn(link)
            self._drawn[link] = drawn if drawn.constant else drawn | (self._tried(link) & allowed)
        struck = {name: circuit.any(each) & allowed for name, each in causes.items()}
        self.after = Propagation(layout, struck, self._drawn)

    def _claim(self) -> None:
        layout, circuit = self.layout, self.circuit
        users = defaultdict(list)
        for name, uses in self.after.uses.items():
            for child, flag in zip(self.description.gates[name].children, uses, strict=True):
                users[child].append((name, flag))
        self._taken: dict[Name, Wire] = {}
        self._active: dict[Name, Wire] = {}
        for root in self.description.spares:
            in_use = [flag for _, flag in users[root]]
            self._taken[root] = circuit.any([layout.held("taken", root), self.after.failed[root], *in_use])
            activated = [flag & self._is_active(gate) for gate, flag in users[root]]
            # A module that is given back is dormant again, but not one that has failed in use.
            lasts = self.after.failed[root] if layout.influence.revises_claims else circuit.true
            stays = (
                circuit.true
                if self.description.spares[root].starts_active
                else layout.activated(root) & lasts
            )
            self._active[root] = circuit.any([stays, *activated])

    def _is_active(self, name: Name) -> Wire:
        roots = self.layout.modules_of.get(name)
        return self.circuit.any(self._active[each] for each in roots) if roots else self.circuit.true

    def _find_wanted(self) -> None:
        layout, circuit, after, top = self.layout, self.circuit, self.after, self.description.top
        influence = layout.influence
        going = ~after.safe[top] if top in layout.reversible else after.open(top)
        reasons: dict[Name, list[Wire]] = defaultdict(list)
        revised = layout.description.claimants if influence.revises_claims else []
        always = [*layout.reversible, *layout.kept, *self.description.inspected_gates]
        for name in (top, *always, *(gate.name for rivals in revised for gate in rivals)):
            reasons[name].append(circuit.true)
        for each in self.description.restrictions:
            for child in each.children if each.kind == "mutex" or each in influence.policed else ():
                reasons[child].append(going)
        reasons[END_OF_DRAWS].append(going)
        for root, claimants in layout.claimants.items():
            # A claim matters to a rival for the same spare, and to whatever the activated module can reach.
            rivals = circuit.at_least(2, [after.open(gate.name) for gate in claimants])
            contested = rivals & ~self._taken[root]
            dormant = circuit.false if layout.is_sealed(root) else ~self._active[root] & ~after.failed[root]
            for gate in claimants:
                reasons[gate.name].append((contested | dormant) & going)
        # Within a loop, a cause is kept until its effect is decided or was found unwanted in an earlier step.
        for cause, effect, pending in self._sideways(self.description.components):
            if not influence.precedes(cause, effect):
                reasons[cause].append(circuit.all([pending, after.open(effect), going]))

        for name in reversed(influence.order):
            self._wanted[name] = circuit.any(reasons[name])
            undecided = ~after.safe[name] if name in layout.reversible else after.open(name)
            self._live[name] = live = self._wanted[name] & undecided
            if name in self.description.gates:
                for child, needed in self._needed_children(self.description.gates[name]):
                    reasons[child].append(live & needed)
            for cause, _, pending in self._sideways([name]):
                if influence.precedes(cause, name):
                    reasons[cause].append(live & pending)

    def _sideways(self, effects: Iterable[Name]) -> list[tuple[Name, Name, Wire]]:
        """The triggers and `seq` predecessors of some nodes, and whether each has yet to act."""
        edges = []
        for effect in effects:
            links = self.layout.links_to.get(effect, [])
            edges += [
                (link.trigger, effect, ~self._drawn[link]) for link in links if link.trigger is not None
            ]
            edges += [
                (each, effect, self.circuit.true) for each in self.layout.influence.before.get(effect, ())
            ]
        return edges

    def _needed_children(self, gate: Node) -> list[tuple[Name, Wire]]:
        if gate.kind != "spare" or self.layout.influence.revises_claims:
            return [(child, self.circuit.true) for child in gate.children]
        uses = self.after.uses[gate.name]
        return [(child, flag | ~self._taken[child]) for child, flag in zip(gate.children, uses, strict=True)]
