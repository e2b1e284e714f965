"""Splits a description into independent modules, and the static gates that join them.

Nodes that act on each other, other than upwards through a static gate, are in one group. A group that the static
gates read at several nodes grows to take in the gates between, until it is read at one. It is then a module.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from jaxrare.systems.description import (
    Description,
    Name,
    Node,
    SpareModule,
    Timing,
    UnitClass,
    Unnamed,
    keeps_timetable,
    vote,
)
from jaxrare.systems.logic.gates import STATIC_RULES
from jaxrare.watch import stage, tick


class Decomposition(NamedTuple):
    """`gates` join the modules' tops, and end in `top`. A module may feed any number of them."""

    modules: dict[Name, Description]
    gates: dict[Name, Node]
    top: Name


class _Groups:
    """A union-find over nodes. A gate is `inner` once it and all below it are in one group."""

    def __init__(self, gates: dict[Name, Node]) -> None:
        self.gates, self.inner = gates, set[Name]()
        self._parents: dict[Name, Name] = {}

    def find(self, name: Name) -> Name:
        path = []
        while name in self._parents:
            path.append(name)
            name = self._parents[name]
        self._parents.update(dict.fromkeys(path, name))
        return name

    def join(self, names: Iterable[Name]) -> None:
        """Put the nodes, and all below them, in one group."""
        waiting = list(names)
        root = self.find(waiting[0])
        while waiting:
            name = waiting.pop()
            if (own := self.find(name)) != root:
                self._parents[own] = root
            if name in self.gates and name not in self.inner:
                self.inner.add(name)
                waiting += self.gates[name].children


@stage("solving")
def decomposed(description: Description, first_failure: bool, read_once: bool = False) -> Decomposition:
    """With `first_failure`, a module that can be repaired feeds or-gates alone.

    Only there does "has ever failed" pass through a gate. With `read_once`, each module feeds one gate only.
    """
    groups = _Groups(dict(description.gates))
    for names in _couplings(description, first_failure):
        groups.join(names)
    while True:
        parents = _outer_parents(groups, description.top)
        readings = defaultdict(list)
        for name in parents:
            if name not in groups.gates or name in groups.inner:
                readings[groups.find(name)].append(name)
        tangles = [names for names in readings.values() if names[1:]]
        tangles += [[name] for name, own in parents.items() if read_once and own[1:]]
        if not tangles:
            break
        _take_in(tangles, parents, groups)
    outer = {
        name: gate for name, gate in groups.gates.items() if name in parents and name not in groups.inner
    }
    return Decomposition(
        _modules(description, groups, [names[0] for names in readings.values()]), outer, description.top
    )


def _couplings(description: Description, first_failure: bool) -> Iterator[list[Name]]:
    components = description.components
    if description.has_functions:
        yield [description.top, *components]
    for name, gate in description.gates.items():
        if gate.kind not in STATIC_RULES or (
            first_failure and name in description.reversible and not gate.is_or
        ):
            yield [name]
    yield from ([link.trigger, link.dependent] for link in description.dependencies)
    yield from (list(each.children) for each in description.restrictions)
    yield from ([root, *each.members] for root, each in description.spares.items())
    yield from description.rivals
    yield from ([name, *each.strikes] for name, each in components.items() if each.strikes)
    for inspection in description.inspections:
        # One at fixed times tells nothing of a unit to the others that it visits.
        groups = [[*each.watches, *each.renews] for each in inspection.checks]
        yield from groups if inspection.is_fixed else [[name for each in groups for name in each]]
    yield from ([name, *victims] for name, each in components.items() for victims, _ in each.spread)
    # Units that keep to a timetable stay in step, so that their long-run shares do not multiply.
    if clockwork := [name for name, each in components.items() if keeps_timetable(each)]:
        yield clockwork


def _outer_parents(groups: _Groups, top: Name) -> dict[Name, list[Name]]:
    """For the gates outside all groups that the top reads, and their children: the parents. Parents come first."""
    found: dict[Name, list[Name]] = {top: []}
    ordered: dict[Name, list[Name]] = {}
    for name, gate in reversed(groups.gates.items()):
        if name in found and name not in groups.inner:
            ordered[name] = found[name]
            for child in gate.children:
                found.setdefault(child, []).append(name)
    return ordered | found


def _take_in(tangles: list[list[Name]], parents: dict[Name, list[Name]], groups: _Groups) -> None:
    """Grow a group to the lowest gate through which all paths from each tangle lead to the top."""
    ranks = {name: rank for rank, name in enumerate(parents)}
    dominators: dict[Name, Name] = {}

    def meeting(names: list[Name]) -> Name:
        found = names[0]
        for other in names[1:]:
            while found != other:
                found, other = (
                    (dominators[found], other) if ranks[found] > ranks[other] else (found, dominators[other])
                )
        return found

    for name, own in parents.items():
        if own:
            dominators[name] = meeting(own)
    branches: dict[Name, _Groups] = defaultdict(lambda: _Groups({}))
    involved: dict[Name, set[Name]] = defaultdict(set)
    for names in tangles:
        tick()
        gate, above, waiting = meeting([dominators[each] for each in names]), set(names), list(names)
        while waiting:
            new = set(parents[waiting.pop()]) - above - {gate}
            above |= new
            waiting += new
        own = [name for name in above if gate in parents[name]]
        branches[gate].join(own)
        involved[gate].update(own)
    added = {name: _regrouped(groups.gates[name], own, involved[name]) for name, own in branches.items()}
    gates = [each for name, gate in groups.gates.items() for each in added.get(name, [gate])]
    groups.gates = {gate.name: gate for gate in gates}
    for regrouped in added.values():
        for each in regrouped[:-1] or regrouped:
            groups.join([each.name])


def _regrouped(gate: Node, branches: _Groups, involved: set[Name]) -> list[Node]:
    """New gates over the sets of children that belong together, and then the gate over those and the rest."""
    sets = defaultdict(list)
    for child in gate.children:
        sets[branches.find(child)].append(child)
    if len(sets) == 1 or not (gate.is_or or gate.is_and):
        return [gate]

    def joined(name: Name, children: list[Name]) -> Node:
        return vote(name, 1 if gate.is_or else len(children), children)

    new = [joined(Unnamed(f"a part of {gate.name}"), own) for own in sets.values() if own[0] in involved]
    rest = [child for child in gate.children if child not in involved]
    return [*new, joined(gate.name, [*(each.name for each in new), *rest])]


def _modules(description: Description, groups: _Groups, tops: list[Name]) -> dict[Name, Description]:
    def by_group(items: Iterable[Any], name_of: Any) -> dict[Name, list[Any]]:
        found = defaultdict(list)
        for item in items:
            found[groups.find(name_of(item))].append(item)
        return found

    components = by_group(description.components.items(), lambda item: item[0])
    gates = by_group((item for item in groups.gates.items() if item[0] in groups.inner), lambda item: item[0])
    links = by_group(description.dependencies, lambda link: link.dependent)
    restrictions = by_group(description.restrictions, lambda each: each.children[0])
    spares = by_group(description.spares.items(), lambda item: item[0])
    inspections = defaultdict(list)
    for each in description.inspections:
        for group, checks in by_group(each.checks, lambda check: check.renews[0]).items():
            inspections[group].append(each._replace(checks=tuple(checks)))
    return {
        top: Description(
            dict(components[group]),
            dict(gates[group]),
            top,
            tuple(links[group]),
            tuple(restrictions[group]),
            dict(spares[group]),
            description.pools,
            inspections=tuple(inspections[group]),
        )
        for top, group in zip(tops, map(groups.find, tops), strict=True)
    }


def shape_of(module: Description) -> Hashable:
    """All that it says but its names. Modules of one shape are copies; not all copies are sure to be found."""
    outlines: dict[Name, int] = {}
    for name, node in module.nodes.items():
        if isinstance(node, UnitClass):
            outlines[name] = hash(
                (
                    node.units,
                    node.needed,
                    node.phases,
                    node.dormancy,
                    *(each for each in node.timings if isinstance(each, float)),
                )
            )
        else:
            outlines[name] = hash(
                (len(node.kind), node.least, *sorted(outlines[each] for each in node.children))
            )
    numbers: dict[Name, int] = {}
    waiting = [*reversed(module.nodes), module.top]
    while waiting:
        if (name := waiting.pop()) not in numbers:
            numbers[name] = len(numbers)
            if gate := module.gates.get(name):
                waiting += (
                    sorted(gate.children, key=outlines.__getitem__) if gate.kind == "vote" else gate.children
                )
    pools: dict[int | None, int] = {}

    def number(names: Iterable[Name]) -> tuple[int, ...]:
        return tuple(map(numbers.__getitem__, names))

    def nameless(node: UnitClass | Node) -> Hashable:
        if isinstance(node, Node):
            children = number(node.children)
            return node._replace(
                name=None, children=tuple(sorted(children)) if node.kind == "vote" else children
            )
        crew = (
            None if node.crew is None else (pools.setdefault(node.crew, len(pools)), module.pools[node.crew])
        )
        spread = tuple((number(victims), chance) for victims, chance in node.spread)
        modes = tuple((mode.share, _hashable(mode.time), mode.hidden) for mode in node.modes)
        return (
            node._replace(
                name=None,
                life=0.0,
                modes=(),
                crew=None,
                spread=spread,
                onset=None,
                strikes=number(node.strikes),
            ),
            _hashable(node.life),
            _hashable(node.onset),
            modes,
            crew,
        )

    return (
        tuple(nameless(module.nodes[name]) for name in numbers),
        tuple((numbers.get(link.trigger), numbers[link.dependent], *link[3:]) for link in module.links),
        tuple((each.kind, number(each.children)) for each in module.restrictions),
        tuple(
            (
                _hashable(interval),
                first,
                *((number(each.watches), number(each.renews), each.modes) for each in checks),
            )
            for interval, checks, first in module.inspections
        ),
        frozenset(
            (numbers[root], SpareModule(frozenset(number(each.members)), each.starts_active))
            for root, each in module.spares.items()
        ),
    )


def _hashable(timing: Timing | None) -> Hashable:
    """A user's own distribution may have no hash, and is then known by its identity."""
    try:
        hash(timing)
    except TypeError:
        return "object", id(timing)
    return timing
