"""A path of the method `lookback`: one instant, the outages at it, and as much of its past as the storage needs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrare.arrays import JUST_UNDER_ONE, choose, entry, pick, stored, total
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score
from jaxrare.methods.demand.fleet import fleet_of, least
from jaxrare.methods.demand.forcing import Forcing, search
from jaxrare.methods.demand.histories import History, Past, before_change, past
from jaxrare.methods.demand.load import Load
from jaxrare.methods.demand.supply import lifted
from jaxrare.methods.demand.tilts import Choice, Tilts
from jaxrare.systems.demand import DemandSystem
from jaxrare.systems.demand_storage import SLIVER


class InstantBias(NamedTuple):
    """Paths are drawn by the choice `drawn` and weighted by `scored`. The two differ only in an audit."""

    mission: float
    adds_amounts: bool
    tilts: Tilts
    drawn: Choice
    scored: Choice


@dataclass(frozen=True)
class InstantWalker:
    """Its data is an `InstantBias`. A path is one step, and its notes are each tilt's share in having drawn it."""

    system: DemandSystem
    counts_failures: bool

    def start(self, draws: Draws, data: InstantBias) -> Array:
        return draws.bits()

    def step(self, state: Array, draws: Draws, data: InstantBias) -> tuple[Array, Array, Score]:
        system, tilts, counts = self.system, data.tilts, self.counts_failures
        load, cycles = Load(system.demand, state, data.mission), draws.fork()
        step = search(data.drawn.running, 0, len(data.drawn.running), draws.uniform())
        (begins, level), (ends, following) = stored((load.numbered(step), load.numbered(step + 1)))
        following = jnp.where(ends < data.mission, following, -jnp.inf)

        # A shortfall ends within the step or at its end. One that is there at time 0 never began.
        within = (ends - begins) * (tilts.pace if counts else 1.0)
        closing = within + (counts & (following < level) & (ends > begins))
        extent = closing + (counts & (step == 0))
        place = draws.uniform() * extent
        at_end, at_start = (place >= within) & (place < closing), place >= closing
        time = stored(
            jnp.where(at_start, 0.0, jnp.where(at_end, ends, begins + (ends - begins) * draws.uniform()))
        )

        found, log_ratios = _tilted_past(system, data, step, time, cycles, draws)
        working = found.history.working
        performance = stored(system.performance(working))
        deficit, storage = level - performance, lifted(system.storage)
        is_empty = deficit > 0
        if system.storage:
            # An instant at which the store has just lasted is short only if it would be so anyway.
            leeway = jnp.where(storage.is_overloaded(deficit) | at_start, SLIVER, -SLIVER) * storage.energy
            is_empty = stored(_is_empty(system, load, step, time, found.history, cycles, leeway, is_empty))

        def is_short(deficit: Array) -> Array:
            return storage.is_overloaded(deficit) | (is_empty & (deficit > 0))

        value = jnp.where(data.adds_amounts, deficit - jnp.where(is_empty, 0.0, storage.power), 1.0)
        highest = system.performance(jnp.ones_like(working))
        if counts:
            highest = stored(system.performance_with_each(working))
            rates = _repair_rates(system, time - found.history.since)
            mending = total(stored(jnp.where(working | is_short(level - highest), 0.0, rates)))
            value = jnp.where(at_end, ~is_short(following - performance), mending / tilts.pace)
            value = jnp.where(at_start, -1.0, value)

        largest = stored(-least(-log_ratios))
        ratios = stored(jnp.exp(log_ratios - largest))
        drawn, scored = (_chances(each, step) * ratios for each in (data.drawn, data.scored))
        densities = stored((total(drawn), total(scored)))
        matters = is_short(deficit) & found.possible & (extent > 0) & (largest != jnp.inf)
        return (
            state,
            jnp.bool(True),
            Score(
                jnp.where(matters, value * extent, 0.0),
                jnp.where(matters, -largest - jnp.log(densities[1]), 0.0),
                load.error(highest, performance),
                audit=jnp.where(matters, jnp.log(densities[1] / densities[0]), 0.0),
                notes=drawn / densities[0],
            ),
        )


def _chances(choice: Choice, step: Array) -> Array:
    """The probability of the step with each tilt."""
    shares = entry(choice.shares, step).astype(float)
    return shares * (entry(choice.chances, step) / total(shares))


def _tilted_past(
    system: DemandSystem, data: InstantBias, step: Array, time: Array, cycles: Draws, draws: Draws
) -> tuple[Past, Array]:
    """A past drawn under one tilt, and the log of its density under each of them over that in the model."""
    shares = stored(_chances(data.drawn, step))
    tilt = stored(pick(shares, draws.uniform() * total(shares) * JUST_UNDER_ONE))
    forcing = Forcing(system, data.tilts, step, time)
    found = past(system, time, forcing.drawn(tilt, draws), cycles, draws)
    return found, forcing.log_densities(found)


def _repair_rates(system: DemandSystem, ages: Array) -> Array:
    fleet = fleet_of(system)
    ages = jnp.maximum(ages, 0.0)
    return fleet.repairable * jnp.exp(fleet.repairs.log_density(ages)) / fleet.still_down(ages)


def _is_empty(
    system: DemandSystem,
    load: Load,
    step: Array,
    time: Array,
    history: History,
    cycles: Draws,
    leeway: Array,
    matters: Array,
) -> Array:
    """Whether the store is empty at `time`.

    It is if, at any earlier time, it held no more than what has been `drawn` from it since. That is sure once
    `drawn` reaches its whole energy, and is ruled out once `drawn` falls below zero.
    """
    storage = lifted(system.storage)

    def back(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        _, drawn, time, step, history = carry
        (begins, level), change = load.numbered(step), -least(-history.since)
        earlier = jnp.minimum(jnp.maximum(begins, change), time)
        inflow = storage.inflow(level - system.performance(history.working))
        drawn -= inflow * (time - earlier)
        is_open = ((drawn >= 0) | (inflow <= 0)) & (drawn < storage.energy) & (earlier > 0) & (step >= 0)
        history = choose(change > begins, before_change(fleet_of(system), history, change, cycles), history)
        return is_open, drawn, earlier, step - (change <= begins), history

    _, drawn, time, _, _ = lax.while_loop(
        lambda carry: carry[0], back, (matters, leeway, time, step, history)
    )
    return matters & (drawn >= jnp.where(time > 0, 1.0, storage.charge) * storage.energy)
