"""The elements' pasts as seen from an instant, in which chosen ones are given an outage.

In equilibrium the past is drawn backwards, since an alternating renewal process looks the same both ways. After a
new start it is drawn forwards. Each cycle of a life and a repair has random numbers of its own, so it can be
drawn again on the way back and need not be kept.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.arrays import choose, entry, stored, with_entry
from jaxrare.engine.randomness import Draws
from jaxrare.methods.demand.equilibrium import age_in_equilibrium
from jaxrare.methods.demand.fleet import Fleet, fleet_of, least
from jaxrare.solvers.demand.availabilities import in_equilibrium
from jaxrare.systems.demand import DemandSystem


class History(NamedTuple):
    """Each element's last cycle that has had its failure: when it `began`, `failed` and was `mended`, and its number.

    An element that is down has not been mended, whatever that time says. One that has never failed did so before 0.
    """

    working: Array
    mended: Array
    failed: Array
    began: Array
    cycle: Array

    @property
    def since(self) -> Array:
        return jnp.where(self.working, self.mended, self.failed)


class Forced(NamedTuple):
    """The elements that are `chosen` last `failed` at these times, and were `mended` at those: perhaps later on."""

    chosen: Array
    failed: Array
    mended: Any


class Past(NamedTuple):
    """`failing` is the rate at which each element was failing when it last did.

    The past is not `possible` if an element that was forced to fail was down already.
    """

    history: History
    failing: Any
    possible: Any


def past(system: DemandSystem, time: Array, forced: Forced, cycles: Draws, draws: Draws) -> Past:
    """All but the forced outages is as in the model."""
    fleet, numbers = fleet_of(system), jnp.arange(len(system.elements), dtype=jnp.int32)
    if system.start == "new":
        return _from_new(fleet, time, forced, cycles)
    chances = in_equilibrium(system.elements)
    down = stored(draws.uniform(numbers.shape) < chances.down)
    age, outage = (age_in_equilibrium(each, numbers, draws) for each in (fleet.lifetimes, fleet.repairs))
    mended = stored(jnp.where(forced.chosen, forced.mended, jnp.where(down, jnp.inf, time - age)))
    failed = jnp.where(down, time - outage, mended - fleet.repairs.time_at(draws.exponential(numbers.shape)))
    failed = stored(jnp.where(forced.chosen, forced.failed, failed))
    began = failed - fleet.lifetimes.time_at(draws.exponential(numbers.shape))
    return Past(stored(History(mended <= time, mended, failed, began, 0 * numbers)), chances.failing, True)


def before_change(fleet: Fleet, history: History, time: Array, cycles: Draws) -> History:
    """The history just before its last change, which was at `time`."""
    count = len(history.working)
    element = least(jnp.where(history.since == time, jnp.arange(count, dtype=jnp.int32), count))
    own = History(*(entry(each, element) for each in history))
    draws = _draws_of(cycles, own.cycle - 1, element, count)
    for_life, for_repair = draws.exponential(), draws.exponential()
    failed = own.began - fleet.repairs.of(element, lambda distribution: distribution.time_at(for_repair))
    began = failed - fleet.lifetimes.of(element, lambda distribution: distribution.time_at(for_life))
    changed = choose(own.working, own, History(own.working, own.began, failed, began, own.cycle - 1))
    changed = changed._replace(working=~own.working)
    return History(*(with_entry(each, element, value) for each, value in zip(history, changed, strict=True)))


def _from_new(fleet: Fleet, time: Array, forced: Forced, cycles: Draws) -> Past:
    until = stored(jnp.where(forced.chosen, forced.failed, time))
    numbers = jnp.arange(len(until), dtype=jnp.int32)

    def advance(carry: Any) -> Any:
        last, _, _ = carry
        draws = _draws_of(cycles, last.cycle + 1, numbers, len(numbers))
        failed = last.mended + fleet.lifetimes.time_at(draws.exponential())
        mended = failed + fleet.repairs.time_at(draws.exponential())
        is_over = mended <= until
        if np.any(fleet.repairable < 1):
            is_over &= draws.uniform() < fleet.repairable
        following = History(last.working, mended, failed, last.mended, last.cycle + 1)
        return choose(is_over, following, last), failed, is_over.any()

    zeros = jnp.zeros_like(until)
    opening = (
        History(zeros == 0, zeros, zeros - jnp.inf, zeros - jnp.inf, 0 * numbers - 1),
        zeros,
        jnp.bool(True),
    )
    last, failed, _ = stored(lax.while_loop(lambda carry: carry[-1], advance, opening))
    has_failed = failed <= until
    mended, failed = choose(forced.chosen, (forced.mended + zeros, forced.failed), (zeros + jnp.inf, failed))
    following = History(mended <= time, mended, failed, last.mended, last.cycle + 1)
    history = stored(choose(forced.chosen | has_failed, following, last))
    failing = fleet.lifetimes.hazard(jnp.where(history.failed >= 0, history.failed - history.began, 0.0))
    return stored(Past(history, failing, ~(forced.chosen & has_failed).any()))


def _draws_of(cycles: Draws, cycle: Array, element: Array, count: int) -> Draws:
    return cycles.at(cycle.astype(jnp.int64) * count + element)
