"""A race in which failures are forced, whatever their distributions and however rare they are.

The repairs are drawn first. The time to the first of them, or to the horizon, is the *window*. With some
chance an extra failure is put at a uniform time in it, and races with everything else. Any failure may also
be given to another activity than its own. Nothing is taken away, so a step's weight is bounded, and the
weight needs hazards at one time and no survival.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import choose, stored
from jaxrare.engine.randomness import Draws
from jaxrare.methods.network.upsets import can_complete
from jaxrare.systems.distributions import Deterministic
from jaxrare.systems.network.dynamics import Dynamics
from jaxrare.systems.network.race import Event, Runners, earliest, of_activity, picked, race
from jaxrare.systems.network.selection import any_of, either, lookup, summed


class Forcing(NamedTuple):
    """How hard to force failures.

    Attributes:
        chance: That of an extra failure in the window...
        rate: ...unless this, times the window, is less.
        mixing: The chance that one of the net's own failures is drawn anew, as an extra one is.
        mission: If above zero, the draw favours activities that seldom complete in so long a time.
        aim: Flags over all timed activities. While any of these failures can happen, the draw is among them.
    """

    chance: Any
    rate: Any = jnp.inf
    mixing: Any = 0.0
    mission: Any = 0.0
    aim: Any = None


class Odds(NamedTuple):
    """An event's chance under forcing over its own, and the share of it that is due to forcing."""

    ratio: Array
    forced: Array


class ForcedRace:
    """`event` is the winner under the forcing numbered `chosen`, with `left` of the mission to go.

    `urgent` marks, by the first activity of their clocks, the failures that lead towards down. `closeness`,
    if given, crowds half of the extra failures towards the horizon, down to about that distance. `upset`,
    if given, is a flag and the event that then replaces the winner. The window is drawn given that event.
    """

    def __init__(
        self,
        field: Sequence[Runners],
        draws: Draws,
        left: Any,
        forcings: Sequence[Forcing],
        chosen: Any = 0,
        urgent: Mapping[int, Array] | None = None,
        closeness: Any = None,
        upset: tuple[Array, Event] | None = None,
    ) -> None:
        self._failures, self._forcings = [each for each in field if can_be_forced(each)], forcings
        others = [each for each in field if not can_be_forced(each)]
        closing = "repair" if any(each.role == "repair" for each in others) else None
        repairs = [each for each in others if each.role == closing]
        repair = stored(race(repairs, draws) if upset is None else _first_after(repairs, draws, *upset, left))
        rest = race([each for each in others if each.role != closing], draws)
        self._urgent, self._window = urgent, jnp.minimum(repair.span, left)
        any_running = either(any_of(can_complete(each)) for each in self._failures)
        self._open = (self._window > 0) & (self._window < jnp.inf) & any_running
        self._closeness = None if closeness is None else jnp.where(repair.span < left, 1e6 * left, closeness)

        position = draws.uniform() / lookup([self._chance(each) for each in forcings], chosen)
        extra = jnp.where(position < 1, self._time_at(position, draws), jnp.inf)
        self._span = stored(jnp.minimum(race(self._failures, draws).span, extra))
        if upset is not None:
            is_failure = _is_among(self._failures, upset[1].activity)
            self._span = stored(
                jnp.where(upset[0], jnp.where(is_failure, upset[1].span, jnp.inf), self._span)
            )
        self._hazards = stored([each.hazards(self._span) for each in self._failures])
        self._whole = stored(sum(summed(each) for each in self._hazards))
        self._forced = stored([self._masses(each) for each in forcings])
        masses = [lookup(each, chosen) for each in zip(*self._forced, strict=True)]
        parts = [(each.first, own, summed(own)) for each, own in zip(self._failures, masses, strict=True)]
        self._failure = stored(picked(parts, draws.uniform()))
        self.event = earliest(repair, rest, Event(self._span, self._failure))
        self._comes_first = self._span <= jnp.minimum(self._window, rest.span)
        if upset is not None:
            self._failure = jnp.where(upset[0], jnp.where(is_failure, upset[1].activity, -1), self._failure)
            self.event = choose(upset[0], upset[1], self.event)

    def odds(self, event: Event) -> list[Odds]:
        """Those of the bounded `event` under each forcing."""
        if not self._failures:
            return [Odds(jnp.ones(()), jnp.zeros(()))] * len(self._forcings)
        own, *forced = stored(
            [of_activity(self._failures, each, self._failure) for each in (self._hazards, *self._forced)]
        )
        failed = (event.activity >= 0) & (event.activity == self._failure)
        # An extra failure at a time when none can happen.
        void = (self._failure < 0) & self._comes_first & (event.span > 0) & (self._span < jnp.inf)
        position, found = self._position(event.span)[0], []
        for forcing, mass in zip(self._forcings, forced, strict=True):
            gain = jnp.where(failed, mass / own, 1.0)
            ratio = jnp.where(void, jnp.inf, (1 - self._chance(forcing) * position) * gain)
            found.append(
                Odds(ratio, jnp.where(failed, jnp.clip(1 - (1 - forcing.mixing) / gain, 0.0, 1.0), 0.0))
            )
        return found

    def _chance(self, forcing: Forcing) -> Array:
        return jnp.where(self._open, jnp.minimum(forcing.chance, forcing.rate * self._window), 0.0)

    def _masses(self, forcing: Forcing) -> list[Array]:
        """Each failure's hazard under a forcing, at the time of the first."""
        position, density = self._position(self._span)
        chance = self._chance(forcing)
        added = forcing.mixing * self._whole + chance * density / (1 - chance * position)
        # Each guess at what matters gets an equal share: the likely, the rest, and the urgent among both.
        guesses = [
            self._hazards,
            [jnp.where(own > 0, 1 / (1 + own * forcing.mission), 0.0) for own in self._hazards],
        ]
        if self._urgent is not None:
            marks = [self._urgent[each.first] for each in self._failures]
            guesses += [
                [jnp.where(*pair, 0.0) for pair in zip(marks, guess, strict=True)] for guess in guesses
            ]
        sums = stored([sum(summed(each) for each in guess) for guess in guesses])
        if forcing.aim is not None:
            aimed = [
                ((own > 0) & forcing.aim[each.first : each.first + len(own)]).astype(float)
                for each, own in zip(self._failures, self._hazards, strict=True)
            ]
            count = stored(sum(summed(each) for each in aimed))
            guesses, sums = [*guesses, aimed], [*(jnp.where(count > 0, 0.0, each) for each in sums), count]
        share = added / sum(jnp.asarray(each > 0, float) for each in sums)
        scales = stored([jnp.where(each > 0, share / each, 0.0) for each in sums])
        return [
            (1 - forcing.mixing) * own
            + sum(scale * guess[part] for scale, guess in zip(scales, guesses, strict=True))
            for part, own in enumerate(self._hazards)
        ]

    def _time_at(self, position: Array, draws: Draws) -> Array:
        if self._closeness is None:
            return position * self._window
        reach, length = self._window + self._closeness, jnp.log1p(self._window / self._closeness)
        return jnp.where(
            draws.uniform() < 0.5, position * self._window, -reach * jnp.expm1(-position * length)
        )

    def _position(self, span: Array) -> tuple[Array, Array]:
        """The distribution function and the density of an extra failure's time."""
        span = jnp.minimum(span, self._window)
        position, density = span / self._window, 1 / self._window
        if self._closeness is not None:
            length = jnp.log1p(self._window / self._closeness)
            rest = self._window - span + self._closeness
            position = (position + jnp.log1p(span / rest) / length) / 2
            density = (density + 1 / (rest * length)) / 2
        return jnp.where(self._open, position, 0.0), jnp.where(self._open, density, 0.0)


def can_be_forced(runners: Runners) -> bool:
    return runners.role == "failure" and not isinstance(runners.distribution, Deterministic)


def forced_activities(dynamics: Dynamics) -> np.ndarray:
    """A flag for each timed activity that can be forced."""
    banks = dynamics.clocks.banks
    flags = [bank.role == "failure" and not issubclass(bank.family, Deterministic) for bank in banks]
    return np.repeat(flags, [len(bank.activities) for bank in banks])


def _is_among(field: Sequence[Runners], activity: Array) -> Any:
    return either((activity >= each.first) & (activity < each.first + len(each.ages)) for each in field)


def _first_after(field: Sequence[Runners], draws: Draws, upset: Array, event: Event, left: Any) -> Event:
    """The first of `field` to complete, given the `event` if the step is an `upset`."""
    passed = jnp.minimum(event.span, left)
    passed = jnp.where(upset & (passed < jnp.inf), passed, 0.0)
    aged = [
        each._replace(net_ages=jnp.where(each.running, each.ages + each.speeds * passed, each.ages))
        for each in field
    ]
    first = race(aged, draws)
    return first._replace(span=passed + jnp.where(upset & _is_among(field, event.activity), 0.0, first.span))
