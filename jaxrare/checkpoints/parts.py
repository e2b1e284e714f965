"""A whole answer as a checkpoint stores it: plain numbers that need no sampler to be understood."""

import math
from typing import Any

from scipy import special

from jaxrare.errors import CUT_SHORT_CODES, Notice
from jaxrare.methods.goal import Goal
from jaxrare.methods.method import Answer
from jaxrare.result import plain
from jaxrare.statistics.figures import Figures

_NUMBERS = ("estimate", "std_error", "low", "high")


def terms_of(goal: Goal) -> dict[str, Any]:
    """What of a goal decides where a run ends, the clock aside."""
    return {name: getattr(goal, name) for name in ("paths", "rel_error", "max_steps")}


def part_of(answer: Answer, confidence: float) -> dict[str, Any]:
    """Infinity and NaN are stored as text. A warning that the run was cut short is no fact about its sample."""
    numbers = {name: float(getattr(answer, name)) for name in _NUMBERS}
    return plain(
        {
            **({"scaled": [str(each) for each in answer.scaled]} if answer.scaled else {}),
            **{name: value if math.isfinite(value) else str(value) for name, value in numbers.items()},
            "confidence": confidence,
            "paths": answer.paths,
            "steps": answer.steps,
            "warnings": [each for each in answer.notices if each.code not in CUT_SHORT_CODES],
            "details": answer.details,
            "options": answer.options,
        }
    )


def answer_of(part: dict[str, Any], confidence: float) -> Answer:
    """At another confidence than the stored one the interval is Student's, or else the whole range."""
    estimate, std_error, low, high, exponent = map(
        float, part.get("scaled") or [*(part[name] for name in _NUMBERS), 0]
    )
    notices = tuple(Notice(each["code"], each["message"]) for each in part["warnings"])
    if confidence != part["confidence"] and low < high:
        known = std_error > 0 and part["paths"] > 1 and all(each.code != "step-limit" for each in notices)
        if known:
            reach = std_error * float(special.stdtrit(part["paths"] - 1, 0.5 + confidence / 2))
            low, high = estimate - reach, estimate + reach
        elif any(each.doubts_interval for each in notices):
            low, high = -math.inf, math.inf
    fields = {name: part[name] for name in ("paths", "steps", "details", "options")}
    return Answer.of(Figures(estimate, std_error, low, high, int(exponent)), notices=notices, **fields)
