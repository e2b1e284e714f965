"""What a branch remembers of how it came about, and what a tree gathers of that as it scores.

A branch's *score* is the slope of its path's log likelihood: in the pace of each class's lives, and along each shift.
For any total Y of a path, E[Y × score] is the slope of E[Y] (Glynn, 1990). A life that passes faster from time 0 on
scores 1 + e h′/h when it ends, less the growth of e h while it lasts. Here h is its hazard, and e how far it has aged
since time 0.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.arrays import JUST_UNDER_ONE, entry, stored
from jaxrare.engine.randomness import Draws
from jaxrare.methods.structural.branch import Branch, Totals
from jaxrare.methods.structural.shift_scores import ShiftScores
from jaxrare.systems.components.shifts import Shift
from jaxrare.systems.components.unit_steps import Change, Outlook, State, UnitSteps

# The growth of e h is read from this many units in a step. More cost time, and fewer add noise.
_UNITS_READ = 6
_NUDGE = 1e-5


class History(NamedTuple):
    """Parts that are not needed are None.

    Attributes:
        score: By class, and then by shift.
        marks: By class, twice the number of the step in which it was last lost by an event of its own. It is 1 more if
            a common cause struck it.
    """

    score: Any
    marks: Any
    steps: Any


class Evidence(NamedTuple):
    """A tree's sums, in the `unit` of its `Tracking`. Parts that are not needed are None.

    Attributes:
        slopes: The weighted totals times the scores.
        started_new: By ageing unit, where they start in equilibrium.
        marks: Those of the lost classes at one failure, drawn in proportion to its part of the tree's `credit`.
        by_time: What was earned by each of the times.
    """

    slopes: Any
    started_new: Any
    marks: Any
    credit: Any
    by_time: Any


class Tracking(NamedTuple):
    """`weights` has the answer's slope in each total, and `credits` what each gives to a cause."""

    weights: Totals
    credits: Totals
    unit: float
    times: Any


class Step(NamedTuple):
    """What a branch did: it waited for `span` from the state of `outlook`, and a `change` then led to `state`."""

    outlook: Outlook
    span: Any
    change: Change
    state: State


class Tracker:
    """With `shifts` of None no scores are kept. `scores` is as in `Excursions`."""

    def __init__(
        self,
        steps: UnitSteps,
        scores: str,
        shifts: Sequence[Shift] | None,
        keeps_marks: bool,
        in_equilibrium: bool,
    ) -> None:
        self._steps, self._scores, self._keeps_marks = steps, scores, keeps_marks
        self._shifts = None if shifts is None else ShiftScores(steps, shifts)
        self._starts_aged = in_equilibrium and steps.lives.count > 0 and shifts is not None
        classes = steps.description.components.values()
        # A replacement comes at a real age, so such a life passes faster from its birth on.
        self._is_replaced = np.array([each.replaced_at < np.inf for each in classes])
        self._is_cause = np.array([bool(each.strikes) for each in classes])

    def start(self, data: Tracking) -> tuple[History, Evidence]:
        steps, classes = self._steps, self._steps.units.classes
        score = None if self._shifts is None else jnp.zeros(classes + self._shifts.count, jnp.float32)
        marks = jnp.zeros(classes, jnp.int32) if self._keeps_marks else None
        history = History(
            score,
            marks,
            None if marks is None else jnp.int32(0),
        )
        return history, Evidence(
            score,
            jnp.zeros(steps.lives.count, bool) if self._starts_aged else None,
            marks,
            None if marks is None else jnp.zeros(()),
            None if data.times is None else jnp.zeros(len(data.times)),
        )

    def followed(
        self,
        branch: Branch,
        step: Step,
        gains: Totals,
        evidence: Evidence,
        draws: Draws,
        data: Tracking,
    ) -> tuple[History, History, Evidence]:
        """The history before the step's change and after it, and the evidence with the step's `gains`."""
        waited = changed = history = branch.history
        gains = Totals(*(each / data.unit for each in gains))
        if self._shifts is not None:
            within, before, after = self._scored(branch, step, draws)
            waited, changed = (history._replace(score=each) for each in (before, after))
            weighted = Totals(*(weight * gain for weight, gain in zip(data.weights, gains, strict=True)))
            earned, gradual = (
                weighted.window + weighted.before,
                weighted.time_in_window + weighted.time_before,
            )
            sudden = weighted.reached_window
            gradual, sudden = (
                (gradual + earned, sudden) if self._scores == "rate" else (gradual, sudden + earned)
            )
            gradual, sudden = stored((gradual.astype(jnp.float32), sudden.astype(jnp.float32)))
            evidence = evidence._replace(slopes=evidence.slopes + gradual * within + sudden * after)
        if self._starts_aged:
            is_first, ages = (branch.time == 0) & step.outlook.is_timed, step.outlook.state.ages
            evidence = evidence._replace(started_new=jnp.where(is_first, ages.age == 0, evidence.started_new))  # type: ignore[union-attr]
        if self._keeps_marks:
            changed = changed._replace(marks=self._marked(history, step), steps=history.steps + 1)
            credit = data.credits.window * gains.window + data.credits.before * gains.before
            total = evidence.credit + credit
            is_drawn = stored(draws.uniform() * total < credit)
            state, marks = (
                (step.outlook.state, history.marks) if self._scores == "rate" else (step.state, changed.marks)
            )
            marks = jnp.where(self._lost(state) | self._is_cause, marks, 0)
            evidence = evidence._replace(marks=jnp.where(is_drawn, marks, evidence.marks), credit=total)
        if data.times is not None:
            ahead = data.times - branch.time
            share = (
                jnp.clip(ahead / jnp.maximum(step.span, 1e-300), 0, 1)
                if self._scores == "rate"
                else ahead >= step.span
            )
            evidence = evidence._replace(by_time=evidence.by_time + (gains.window + gains.before) * share)
        return waited, changed, evidence

    def _scored(self, branch: Branch, step: Step, draws: Draws) -> tuple[Array, Array, Array]:
        """The score at a moment within the span, at its end, and after the change."""
        units, outlook, change = self._steps.units, step.outlook, step.change
        classes = lax.iota(jnp.int32, units.classes)
        whole = (units.failed(outlook.rates) * step.span).astype(jnp.float32)
        part, jump = whole / 2, jnp.ones((), jnp.float32)
        if outlook.state.ages:
            owners, early, late, jump = stored(self._of_ageing(branch, step, draws))
            for owner, own_part, own_whole in zip(owners, early, late, strict=True):
                part += jnp.where(classes == owner, own_part, 0)
                whole += jnp.where(classes == owner, own_whole, 0)
        failing = stored(jnp.where((change.slot >= 0) & outlook.is_timed, change.slot % units.classes, -1))
        gains = [-part, -whole, jnp.where(classes == failing, jump, 0) - whole]
        if self._shifts and self._shifts.count:
            drawn = self._shifts.of_redraw(branch.state.jobs, outlook.state.jobs)
            others = stored((drawn, drawn, drawn + self._shifts.of_change(outlook.draw, change)))
            gains = [jnp.concatenate(pair) for pair in zip(gains, others, strict=True)]
        within, before, after = (branch.history.score + each for each in gains)
        return within, before, after

    def _of_ageing(self, branch: Branch, step: Step, draws: Draws) -> tuple[Array, ...]:
        """The classes of some units; their growth of e h to a random moment of the span and to its end, scaled up to
        stand for all units; and the score of the failure, if it is of an ageing unit.
        """
        lives, outlook, failing = self._steps.lives, step.outlook, step.change.unit
        ages: Any = outlook.state.ages
        count = min(lives.count, _UNITS_READ)
        places = (np.arange(count) + draws.uniform() * JUST_UNDER_ONE) * (lives.count / count)
        read = places.astype(jnp.int32) if count < lives.count else lax.iota(jnp.int32, count)
        shares = 0.0, draws.uniform(), 1.0
        units = stored(jnp.concatenate([*[read] * len(shares), jnp.full(2, failing, jnp.int32)]))
        owners, age = entry(lives.class_of, units), entry(ages.age, units)
        speeds = 1.0 if outlook.ageing is None else entry(outlook.ageing, owners)
        wear = (
            speeds * step.span * jnp.concatenate([*(jnp.full(count, each) for each in shares), jnp.ones(2)])
        )
        since = age
        if self._starts_aged:
            aged = entry(ages.since, owners)
            since = jnp.where(entry(self._is_replaced, owners), age, jnp.minimum(age, aged))
        nudges = np.append(np.zeros(len(units) - 2), [-_NUDGE, _NUDGE])
        since, age = since + wear, age + wear
        hazards = stored(lives.hazard(ages, units, stored(wear + nudges * age)))
        growth = jnp.where((since > 0) & (step.span > 0), since * hazards, 0.0)[:-2].reshape(
            len(shares), count
        )
        # An age drawn at time 0 has a likelihood too, which scores −e h.
        growth = (growth[1:] - jnp.where(branch.time == 0, 0.0, growth[0])) * (lives.count / count)
        bend = jnp.log(hazards[-1] / hazards[-2]) / (2 * _NUDGE) * since[-1] / age[-1]
        jump = 1 + jnp.where((failing >= 0) & jnp.isfinite(bend), bend, 0.0)
        return owners[:count], *(each.astype(jnp.float32) for each in (*growth, jump))

    def _marked(self, history: History, step: Step) -> Array:
        units, slot = self._steps.units, step.change.slot
        failing, mark = stored((jnp.where(slot >= 0, slot % units.classes, -1), 2 * history.steps + 2))
        was_working = ~self._lost(step.outlook.state)
        marks = jnp.where((lax.iota(jnp.int32, units.classes) == failing) & was_working, mark, history.marks)
        if not self._is_cause.any():
            return marks
        description = self._steps.description
        strikes = np.zeros((units.classes + 1, units.classes), bool)
        for row, unit in zip(strikes[1:], description.components.values(), strict=True):
            row[[description.positions[name] for name in unit.strikes]] = True
        return jnp.where(entry(strikes, failing + 1) & was_working, mark + 1, marks)

    def _lost(self, state: State) -> Array:
        return self._steps.structure.lost(self._steps.units.failed(state.counts))
