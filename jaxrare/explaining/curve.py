"""The answer at many times."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from jaxrare.errors import TooLargeError
from jaxrare.explaining.parameters import Request
from jaxrare.measures import Reward
from jaxrare.methods.goal import Goal
from jaxrare.methods.method import Answer
from jaxrare.statistics.figures import Figures
from jaxrare.systems.description import Description

# A time that needs a run of its own is held to this many times the last one's error, and so costs little.
ROUGHER = 5.0
# What a later time's run tells of a time is enough if it is within twice that, or this.
_ROUGHEST = 0.35
_COLUMNS = ("estimate", "std_error", "ci_low", "ci_high")


def fill_curve(
    rows: list[dict[str, Any]],
    request: Request,
    answer: Answer,
    goal: Goal,
    answer_at: Callable[[float, Sequence[float]], Answer],
) -> None:
    """From the last time back. `answer_at` runs one time, and looks out for the earlier ones that are still unknown."""
    by_time, bounds = {row["time"]: row for row in rows}, request.measure.bounds
    allowed = 2 * ROUGHER * (goal.rel_error or answer.figures.relative_error)
    allowed = max(min(allowed, _ROUGHEST) if answer.paths else goal.allowed_error, goal.rel_error or 0.0)

    def enter(time: float, figures: Figures) -> None:
        numbers = figures.in_units(0).within(*bounds)[:4]
        by_time.pop(time).update({} if math.isnan(numbers[0]) else zip(_COLUMNS, numbers, strict=True))

    time = rows[-1]["time"]
    if 0 in by_time and time and _starts_up(request):
        enter(0.0, Figures(0.0, 0.0, 0.0, 0.0))
    while True:
        enter(time, answer.figures)
        if by_time and answer.findings.earlier:
            with suppress(TooLargeError):
                for earlier, figures in answer.findings.earlier([*by_time]).items():
                    if earlier in by_time and figures.relative_error <= allowed:
                        enter(earlier, figures)
        if not by_time:
            return
        *others, time = by_time
        answer = answer_at(time, others)


def empty_curve(times: Sequence[float]) -> list[dict[str, Any]]:
    return [{"time": each, **dict.fromkeys(_COLUMNS)} for each in times]


def _starts_up(request: Request) -> bool:
    """Whether the answer at time 0 is sure to be 0, which no sample could show."""
    model, measure = request
    description = model.description
    if model.kind == "static" or not isinstance(description, Description) or isinstance(measure, Reward):
        return False
    is_plain = all(
        gate.least > 0 if gate.kind == "vote" else gate.kind == "spare" for gate in description.gates.values()
    )
    at_once = any(getattr(each.life, "support", (0, 1))[1] == 0 for each in description.components.values())
    return is_plain and not at_once and not any(link.trigger is None for link in description.links)
