"""A slope from answers a little to each side, for what neither a solver's pass nor a path's likelihood follows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrare.errors import InputError
from jaxrare.explaining.asking import Asker
from jaxrare.explaining.parameters import Request
from jaxrare.methods.findings import STEP, Figure
from jaxrare.methods.method import Answer

# A wider step has less noise, and more curvature.
_WIDEST = 0.1
# The step shrinks while the slopes of its two halves differ by more than this share, and by more than their noise.
_BENT, _SHRINK, _NOISE = 0.2, 4.0, 4.0
_MOST_TRIES = {True: 3, False: 12}


class Slope(NamedTuple):
    """Of the answer's logarithm, or of an answer of 0 itself. A `note` tells of a corner, or why there is none."""

    figure: Figure | None
    note: str | None = None


def slope_of(
    asker: Asker,
    moved: Callable[[float], Request],
    answer: Answer,
    in_logs: bool = True,
    finest: float = STEP,
) -> Slope:
    """`moved` gives the request a step away, and raises `InputError` beyond a bound of the model. Steps are
    `in_logs` unless they are from a value of 0. If `finest` is given, none is finer.

    It is the slope of a parabola through three answers, whose curvature is counted in the error.
    """
    figures = answer.figures
    accuracy = figures.std_error / abs(figures.estimate) if figures.estimate else 0.0
    step, earlier_gap = _WIDEST if answer.paths else min(max(accuracy ** (1 / 3), finest), _WIDEST), math.inf
    for tries_left in reversed(range(_MOST_TRIES[bool(answer.paths)])):
        if not (requests := _beside(moved, step)):
            return Slope(None, "the model allows no other value nearby")
        answers = {0: answer} | {place: asker.ask(each) for place, each in requests.items()}
        places = sorted(answers)
        values, errors = _on_one_scale([answers[each] for each in places], answer, in_logs)
        if not np.isfinite([*values, *errors]).all():
            return Slope(None, "there is no finite answer nearby")
        bend = np.array([1.0, -2.0, 1.0]) / step
        weights = np.array([-0.5, 0.0, 0.5]) / step - places[1] * bend
        slope, gap = float(weights @ values), abs(float(bend @ values))
        gap = gap if gap > _NOISE * np.linalg.norm(bend * errors) else 0.0
        noise = float(np.linalg.norm(weights * errors))
        if gap <= _BENT * abs(slope):
            return Slope(
                Figure(slope, math.hypot(noise, gap**2 / abs(slope) if gap else 0.0, step**2 * slope / 2))
            )
        if gap > earlier_gap / 2 and figures.estimate and (not tries_left or step < STEP**1.5):
            if gap > 2 * earlier_gap:
                return Slope(None, "the answer has a step at this value")
            below, above = np.diff(values) / step
            return Slope(
                Figure(slope, math.hypot(noise, gap / 2)), f"a corner: {below:.3g} below, {above:.3g} above"
            )
        if not tries_left or gap < STEP or finest > STEP:
            break
        step, earlier_gap = step / _SHRINK, gap
    return Slope(Figure(slope, math.hypot(noise, gap / 2)))


def _beside(moved: Callable[[float], Request], step: float) -> dict[int, Request] | None:
    """One step to each side; or two to one side, at a bound."""
    found: dict[int, Request] = {}
    for places in ((-1, 1), (1, 2), (-1, -2)):
        try:
            for place in places:
                found[place] = found.get(place) or moved(place * step)
        except InputError:
            continue
        return {place: found[place] for place in places}
    return None


def _on_one_scale(answers: list[Answer], own: Answer, in_logs: bool) -> tuple[np.ndarray, np.ndarray]:
    """Values and errors: as logarithms, in which a power is a straight line; or else in units of `own`."""
    figures = np.array([each.figures.in_units(own.figures.exponent)[:2] for each in answers])
    values, errors = figures.T / (own.figures.estimate or 1.0)
    if in_logs and own.figures.estimate and (values > 0).all():
        return np.log(values), np.maximum(errors / values, 1e-15)
    return values, np.abs(errors) + 1e-15 * np.abs(values)
