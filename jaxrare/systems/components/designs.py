"""Turns what a user built into a description.

A class whose units have to be told apart, to be maintained or to stand by, becomes single units named "pump[0]",
"pump[1]" and so on, under a gate of the class's own name.
"""

import graphlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxrare.errors import ModelError
from jaxrare.systems.components.maintenance import inspections_of, maintained, with_common_causes
from jaxrare.systems.components.parts import Block, Component, Repairer, Standby
from jaxrare.systems.description import (
    CountFunction,
    Description,
    Name,
    Node,
    Pool,
    Repair,
    SpareModule,
    UnitClass,
    Unnamed,
    as_timing,
    vote,
)
from jaxrare.systems.dynamic.influence import ranked

Part = Block | Component


class Design(NamedTuple):
    """What the user wrote, checked. Classes that have the same `Repairer` object share it."""

    components: tuple[Component, ...]
    rule: Block | CountFunction
    repairers: tuple[Repairer, ...]
    rewards: Mapping[str, CountFunction]


def description_of(design: Design) -> Description:
    rule = design.rule
    standbys = (
        [each for each in rule.blocks() if isinstance(each, Standby)] if isinstance(rule, Block) else []
    )
    names = _unit_names(design, standbys)
    pools = {repairer: number for number, repairer in enumerate(dict.fromkeys(design.repairers))}
    classes: dict[Name, UnitClass] = {}
    for component, repairer in zip(design.components, design.repairers, strict=True):
        unit = _class_of(component, pools[repairer], names)
        classes |= {name: unit._replace(name=name) for name in names[component]}
    logic = _Logic(names)
    if isinstance(rule, Block):
        top = logic.written(rule)
    else:
        top = Unnamed("the function `up`")
        logic.gates[top] = Node(top, "function", tuple(classes), up=rule)
    description = Description(
        with_common_causes(classes, names),
        logic.gates,
        top,
        pools=tuple(Pool(each.crews, each.order, each.preempts) for each in pools),
        rewards={**{name: _by_class(rate, names) for name, rate in design.rewards.items()}, "downtime": None},
        inspections=inspections_of(names),
    )
    return ranked(logic.with_spares(description)) if standbys else description


def _unit_names(design: Design, standbys: list[Standby]) -> dict[Component, list[Name]]:
    apart = {each for each in design.components if each.is_maintained}
    if apart and not isinstance(design.rule, Block):
        raise ModelError(
            "Tests, wear, inspections, replacement and common causes need a structure of blocks. Write the function "
            "`up` with series, parallel and k_of_n."
        )
    for each in standbys:
        apart.update(
            [each.of_units]
            if each.of_units
            else Block(1, each.parts).components() * (each.fails_to_start > 0)
        )
    names: dict[Component, list[Name]] = {
        each: [f"{each.name}[{unit}]" for unit in range(each.units)]
        if each in apart and each.units > 1
        else [each.name]
        for each in design.components
    }
    taken = {each.name for each in design.components}
    victims = {name for each in design.components for own, _ in each.spread for name in own}
    for component, own in names.items():
        if own[1:] and (clashes := taken.intersection(own)):
            raise ModelError(f"{min(clashes)!r} is also the name of a unit of {component.name!r}. Rename it.")
        if own[1:] and component.name in victims:
            raise ModelError(
                f"A failure propagates to {component.name!r}, whose units are maintained or stand by. Make each of "
                "them a component, and name the one that is meant."
            )
    return names


def _class_of(component: Component, crew: int, names: Mapping[Component, list[Name]]) -> UnitClass:
    def timing(given: Any) -> Any:
        return _by_class(given, names) if callable(given) else as_timing(given)

    sizes = (1, 1) if names[component][1:] else (component.units, component.needed)
    modes = tuple(Repair(mode.probability, timing(mode.repair)) for mode in component.all_modes)
    unit = UnitClass(
        component.name,
        timing(component.failure),
        *sizes,
        modes,
        tuple(component.spread),
        crew,
        component.priority,
    )
    return maintained(unit, component) if component.is_maintained else unit


class _ByClass(Mapping[str, Any]):
    """Counts by the user's classes, from those of the description's."""

    def __init__(self, counts: Mapping[Any, Any], names: Mapping[Component, list[Name]]) -> None:
        self._counts, self._names = counts, {each.name: own for each, own in names.items()}

    def __getitem__(self, name: str) -> Any:
        return sum(self._counts[each] for each in self._names.get(name, [name]))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _by_class(function: CountFunction, names: Mapping[Component, list[Name]]) -> CountFunction:
    if not any(own[1:] or each.is_maintained for each, own in names.items()):
        return function
    return lambda counts: function(_ByClass(counts, names))


class _Logic:
    """Writes blocks as gates."""

    def __init__(self, names: Mapping[Component, list[Name]]) -> None:
        self.gates: dict[Name, Node] = {}
        self._names, self._nodes = names, dict[Part, Name]()
        # By the child of a spare gate: the node of its part, and its standby if it is in reserve.
        self._roots: dict[Name, tuple[Name, Standby | None]] = {}
        self._duties: list[Name] = []

    def written(self, top: Block) -> Name:
        for block in top.blocks():
            if isinstance(block, Standby):
                self._nodes[block] = self._standby(block)
            else:
                children = [*map(self._node, block.parts)]
                self._nodes[block] = self._vote(f"{block.needed} of {len(children)}", block.needed, children)
        return self._nodes[top]

    def with_spares(self, description: Description) -> Description:
        """With the spare modules, and their units' dormancy. A node that is also on duty elsewhere is in none."""
        on_duty = set().union(*(description.below(each, False) for each in (description.top, *self._duties)))
        classes, spares, holders = dict(description.components), {}, defaultdict(list)
        for root, (part, _) in self._roots.items():
            spares[root] = SpareModule(frozenset(description.below(part, False) - on_duty))
            for name in spares[root].members:
                holders[name].append(root)
        activators = {
            root: [
                holder
                for gate in description.parents[root]
                for holder in holders[gate.name]
                if gate.kind == "spare"
            ]
            for root in spares
        }
        order, reserve = list(graphlib.TopologicalSorter(activators).static_order()), dict[Name, Standby]()
        for root in order:
            # A part that is on duty in its own standby is in reserve as that is.
            for block in filter(None, [self._roots[root][1], *map(reserve.get, activators[root])]):
                reserve.setdefault(root, block)
        for name, roots in holders.items():
            if name in classes and all(root in reserve for root in roots):
                block = reserve[roots[0]]
                classes[name] = classes[name]._replace(
                    dormancy=block.dormancy, fails_to_start=block.fails_to_start
                )
        return description.changed(components=classes, spares={root: spares[root] for root in order})

    def _node(self, part: Part) -> Name:
        if isinstance(part, Block):
            return self._nodes[part]
        if (units := self._names[part])[1:]:
            self.gates.setdefault(part.name, vote(part.name, part.units - part.needed + 1, units))
        return part.name

    def _vote(self, title: str, needed: int, children: list[Name]) -> Name:
        return self._added(vote(Unnamed(title), len(children) - needed + 1, children))

    def _added(self, gate: Node) -> Name:
        self.gates[gate.name] = gate
        return gate.name

    def _standby(self, block: Standby) -> Name:
        parts = self._names[block.of_units] if block.of_units else [*map(self._node, block.parts)]
        duty, spares = parts[: block.needed], parts[block.needed :]
        for position, part in enumerate(parts):
            root, reserve = part, block if position >= block.needed else None
            if reserve and block.switch:
                self._duties.append(switch := self._node(block.switch))
                call = self._vote(f"the call for {part}", block.needed, [*duty, *spares][:position])
                blocked = self._added(Node(Unnamed(f"the switch to {part}"), "pand", (switch, call)))
                root = spares[position - block.needed] = self._vote(
                    f"{part} and its switch", 2, [part, blocked]
                )
            shared = [each for each in self._roots.values() if each[0] == part]
            if shared and not (reserve and root in self._roots and shared[0][1]):
                raise ModelError(
                    f"{part!s} is a part of two standbys. Only a spare can be shared, and only with no switch."
                )
            self._roots.setdefault(root, (part, reserve))
        gates = [
            self._added(Node(Unnamed(f"{each} or a spare"), "spare", (each, *spares), rank=len(self.gates)))
            for each in duty
        ]
        return self._vote("a standby", len(gates), gates)
