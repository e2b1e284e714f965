"""Over what time a path runs, and how its totals make the answer.

A system whose failures are all repaired forgets its start. From then on it fails at a constant rate, which a short
window measures. That gives the long run, the MTTF, and a mission of any length. With inspections at fixed times the
rate goes round with their timetable, and the window is a whole number of rounds.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrare.methods.structural.branch import Totals
from jaxrare.systems.questions import Question

# A window this many warm-ups long wastes little on them, and leaves enough paths to judge the error by.
_WINDOW = 2.0
# A path's score gathers noise for as long as the path lasts, so one that keeps a score has a shorter window.
_SCORED_WINDOW = 0.75
# A mission is run whole unless that takes this many times the steps.
_WORTH_SETTLING = 3.0
_MOST_SETTLING_STEPS = 2e5
# A pilot's nominal path is cut to this many events, but to no less than this share, lest it not warm up.
_PILOT_EVENTS, _LEAST_PILOT_SHARE = 150, 0.2
# A path of the long run begins within this many warm-ups of the start of a timetable that never comes round.
_NO_PERIOD = 1e4
_NUDGE, _LEAST_RATE = 2.0**-20, 1e-200


class Timetable(NamedTuple):
    """The inspections at fixed times come round every `period` from the time `lead` on. 0 is for none."""

    period: float
    lead: float


class Schedule(NamedTuple):
    """`edges` and the next three are as in `Settings` and `Excursions`, as is `period`.

    `value` makes the answer of the mean totals and the time.
    """

    edges: tuple[float, float, float]
    horizon: float
    from_start: bool
    scores: str
    value: Callable[[Totals, float], float]
    time: float
    period: float | None = None

    @property
    def is_settled(self) -> bool:
        return self.edges[0] > 0

    @property
    def is_biased(self) -> bool:
        """Whole lifetimes need no bias: every one ends in failure."""
        return self.edges[2] < math.inf

    def answer(self, mean: Totals) -> float:
        return self.value(mean, self.time)

    def leading_slope(self, mean: Totals) -> float:
        """That of the answer's logarithm, in the total whose weight is 1."""
        return float(self._slopes(mean)[0 if self.is_biased else 3])

    def weights(self, rate: float) -> Totals:
        """How the answer moves with each total, near a steady `rate` of earning.

        Where a nominal path never ends early, its time is weighed too. That changes no mean, and takes out of each
        tree's slopes the noise that an even flow of earnings would give.
        """
        if not self.is_settled:
            return Totals(float(self.is_biased), 0.0, 0.0, float(not self.is_biased), 0.0, 0.0, 0.0)
        rate, start, length = rate or _LEAST_RATE, self.edges[0], self.edges[2] - self.edges[0]
        if self.scores != "first":
            slopes = self._slopes(Totals(rate * length, rate * start, 0.0, length, start, 1.0, 0.0))
            return Totals(*slopes / slopes[0])._replace(time_in_window=-rate)
        reached, before = math.exp(-rate * start), -math.expm1(-rate * start)
        window = reached * -math.expm1(-rate * length)
        slopes = self._slopes(Totals(window, before, 0.0, window / rate, before / rate, reached, 0.0))
        weights = Totals(*slopes / slopes[0]) if slopes[0] else Totals(1.0, *[0.0] * 6)
        if not weights.time_in_window:
            return weights
        # The window is reached unless there is a failure before it, which is counted with far less noise.
        return weights._replace(before=weights.before - weights.reached_window, reached_window=0.0)

    def _slopes(self, mean: Totals) -> np.ndarray:
        steps, value = np.array(mean, float) * _NUDGE, self.answer(mean)
        changes = [self.answer(Totals(*mean + each)) / value - 1 if value else 0.0 for each in np.diag(steps)]
        return np.array(changes) / np.where(steps == 0, 1.0, steps)

    def for_pilot(self, events: float) -> tuple[tuple[float, float, float], float]:
        """Edges that are cut short where that is safe, and the share of the steps that they leave."""
        share = min(_PILOT_EVENTS / (self.edges[2] * events), 1.0) if self.is_settled else 1.0
        start, middle, end = (each * max(share, _LEAST_PILOT_SHARE) for each in self.edges)
        return (start, middle, end), end / self.edges[2] if end else 1.0


def schedule_for(
    question: Question,
    time: float,
    duration: float,
    warm_up: float,
    settling: float,
    events: float,
    timetable: Timetable,
    keeps_score: bool,
) -> Schedule:
    """`duration` is about how long a plain path would last. `settling` is how long the system takes to forget that it
    began new, if it ever does. `events` is its pace.
    """
    scores = "first" if question.ends_when_down else "each" if question.counts_failures else "rate"
    start, (period, lead) = settling, timetable
    length = max((_SCORED_WINDOW if keeps_score else _WINDOW) * warm_up, start / _WINDOW)
    if question.form == "steady":
        moments = (period if period < math.inf else _NO_PERIOD * start) or None
        edges = start, start + length / 2, start + length
        return Schedule(edges, math.inf, False, scores, lambda mean, _: mean.window / length, time, moments)
    if period and max(start, period) < math.inf:
        start, length = start + lead, 2 * period * math.ceil(length / 2 / period)
        start += (time - start) % period if time < math.inf else 0.0
        if question.form == "instant":
            time = duration = min(time, start)
    edges = start, start + length / 2, start + length
    # A window shows a value at an instant far better than that one instant does.
    margin = 1 if question.form == "instant" else _WORTH_SETTLING
    is_worth_it = margin * edges[2] < duration and period < math.inf
    if not is_worth_it or edges[2] * events > _MOST_SETTLING_STEPS:
        if question.form == "mttf":
            return Schedule((0.0, time, time), time, True, scores, lambda mean, _: mean.time_in_window, time)
        scores = "last" if question.form == "instant" else scores
        return Schedule((0.0, time / 2, time), time, True, scores, lambda mean, _: mean.window, time)

    def unreliability(mean: Totals, time: float) -> float:
        rate = mean.window / mean.time_in_window if mean.time_in_window else 0.0
        if period and mean.window < mean.reached_window:
            rate = -math.log1p(-mean.window / mean.reached_window) / length
        return mean.before + (1 - mean.before) * -math.expm1(-rate * (time - start))

    def mttf(mean: Totals, _: float) -> float:
        later = mean.time_in_window / mean.window if mean.window else math.inf if mean.time_in_window else 0.0
        return mean.time_before + mean.reached_window * later

    values = {
        "reach": unreliability,
        "mttf": mttf,
        "instant": lambda mean, _: mean.window / length,
        "accumulated": lambda mean, time: mean.before + mean.window / length * (time - start),
    }
    return Schedule(edges, math.inf, question.form != "instant", scores, values[question.form], time)
