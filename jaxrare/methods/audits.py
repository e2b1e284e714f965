"""Judges a finished run by the part of the answer that it cannot have met, as measured by other means."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxrare.errors import CUT_SHORT_CODES, Notice
from jaxrare.measures import Measure
from jaxrare.methods.method import Answer
from jaxrare.methods.progress import CUT_SHORT
from jaxrare.methods.run import Run
from jaxrare.systems.description import Description
from jaxrare.systems.questions import Question, scale

# A missed part matters once it is this share of the interval's half-width.
MATERIAL = 0.5
# Outcomes that a run expects to meet fewer times than this may well be absent from it.
FEWEST_MEETINGS = 3.0
# The audit's standard errors that are taken off. Fewer would warn on the evidence of one or two lucky paths.
_CAUTION = 1.5


class Missed(NamedTuple):
    """What was missed, as a `share` of the answer with a standard `error`; and what the audit `covers`.

    It has `notices` if it was cut short.
    """

    share: float
    error: float = 0.0
    covers: str | None = None
    notices: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, shares: np.ndarray, covers: str) -> "Missed":
        """From independent estimates of the share, one for each path of the audit."""
        return cls(float(shares.mean()), float(shares.std()) / math.sqrt(len(shares)), covers)

    @property
    def least(self) -> float:
        return self.share - _CAUTION * self.error


def audited(answer: Answer, run: Run, audit: Callable[[], Missed], remedy: str) -> Answer:
    """The answer, with a warning if what was missed matters. One that has no use, or that warning, is left alone."""
    warned = any(each.code in ("starved", "step-limit", *CUT_SHORT_CODES) for each in answer.notices)
    if answer.scaled and not warned:
        message = "The audit for missed ways to fail does not reach beyond float64. Check it on a less extreme model."
        return answer.with_notices([Notice("underflow", message)])
    if warned or not 0 < abs(answer.estimate) < math.inf:
        return answer
    try:
        missed = audit()
    except CUT_SHORT as cause:
        missed = Missed(0.0, notices=(run.cut_short(cause),))
    answer = dataclasses.replace(answer, notices=(*answer.notices, *missed.notices))
    if missed.covers:
        covers = "; ".join(filter(None, (answer.details.get("audit"), missed.covers)))
        answer = dataclasses.replace(answer, details={**answer.details, "audit": covers})
    if not missed.least > tolerance(answer):
        return answer
    message = (
        f"An audit found ways to fail that the run is unlikely to have met, worth about {missed.share:.2g} times "
        f"the estimate. Do not trust the interval; {remedy}."
    )
    return dataclasses.replace(answer, notices=(*answer.notices, Notice("starved", message)))


def tolerance(answer: Answer) -> float:
    """The share of the answer that may be missed without a warning."""
    return MATERIAL * (answer.high - answer.low) / 2 / abs(answer.estimate)


def unmet(shares: np.ndarray, meetings: np.ndarray) -> np.ndarray:
    """Flags the outcomes that would score most, for as long as a run expects few `meetings` with them all."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        order = np.argsort(meetings / shares, stable=True)
    flags = np.zeros(len(shares), bool)
    flags[order] = np.cumsum(meetings[order]) < FEWEST_MEETINGS
    return flags


def path_mean(answer: Answer, measure: Measure, cycle_length: Callable[[], float]) -> float:
    """The size of the mean of a path's rare quantity that gives the estimate."""
    form, size = Question.of(measure).form, abs(answer.estimate)
    if form in ("mttf", "steady"):
        return cycle_length() / size if form == "mttf" else cycle_length() * size
    return size / scale(measure)


def is_only_functions(model: Any) -> bool:
    return not isinstance(model.description, Description) or model.description.has_functions
