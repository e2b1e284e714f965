"""`tune`: a search by CMA-ES for the options with the least variance × cost."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrare.errors import InputError, Notice
from jaxrare.estimation import checked_count, checked_goal, estimate
from jaxrare.measures import Measure
from jaxrare.methods.method import Method
from jaxrare.planning import registry
from jaxrare.planning.answering import checked_measure
from jaxrare.planning.auto import Auto
from jaxrare.planning.exact import Exact
from jaxrare.result import Estimate
from jaxrare.studies import merit
from jaxrare.studies.knobs import Knob, chosen, knobs_of, options_at
from jaxrare.studies.series import amended, seeded
from jaxrare.studies.trials import Judge, SearchOverError, Trial
from jaxrare.systems.model import Model

_TRIAL_STEPS = 2**20
_TRIAL_PATHS = (2048, 65536)
_TRIALS_PER_NUMBER = 48
_MOST_TRIALS = 480
_FINALISTS = 5
_PLAY_OFF_FACTOR = 8


def tune(
    model: Model,
    measure: Measure | None = None,
    method: Method | str = "auto",
    *,
    over: Sequence[str] | Mapping[str, tuple[float, float] | None] | None = None,
    trials: int | None = None,
    trial_paths: int | None = None,
    **settings: Any,
) -> Estimate:
    """Search for the options of `method` with the least variance × steps, and estimate with them afresh.

    The search starts from the method's options. `over` names those to vary, such as `"class_weights"` or
    `"rates.force"`, and as a mapping gives their (low, high). It runs about `trials` trials of `trial_paths`.

    `settings` are those of `estimate`, for the final run; `seconds` caps the search too. The result's
    `options` are the best found, and `details["tuning"]` records the search. If no setting can be trusted,
    the result is that of the starting one, with the warning `untrusted`.
    """
    measure, method = checked_measure(model, measure), registry.method_from(method)
    _require_tunable(method, model, measure)
    settings = seeded(settings)
    paths, rel_error, seconds = (settings.get(name) for name in ("paths", "rel_error", "seconds"))
    confidence, max_steps = settings.get("confidence", 0.95), settings.get("max_steps", 1)
    goal = checked_goal(paths, rel_error, seconds, confidence, settings["seed"], max_steps, history=True)
    trials = None if trials is None else checked_count("trials", trials)
    trial_paths = None if trial_paths is None else checked_count("trial_paths", trial_paths, least=2)

    search = Search(Judge(model, measure, method, settings, goal.seconds))
    notices = []
    try:
        search.run(over, trials, trial_paths)
    except SearchOverError:
        message = f"The search reached its limit of {goal.seconds:g} s before its end. Allow more seconds."
        notices.append(Notice("time-limit", message))
    except KeyboardInterrupt:
        if not search.judge.trials:
            raise
        notices.append(
            Notice("interrupted", "The search was interrupted, and may have missed the best options.")
        )
        settings = {**settings, "paths": search.paths, "rel_error": None, "checkpoint": None}
    winner = search.winner()
    if winner is None and paths is None:
        # No accuracy is worth waiting for.
        settings = {**settings, "paths": search.paths or _TRIAL_PATHS[0], "rel_error": None}
    best = options_at(search.knobs, winner.values) if winner else {}
    result = estimate(model, measure, registry.method_from(method, best), **settings)
    return amended(result, *notices, *search.doubts(result), tuning=search.record(best))


@dataclasses.dataclass
class Search:
    """CMA-ES, then a play-off on more paths between the start and the settings that the search ended near."""

    judge: Judge
    knobs: list[Knob] = dataclasses.field(default_factory=list)
    tuned: list[Knob] = dataclasses.field(default_factory=list)
    finalists: list[Trial] = dataclasses.field(default_factory=list)
    paths: int = 0

    def run(self, over: Any, trials: int | None, paths: int | None) -> None:
        judge = self.judge
        probe = judge.probe()
        affordable = _TRIAL_STEPS * max(probe.paths, 1) / max(probe.steps, 1)
        self.paths = paths or int(np.clip(2 ** round(math.log2(affordable)), *_TRIAL_PATHS))
        self.knobs = knobs_of(judge.method, judge.model, probe)
        self.tuned = chosen(self.knobs, over, self.paths)
        if not self.tuned:
            raise InputError(
                f"There is no number of {judge.method.name} to tune. Give its options starting values."
            )
        trials = trials or min(_TRIALS_PER_NUMBER * len(self.tuned), _MOST_TRIALS)
        judge.expected_trials = trials + _FINALISTS + 1
        # The reference need be no more accurate than the longest trials.
        judge.find_reference(
            merit.relative_error(probe) * math.sqrt(probe.paths / (_PLAY_OFF_FACTOR * self.paths))
        )
        candidates = [{knob.label: knob.start for knob in self.tuned}, *self._evolve(trials)]
        seed = judge.fresh_seed()
        for values in _distinct(candidates)[: _FINALISTS + 1]:
            self.finalists.append(self._score(values, _PLAY_OFF_FACTOR * self.paths, seed))

    def winner(self) -> Trial | None:
        """After a search that was cut short, any trial may win. A setting that was ever rejected may not."""
        rejected = [each.values for each in self.finalists if each.rejected]
        field = self.finalists if len(self.finalists) > 1 else self.judge.trials
        trusted = [each for each in field if not each.rejected and each.values not in rejected]
        return min(trusted, key=lambda each: each.work, default=None)

    def doubts(self, result: Estimate) -> list[Notice]:
        judge, reference = self.judge, self.judge.reference
        known = f" The method {reference.method} gives {reference.estimate:.4g}." if reference else ""
        if judge.trials and self.winner() is None:
            reasons = Counter(code for each in judge.trials for code in each.rejected.split())
            counts = ", ".join(f"{code}: {count}" for code, count in reasons.most_common())
            message = (
                f"None of the settings can be trusted, after {len(judge.trials)} trials ({counts}).{known} "
                "Use a balanced scheme or the method auto, or give each trial more paths."
            )
            return [Notice("untrusted", message)]
        if judge.disputes(result):
            message = (
                f"The best setting passed its trials but not this run.{known} Give each trial more paths."
            )
            return [Notice("disagrees", message)]
        if judge.trials and reference is None:
            message = "No method gave a sound answer to check the trials against. Allow more seconds."
            return [Notice("unchecked", message)]
        return []

    def record(self, best: Mapping[str, Any]) -> dict[str, Any]:
        winner, reference = self.winner(), self.judge.reference
        start = self.finalists[0] if self.finalists and not self.finalists[0].rejected else None
        return {
            "best": best,
            "work": winner and winner.work,
            "gain": start.work / winner.work if start and winner else None,
            "reference": reference and {"method": reference.method, "estimate": reference.estimate},
            "trials": [each.row() for each in self.judge.trials],
        }

    def _evolve(self, trials: int) -> list[dict[str, float]]:
        """Candidates for the play-off, likeliest first."""
        from cmaes import CMA

        bounds = np.array([knob.bounds for knob in self.tuned])
        # Each number is measured in units that fit its limits, if those are narrow.
        units = np.minimum(np.diff(bounds)[:, 0] / 4, 1.0)
        start = np.array([knob.position(knob.start) for knob in self.tuned])
        size = max(4 + math.floor(3 * math.log(len(start))), 6)
        limits = bounds / units[:, None]
        neutral = np.clip([knob.neutral for knob in self.tuned], *bounds.T) / units

        def starting(mean: np.ndarray, reach: float) -> CMA:
            return CMA(mean, reach, limits, seed=self.judge.fresh_seed() % 2**32, population_size=size)

        def values_at(position: np.ndarray) -> dict[str, float]:
            placed = np.clip(position * units, *bounds.T)
            return {knob.label: knob.value(each) for knob, each in zip(self.tuned, placed, strict=True)}

        optimiser, leaders = starting(np.clip(start, *bounds.T) / units, 1.0), []
        for _ in range(math.ceil(trials / size)):
            # Rivals share their random numbers. Each generation has new ones, so that luck does not last.
            seed, positions = self.judge.fresh_seed(), [optimiser.ask() for _ in range(size)]
            settings = [values_at(each) for each in positions]
            scored = [self._score(values, self.paths, seed) for values in _distinct(settings)]
            scored.sort(key=lambda each: each.rank)
            order = [each.values for each in scored]
            optimiser.tell(
                [(each, order.index(values)) for each, values in zip(positions, settings, strict=True)]
            )
            leaders += [dict(scored[0].values)] * (not scored[0].rejected)
            if not leaders:
                # Starving settings all look alike, so no slope leads away from them. Look wider and milder.
                optimiser = starting((positions[settings.index(dict(order[0]))] + neutral) / 2, 2.0)
            elif optimiser.should_stop():
                break
        # Earlier leaders are less extreme, in case the last ones fail on more paths.
        spread = np.linspace(len(leaders) - 1, 0, _FINALISTS if leaders else 0).round().astype(int)
        return [values_at(optimiser.mean), *(leaders[index] for index in spread)]

    def _score(self, values: Mapping[str, float], paths: int, seed: int) -> Trial:
        return self.judge.score(values, options_at(self.knobs, values), paths, seed)


def _require_tunable(method: Method, model: Model, measure: Measure) -> None:
    if not _has_numbers(method):
        others = [each.name for each in registry.applicable(model, measure) if _has_numbers(each)]
        remedy = (
            f"Choose a method from: {', '.join(others)}." if others else "Nor has any other for this model."
        )
        raise InputError(f"The method {method.name} has no sampling option to tune. {remedy}")


def _has_numbers(method: Method) -> bool:
    ranged = any("range" in each.metadata for each in dataclasses.fields(method))
    return ranged and not isinstance(method, Auto | Exact)


def _distinct(settings: list[dict[str, float]]) -> list[dict[str, float]]:
    return [each for index, each in enumerate(settings) if each not in settings[:index]]
