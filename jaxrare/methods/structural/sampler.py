"""Sets the structural sampler up for one question, tunes it on pilots, and runs it."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxrare.engine.walk import Walk
from jaxrare.errors import ModelError, Notice
from jaxrare.measures import Measure
from jaxrare.methods.audits import tolerance
from jaxrare.methods.branching import BranchingWalker
from jaxrare.methods.method import Answer
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.methods.structural.blind_spots import unseen_mean, upsets_rates
from jaxrare.methods.structural.branch import Settings, Totals
from jaxrare.methods.structural.excursions import ERRORS, NO_PLACE, Excursions
from jaxrare.methods.structural.importance import Importance
from jaxrare.methods.structural.overruns import hazard_shares
from jaxrare.methods.structural.survey import Survey
from jaxrare.methods.structural.tuning import Edges, Tuning, tuned
from jaxrare.methods.structural.watching import Watcher
from jaxrare.statistics.intervals import Formula
from jaxrare.statistics.moments import Moments
from jaxrare.systems.components.unit_steps import UnitSteps
from jaxrare.systems.description import Description
from jaxrare.systems.questions import Question, horizon, scale

Result = TypeVar("Result")

# Branches that may wait, beyond one for each failure of a cut set. With too few, more are merged.
_SPARE_ROOM, _MOST_ROOM = 3, 12
# Where failures last, a branch ends once h is this share of what the mission began with.
_LOWEST_LEVEL = 1e-5
_FEWEST_PATHS, _FIRST_ROUND_STEPS = 256, 200_000
# A difference between the window's halves of this many standard errors shows that the start is not forgotten.
_UNSETTLED = 4.5
# With narrow lives, h that overrates failure this many times may be waiting for a time far in its tail.
_OVERRATED = 100.0
_REMEDY = "compare with the method crude on a less reliable variant of the system"


class Sampler:
    def __init__(self, description: Description, measure: Measure, run: Run, forces: bool = True) -> None:
        """Unless it `forces` failures, it runs nominal paths alone."""
        self._description, self._measure, self._run = description, measure, run
        self._question = Question.of(measure)
        self._reward = description.rewards.get(self._question.reward or "")
        keeps_score = run.watchlist.elasticities or bool(run.watchlist.shifts)
        self._survey = survey = Survey(
            description, self._question, horizon(measure), run.goal.allowed_error, keeps_score
        )
        self._schedule, self._is_biased = survey.schedule, forces and survey.schedule.is_biased
        # The slope in a repair time is scored by the work that is drawn for it, which must then be drawn truly.
        may_slow = self._is_biased and not any(each.modes for each in run.watchlist.shifts.values())
        self._shares = hazard_shares(survey.steps, survey.depth) if may_slow else None
        self._places = survey.loads.places(survey.depth, self._shares is not None)
        self._repairable = sum(each.units for each in description.components.values() if each.repairable)
        self._watcher = Watcher(run.watchlist, description, measure, survey) if run.watchlist else None
        self._rule, self._tuning = self._new_rule(), Tuning()
        self._is_tuned = not self._is_biased

    def answer(self) -> Answer:
        self._tune_once()
        answer = self._with_enough_places(lambda: self._run.sample(self._plan()))
        if answer.details.get("stuck") and self._question.form == "mttf":
            return dataclasses.replace(Answer.solved(math.inf, 0.0), paths=answer.paths, steps=answer.steps)
        details = {key: value for key, value in answer.details.items() if key != "stuck"}
        return dataclasses.replace(answer, details=details).with_notices(self._doubts(answer))

    def may_miss_long_repairs(self) -> bool:
        """Whether some units fail at nearly fixed ages, and a pilot finds failure far rarer than h takes it to be."""
        if not self._is_biased or not self._survey.loads.has_deadlines or self._survey.in_equilibrium:
            return False
        self._tune_once()
        return self._tuning.overrating > _OVERRATED

    def _tune_once(self) -> None:
        if not self._is_tuned:
            self._tuning = self._with_enough_places(lambda: tuned(self._survey, self._walk, self._run))
            self._is_tuned = True

    @property
    def _importance(self) -> Importance:
        return self._rule.importance

    def _new_rule(self) -> Excursions:
        steps = UnitSteps(
            self._description, max(min(self._places, self._repairable), 1), self._survey.just_repaired
        )
        tracker = self._watcher.tracker(steps) if self._watcher else None
        return Excursions(Importance(steps), self._schedule.scores, self._reward, tracker)

    def _with_enough_places(self, attempt: Callable[[], Result]) -> Result:
        while True:
            try:
                return attempt()
            except ModelError as error:
                if str(error) != ERRORS[NO_PLACE - 1] or self._places > self._repairable:
                    raise
            self._places *= 2
            self._rule = self._new_rule()

    def _settings(self, tuning: Tuning, edges: Edges) -> Settings:
        """Excursions begin at the mean of h, which the nominal path is mostly below."""
        survey, schedule, level, target = self._survey, self._schedule, math.inf, 1.0
        tables = survey.tables(tuning.crowding)
        if self._is_biased:
            at_start = float(tables.baseline[0])
            level = max(survey.mean_importance(tuning.crowding), _LOWEST_LEVEL * at_start, 1e-300)
            target = max(level, at_start) / tuning.sending
        level = max(level, target)
        if self._shares is not None:
            level = min(level, survey.level_of_any_failure(tables))
        shortest = float(survey.columns.spans.min()) if survey.loads.events else math.inf
        typical = survey.loads.rates.failure
        return Settings(
            tables,
            typical,
            level,
            target,
            np.array(edges),
            schedule.horizon,
            schedule.from_start,
            shortest,
            schedule.period,
            self._shares,
            self._watcher.data(tuning.rate, target) if self._watcher else None,
        )

    def _walk(self, tuning: Tuning, edges: Edges) -> Walk:
        room = min(round(self._survey.depth) + _SPARE_ROOM, _MOST_ROOM)
        return Walk(BranchingWalker(self._rule, room), self._settings(tuning, edges), ERRORS)

    def _plan(self) -> Plan:
        schedule, factor, walk = (
            self._schedule,
            scale(self._measure),
            self._walk(self._tuning, self._schedule.edges),
        )

        def describe(moments: Sequence[Moments]) -> dict[str, Any]:
            own, mean = moments[0], Totals(*moments[0].mean)
            details: dict[str, Any] = {"crowding": self._tuning.crowding, "stuck": bool(mean.stuck)}
            if schedule.is_settled:
                length = schedule.edges[2] - schedule.edges[0]
                halves = np.array(Totals(-1, 0, 2, 0, 0, 0, 0))
                error = own.deviation(halves) / math.sqrt(own.count)
                is_comparable = error > 1e-9 * abs(mean.window) and mean.time_in_window > 0.99 * length
                drift = float(halves @ own.mean / error) if is_comparable else 0.0
                details |= {"warm_up": schedule.edges[0], "window": length, "drift": drift}
            return details

        return Plan(
            [Stratum(walk)],
            Formula(
                bounds=self._measure.bounds, of_means=lambda means: factor * schedule.answer(Totals(*means))
            ),
            first_paths=int(np.clip(_FIRST_ROUND_STEPS / self._tuning.path_steps, _FEWEST_PATHS, 4096)),
            usual_steps=self._tuning.path_steps,
            remedy=_REMEDY,
            describe=describe,
            settled=lambda moments: self._question.form == "mttf" and bool(moments[0].hits[-1]),
            observer=self._watcher.observer(self._importance.steps, walk.data.tracking)
            if self._watcher
            else None,
        )

    def _doubts(self, answer: Answer) -> Iterator[Notice]:
        survey, edges = self._survey, self._schedule.edges
        if abs(drift := answer.details.get("drift", 0.0)) > _UNSETTLED:
            yield Notice(
                "unsettled",
                f"The two halves of each path's window differ by {abs(drift):.1f} standard errors, so the system had "
                f"not forgotten its start after a warm-up of {edges[0]:g}. Ask for a value at a time.",
            )
        if self._is_biased and not self._importance.program[1]:
            yield Notice(
                "starved",
                "The gates share too many events for a BDD, so a cut set that shares one may have been given too "
                "few paths. Do not trust the interval; split the system, or share fewer events.",
            )
        if self.may_miss_long_repairs():
            yield Notice(
                "starved",
                "Some units fail at nearly fixed ages, and paths failed far less often than the structure allows. A "
                "failure that needs a very long repair may have been missed. Do not trust the interval; write that "
                "part as an activity network, whose sampler forces long times.",
            )
        if not answer.paths or not 0 < abs(answer.estimate) < math.inf:
            return
        if self._is_biased and survey.overlooked > tolerance(answer):
            yield Notice(
                "starved",
                f"Cut sets with far quicker repairs than the rest hold some {survey.overlooked:.2%} of the answer, and "
                "may have been missed. Ask for a relative error that fine, in place of a number of paths.",
            )
        steps = self._importance.steps

        def unseen(function: Callable[[Any], Any]) -> float:
            return unseen_mean(
                function, self._importance, self._settings(self._tuning, edges), survey, answer.paths
            )

        if self._reward is not None:
            length = (
                horizon(self._measure) * scale(self._measure) if self._question.form == "accumulated" else 1
            )
            if (missed := unseen(steps.units.of_counts(self._reward)) * length) > tolerance(answer) * abs(
                answer.estimate
            ):
                yield Notice(
                    "starved",
                    f"The reward is earned in states that are rare and not near failure, which could add {missed:.2g}. "
                    "Do not trust the interval; build a system that is down in those states, and ask of that.",
                )
        if (
            steps.description.has_functions
            and unseen(upsets_rates(steps)) > tolerance(answer) * survey.down / self._tuning.overrating
        ):
            yield Notice(
                "starved",
                "A rate changes tenfold in states that are rare and not near failure, and the run has not met them. "
                "Do not trust the interval; let those failures propagate, or put them in the structure.",
            )
