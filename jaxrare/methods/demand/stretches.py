"""Importance sampling for long missions: each path biases its outages towards one short stretch of the mission.

A path draws a failure mode k, and one of the equal stretches s into which that mode cuts the mission, with
the chance q(k, s). It scores L a(k, s) / q(k, s), where L is the likelihood ratio. Each shortfall is divided among
the modes by how likely they make its outages, and a(k, s) is this mode's share of those that begin in the stretch, over
the number of all. These shares sum to 1 if the path fails at all, so the score is unbiased. Only outages that touch
the stretch are made likelier, so the weights do not grow with the mission's length.

For scoring a union of events by shares, see Owen, Maximov and Chertkov, "Importance sampling the union of
rare events with an application to power systems analysis", 2019.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import JUST_UNDER_ONE, entry, pick, stored, total, with_entry
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score
from jaxrare.methods.demand.equilibrium import age_in_equilibrium
from jaxrare.methods.demand.fleet import fleet_of, least
from jaxrare.methods.demand.renewal import Target, renewal
from jaxrare.methods.demand.timeline import Timeline, after, next_event, opening
from jaxrare.solvers.demand.availabilities import in_equilibrium
from jaxrare.systems.demand import DemandSystem

# A store that is full runs out after just a mode's time, which rounding must not hide.
_NEARLY = 1 - 1e-6


class Drains(NamedTuple):
    """Each mode's outages are made to last for its `times`, which may be 0, so that they empty the storage.

    `efforts[element, mode]` is the cumulative hazard of a repair of that length. A mode's claim is its `bonus` higher
    if that long has passed since one of its elements failed, and else that much lower.
    """

    times: Any
    efforts: Any
    bonus: Any


class StretchBias(NamedTuple):
    """The sampling distribution. The mission has `cells` equal cells, each of a mode's number of `splits`.

    A path draws a mode by its `chances`, and a slot, which names its cell and carries that cell's log weight.
    `repair_times` and each of the `biases` are as in `Target`, the latter with the elements of one mode after another.
    A mode's claim to a shortfall is the exponential of its `claims`, less its column of `log_odds` for each element
    that works.
    """

    mission: float
    cells: float
    slot_cells: Any
    slot_log_weights: Any
    chances: Any
    splits: Any
    biases: Any
    repair_times: Any
    claims: Any
    log_odds: Any
    drains: Drains | None


class StretchPath(NamedTuple):
    """`repairs` is how long each element's next repair will take, and `met` the bit of its kind of outage.

    `shortfalls` counts the spans between two `Event`s that held one, and `in_stretch` this mode's part of those
    where it began in the stretch. `claims` are the modes' logs for the present state, and `since` the times of the last
    failures among their elements, if they drain.
    """

    line: Timeline
    mode: Array
    claims: Array
    since: Any
    cell: Array
    stretch: Array
    repairs: Array
    met: Array
    log_weight: Array
    shortfalls: Array
    in_stretch: Array


@dataclass(frozen=True)
class StretchWalker:
    """Its data is a `StretchBias`. A path's notes are its mode, its cell and `met`."""

    system: DemandSystem

    def start(self, draws: Draws, data: StretchBias) -> StretchPath:
        zeros, zero = jnp.zeros(len(self.system.elements)), jnp.zeros(())
        slot = (draws.uniform() * len(data.slot_cells)).astype(jnp.int32)
        cell = entry(data.slot_cells, slot)
        mode = stored(pick(data.chances, draws.uniform() * JUST_UNDER_ONE))
        splits = entry(data.splits, mode)
        stretch = cell * splits + jnp.floor(draws.uniform() * splits)
        log_weight = entry(data.slot_log_weights, slot) + entry(jnp.log(data.splits / data.chances), mode)
        line, met = opening(self.system, draws), zeros.astype(jnp.int8)
        since = None if data.drains is None else jnp.zeros(len(data.claims))
        return StretchPath(line, mode, data.claims, since, cell, stretch, zeros, met, log_weight, zero, zero)

    def step(self, state: StretchPath, draws: Draws, data: StretchBias) -> tuple[StretchPath, Array, Score]:
        event, count = next_event(self.system, state.line, data.mission), len(self.system.elements)
        stretches = data.cells * entry(data.splits, state.mode)
        element, last = event.element, state.stretch + 1 >= stretches
        begins, ends = ((state.stretch + each) / stretches * data.mission for each in (0, 1))
        ends = jnp.where(last, data.mission, ends)
        met = entry(state.met, element)
        biases = [jnp.where(met == 0, entry(row, state.mode * count + element), 0.0) for row in data.biases]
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
        target = Target(
            begins - event.time, ends - event.time, entry(data.repair_times, element), biases, age
        )
        claims, since = state.claims, state.since
        if drains := data.drains:
            claims += jnp.where(
                event.shortfall - since >= _NEARLY * drains.times, drains.bonus, -drains.bonus
            )
            efforts = stored(jnp.where(element < count, entry(drains.efforts, element), 0.0))
            since = jnp.where(event.fails & (efforts > 0), event.time, since)
            target = target._replace(
                lasted=entry(drains.times, state.mode), least_effort=entry(efforts, state.mode)
            )
        life, repair, log_ratio, outage = renewal(fleet, element, stored(target), draws)
        due = event.time + jnp.where(event.fails, repair_left, life)
        due, met = stored((due, met | jnp.where(event.fails, 0, outage)))

        shortfalls = state.shortfalls + (event.shortfall < jnp.inf)
        inside = ((event.shortfall > begins) | (state.stretch == 0)) & (event.shortfall <= ends)
        in_stretch = state.in_stretch + jnp.where(inside, _part_of(state.mode, claims), 0.0)
        lost = entry(state.line.working, element).astype(float) - ~event.fails
        following = StretchPath(
            after(state.line, event, due),
            state.mode,
            state.claims + stored(jnp.where(element < count, lost, 0.0)) * entry(data.log_odds, element),
            since,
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
        return (
            following,
            ended,
            Score(share, state.log_weight, event.error, notes=(state.mode, state.cell, state.met)),
        )


def _part_of(mode: Array, claims: Array) -> Array:
    parts = stored(jnp.exp(claims + stored(least(-claims))))
    return entry(parts, mode) / total(parts)
