"""Upsets: biased races that let an unlikely clock win, whatever its role and its distribution.

With some chance a step is one of these, for one running clock:

- *Hold.* The clock sits the race out, so it outlasts whichever ends next. A hold tends to last over many steps.
- *Early.* The clock wins, at a time from its own distribution, often far in its lower tail. All others outlast it.
- *Steal.* The clock wins at the time when the race would have been decided.

Each has a density over the net's own in closed form, from the clocks' hazards at their present ages. A step's
density is the mixture of all of them and the ordinary step, so nothing is taken away.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.arrays import entry, first_least, pick, stored
from jaxrare.engine.randomness import Draws
from jaxrare.systems.distributions import Deterministic, Exponential
from jaxrare.systems.network.race import Event, Runners
from jaxrare.systems.network.selection import any_of, largest, lookup, summed

KINDS = HOLD, EARLY, STEAL = range(3)
# An early time is the quantile U^p, for one of these powers. Higher ones reach further, and hit less often.
_POWERS = (1.0, 1.0, 5.0, 25.0)
# The chance that a hold goes on. Higher sits out more steps of other activities, and wastes more.
_PERSISTENCE = 0.97


class Upsetting(NamedTuple):
    """The `chances` of each kind for each timed activity while it runs, scaled down to a sum of `most`."""

    chances: Any
    most: Any

    @classmethod
    def even(cls, activities: int, most: float) -> "Upsetting":
        return cls(np.ones((len(KINDS), activities)), most)


class Upsets:
    """The upsets of one step, with `left` of the mission to go. Vectors run over all timed activities."""

    def __init__(self, field: Sequence[Runners], stable: Array, left: Any) -> None:
        self._field, self._left = field, left
        self._fixed = np.concatenate(
            [np.full(len(each.ages), isinstance(each.distribution, Deterministic)) for each in field]
        )
        self._rows = lax.iota(jnp.int32, len(self._fixed))
        self.running = stored(joined(field, can_complete) & stable)

    def chances(self, upsetting: Upsetting, held: Array) -> list[Array]:
        """Those of each kind in this step. `held` is the chance that each clock's hold goes on."""
        random = self.running & ~self._fixed
        own = [
            jnp.where(self.running if kind == EARLY else random, upsetting.chances[kind], 0.0)
            for kind in KINDS
        ]
        held = jnp.where(random, held, 0.0)
        whole, kept = stored((summed(_added(own)), summed(held)))
        scale = jnp.where(whole > upsetting.most, upsetting.most / whole, 1.0) * (1 - kept)
        return stored([each * scale + (held if kind == HOLD else 0.0) for kind, each in enumerate(own)])

    def draw(self, chances: Sequence[Array], wanted: Array, draws: Draws) -> tuple[Array, Event]:
        """Whether the step is an upset, if one is `wanted`, and then its event."""
        count = len(self._fixed)
        number = stored(pick(jnp.concatenate(chances), draws.uniform()))
        kind, chosen = number // count, (number % count).astype(jnp.int32)
        is_chosen, power = self._rows == chosen, lookup(_POWERS, (draws.uniform() * len(_POWERS)).astype(int))
        early = stored(-jnp.log1p(-jnp.exp(-power * draws.exponential())))
        exposures = stored(jnp.where(kind == EARLY, early, draws.exponential((count,))))
        waits = joined(
            self._field,
            lambda each: (
                each.distribution.remaining(each.ages, exposures[each.first : each.first + len(each.ages)])
                / each.speeds
            ),
        )
        waits = stored(jnp.where(self.running, waits, jnp.inf))
        self._due = stored(-largest(jnp.where(self._fixed, -waits, -jnp.inf)))
        self._limit = jnp.minimum(self._due, self._left)
        chosen_is_fixed = any_of(is_chosen & self._fixed)
        alone = (is_chosen & ~chosen_is_fixed) | (self._fixed & chosen_is_fixed)
        racing = ((kind == HOLD) & ~is_chosen) | ((kind == EARLY) & alone) | (kind == STEAL)
        waits = stored(jnp.where(racing, waits, jnp.inf))
        span = stored(-largest(-waits))
        winner = jnp.where(span < jnp.inf, first_least(waits)[1], -1)
        span = jnp.where(kind == STEAL, jnp.minimum(span, draws.uniform() * self._limit), span)
        self._upset, self._needs_winner = wanted & (kind < len(KINDS)), kind != HOLD
        self._event = stored(Event(span, jnp.where(kind == STEAL, chosen, winner).astype(jnp.int32)))
        return self._upset, self._event

    def is_void(self, event: Event) -> Array:
        """Whether the upset that was drawn, and then bounded to `event`, is one that the net cannot make."""
        late = (self._event.span > self._due) | (event.span == jnp.inf)
        return self._upset & (late | (self._needs_winner & (event.activity < 0)))

    def odds(self, event: Event) -> list[Array]:
        """The density of the bounded `event` under each upset, over the net's own."""
        spent, hazards = stored(
            [
                self._if_random(lambda each: each.cumulative_hazards(event.span)),
                self._if_random(lambda each: each.hazards(event.span)),
            ]
        )
        won = self._rows == event.activity
        others, whole, own, hazard = stored(
            (
                summed(jnp.where(won, 0.0, spent)),
                summed(hazards),
                entry(spent, event.activity),
                entry(hazards, event.activity),
            )
        )
        log_quantile = jnp.log(-jnp.expm1(-own))
        density = sum(1.0 if p == 1 else jnp.exp((1 / p - 1) * log_quantile) / p for p in _POWERS)
        by_fixed = any_of(won & self._fixed)
        early, steal = stored(
            (
                jnp.where(by_fixed, 1.0, density / len(_POWERS)) * jnp.exp(others),
                ((1 - event.span / self._limit) * whole + 1 / self._limit) / hazard,
            )
        )
        return [
            jnp.where(won, 0.0, jnp.exp(spent)),
            jnp.where(won | (by_fixed & self._fixed), early, 0.0),
            jnp.where(won, steal, 0.0),
        ]

    def _if_random(self, values: Callable[[Runners], Array]) -> Array:
        def own(each: Runners) -> Any:
            return 0.0 if isinstance(each.distribution, Deterministic) else values(each)

        return jnp.where(self.running, joined(self._field, own), 0.0)


def mixed(chances: Sequence[Array], odds: Sequence[Array], ordinary: Array) -> tuple[Array, list[Array]]:
    """The mixture's density over the net's, given the `ordinary` step's, and each upset's share of it."""
    parts = stored([jnp.where(each > 0, each * own, 0.0) for each, own in zip(chances, odds, strict=True)])
    whole = (1 - summed(_added(chances))) * ordinary + summed(_added(parts))
    whole = stored(jnp.where(jnp.isnan(whole), jnp.inf, whole))
    return whole, [jnp.where((whole > 0) & (whole < jnp.inf), each / whole, 0.0) for each in parts]


def _added(kinds: Sequence[Array]) -> Array:
    return reduce(jnp.add, kinds)


def still_held(shares: Sequence[Array]) -> Array:
    """A hold goes on by how well it explains the last step. That depends on the path alone, not on the draw."""
    return _PERSISTENCE * shares[HOLD]


def can_complete(runners: Runners) -> Array:
    is_exponential = isinstance(runners.distribution, Exponential)
    return runners.running & (runners.distribution.rate > 0 if is_exponential else True)  # type: ignore[attr-defined]


def joined(field: Sequence[Runners], values: Callable[[Runners], Any]) -> Array:
    """One vector over all timed activities."""
    return jnp.concatenate(stored([jnp.broadcast_to(values(each), each.ages.shape) for each in field]))
