"""Fault trees and event trees in the Open-PSA Model Exchange Format, with the meanings of SCRAM 0.16.2."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxrare.formats.lookalikes import lookalikes
from jaxrare.formats.open_psa.common_cause import subset_events
from jaxrare.formats.open_psa.definitions import Definition, Definitions
from jaxrare.formats.open_psa.elements import Documents
from jaxrare.formats.open_psa.event_trees import Trees
from jaxrare.formats.open_psa.expressions import Expressions
from jaxrare.formats.open_psa.formulas import Formulas
from jaxrare.formats.open_psa.paths import Paths
from jaxrare.formats.text import Place, composed, with_defaults
from jaxrare.measures import Unreliability
from jaxrare.systems.expressions.values import Curve
from jaxrare.systems.model import Model
from jaxrare.systems.static.gates import Gate, nodes_under
from jaxrare.systems.static.sequences import EndState, EventSequence, EventTrees
from jaxrare.systems.static.structure import StaticStructure, checked_probability

DEFAULT_MISSION_TIME = 8760.0


def read(paths: Sequence[Path], parameters: Mapping[str, Any]) -> Model:
    """The gate `top` of the model that `paths` hold together, a `sequence` of its event trees, or all of those.

    `q` overrides every basic event.
    """
    place, documents = Place(paths[0]), Documents()
    definitions = Definitions(documents.definitions(paths))
    choices = ("top", "initiator", "sequence") if definitions.event_trees.by_path else ("top",)
    settings = with_defaults(paths[0], parameters, dict.fromkeys((*choices, "q")))
    q = None if settings["q"] is None else checked_probability(settings["q"], "The parameter q")
    wanted = {name: composed(str(settings[name])) for name in choices if settings[name] is not None}
    expressions = Expressions(definitions.parameters)
    leaves, values = _basic_events(definitions, expressions, q)
    formulas = Formulas(definitions.events, leaves)
    trees = Trees(definitions, formulas, expressions)
    followed = Paths(trees, formulas, expressions)
    model: Model
    if "top" in wanted or not trees.initiators:
        if len(wanted) > 1:
            raise place.error(
                "Set either top, for a fault tree, or sequence and initiator, for an event tree."
            )
        settings["top"], top = formulas.top(wanted.get("top"), place)
        gates, names = nodes_under(top)
        model = StaticStructure.of_tree(gates, top, _probabilities(names, values, leaves))
    else:
        ends = _chosen_ends(trees, followed, wanted, place)
        names = nodes_under(Gate("or", *(each.gate for each in ends)))[1]
        chances = _probabilities(names, values | followed.sums.coins, leaves)
        model = EventSequence.of_end(ends[0], chances) if "sequence" in wanted else EventTrees(ends, chances)
        if "sequence" in wanted:
            settings |= {"initiator": ends[0].initiator, "sequence": ends[0].sequence}
    alike = lookalikes("basic events", ((event.title, event.element.place) for event in leaves))
    alike_ends = lookalikes("sequences", ((each.name, each.element.place) for each in trees.sequences))
    return model.described(
        parameters=settings,
        default_measure=Unreliability(DEFAULT_MISSION_TIME),
        notices=(
            *documents.notices,
            *expressions.notices,
            *trees.notices,
            *followed.notices,
            *alike,
            *alike_ends,
        ),
    )


def _chosen_ends(trees: Trees, followed: Paths, wanted: Mapping[str, str], place: Place) -> list[EndState]:
    initiators = [each for each in trees.initiators if wanted.get("initiator") in (None, each.name)]
    if not initiators:
        raise place.unknown("initiator", wanted["initiator"], (each.name for each in trees.initiators))
    ends = [end for each in initiators for end in followed.ends(each)]
    if "sequence" not in wanted:
        return ends
    chosen = [each for each in ends if each.sequence == wanted["sequence"]]
    if not chosen:
        reached = dict.fromkeys(each.sequence for each in ends)
        raise place.unknown("sequence at the end of a path", wanted["sequence"], reached)
    if len(chosen) > 1:
        raise place.error(
            f"{len(chosen)} initiating events lead to the sequence {wanted['sequence']!r}. Set initiator=NAME to "
            f"one of: {', '.join(each.initiator for each in chosen)}."
        )
    return chosen


def _probabilities(
    names: list[Any], values: Mapping[Any, Curve], events: Iterable[Definition]
) -> dict[Any, Curve]:
    for name in names:
        if name not in values:
            raise next(event for event in events if event.title == name).element.place.error(
                f"The basic event {name!r} has no probability. Give it an expression, or set the parameter q."
            )
    return {name: values[name] for name in names}


def _basic_events(
    definitions: Definitions, expressions: Expressions, q: float | None
) -> tuple[dict[Definition, Any], dict[Any, Curve]]:
    """What stands for each basic event in a gate, and each component's probability."""
    leaves, values = {}, {}
    for event in definitions.events.by_path.values():
        if event.kind != "basic-event" or event.group:
            continue
        leaves[event] = event.title
        given = expressions.inside(event.element, event.scope) if event.element.children else None
        term = given if q is None else expressions.terms.constant(q)
        if term is not None:
            values[event.title] = expressions.probability(
                term, f"the event {event.title!r}", event.element.place
            )
    causes: dict[Definition, list[str]] = {}
    for group, members in definitions.members.items():
        for subset, curve in subset_events(group, members, expressions, q):
            values[name := f"[{' '.join(member.title for member in subset)}]"] = curve
            for member in subset:
                causes.setdefault(member, []).append(name)
    return leaves | {member: Gate("or", *names) for member, names in causes.items()}, values
