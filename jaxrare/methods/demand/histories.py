"""The elements' pasts as seen from an instant, at which chosen ones are made to be down.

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
    """Each element has been as it is `since` a time, in its cycle of that number, whose life `began` then."""

    working: Array
    since: Array
    began: Array
    cycle: Array


class Past(NamedTuple):
    """`failing` is the rate at which each element that is down was failing when it did.

    The past is not `possible` if an element that was forced to fail was down already.
    """

    history: History
    failing: Any
    possible: Any


def past(system: DemandSystem, time: Array, forced: Array, ages: Array, cycles: Draws, draws: Draws) -> Past:
    """The `forced` elements have been down for their `ages`. All else is as in the model."""
    fleet, numbers = fleet_of(system), jnp.arange(len(system.elements), dtype=jnp.int32)
    if system.start == "new":
        return _from_new(fleet, jnp.where(forced, time - ages, time), forced, cycles)
    chances = in_equilibrium(system.elements)
    down = stored(forced | (draws.uniform(numbers.shape) < chances.down))
    life, repair = (age_in_equilibrium(each, numbers, draws) for each in (fleet.lifetimes, fleet.repairs))
    since = stored(time - jnp.where(forced, ages, jnp.where(down, repair, life)))
    began = since - jnp.where(down, fleet.lifetimes.time_at(draws.exponential(numbers.shape)), 0.0)
    return Past(stored(History(~down, since, began, jnp.zeros_like(numbers))), chances.failing, True)


def last_change(history: History) -> Array:
    return -least(-history.since)


def before_change(fleet: Fleet, history: History, time: Array, cycles: Draws) -> History:
    """The history just before its last change, which was at `time`."""
    count = len(history.since)
    element = least(jnp.where(history.since == time, jnp.arange(count, dtype=jnp.int32), count))
    works, _, began, cycle = (entry(each, element) for each in history)
    draws = _draws_of(cycles, cycle - 1, element, count)
    for_life, for_repair = draws.exponential(), draws.exponential()
    failed = began - fleet.repairs.of(element, lambda distribution: distribution.time_at(for_repair))
    earlier = failed - fleet.lifetimes.of(element, lambda distribution: distribution.time_at(for_life))
    changed = choose(works, (False, failed, earlier, cycle - 1), (True, began, began, cycle))
    return History(*(with_entry(each, element, value) for each, value in zip(history, changed, strict=True)))


def _from_new(fleet: Fleet, until: Array, forced: Array, cycles: Draws) -> Past:
    numbers = jnp.arange(len(until), dtype=jnp.int32)

    def advance(carry: Any) -> Any:
        began, _, cycle, _ = carry
        draws = _draws_of(cycles, cycle, numbers, len(numbers))
        life = fleet.lifetimes.time_at(draws.exponential())
        ends = began + life + fleet.repairs.time_at(draws.exponential())
        is_over = ends <= until
        if np.any(fleet.repairable < 1):
            is_over &= draws.uniform() < fleet.repairable
        return jnp.where(is_over, ends, began), life, cycle + is_over, is_over.any()

    opening = jnp.zeros_like(until), jnp.zeros_like(until), jnp.zeros_like(numbers), jnp.bool(True)
    began, life, cycle, _ = stored(lax.while_loop(lambda carry: carry[-1], advance, opening))
    has_failed = began + life <= until
    down, life = stored((forced | has_failed, jnp.where(forced, until - began, life)))
    history = History(~down, began + jnp.where(down, life, 0.0), began, cycle)
    return stored(Past(history, fleet.lifetimes.hazard(life), ~(forced & has_failed).any()))


def _draws_of(cycles: Draws, cycle: Array, element: Array, count: int) -> Draws:
    return cycles.at(cycle.astype(jnp.int64) * count + element)
