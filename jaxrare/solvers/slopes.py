"""How the answer of independent parts moves when one of them does, for all parts in one pass over the BDD."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.curves import DOWN_ROW, FAILING_ROW, UP_ROW, Curve, rule_to
from jaxrare.solvers.joining import Parts, joined_curve

# The size of a complex step, as a share of the chance that it moves.
_STEP = 1e-20


class Nudge(NamedTuple):
    """A part's curve a little below and a little above what it is. The part stands at each of `inputs`."""

    inputs: Sequence[int]
    lower: Curve
    upper: Curve


class Reading(NamedTuple):
    """An answer as Σ `weights` × a `row` of the joined curve at `times`. Where a curve jumps must not move."""

    row: int
    times: np.ndarray
    weights: np.ndarray

    @classmethod
    def at(cls, row: int, time: float) -> "Reading":
        return cls(row, np.array([time]), np.ones(1))

    @classmethod
    def over(cls, diagram: Diagram, parts: Parts, row: int, time: float) -> "Reading | None":
        """None if failures at the jumps count, which no such sum holds."""
        if row == FAILING_ROW and any(True for _ in parts.sudden_failures(time)):
            return None
        return cls(row, *rule_to(joined_curve(diagram, parts), row, time)[:2])


def changes(
    diagram: Diagram, parts: Parts, reading: Reading, nudges: Sequence[Nudge]
) -> tuple[list[np.ndarray], float]:
    """For each nudge and each of its inputs alone, the answer's change over the answer; and the curves' relative error.

    A frequency is Σ rate × Birnbaum's measure. Its slope in a chance is that of the measure along the rates, which a
    complex step gives.
    """
    times, places = np.unique(reading.times, return_inverse=True)
    weights, found = np.bincount(places, reading.weights), [np.zeros(len(each.inputs)) for each in nudges]
    total, error = 0.0, 0.0
    for batch in parts.in_batches(times):
        own, (rows, _) = weights[np.searchsorted(times, batch)], parts.at(batch)
        total += float(diagram.chances(*rows)[reading.row] @ own)
        if reading.row == FAILING_ROW:
            fastest = (rows[FAILING_ROW] / np.where(rows[DOWN_ROW] > 0, rows[DOWN_ROW], 1.0)).max(axis=0)
            step = _STEP / np.where(fastest > 0, fastest, 1.0)
            along = 1j * step * rows[FAILING_ROW]
            both = diagram.differences(rows[DOWN_ROW] + along, rows[UP_ROW] - along)
            by_chance, by_rate = both.imag / step * own, both.real * own
        else:
            by_chance = diagram.differences(rows[DOWN_ROW], rows[UP_ROW]) * (
                -own if reading.row == UP_ROW else own
            )
            by_rate = np.zeros_like(by_chance)
        for change, nudge in zip(found, nudges, strict=True):
            (lower, accuracy), (upper, _) = nudge.lower(batch), nudge.upper(batch)
            gap, error = upper - lower, max(error, accuracy)
            rise = np.where(lower[DOWN_ROW] > 0.5, -gap[UP_ROW], gap[DOWN_ROW])
            change += by_chance[nudge.inputs] @ rise + by_rate[nudge.inputs] @ gap[FAILING_ROW]
    return [each / total if total else each * np.nan for each in found], error
