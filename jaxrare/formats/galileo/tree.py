"""Joins the statements of a Galileo file into one checked fault tree."""

import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from jaxrare.formats.galileo.elements import (
    KEYWORDS,
    Box,
    Dependency,
    Element,
    Gate,
    Inspector,
    Parent,
    Restriction,
    element,
)
from jaxrare.formats.galileo.events import Event
from jaxrare.formats.galileo.syntax import Word
from jaxrare.formats.grammars import is_finite_number, quoted
from jaxrare.formats.text import Place, Source, with_defaults
from jaxrare.systems import description as plain
from jaxrare.systems.description import Description, Name

MAX_ELEMENTS = 100_000
_SHOWN_IN_CYCLE = 8


@dataclass(frozen=True, eq=False)
class FaultTree:
    """The file's elements, and their description but for spare modules and maintenance. `nodes` has children first."""

    description: Description
    nodes: dict[Any, Event | Gate]
    dependencies: tuple[Dependency, ...]
    restrictions: tuple[Restriction, ...]
    inspectors: tuple[Inspector, ...]
    boxes: tuple[Box, ...]
    parameters: dict[str, float]

    @cached_property
    def is_figs(self) -> bool:
        """Whether the file is in FIG's dialect."""
        return bool(self.boxes) or any(
            each.is_figs for each in self.nodes.values() if isinstance(each, Event)
        )

    def around(self, root: Name) -> set[Name]:
        """`root` and all that gates join to it, upwards and downwards, with no spare gate between."""
        found, waiting = {root}, [root]
        while waiting:
            node = self.nodes[waiting.pop()]
            if isinstance(node, Gate) and node.kind == "spare":
                continue
            joined = [gate.name for gate in self.description.parents[node.name] if gate.kind != "spare"]
            joined += node.children if isinstance(node, Gate) else ()
            waiting.extend(set(joined) - found)
            found.update(joined)
        return found


def fault_tree(source: Source, written: Sequence[list[Word]], given: Mapping[str, Any]) -> FaultTree:
    tops, declared, definitions = _sorted_statements(source, written)
    parameters = _parameters(source, declared, given)
    elements: dict[str, Element] = {}
    for statement in definitions:
        new = element(statement, parameters)
        if new.name in elements:
            first = elements[new.name].place.line
            raise new.place.error(f"{new.name!r} is already defined on line {first}. Rename or remove one.")
        elements[new.name] = new
    for each in elements.values():
        if not isinstance(each, Event):
            _check_children(each, elements)
    is_dftcalcs = any(isinstance(each, Inspector) for each in elements.values())
    nodes = _in_order(
        {
            name: _with_plain_children(each, elements, is_dftcalcs) if isinstance(each, Gate) else each
            for name, each in elements.items()
            if isinstance(each, Event | Gate)
        }
    )
    top = _top(source, tops, elements)
    dependencies, restrictions, inspectors, boxes = (
        _of_kind(elements, kind) for kind in (Dependency, Restriction, Inspector, Box)
    )
    ranks = {name: rank for rank, name in enumerate(elements)}
    description = Description(
        {name: _unit(node) for name in elements if isinstance(node := nodes.get(name), Event)},
        {name: _gate(node, ranks[name]) for name, node in nodes.items() if isinstance(node, Gate)},
        top,
        tuple(link for each in dependencies for link in _links(each)),
        tuple(plain.Restriction(each.keyword, each.children) for each in restrictions),
    )
    return FaultTree(description, nodes, dependencies, restrictions, inspectors, boxes, parameters)


def _of_kind(elements: Mapping[str, Element], kind: type) -> tuple[Any, ...]:
    return tuple(each for each in elements.values() if isinstance(each, kind))


def _unit(event: Event) -> plain.UnitClass:
    return plain.UnitClass(
        event.name,
        event.life,
        modes=(plain.Repair(1.0, event.repair),),
        dormancy=1.0 if event.dormancy is None else event.dormancy,
        phases=event.phases,
        failed_at_start=event.probability,
    )


def _gate(gate: Gate, rank: int) -> plain.Node:
    return plain.Node(gate.name, gate.kind, gate.children, gate.threshold or 0, rank=rank)


def _links(dependency: Dependency) -> list[plain.Link]:
    trigger, *dependents = dependency.children
    return [
        plain.Link(f"{each} through {dependency.name}", trigger, each, dependency.probability)
        for each in dependents
    ]


def _sorted_statements(
    source: Source, written: Sequence[list[Word]]
) -> tuple[list[Word], list[Word], list[list[Word]]]:
    named: dict[str, list[Word]] = {"toplevel": [], "param": []}
    definitions = []
    for statement in written:
        first = statement[0]
        if first.quoted or first.keyword not in named:
            definitions.append(statement)
        elif len(statement) == 2 and statement[1].value is None:
            named[first.keyword].append(statement[1])
        else:
            found = quoted(" ".join(word.text + "=" * (word.value is not None) for word in statement))
            raise first.place.unexpected(found, f"one name after {first.keyword}, and then ';'")
    if len(definitions) > MAX_ELEMENTS:
        raise Place(source.path).error(f"There are over {MAX_ELEMENTS:,} gates and events, the limit.")
    return named["toplevel"], named["param"], definitions


def _parameters(source: Source, declared: Sequence[Word], given: Mapping[str, Any]) -> dict[str, float]:
    values = with_defaults(source.path, given, dict.fromkeys(word.text for word in declared))
    parameters: dict[str, float] = {}
    for name, place, *_ in declared:
        value = values[name]
        if name in parameters:
            raise place.error(f"The parameter {name} is declared twice. Remove one.")
        if value is None:
            raise place.error(f"The parameter {name} has no value. Give one, as in --set {name}=0.01.")
        if not is_finite_number(value):
            raise place.error(f"The parameter {name} must be a finite number, not {value!r}.")
        parameters[name] = float(value)
    return parameters


def _top(source: Source, tops: Sequence[Word], elements: Mapping[str, Element]) -> str:
    if not tops:
        raise Place(source.path).error('No top event is named. Add the statement `toplevel "NAME";`.')
    name, place, *_ = tops[-1]
    if len(tops) > 1:
        raise place.error(f"A toplevel is already named on line {tops[0].place.line}. Remove one.")
    if name not in elements:
        raise place.unknown("element", name, elements)
    if not isinstance(elements[name], Event | Gate):
        raise place.error(f"The toplevel {name!r} cannot fail. Name a gate or a basic event.")
    return name


def _check_children(parent: Parent, elements: Mapping[str, Element]) -> None:
    name, place, children = parent.name, parent.place, parent.children
    if missing := [child for child in children if child not in elements]:
        for keyword in (child for child in missing if child.lower() in KEYWORDS):
            raise place.unexpected(
                f"{keyword!r} among the children of {name!r}", "a ';' before the next gate"
            )
        raise place.unknown("element", missing[0], elements)
    dependents = children[1:] if isinstance(parent, Dependency) else ()
    for child in dependents:
        if not isinstance(elements[child], Event):
            raise place.unexpected(f"the gate {child!r} as a dependent of {name!r}", "a basic event")
    for child in children if isinstance(parent, Box) else ():
        if not isinstance(elements[child], Event):
            raise place.unexpected(f"{child!r} in the repair box {name!r}", "a basic event")
    for child in () if isinstance(parent, Gate) else children:
        if not isinstance(elements[child], Event | Gate):
            raise place.unexpected(f"{child!r}, which cannot fail, under {name!r}", "a gate or a basic event")


def _with_plain_children(gate: Gate, elements: Mapping[str, Element], may_miscount: bool) -> Gate | Event:
    """Without the dependencies and the like that are listed only to place them in a drawing.

    DFTCalc does not read the N of KofN, and published trees that were written for it have it wrong.
    """
    slips = gate.slips
    if gate.out_of not in (None, len(gate.children)):
        if not may_miscount:
            found = f"{len(gate.children)} children of the {gate.keyword} gate {gate.name!r}"
            raise gate.place.unexpected(found, str(gate.out_of))
        slips += ("A KofN that has not N children, and fails when K of those that it has do, as in DFTCalc",)
    children = tuple(child for child in gate.children if isinstance(elements[child], Event | Gate))
    if not gate.children:
        raise gate.place.error(f"The gate {gate.name!r} has no child. Give it one.")
    if not children:
        return Event(gate.name, gate.place, slips=("With no child that can fail, and so never failing",))
    # A vote for all that it lists is an `and`, however many of those can fail.
    threshold = gate.threshold
    if threshold is None or threshold == len(gate.children):
        threshold = len(children)
    if not 1 <= threshold <= len(children):
        expected = f"a threshold from 1 to its {len(children)} children that can fail"
        raise gate.place.unexpected(f"{gate.keyword} for the gate {gate.name!r}", expected)
    if children != gate.children and gate.threshold not in (None, 1):
        slips += ("A vote that lists a dependency or a restriction, and counts only its other children",)
    return replace(gate, children=children, threshold=threshold, slips=slips)


def _in_order(nodes: Mapping[str, Event | Gate]) -> dict[str, Event | Gate]:
    children = {name: node.children if isinstance(node, Gate) else () for name, node in nodes.items()}
    try:
        return {name: nodes[name] for name in graphlib.TopologicalSorter(children).static_order()}
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
    shown = cycle if len(cycle) <= _SHOWN_IN_CYCLE else [*cycle[: _SHOWN_IN_CYCLE - 2], "...", cycle[-1]]
    raise nodes[cycle[0]].place.error(
        f"The gates form a cycle: {' → '.join(shown)}. Remove one of its links."
    )
