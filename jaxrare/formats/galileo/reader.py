"""Reads a Galileo dynamic fault tree."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxrare.errors import Notice
from jaxrare.formats.galileo.elements import Element, Gate
from jaxrare.formats.galileo.events import Event
from jaxrare.formats.galileo.maintenance import maintained, readings
from jaxrare.formats.galileo.spares import spare_modules
from jaxrare.formats.galileo.syntax import Word, statements
from jaxrare.formats.galileo.tree import FaultTree, fault_tree
from jaxrare.formats.lookalikes import lookalikes
from jaxrare.formats.text import Source, read_source
from jaxrare.measures import MTTF
from jaxrare.systems.components.building import model_of
from jaxrare.systems.description import Description
from jaxrare.systems.model import Model

_NAMED = 5


def read(paths: Sequence[Path], parameters: Mapping[str, Any]) -> Model:
    source = read_source(paths[0])
    return from_statements(source, statements(source), parameters)


def from_statements(source: Source, written: Sequence[list[Word]], parameters: Mapping[str, Any]) -> Model:
    tree = fault_tree(source, written, parameters)
    description = tree.description.changed(spares=spare_modules(tree))
    alike = lookalikes(
        "basic events", ((n, each.place) for n, each in tree.nodes.items() if isinstance(each, Event))
    )
    whole = maintained(tree, description)
    notices = (*source.notices, *alike, *_notices(tree, description, whole))
    rates = _rates(description) if whole.is_markov and description.is_markov else ()
    return model_of(whole, "tree").described(
        parameters=tree.parameters, notices=notices, rates_in_file=rates, default_measure=MTTF()
    )


def _line(element: Element) -> int:
    return element.place.line or 0


def _rates(description: Description) -> list[Any]:
    """Those that can act: a repair outside the top's tree does not."""
    events: Any = description.components.values()
    under_top = description.below(description.top)
    failures = [rate for each in events for rate in (each.life, each.life * each.dormancy)]
    return failures + [each.modes[0].time for each in events if each.name in under_top]


def _notices(tree: FaultTree, description: Description, whole: Description) -> Iterator[Notice]:
    """Where a file is valid but may not mean what its author thinks. The `whole` description has the maintenance."""
    events = {name: node for name, node in tree.nodes.items() if isinstance(node, Event)}
    warm: dict[str, Element] = {}
    hot: dict[str, Element] = {}
    unsaid: dict[str, Element] = {}
    units = whole.components
    exposed, extensions, in_reserve = [], set[Any](), set[Any]()
    for root, module in description.spares.items():
        claimants = [tree.nodes[gate.name] for gate in description.parents[root] if gate.kind == "spare"]
        if any(isinstance(gate, Gate) and gate.children[0] == root for gate in claimants):
            continue
        own = description.below(root, through_spares=False)
        ageing = [events[name] for name in sorted(events.keys() & own & module.members) if events[name].life]
        ageing = [each for each in ageing if each.dormant_life is None]
        keywords = {gate.keyword for gate in claimants if isinstance(gate, Gate)}
        warm.update(
            (event.name, event) for event in ageing if "csp" in keywords and units[event.name].dormancy > 0
        )
        hot.update(
            (event.name, event) for event in ageing if "hsp" in keywords and units[event.name].dormancy < 1
        )
        unsaid.update(
            (each.name, each)
            for each in ageing
            if each.dormancy is None and keywords.isdisjoint(("csp", "hsp"))
        )
        in_reserve |= module.members
        exposed += [tree.nodes[root]] * module.starts_active
        extensions |= module.members - own
    watched = description.watched | whole.watched
    slips: dict[str, list[Element]] = {}
    for each in sorted([*tree.nodes.values(), *tree.dependencies, *tree.inspectors, *tree.boxes], key=_line):
        for slip in each.slips:
            slips.setdefault(slip, []).append(each)
    cases: dict[str, Sequence[Element]] = {
        **slips,
        "Under csp but without dorm=0, and so failing while in reserve": [*warm.values()],
        "Under hsp but with dorm below 1, and so failing more slowly while in reserve": [*hot.values()],
        "Spares with no dorm=, which fail as fast in reserve, as in Storm; in DFTCalc they would not fail": [
            *unsaid.values()
        ],
        **dict(readings(tree, whole)),
        "With EXT_dormPDF=, which is ignored as they are in no spare": [
            event
            for name, event in events.items()
            if event.dormant_life is not None and name not in in_reserve
        ],
        "Active from the start, being spares that other gates join to the top": exposed,
        "Dormant until a spare is claimed, as a gate joins them to its module": [
            event for name, event in events.items() if name in extensions and units[name].dormancy != 1
        ],
        "Drawn for each dependent on its own, where Storm draws once for all": [
            each for each in tree.dependencies if 0 < each.probability < 1 and len(each.children) > 2
        ],
        "Under no gate, and so not a part of the top event": [
            node
            for name, node in tree.nodes.items()
            if not description.parents[name] and name != description.top and name not in watched
        ],
    }
    for message, elements in cases.items():
        if elements:
            named = ", ".join(f"{each.name!r} (line {each.place.line})" for each in elements[:_NAMED])
            more = f" and {len(elements) - _NAMED} more" if len(elements) > _NAMED else ""
            yield Notice("model", f"{message}: {named}{more}.")
