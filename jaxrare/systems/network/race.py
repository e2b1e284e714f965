"""Which timed activity completes next, and when.

No completion time is kept from step to step. Each is drawn afresh, given the activity's age, which is the
same distribution and leaves a state that holds only the past: its clocks can be replaced, and it can be copied.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from jaxrare.arrays import first_least, pick, stored
from jaxrare.deferred import Array, jnp, lax
from jaxrare.systems.distributions import Deterministic, Distribution, Exponential, Weibull
from jaxrare.systems.network.selection import largest, summed

# Deterministic times that differ by no more than the rounding of their ages are tied.
TIE = 1e-12
# Keeps a draw below a sum of masses, in whatever order they were added.
_INSIDE = 1 - 1e-14


class Event(NamedTuple):
    """The wait until `activity` completes; or infinity and -1."""

    span: Any = np.inf
    activity: Any = np.int32(-1)


class Runners(NamedTuple):
    """The clocks of the activities numbered from `first`. Each argument of `distribution` is a scalar or a vector.

    `net_ages` is negative where an activity is not active, and `allowed` masks out more. A governor's clocks
    may have `own_ages`. What follows from these is worked out at each use: that is faster than storing it.
    """

    distribution: Distribution
    net_ages: Array
    first: int
    role: str | None
    speeds: Any = 1.0
    allowed: Any = True
    own_ages: Array | None = None

    @property
    def activities(self) -> Array:
        return self.first + lax.iota(jnp.int32, len(self.net_ages))

    def is_activity(self, activity: Array) -> Array:
        """Compared in 64 bits, since the mask selects floats."""
        return self.first + lax.iota(jnp.int64, len(self.net_ages)) == jnp.asarray(activity, jnp.int64)

    @property
    def running(self) -> Array:
        return (self.net_ages >= 0) & self.allowed & (self.speeds > 0)

    @property
    def ages(self) -> Array:
        return self.net_ages if self.own_ages is None else self.own_ages

    def hazards(self, span: Any) -> Array:
        return jnp.where(
            self.running, self.speeds * self.distribution.hazard(self.ages + self.speeds * span), 0.0
        )

    def cumulative_hazards(self, span: Any) -> Array:
        return jnp.where(self.running, self.distribution.exposure(self.ages, self.speeds * span), 0.0)

    def waits(self, uniform: Any) -> Array:
        return jnp.where(self.running, self.distribution.sample(uniform, self.ages) / self.speeds, jnp.inf)


def race(field: Sequence[Runners], draws: Any) -> Event:
    pooled = [each for each in field if _is_straight(each.distribution)]
    events = [_pooled(pooled, draws)] if pooled else []
    return earliest(
        *events, *(_first_of(each, draws) for each in field if not _is_straight(each.distribution))
    )


def earliest(*events: Event) -> Event:
    def earlier(first: Event, second: Event) -> Event:
        sooner = second.span < first.span
        return Event(*(jnp.where(sooner, new, old) for old, new in zip(first, second, strict=True)))

    return reduce(earlier, events) if events else Event()


def picked(masses: Sequence[tuple[int, Array, Array]], uniform: Array) -> Array:
    """An activity in proportion to its mass, given (first activity, masses, their sum) for some vectors."""
    target, found = uniform * _INSIDE * sum(whole for _, _, whole in masses), jnp.int32(-1)
    for first, part, whole in masses:
        row = pick(part, target)
        found = jnp.where((found < 0) & (row < len(part)), first + row, found)
        target = jnp.maximum(target - whole, 0.0)
    return found


def of_activity(field: Sequence[Runners], values: Sequence[Array], activity: Array) -> Any:
    """The sum of the entries of `values`, one vector for each of `field`, that belong to `activity`."""
    pairs = zip(field, values, strict=True)
    return sum(summed(jnp.where(runners.is_activity(activity), own, 0.0)) for runners, own in pairs)


def with_ties_broken(event: Event, field: Sequence[Runners], ranks: np.ndarray) -> tuple[Event, Any]:
    """Gives a deterministic activity's win to the lowest in `ranks` that is due too, and says if one won."""
    best, won = None, False
    for runners in field:
        if isinstance(runners.distribution, Deterministic):
            slack = TIE * (runners.distribution.time / runners.speeds + event.span)
            due = runners.running & (runners.waits(0.5) <= event.span + slack)
            own = ranks[runners.first : runners.first + len(runners.ages)]
            top = largest(jnp.where(due, (len(ranks) - own) * len(ranks) + runners.activities, -1))
            best = top if best is None else jnp.maximum(best, top)
            won |= (event.activity >= runners.first) & (event.activity < runners.first + len(runners.ages))
    if best is None:
        return event, False
    return event._replace(activity=jnp.where(won, best % len(ranks), event.activity).astype(jnp.int32)), won


def _is_straight(distribution: Any) -> bool:
    """Whether the hazard is constant or in proportion to the age."""
    return type(distribution) is Exponential or (
        type(distribution) is Weibull and distribution.whole_shape in (1, 2)
    )


def _pooled(field: Sequence[Runners], draws: Any) -> Event:
    """One draw for all straight hazards: their sum is straight too, so the wait solves a quadratic."""

    def hazards(span: Any) -> dict[int, Array]:
        by_first: dict[int, Any] = {}
        for each in field:
            by_first[each.first] = by_first.get(each.first, 0) + each.hazards(span)
        return by_first

    levels = {first: summed(each) for first, each in hazards(0.0).items()}
    slopes: dict[int, Any] = {}
    for each in field:
        if isinstance(each.distribution, Weibull) and each.distribution.whole_shape == 2:
            slope = summed(jnp.where(each.running, each.speeds * each.distribution.hazard(each.speeds), 0.0))
            slopes[each.first] = slopes.get(each.first, 0) + slope
    levels, slopes = stored((levels, slopes))
    level, cumulative_hazard = sum(levels.values()), draws.exponential()
    if slopes:
        root = jnp.sqrt(level * level + 2 * sum(slopes.values()) * cumulative_hazard)
        level = (level + jnp.maximum(root, level)) / 2
    span = stored(cumulative_hazard / level)
    wholes = {
        first: whole + slopes[first] * span if first in slopes else whole for first, whole in levels.items()
    }
    masses = [(first, each, wholes[first]) for first, each in hazards(span).items()]
    return Event(span, stored(picked(masses, draws.uniform())))


def _first_of(runners: Runners, draws: Any) -> Event:
    span, row = first_least(runners.waits(draws.uniform((len(runners.ages),))))
    return Event(span, jnp.where(span < jnp.inf, runners.first + row, -1))
