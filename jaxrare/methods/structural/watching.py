"""Turns a watchlist into a tracker for the paths, and the trees' evidence into findings."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from jaxrare.engine.walk import Paths
from jaxrare.measures import Measure, at_time
from jaxrare.methods.findings import Figure, Findings, Watchlist
from jaxrare.methods.structural.branch import Totals
from jaxrare.methods.structural.cut_tally import CutReader, CutTally
from jaxrare.methods.structural.history import Evidence, Tracker, Tracking
from jaxrare.methods.structural.loads import LEFT_OF_START
from jaxrare.methods.structural.survey import Survey
from jaxrare.statistics.figures import Figures
from jaxrare.statistics.intervals import Formula, Term, interval
from jaxrare.statistics.ratios import Ratios
from jaxrare.systems.components.shifts import Shift, has_smooth_lives, lives_of
from jaxrare.systems.components.symmetry import like_classes
from jaxrare.systems.components.timings import quadrature
from jaxrare.systems.components.unit_steps import UnitSteps
from jaxrare.systems.description import Description, Name
from jaxrare.systems.questions import scale

# An earlier time needs this many hits of usual weight for its interval to be trusted.
_FEWEST_HITS = 30
# The largest elasticity is wanted with a standard error of this many times the answer's relative error.
_ROUGHER = 4.8
# No error is taken to be less than the score of this many paths, for a rare cut set that happened not to be met.
_UNMET = 3.0


class Seen(NamedTuple):
    """What a batch of trees showed. Parts that were not asked for are None."""

    slopes: Any
    by_time: Any
    cuts: Any

    def merged(self, other: "Seen") -> "Seen":
        return Seen(*(own and own.merged(theirs) for own, theirs in zip(self, other, strict=True)))


class Reader(NamedTuple):
    """Sums up a batch where it ran. `columns` turns a tree's slopes into those that are reported.

    A tree whose units start in equilibrium has a further score, `of_new` × started_new + `of_start`.
    """

    data: Tracking
    columns: Any
    of_new: Any
    of_start: Any
    cuts: CutReader | None

    def __call__(self, paths: Paths) -> Seen:
        evidence: Evidence = paths.scores.notes.evidence
        totals = paths.values() / self.data.unit
        slopes = by_time = None
        if evidence.slopes is not None:
            values = evidence.slopes
            if evidence.started_new is not None:
                first = evidence.started_new.astype(np.float32) @ self.of_new + self.of_start
                values = values + first * np.einsum("t,tp->p", np.array(self.data.weights), totals)[:, None]
            slopes = Ratios.of(np.einsum("t,tp->p", _base(self.data), totals), values @ self.columns)
        if evidence.by_time is not None:
            count = len(paths.cut) + paths.zeros
            by_time = Ratios.of(np.ones(len(paths.cut)), evidence.by_time)._replace(
                base=count, base_squares=count
            )
        return Seen(slopes, by_time, self.cuts and self.cuts.tally(evidence.marks, evidence.credit))


class Watcher:
    """Classes that can change places share one estimate of their elasticity, which is then far less noisy."""

    read: Reader

    def __init__(
        self, watchlist: Watchlist, description: Description, measure: Measure, survey: Survey
    ) -> None:
        self._watchlist, self._measure, self._survey = watchlist, measure, survey
        self._description, self._schedule = description, survey.schedule
        starts_new = not (survey.in_equilibrium and survey.steps.lives.count)
        has_times = self._schedule.from_start and self._schedule.scores != "last" and starts_new
        self._times = [each for each in watchlist.times if has_times and each <= self._schedule.edges[2]]
        units = description.components
        self._groups: list[list[Name]] = [
            names
            for names in (like_classes(description) if watchlist.elasticities else ())
            if has_smooth_lives(units[names[0]])
            and (lives_of(units[names[0]]) or units[names[0]].failed_at_start < 1)
        ]
        self._reported = [*(self._own_shift(names) for names in self._groups), *watchlist.shifts.values()]
        self._on_paths = [each for each in self._reported if each.modes or each.chances]

    def tracker(self, steps: UnitSteps) -> Tracker:
        shifts = self._on_paths if self._reported else None
        return Tracker(
            steps, self._schedule.scores, shifts, self._watchlist.causes, self._survey.in_equilibrium
        )

    def data(self, rate: float, unit: float) -> Tracking:
        """`rate` is a pilot's estimate of what is earned in a unit of time."""
        weights = self._schedule.weights(rate)
        credits = weights if self._schedule.is_biased else Totals(1.0, 1.0, *[0.0] * 5)
        return Tracking(weights, credits, unit, np.array(self._times) if self._times else None)

    def observer(self, steps: UnitSteps, data: Tracking) -> "Watcher":
        """Itself, ready to read the paths of this tracking."""
        classes, positions = steps.units.classes, steps.description.positions
        columns = sparse.lil_array((classes + len(self._on_paths), len(self._reported)), dtype=np.float32)
        rows = iter(range(classes, columns.shape[0]))
        for column, shift in enumerate(self._reported):
            for name in shift.paces.keys() & positions.keys():
                columns[np.flatnonzero(steps.owners == positions[name]), column] = shift.paces[name]
            if shift.modes or shift.chances:
                columns[next(rows), column] = 1.0
        cuts = CutReader(steps) if self._watchlist.causes else None
        self.read = Reader(data, columns.tocsr(), *self._first_scores(steps, columns.shape[0]), cuts)
        return self

    def wants_more(self, seen: Seen, rel_error: float) -> bool:
        """Whether the largest elasticity is still rough."""
        if not self._groups or not seen.slopes.base:
            return False
        sizes = np.abs(seen.slopes.values[: len(self._groups)])
        return bool(seen.slopes.errors[sizes.argmax()] > _ROUGHER * rel_error * sizes.max())

    def findings(self, seen: Seen, term: Term, confidence: float) -> Findings:
        reader, data = self.read, self.read.data

        def earlier(times: Sequence[float]) -> dict[float, Figures]:
            points = self._points(seen.by_time, data.unit, confidence) | self._settled_points(
                times, term, confidence
            )
            return {time: each.times(scale(at_time(self._measure, time))) for time, each in points.items()}

        tally: CutTally | None = seen.cuts
        causes = reader.cuts.causes(tally) if reader.cuts and tally and tally.whole else None
        if not seen.slopes or not seen.slopes.base:
            return Findings(earlier, causes=causes, is_from_paths=True)
        figures = self._slopes(seen.slopes, term, data)
        known: dict[Name, Figure | None] = dict.fromkeys(self._description.components)
        known |= {
            name: figure for names, figure in zip(self._groups, figures, strict=False) for name in names
        }
        slopes = dict(zip(self._watchlist.shifts, figures[len(self._groups) :], strict=True))
        return Findings(
            earlier, (lambda: known) if self._watchlist.elasticities else None, slopes, causes, True
        )

    def _own_shift(self, names: list[Name]) -> Shift:
        """The mean of the classes' own."""
        unit = self._description.components[names[0]]
        if lives_of(unit) or not unit.failed_at_start:
            return Shift(dict.fromkeys(names, 1 / len(names)) if lives_of(unit) else {}, {}, {}, 1.0)
        return Shift({}, {}, {(str(name), name): unit.failed_at_start / len(names) for name in names}, 1.0)

    def _first_scores(self, steps: UnitSteps, width: int) -> tuple[Any, Any]:
        """A unit starts new with a chance that is in proportion to its rate of failure.

        The age of one that is replaced has a density of survival / mean, and the mean's part is scored here.
        """
        lives, shares = steps.lives, self._survey.just_repaired
        if shares is None or not lives.count:
            return None, None
        of_mean = np.zeros(len(shares))
        for position, unit in enumerate(steps.description.components.values()):
            if (
                (life := lives.distributions[position])
                and unit.replaced_at < math.inf
                and shares[position] < 1
            ):
                weights, (times,) = quadrature([life])
                of_mean[position] = (
                    weights
                    @ (times * (times < unit.replaced_at))
                    / (weights @ times.clip(max=unit.replaced_at))
                )
        entries = (1 - of_mean)[lives.class_of], (np.arange(lives.count), lives.class_of)
        of_start = np.zeros(width, np.float32)
        of_start[: len(shares)] = (of_mean - shares) * lives.sizes
        return sparse.csr_array(entries, (lives.count, width), np.float32), of_start

    def _slopes(self, ratios: Ratios, term: Term, data: Tracking) -> list[Figure]:
        """A ratio is the slope of the logarithm of the weighted totals. The answer's is a factor times that."""
        mean, base = term.moments.mean, _base(data)
        error = term.moments.deviation(base) / math.sqrt(term.moments.count) / abs(base @ mean)
        earned = np.array(Totals(1, 1, 1, 0, 0, 0, 0)) * self._schedule.is_biased

        def factor(mean: np.ndarray) -> float:
            return self._schedule.leading_slope(Totals(*mean)) * float(base @ mean)

        own = factor(mean)
        doubt = factor(mean * (1 + error * earned)) - own
        errors = abs(own) * np.maximum(
            ratios.errors, ratios.resolution * np.array([*map(self._unmet, self._reported)])
        )
        errors = np.hypot(errors, LEFT_OF_START * self._schedule.is_settled * own * ratios.values)
        return list(
            map(Figure, (own * ratios.values).tolist(), (errors + np.abs(doubt * ratios.values)).tolist())
        )

    def _unmet(self, shift: Shift) -> float:
        """What the failures through a cut set that no path has met could have scored."""
        units = self._description.components
        losses = [
            abs(pace) * (units[name].units - units[name].needed + 1)
            for name, pace in shift.paces.items()
            if name in units
        ]
        return _UNMET * max([*losses, float(bool(shift.modes or shift.chances))])

    def _points(self, sums: Ratios | None, unit: float, confidence: float) -> dict[float, Figures]:
        if sums is None:
            return {}
        reach = float(special.ndtri(0.5 + confidence / 2))
        columns = zip(
            self._times, sums.values * unit, sums.errors * unit, sums.sums, sums.squares, strict=True
        )
        return {
            time: Figures(value, error, value - reach * error, value + reach * error)
            for time, value, error, total, squares in columns
            if total**2 > _FEWEST_HITS * squares
        }

    def _settled_points(self, times: Sequence[float], term: Term, confidence: float) -> dict[float, Figures]:
        schedule = self._schedule

        def at(time: float) -> Figures:
            formula = Formula(
                bounds=(-math.inf, math.inf), of_means=lambda mean: schedule.value(Totals(*mean), time)
            )
            return interval(formula, [term], confidence).figures

        return {time: at(time) for time in times if self._survey.is_settled_by(time)}


def _base(data: Tracking) -> np.ndarray:
    """The weights of the totals that make the answer, without those of the time that only centre them."""
    weights = data.weights
    return np.array(Totals(weights.window, weights.before, 0, 0, 0, 0, 0) if weights.window else weights)
