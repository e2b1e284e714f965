"""How a tree of the structural sampler grows.

The nominal path follows the system's own distributions. An *excursion* begins with a failure that takes the
importance h to the level or above, and ends with the first event that leaves it below. The nominal path scores only
outside excursions. In their place it sends off biased branches, at each failure that could begin one. Branches whose
weight × h falls far below the target face roulette.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import choose, entry, stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score
from jaxrare.methods.branching import Offspring, Rule, merged, window_survival
from jaxrare.methods.structural import overruns
from jaxrare.methods.structural.branch import BIASED, INSIDE, OUTSIDE, Branch, Notes, Settings, Totals
from jaxrare.methods.structural.events import Event, Events
from jaxrare.methods.structural.history import Step, Tracker
from jaxrare.methods.structural.importance import Importance
from jaxrare.systems.components.unit_steps import Change, Outlook, State
from jaxrare.systems.description import CountFunction

ERRORS = (
    "A path has more repairs in hand than it has places for.",
    "A rate is negative, NaN or infinite in a state that a path reached. Rates must be finite and not negative.",
)
NO_PLACE, BAD_RATE = 1, 2
# A branch that lands far higher than foreseen is not split to make up for more than this.
_MOST_CREDIT = 8.0
# The period that follows the window.
_AFTER = 3


@dataclass(frozen=True)
class Excursions(Rule):
    """`scores` is "first" for the first failure, "each" for every one, "rate" for the time down or the `reward`,
    or "last" for that rate at the horizon.
    """

    importance: Importance
    scores: str
    reward: CountFunction | None
    tracker: Tracker | None = None

    def root(self, draws: Draws, data: Settings) -> Offspring:
        zero, one = jnp.zeros(()), jnp.ones(())
        period = (data.edges[0] <= 0).astype(jnp.int8)
        moment = None if data.period is None else data.period * draws.uniform()
        state, role = self.importance.steps.start(moment), jnp.asarray(OUTSIDE)
        history, evidence = self.tracker.start(data.tracking) if self.tracker else (None, None)
        branch = Branch(
            state, zero, one, one, role, period, jnp.asarray(False), draws.uniform(), zero, history
        )
        branch = branch._replace(overrun=None if data.hazard_shares is None else one)
        return Offspring(branch, (Totals(*[zero] * 7), Notes(zero, zero, zero, zero, evidence)))

    def score(self, record: tuple[Totals, Notes]) -> Score:
        return Score(tuple(record[0]), notes=record[1])

    def advance(
        self, branch: Branch, record: Any, has_room: Array, draws: Draws, data: Settings
    ) -> Offspring:
        steps, is_biased = self.importance.steps, branch.role == BIASED
        prospect = self.importance.at(branch.state, data.horizon - branch.looked_at, data.tables)
        credit = branch.weight * prospect.now / data.target
        # The ratio of a slowed repair would change within a span that earns.
        rate = self._reward_rate(branch.state)
        shares = overruns.in_force(data.hazard_shares, is_biased & (rate == 0), credit)
        outlook = steps.outlook(branch.state, draws, shares)
        excess = jnp.where(
            is_biased, jnp.maximum(jnp.clip(branch.excess, credit / _MOST_CREDIT, credit), 1.0), 1.0
        )
        # Even spacing is sound only while added events leave the branch as it was, and a merge does not.
        until_added = jnp.where(has_room, branch.until_added, draws.exponential())
        branch = branch._replace(excess=stored(excess), until_added=stored(until_added))
        is_scored = (branch.role != INSIDE) & ((branch.period > 0) | data.from_start)
        limit = self._limit(branch, data)
        event = Events(steps, branch, outlook, prospect, is_scored, data).first(limit - branch.time, draws)

        is_merged = event.forced & ~has_room
        stays, chance = merged(is_merged, prospect.now, event.factor * event.importance, draws)
        nothing = Event(event.span, Change(-1, -1, -1, outlook.draw >= 0), False, False, 1.0, prospect.now)
        event = stored(choose(stays, nothing, event))

        is_stuck, is_idle = (
            event.span == jnp.inf,
            outlook.is_timed & (event.change.slot < 0) & (event.change.place < 0) & (event.change.clock < 0),
        )
        span, is_at_limit = (
            jnp.where(is_stuck, 0.0, event.span),
            is_idle & (event.span >= limit - branch.time),
        )
        until_added = jnp.maximum(branch.until_added - event.adding * span, 0.0)
        waited = branch._replace(
            state=steps.waited(outlook, span),
            time=jnp.where(is_at_limit, limit, branch.time + span),
            until_added=jnp.where(event.forced & outlook.is_timed, 1.0, until_added),
        )
        if shares is not None:
            ratio, share = overruns.ratio_over(steps, outlook, shares, span)
            waited = waited._replace(overrun=branch.overrun * ratio)
        state, is_crowded = steps.changed(waited.state, outlook.draw, event.change, draws)

        sends = event.begins & (branch.role == OUTSIDE)
        is_spreading = False if state.spreading is None else state.spreading >= 0
        is_above = (event.importance >= data.level) | is_spreading | is_idle | stays
        period = branch.period + (is_at_limit & (limit >= entry(data.edges, branch.period)))
        nominal = waited._replace(
            state=state,
            role=jnp.where(sends | ((branch.role == INSIDE) & is_above), INSIDE, OUTSIDE),
            period=period.astype(jnp.int8),
            looked_at=waited.time,
            misses=stays & (outlook.draw >= 0),
        )
        goes_biased = is_biased | (sends & is_scored)
        weight = branch.weight * jnp.where(goes_biased, event.factor, 1.0) / chance
        overrun: Any = 1.0
        if shares is not None:
            ends = (event.change.place >= 0) & (event.change.place == outlook.oldest)
            weight *= jnp.where(ends, waited.overrun / share, 1.0)
            nominal = nominal._replace(overrun=jnp.where(ends, 1.0, waited.overrun))
            overrun = nominal.overrun if self.scores in ("first", "each") else branch.overrun

        falls, is_over = state.down & ~branch.state.down, is_stuck | (period == _AFTER)
        earned = {
            "first": weight * falls,
            "each": weight * (falls & (waited.time > 0)),
            "rate": branch.weight * rate * span,
            "last": branch.weight * rate * is_over,
        }[self.scores]
        gains = _gains(branch, jnp.where(is_scored, earned * overrun, 0.0), span, period, is_stuck)
        totals = Totals(*(old + new for old, new in zip(record[0], gains, strict=True)))
        worth, notes = weight * event.importance / data.target, record[1]
        evidence = None
        if self.tracker:
            step = Step(outlook, span, event.change, state)
            before, after, evidence = self.tracker.followed(
                branch, step, gains, notes.evidence, draws, data.tracking
            )
            waited, nominal = waited._replace(history=before), nominal._replace(history=after)
        notes = Notes(
            notes.nominal_steps + ~(is_biased | event.forced),
            notes.biased_steps + (is_biased | event.forced),
            notes.sent_worth + jnp.where(goes_biased & ~is_biased, worth, 0.0),
            notes.failed_worth + jnp.where(goes_biased & falls, worth, 0.0),
            evidence,
        )

        survival = jnp.where(goes_biased & ~(is_spreading & (weight > 0)), window_survival(worth), 1.0)
        has_ended = is_over | (falls & (self.scores == "first"))
        lives = ~has_ended & (~goes_biased | (is_above & (draws.uniform() < survival)))
        onward = nominal._replace(
            weight=weight / survival,
            role=jnp.where(goes_biased, BIASED, nominal.role),
            until_added=jnp.where(event.forced | sends, draws.uniform(), nominal.until_added),
        )
        # The nominal path waits beyond a failure of its own, and any branch short of one that was forced.
        is_own = sends & is_scored & ~event.forced
        copies = (event.forced & ~is_merged) | (is_own & ~has_ended)
        waiting = choose(stored(is_own), nominal, waited._replace(misses=outlook.draw >= 0))
        # A forced failure of a unit that has failed already has no weight, and needs no place.
        is_crowded &= event.factor > 0
        error = jnp.where(self._has_bad_rate(outlook), BAD_RATE, is_crowded * NO_PLACE).astype(jnp.int32)
        return Offspring(onward, (totals, notes), stored(lives), waiting, stored(copies), error)

    def _limit(self, branch: Branch, data: Settings) -> Array:
        """The time at which the step ends if nothing happens."""
        limit = jnp.where(
            (branch.role != BIASED) | data.from_start, entry(data.edges, branch.period), jnp.inf
        )
        if self.scores == "last":
            left = data.horizon - branch.looked_at
            limit = jnp.where(left > data.shortest, jnp.minimum(limit, branch.looked_at + left / 2), limit)
        return stored(limit)

    def _reward_rate(self, state: State) -> Array:
        if self.reward is None:
            return state.down.astype(float)
        return jnp.asarray(self.importance.steps.units.of_counts(self.reward)(state.counts), float)

    def _has_bad_rate(self, outlook: Outlook) -> Any:
        if not self.importance.steps.description.has_functions:
            return False
        rates, jobs = outlook.rates, outlook.state.jobs
        if jobs is not None:
            rates = jnp.concatenate([rates, jnp.where(jobs.slot >= 0, outlook.work_speeds, 0.0)])
        return ~((rates >= 0) & (rates < jnp.inf)).all()


def _gains(branch: Branch, earned: Array, span: Array, period: Array, is_stuck: Array) -> Totals:
    is_nominal, is_before = branch.role != BIASED, branch.period == 0
    return Totals(
        jnp.where(is_before, 0.0, earned),
        jnp.where(is_before, earned, 0.0),
        jnp.where(branch.period == 1, earned, 0.0),
        jnp.where(is_nominal & ~is_before, span, 0.0),
        jnp.where(is_nominal & is_before, span, 0.0),
        is_nominal & is_before & (period > 0),
        is_nominal & is_stuck,
    )
