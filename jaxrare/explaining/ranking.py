"""Which components matter: the elasticity of the answer in each one's rate of failure."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxrare.explaining.differences import slope_of
from jaxrare.explaining.parameters import Request
from jaxrare.explaining.study import Study
from jaxrare.methods.findings import Figure
from jaxrare.planning.module_slopes import MOST_STATES
from jaxrare.systems.components.shifts import has_smooth_lives, lives_of, with_paces
from jaxrare.systems.components.symmetry import like_classes
from jaxrare.systems.description import Name
from jaxrare.systems.stretching import stretched

Row = dict[str, Any]
# Components that are alike, and the request in which all of them fail a step faster.
Group = tuple[list[Row], Callable[[float], Request]]

# What it costs to solve a module once more, as so many states, if it has few or none.
_STATES_OF_MODULE = 500


def fill_ranking(rows: list[Row], study: Study) -> None:
    """The rows are kept in order as they are filled, so that a ranking which is cut short has what was found."""
    find = {"static": _of_events, "demand": _of_elements}.get(study.model.kind, _of_classes)
    try:
        for group, moved in list(find(rows, study)):
            figure, note = slope_of(study.asker, moved, study.answer)
            for row in group:
                row |= _cells(figure and Figure(*(each / len(group) for each in figure)))
            if figure is None:
                study.asker.tell(f"{group[0]['component']} has no elasticity, since {note}.")
    finally:
        _sort(rows)


def _sort(rows: list[Row]) -> None:
    """Largest first, in the direction of the largest of all: for an MTTF that is the most negative.

    Sizes are rounded, so that components which are alike keep the model's order.
    """
    sign = math.copysign(1, max((row["elasticity"] or 0.0 for row in rows), key=abs, default=0.0))
    sign = 1 if any("probability" in row for row in rows) else sign
    rows.sort(
        key=lambda row: math.inf if row["elasticity"] is None else -sign * float(f"{row['elasticity']:.6e}")
    )


def _cells(figure: Figure | None) -> Row:
    return (
        {"elasticity": figure.value + 0.0, "std_error": figure.std_error} if figure else dict.fromkeys(_CELLS)
    )


_CELLS = ("elasticity", "std_error")


def _of_classes(rows: list[Row], study: Study) -> Iterator[Group]:
    description, answer = study.model.description, study.answer
    units, groups = description.components, like_classes(description)
    known: dict[Name, Figure | None] = dict.fromkeys(units)

    def learn(find: Any) -> None:
        found = find() if find else known
        known.update({name: found.get(name, Figure(0.0, 0.0)) for name in units if known[name] is None})

    known |= {
        name: Figure(0.0, 0.0)
        for name, each in units.items()
        if not lives_of(each) and each.failed_at_start in (0, 1)
    }
    learn(answer.findings.elasticities)
    unknown = [names for names in groups if known[names[0]] is None and has_smooth_lives(units[names[0]])]
    sizes = (
        each.get("states", 0) + _STATES_OF_MODULE for each in answer.details.get("modules", [answer.details])
    )
    if unknown and (answer.paths or len(unknown) * sum(sizes) > MOST_STATES):
        learn(study.on_paths.elasticities)
    by_name = {name: {"component": str(name), **_cells(figure)} for name, figure in known.items()}
    rows += by_name.values()

    def moved(names: list[Name], step: float) -> Request:
        return study.request.with_description(with_paces(description, names, math.exp(step)))

    for names in groups:
        if any(known[name] is None for name in names):
            yield [by_name[name] for name in names], partial(moved, names)


def _of_events(rows: list[Row], study: Study) -> Iterator[Group]:
    events = study.static.events

    def moved(place: int, step: float) -> Request:
        return study.request._replace(model=events.changed({place: events.at_pace(math.exp(step))[place]}))

    for place, figure, measures in study.static.importances():
        rows.append(row := {"component": str(study.model.components[place]), **measures, **_cells(figure)})
        if figure is None and study.static.diagram and not study.static.is_instant:
            yield [row], partial(moved, place)


def _of_elements(rows: list[Row], study: Study) -> Iterator[Group]:
    model = study.model

    def moved(numbers: list[int], step: float) -> Request:
        elements = [
            dataclasses.replace(each, lifetime=stretched(each.lifetime, math.exp(step))) if is_moved else each
            for each, is_moved in zip(model.elements, np.isin(model.classes, numbers), strict=True)
        ]
        return study.request._replace(model=model.described(elements=tuple(elements)))

    alike: dict[Hashable, list[int]] = {}
    for number, name in enumerate(model.class_names):
        rows.append({"component": name, **_cells(None)})
        own = np.flatnonzero(model.classes == number)
        key = (
            repr([(model.elements[each], model.given_performance[each]) for each in own])
            if model.additive
            else number
        )
        alike.setdefault(key, []).append(number)
    for numbers in alike.values():
        yield [rows[each] for each in numbers], partial(moved, numbers)
