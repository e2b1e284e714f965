"""A tree's inspections and repair boxes, and what the dialect of its file makes of repair."""

import graphlib
from collections.abc import Iterator
from typing import Any

from jaxrare.formats.galileo.elements import Box, Element, Inspector
from jaxrare.formats.galileo.events import Event
from jaxrare.formats.galileo.tree import FaultTree
from jaxrare.systems.description import (
    AT_ONCE,
    Check,
    Description,
    Inspection,
    Name,
    Pool,
    Repair,
    UnitClass,
)
from jaxrare.systems.distributions import Distribution, Erlang, Exponential
from jaxrare.systems.dynamic.dependents import with_dependents_as_gates
from jaxrare.systems.dynamic.influence import ranked, revises_claims


def maintained(tree: FaultTree, description: Description) -> Description:
    """The description, which has the tree's spare modules, with all that concerns repair."""
    boxes, inspected = _boxes(tree), {name for each in tree.inspectors for name in each.children}
    units = {
        name: _unit(unit, tree, name in inspected, boxes.get(name))
        for name, unit in description.components.items()
    }
    description = description.changed(
        components=units,
        pools=tuple(
            Pool(1, "random" if each.order == "random" else "first-come", False) for each in tree.boxes
        ),
        inspections=tuple(_inspection(each, description) for each in tree.inspectors),
    )
    description = _as_figs(tree, description) if tree.is_figs else description
    _check_logic(tree, description)
    return ranked(description)


def readings(tree: FaultTree, description: Description) -> Iterator[tuple[str, list[Element]]]:
    """The elements that other dialects read otherwise, after what was made of them."""
    reversible, nodes = description.reversible, tree.nodes
    events = [each for each in nodes.values() if isinstance(each, Event)]
    pands: list[Any] = [
        nodes[name] for name, gate in description.gates.items() if "pand" in gate.kind and name in reversible
    ]
    links: list[Any] = [
        each for each in tree.dependencies if each.probability == 1 and reversible & set(each.children)
    ]
    if not tree.is_figs:
        yield "Read as in DFTCalc, not FIG: a pand works again once any child is repaired", pands
        yield (
            "Read as in DFTCalc, not FIG: a dependent needs its own repair, and fails again while its trigger is down",
            links,
        )
        return
    units = description.components
    yield "Read as in FIG, not DFTCalc: a pand works again only once its last child is repaired", pands
    yield (
        "Read as in FIG, not DFTCalc: a dependent does not fail, but is of no use while its trigger is down",
        links,
    )
    yield (
        "Read as in FIG: never repaired, as no repair box holds them",
        [each for each in events if each.repair and not units[each.name].repairable],
    )
    yield (
        "Read as in FIG: a change between dormant and active begins a fresh life",
        [each for each in events if units[each.name].dormant_life],
    )


def _boxes(tree: FaultTree) -> dict[Name, tuple[int, Box]]:
    found: dict[Name, tuple[int, Box]] = {}
    for number, box in enumerate(tree.boxes):
        for name in box.children:
            event: Any = tree.nodes[name]
            if name in found:
                raise box.place.error(
                    f"{name!r} is also in the repair box {found[name][1].name!r}. Take it out of one."
                )
            if not event.repair:
                raise event.place.error(
                    f"{name!r} is in the repair box {box.name!r} but has no repair time. Give it EXT_repairPDF=."
                )
            found[name] = number, box
    return found


def _unit(unit: UnitClass, tree: FaultTree, is_inspected: bool, held: tuple[int, Box] | None) -> UnitClass:
    event: Any = tree.nodes[unit.name]
    if held:
        number, box = held
        unit = unit._replace(
            crew=number, priority=-box.children.index(event.name) * (box.order == "priority")
        )
    if not is_inspected:
        return unit._replace(modes=(Repair(),)) if tree.is_figs and not held else unit
    if event.threshold % 1:
        raise event.place.unexpected(
            f"interval={event.threshold:g} on {event.name!r}",
            "the number of the phase after which wear shows",
        )
    threshold = int(event.threshold) if event.threshold < event.phases else 0
    return unit._replace(modes=(Repair(1.0, event.repair or AT_ONCE, hidden=True),), threshold=threshold)


def _inspection(inspector: Inspector, description: Description) -> Inspection:
    events = tuple(filter(description.components.__contains__, inspector.children))
    if not events:
        raise inspector.place.error(
            f"The inspection {inspector.name!r} lists no basic event to renew. List one."
        )

    def adds_nothing(gate: Name) -> bool:
        """Whether it can fail only when one of the events has."""
        below = description.below(gate)
        rivals = (own for own in description.claimants if any(each.name in below for each in own))
        below = below.union(*(description.below(each.name) for own in rivals for each in own))
        return below & description.components.keys() <= set(events)

    check = Check(
        tuple(each for each in inspector.children if each in events or not adds_nothing(each)), events
    )
    if inspector.stages:
        return Inspection(Erlang(inspector.stages, inspector.number), (check,))
    return Inspection(inspector.number, (check,), inspector.number)


def _as_figs(tree: FaultTree, description: Description) -> Description:
    spares = {
        name
        for root, module in description.spares.items()
        if all(gate.children[0] != root for gate in description.parents[root] if gate.kind == "spare")
        for name in module.members
    }
    units = {
        name: _in_reserve(unit, tree.nodes[name]) if name in spares else unit
        for name, unit in description.components.items()
    }
    reversible = description.reversible
    gates = {
        name: gate._replace(kind="latching pand") if gate.kind == "pand" and name in reversible else gate
        for name, gate in description.gates.items()
    }
    links = [
        each
        for each in description.dependencies
        if each.probability == 1 and reversible & {each.trigger, each.dependent}
    ]
    try:
        return with_dependents_as_gates(description.changed(components=units, gates=gates), links)
    except graphlib.CycleError:
        raise tree.dependencies[0].place.error(
            "The fdeps form a loop with the gates, which has no meaning in FIG's dialect. Remove one of its links."
        ) from None


def _in_reserve(unit: UnitClass, event: Any) -> UnitClass:
    """A fresh exponential life is no different from the old one."""
    life: Any = unit.life
    dormant = life if event.dormant_life is None else event.dormant_life
    if isinstance(life, Distribution) or isinstance(dormant, Distribution) or (dormant and not life):
        return unit._replace(
            dormant_life=dormant if isinstance(dormant, Distribution) else Exponential(dormant)
        )
    return unit if event.dormant_life is None or not life else unit._replace(dormancy=dormant / life)


def _check_logic(tree: FaultTree, description: Description) -> None:
    for each in tree.restrictions:
        if description.gates.keys() & set(each.children) and description.reversible & set(each.children):
            raise each.place.error(
                f"The {each.keyword} {each.name!r} has a gate among its children, and events under it are repaired. "
                "That is not supported: restrict basic events alone."
            )
    for rivals in description.claimants if revises_claims(description) else ():
        for gate in rivals:
            if lower := description.below(gate.name) & {each.name for each in rivals} - {gate.name}:
                raise tree.nodes[gate.name].place.error(
                    f"{gate.name!r} shares a spare with {min(lower, key=str)!r}, which stands under it. That is not "
                    "supported where spares are given back or modules overlap: give each its own."
                )
