"""Draws a branch's next event, with failures forced.

A failure of rate λ is forced by adding events of rate e, and a branch that takes it by either gets the share
λ / (λ + e) of the weight. After an added event the branch that did not take it waits, and goes on later. So each
failure keeps its expected weight, and no weight ever grows. e is set to keep weight × h near the target.

Added events come evenly spaced in ∫ e dt, from a uniform start. Their expected number is that of a Poisson process,
and it varies far less.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import JUST_UNDER_ONE, choose, entry, pick, stored, total
from jaxrare.engine.randomness import Draws
from jaxrare.methods.branching import window_bias
from jaxrare.methods.structural.branch import BIASED, Branch, Settings
from jaxrare.methods.structural.importance import Prospect
from jaxrare.systems.components.unit_steps import Change, Outlook, UnitSteps


class Event(NamedTuple):
    """`factor` is on the weight of a branch that takes it, after which h is expected to be `importance`.

    It is `forced` if it was an added one, and `begins` an excursion if taken from outside one. Events were added at
    the rate `adding` until then.
    """

    span: Any
    change: Change
    forced: Any
    begins: Any
    factor: Any
    importance: Any
    adding: Any = 0.0


@dataclass(frozen=True)
class Events:
    """Those that a branch may take next. Nothing is forced unless it `is_scored`."""

    steps: UnitSteps
    branch: Branch
    outlook: Outlook
    prospect: Prospect
    is_scored: Array
    data: Settings

    def first(self, time_left: Array, draws: Draws) -> Event:
        """It changes nothing if none comes within the time left."""
        timed = self._timed(time_left, draws)
        return (
            choose(self.outlook.draw >= 0, self._drawn(draws), timed)
            if len(self.steps.draws.chance)
            else timed
        )

    def _bias(self, importance: Array) -> Array:
        """The factor on the rate of events after which h would be `importance`."""
        branch, data = self.branch, self.data
        scale, least = stored(
            (jnp.where(self.is_scored, branch.weight / branch.excess / data.target, 0.0), data.level)
        )
        levels = scale * importance
        bias = jnp.where(branch.role == BIASED, window_bias(levels), jnp.maximum(levels, 1.0))
        return jnp.where(importance >= least, bias, 1.0)

    def _timed(self, time_left: Array, draws: Draws) -> Event:
        steps, outlook, prospect, state = self.steps, self.outlook, self.prospect, self.outlook.state
        after, typical = stored(prospect.after), outlook.rates
        if state.ages:
            speeds = 1.0 if outlook.ageing is None else outlook.ageing
            typical = typical + steps.units.by_mode(self.data.typical * steps.lives.sizes * speeds)
        added = stored(typical * (self._bias(after) - 1))
        failing, adding = stored((total(outlook.rates), total(added)))
        natural, timed = draws.exponential() / failing, outlook.span
        forcing = jnp.where(adding > 0, self.branch.until_added / adding, jnp.inf)
        random, is_added = stored((jnp.minimum(natural, forcing), forcing < natural))
        target = stored(draws.uniform() * JUST_UNDER_ONE * jnp.where(is_added, adding, failing))
        slot = stored(pick(stored(jnp.where(is_added, added, outlook.rates)), target))
        span = jnp.where(outlook.is_timed, jnp.minimum(jnp.minimum(random, timed), time_left), 0.0)
        is_random = outlook.is_timed & (random < timed) & (random < time_left)
        is_due = outlook.is_timed & ~is_random & (timed <= time_left) & (timed < jnp.inf)
        is_worn, unit = is_due & (outlook.unit >= 0), jnp.int32(-1)
        if state.ages:
            slot = stored(
                jnp.where(is_worn, steps.slot_in(entry(steps.lives.class_of, outlook.unit), draws), slot)
            )
        own, extra = stored((entry(outlook.rates, slot), entry(added, slot)))
        fails, factor, importance = is_random | is_worn, own / (own + extra), entry(after, slot)
        if state.ages:
            own_class = slot % steps.units.classes
            is_ageing = entry(steps.lives.is_ageing, own_class) & fails
            unit = jnp.where(is_worn, outlook.unit, steps.lives.any_unit(own_class, draws.uniform()))
            unit = stored(jnp.where(is_ageing, unit, -1))
            share = jnp.where(extra > 0, 1 / (1 + extra / self._hazard(slot, unit, span)), 1.0)
            factor = jnp.where(is_ageing, share, factor)
        place, otherwise = jnp.where(is_due & ~is_worn, outlook.place, -1), prospect.now
        if state.jobs is not None:
            ended, is_foreseen = entry(state.jobs.slot, place), place >= 0
            if steps.carer:
                is_foreseen &= ~entry(steps.carer.shows_wear, ended % steps.units.classes)
            otherwise = jnp.where(is_foreseen, prospect.after_repair(ended), otherwise)
        return Event(
            span,
            Change(
                jnp.where(fails, slot, -1),
                unit,
                place,
                jnp.asarray(False),
                jnp.where(is_due, outlook.clock, -1),
            ),
            is_random & is_added,
            fails & (importance >= self.data.level),
            jnp.where(fails, factor, 1.0),
            jnp.where(fails, importance, otherwise),
            adding,
        )

    def _hazard(self, slot: Array, unit: Array, span: Array) -> Array:
        """Of a unit after `span`, times its class's size: an added event picks one of the class at random."""
        units, lives, outlook = self.steps.units, self.steps.lives, self.outlook
        own_class = slot % units.classes
        speed = 1.0 if outlook.ageing is None else entry(outlook.ageing, own_class)
        share = entry(units.mode_shares, slot) * entry(lives.sizes, own_class) * speed
        return share * lives.hazard(outlook.state.ages, unit, speed * span)  # type: ignore[arg-type]

    def _drawn(self, draws: Draws) -> Event:
        """A hit is forced as a failure is, with chances in place of rates."""
        prospect, draw = self.prospect, self.outlook.draw
        slot, unit = self.steps.hit(self.outlook.state, draw, draws)
        chance = jnp.where(self.branch.misses, 0.0, entry(self.steps.draws.chance, draw))
        importance = jnp.maximum(entry(prospect.after, slot), prospect.after_coin(draw, True))
        both, uniform = jnp.minimum(chance * self._bias(importance), 1.0), draws.uniform()
        hits = uniform < both
        return Event(
            jnp.zeros(()),
            Change(jnp.where(hits, slot, -1), jnp.where(hits, unit, -1), jnp.int32(-1), jnp.asarray(False)),
            hits & (uniform >= chance),
            hits & (importance >= self.data.level),
            jnp.where(hits, chance / both, 1.0),
            jnp.where(hits, importance, prospect.after_coin(draw, False)),
        )
