"""The elements' failures and repairs in order of time, one event to a step."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import choose, stored, with_entry
from jaxrare.engine.randomness import Draws
from jaxrare.methods.demand.fleet import least
from jaxrare.methods.demand.load import Load
from jaxrare.methods.demand.supply import Supply, supplied
from jaxrare.systems.demand import DemandSystem

# Fixed lifetimes put events at sums of times, which meet each other and the demand's steps only up to rounding.
_TIE = 1e-12


class Timeline(NamedTuple):
    """The state since `time`. `before` is the performance until then, and `mended` tells of a repair.

    It has a `supply` only where there is storage, or where shortfalls are added up.
    """

    seed: Array
    time: Array
    working: Array
    due: Array
    before: Array
    mended: Array
    supply: Any


class Event(NamedTuple):
    """The next failure or repair, and when a shortfall comes before it: at infinity, if none does.

    A supply may first have to follow a step of the demand. That is the failure of an `element` beyond the last, which
    changes nothing. A loop over such steps would keep all other paths waiting.
    """

    time: Array
    element: Array
    fails: Array
    shortfall: Array
    performance: Array
    error: Array
    supply: Any


def opening(system: DemandSystem, draws: Draws, adds_up: bool = False) -> Timeline:
    """Every element is put in at time 0 by a step of its own, because a start is computed on all steps."""
    count = len(system.elements)
    return Timeline(
        draws.bits(),
        jnp.zeros(()),
        jnp.zeros(count, bool),
        jnp.zeros(count),
        -jnp.full((), jnp.inf),
        jnp.bool(True),
        Supply.at_start(system.storage) if adds_up or system.storage else None,
    )


def next_event(system: DemandSystem, line: Timeline, mission: Any) -> Event:
    tie = _TIE if any(np.ptp(each.lifetime.support) == 0 for each in system.elements) else 0.0
    load = Load(system.demand, line.seed, mission, tie)
    performance, time = stored((system.performance(line.working), least(line.due)))
    # The element and its state in one number, to find both in one pass.
    codes = 2 * jnp.arange(len(line.due), dtype=jnp.int32) + line.working
    code = stored(least(jnp.where(line.due == time, codes, 2 * len(line.due))))
    if tie:
        time = jnp.where(jnp.abs(time - mission) <= tie * mission, mission, time)
    if line.supply is None:
        supply, shortfall = None, load.first_above(line.time, performance)
    else:
        end = jnp.minimum(time, mission)
        until, supply, shortfall = supplied(system.storage, load, performance, line.time, end, line.supply)
        no_change = jnp.int32(2 * len(line.due) + 1)
        time, code = choose(until < end * (1 - tie), (until, no_change), (time, code))
    error = load.error(
        jnp.where(line.mended, performance, line.before), jnp.where(line.mended, line.before, performance)
    )
    shortfall = jnp.where(shortfall < time * (1 - tie), shortfall, jnp.inf)
    return stored(Event(time, code >> 1, code & 1 == 1, shortfall, performance, error, supply))


def after(line: Timeline, event: Event, due: Array) -> Timeline:
    """The state after `event`, whose element next changes at `due`."""
    working = with_entry(line.working, event.element, ~event.fails)
    return Timeline(
        line.seed,
        event.time,
        working,
        with_entry(line.due, event.element, due),
        event.performance,
        ~event.fails,
        event.supply,
    )
