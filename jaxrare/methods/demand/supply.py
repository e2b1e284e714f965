"""What the demand is given between two changes of the elements, with the storage's help."""

import copy
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.methods.demand.load import Load
from jaxrare.systems.demand_storage import SLIVER, Storage


class Supply(NamedTuple):
    """The energy in store, whether the system `is_short`, and the path's sums. One that starts short has not failed."""

    energy: Array
    is_short: Array
    downtime: Array
    unserved: Array
    failures: Array

    @classmethod
    def at_start(cls, storage: Storage | None) -> "Supply":
        zero = jnp.zeros(())
        return cls(
            zero + (storage.charge * storage.energy if storage else 0.0), jnp.bool(True), zero, zero, zero
        )


def lifted(storage: Storage | None) -> Storage:
    """With its numbers as arrays, which a loop takes as arguments. Stores of all sizes then share a kernel."""
    same = copy.copy(storage or Storage(0, 0))
    vars(same).update({name: jnp.asarray(np.array([value]))[0] for name, value in vars(same).items()})
    return same


def supplied(
    storage: Storage | None, load: Load, performance: Array, start: Array, end: Array, before: Supply
) -> tuple[Supply, Array]:
    """The supply at `end`, and the first time of a shortfall since `start`: infinity, if there is none."""
    storage = lifted(storage)

    def through_step(carry: tuple[Array, Supply, Array]) -> tuple[Array, Supply, Array]:
        time, supply, first = carry
        level, until = load.step_from(time)
        deficit = level - performance
        is_idle = (deficit <= 0) & (supply.energy >= storage.energy)
        until = jnp.minimum(
            jnp.maximum(jnp.where(is_idle, load.first_above(time, performance), 0), until), end
        )
        span, inflow = until - time, storage.inflow(deficit)
        energy = supply.energy + inflow * span
        is_empty = supply.energy <= SLIVER * storage.energy
        runs_out = (deficit > 0) & (is_empty | (energy < -SLIVER * storage.energy))
        helped = jnp.where(runs_out, jnp.where(is_empty, 0.0, -supply.energy / inflow), span)
        is_overloaded = storage.is_overloaded(deficit)
        is_short, at_once = is_overloaded | runs_out, is_overloaded | (runs_out & is_empty)
        served = jnp.where(is_overloaded, 0.0, helped)
        following = Supply(
            jnp.clip(energy, 0.0, storage.energy),
            is_short,
            supply.downtime + (span - served),
            supply.unserved + jnp.where(is_short, deficit * span + inflow * helped, 0.0),
            supply.failures + (is_short & ~(at_once & supply.is_short)),
        )
        return until, following, jnp.minimum(first, jnp.where(is_short, time + served, jnp.inf))

    def is_open(carry: tuple[Array, Supply, Array]) -> Array:
        return carry[0] < end * (1 - load.tie)

    return lax.while_loop(is_open, through_step, (start, before, jnp.full((), jnp.inf)))[1:]
