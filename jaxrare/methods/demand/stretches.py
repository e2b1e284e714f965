"""Importance sampling for long missions: each path biases its outages towards one short stretch of the mission.

The mission is cut into equal stretches, of which a path draws one, s, with the chance q(s). It scores
L a(s) / q(s), where L is the likelihood ratio and a(s) the share of its shortfalls that begin in the stretch.
Over all stretches these shares sum to 1 if it fails at all, so the score is unbiased. Only outages that touch
the stretch are made likelier, so the weights do not grow with the mission's length.

For scoring a union of events by shares, see Owen, Maximov and Chertkov, "Importance sampling the union of
rare events with an application to power systems analysis", 2019.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import entry, stored, with_entry
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score
from jaxrare.methods.demand.equilibrium import age_in_equilibrium
from jaxrare.methods.demand.fleet import fleet_of
from jaxrare.methods.demand.renewal import Target, renewal
from jaxrare.methods.demand.timeline import Timeline, after, next_event, opening
from jaxrare.solvers.demand.availabilities import in_equilibrium
from jaxrare.systems.demand import DemandSystem


class StretchBias(NamedTuple):
    """The sampling distribution. The mission has `cells` equal cells, each of `splits` stretches.

    A path draws a slot, which names its cell and carries that cell's log weight. `biases` and `repair_times`
    have a column for each element, as in `Target`.
    """

    mission: float
    cells: float
    splits: float
    slot_cells: Any
    slot_log_weights: Any
    biases: Any
    repair_times: Any


class StretchPath(NamedTuple):
    """`repairs` is how long each element's next repair will take, and `met` the bit of its kind of outage.

    `shortfalls` counts the spans between two `Event`s that held one, and `in_stretch` those where it began in the
    stretch.
    """

    line: Timeline
    cell: Array
    stretch: Array
    repairs: Array
    met: Array
    log_weight: Array
    shortfalls: Array
    in_stretch: Array


@dataclass(frozen=True)
class StretchWalker:
    """Its data is a `StretchBias`. A path's notes are its cell and `met`."""

    system: DemandSystem

    def start(self, draws: Draws, data: StretchBias) -> StretchPath:
        zeros, zero = jnp.zeros(len(self.system.elements)), jnp.zeros(())
        slot = (draws.uniform() * len(data.slot_cells)).astype(jnp.int32)
        cell = entry(data.slot_cells, slot)
        stretch = cell * data.splits + jnp.floor(draws.uniform() * data.splits)
        line, log_weight = opening(self.system, draws), entry(data.slot_log_weights, slot)
        return StretchPath(line, cell, stretch, zeros, zeros.astype(jnp.int8), log_weight, zero, zero)

    def step(self, state: StretchPath, draws: Draws, data: StretchBias) -> tuple[StretchPath, Array, Score]:
        event, stretches = next_event(self.system, state.line, data.mission), data.cells * data.splits
        element, last = event.element, state.stretch + 1 >= stretches
        begins, ends = ((state.stretch + each) / stretches * data.mission for each in (0, 1))
        ends = jnp.where(last, data.mission, ends)
        met = entry(state.met, element)
        biases = [jnp.where(met == 0, entry(row, element), 0.0) for row in data.biases]
        fleet, repair_left, age, log_weight = (
            fleet_of(self.system),
            entry(state.repairs, element),
            None,
            state.log_weight,
        )
        if self.system.start == "steady":
            # An element may enter under repair, which is likelier if that lasts into the stretch.
            entering = event.time == 0
            age = jnp.where(entering, age_in_equilibrium(fleet.lifetimes, element, draws), 0.0)
            repair_left = jnp.where(entering, age_in_equilibrium(fleet.repairs, element, draws), repair_left)
            down = jnp.where(entering, entry(in_equilibrium(self.system.elements).down, element), 0.0)
            bias = jnp.where(repair_left > begins, biases[0], 0.0)
            starts_down = draws.uniform() * (1 + down * bias) < down * (1 + bias)
            log_weight += jnp.log((1 + down * bias) / jnp.where(starts_down, 1 + bias, 1.0))
            met |= starts_down & (repair_left > begins)
            event = stored(event._replace(fails=event.fails | starts_down))
        target = stored(
            Target(begins - event.time, ends - event.time, entry(data.repair_times, element), biases, age)
        )
        life, repair, log_ratio, outage = renewal(fleet, element, target, draws)
        due = event.time + jnp.where(event.fails, repair_left, life)
        due, met = stored((due, met | jnp.where(event.fails, 0, outage)))

        shortfalls = state.shortfalls + (event.shortfall < jnp.inf)
        inside = ((event.shortfall > begins) | (state.stretch == 0)) & (event.shortfall <= ends)
        in_stretch = state.in_stretch + inside
        following = StretchPath(
            after(state.line, event, due),
            state.cell,
            state.stretch,
            with_entry(state.repairs, element, repair),
            with_entry(state.met, element, met),
            log_weight + jnp.where(event.fails, 0.0, log_ratio),
            shortfalls,
            in_stretch,
        )
        ended = event.time > jnp.where(in_stretch > 0, data.mission, ends)
        share = in_stretch / jnp.maximum(shortfalls, 1)
        return following, ended, Score(share, state.log_weight, event.error, notes=(state.cell, state.met))
