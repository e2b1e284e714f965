"""The answer's derivative in each real-valued parameter."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from jaxrare.errors import InputError
from jaxrare.explaining.differences import Slope, slope_of
from jaxrare.explaining.parameters import Request, real_parameters, stepped
from jaxrare.explaining.study import Study
from jaxrare.measures import Unreliability
from jaxrare.methods.findings import STEP, Figure
from jaxrare.systems.components.shifts import Shift, shift_between
from jaxrare.systems.description import Description

# A demand system's answer rises in small steps with the load and the capacities, so its slope is taken over many.
_OVER_STAIRS = 0.02
_UNFINISHED = Slope(None, "the run ended before it was found")


def moved(request: Request, name: str, value: float, step: float) -> Request:
    return request.with_values({name: stepped(value, step)})


def shifts_of(request: Request) -> dict[str, Shift]:
    """For those parameters of a described system that the likelihood of its paths can follow."""
    own, shifts = request.model.description, {}
    is_system = request.model.kind != "static" and isinstance(own, Description)
    for name, value in real_parameters(request.model).items() if is_system else ():
        with suppress(InputError):
            lower, upper = (moved(request, name, value, each) for each in (-STEP, STEP))
            low, high = lower.model.description, upper.model.description
            is_alike = (
                isinstance(low, Description)
                and isinstance(high, Description)
                and lower.measure == upper.measure
            )
            if is_alike and (shift := shift_between(own, low, high, 2 * STEP)):
                shifts[name] = shift
    return shifts


def fill_sensitivity(rows: list[dict[str, Any]], study: Study) -> None:
    answer, values = study.answer, real_parameters(study.model)
    rows += (
        {"parameter": name, "value": value} | _cells(study, value, _UNFINISHED, None)
        for name, value in values.items()
    )
    finest = _OVER_STAIRS if study.model.kind == "demand" else STEP
    try:
        known, by = _in_one_pass(study, values) if study.has_size else ({}, "")
        for row in sorted(rows, key=lambda row: row["parameter"] not in known):
            name, value = row["parameter"], row["value"]
            if name in known:
                row |= _cells(study, value, Slope(known[name]), by)
            else:
                slope = slope_of(
                    study.asker, partial(moved, study.request, name, value), answer, bool(value), finest
                )
                row |= _cells(study, value, slope, "differences" if answer.paths else "solver")
    finally:
        rows.sort(key=lambda row: -float(f"{abs(row['elasticity'] or 0):.6e}"))
        for row in rows:
            if row["note"] is None:
                del row["note"]


def _in_one_pass(study: Study, values: dict[str, float]) -> tuple[Mapping[str, Figure], str]:
    if study.model.kind == "static" and isinstance(study.measure, Unreliability):
        return study.static.slopes(values), "solver" if study.static.diagram else "likelihood"
    return study.on_paths.slopes if study.answer.paths and study.watchlist.shifts else {}, "likelihood"


def _cells(study: Study, value: float, slope: Slope, by: str | None) -> dict[str, Any]:
    """The elasticity of a parameter or an answer that is 0 is not defined."""
    cells = dict.fromkeys(("derivative", "elasticity", "std_error")) | {"by": None, "note": slope.note}
    if slope.figure is None:
        return cells
    own, error = slope.figure
    size = study.answer.estimate if study.has_size else 1.0
    cells |= {"derivative": own * size / (value or 1.0) + 0.0, "by": by}
    if value and study.has_size:
        return cells | {"elasticity": own + 0.0, "std_error": error}
    zero, error = "answer" if value else "parameter", abs(error * size / (value or 1.0))
    return cells | {
        "note": f"no elasticity, as the {zero} is 0; the derivative's standard error is {error:.2g}"
    }
