"""The chance of never meeting a goal. Methods find that of meeting it, which is the small number as a rule."""

import dataclasses
from collections.abc import Callable

from jaxrare.errors import Notice
from jaxrare.methods.method import UNDERFLOW, Answer
from jaxrare.methods.run import Run
from jaxrare.statistics.figures import Figures

# Aiming a little under the allowed error is cheaper than sampling again.
_MARGIN = 0.9


def accurate_both_ways(attempt: Callable[[], Answer], run: Run) -> Answer:
    """Where the goal is likelier than not, a fresh sample is made accurate enough for 1 minus the answer."""
    first, allowed = attempt(), run.goal.rel_error
    if not (allowed and first.paths and first.reached and 0.5 < first.estimate < 1):
        return first
    with run.aiming_at(None, _MARGIN * allowed * (1 - first.estimate) / first.estimate):
        return attempt()


def complement(answer: Answer, allowed: float | None) -> Answer:
    """1 minus `answer`, which is kept in the details. A solver gives that as `never_down` where it is small."""
    details = dict(answer.details)
    details["complement"] = {
        "estimate": answer.estimate,
        "std_error": answer.std_error,
        "ci_low": answer.low,
        "ci_high": answer.high,
    }
    if "history" in details:
        details["history"] = [
            [paths, *(None if each is None else 1 - each for each in (value, high, low))]
            for paths, value, low, high in details["history"]
        ]
    if direct := details.pop("never_down", None):
        value, error, is_positive = direct
        found = dataclasses.replace(Answer.solved(value, error), notices=answer.notices, details=details)
        return found.unless_underflowed(lambda: is_positive)
    flipped = dataclasses.replace(
        answer.with_figures(Figures(1 - answer.estimate, answer.std_error, 1 - answer.high, 1 - answer.low)),
        notices=tuple(each for each in answer.notices if each != UNDERFLOW),
        details=details,
    )
    if not (allowed and answer.reached and flipped.high - flipped.low > 2 * allowed * flipped.estimate):
        return flipped
    message = (
        "The answer is 1 minus a probability near 1, and is known only within its interval. Raise the option "
        "state_limit until auto solves the chain."
    )
    return dataclasses.replace(flipped, reached=False).with_notices([Notice("model", message)])
