"""What the demand is given between two changes of the elements, with the storage's help."""

import copy
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import choose, stored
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
        zero, storage = jnp.zeros(()), lifted(storage)
        return cls(zero + storage.charge * storage.energy, jnp.bool(True), zero, zero, zero)


def lifted(storage: Storage | None) -> Storage:
    """With its numbers as arrays, which even a loop takes as arguments. Stores of all sizes then share a kernel."""
    same = copy.copy(storage or Storage(0, 0))
    vars(same).update({name: jnp.asarray(np.array([value]))[0] for name, value in vars(same).items()})
    return same


def supplied(
    storage: Storage | None, load: Load, performance: Array, time: Array, end: Array, supply: Supply
) -> tuple[Array, Supply, Array]:
    """Goes from `time` towards `end` by one step of the demand, or by all in which nothing is short or charging.

    Returns the time reached, the supply then, and the first time of a shortfall on the way: infinity, if there is none.
    """
    storage = lifted(storage)
    level, until = load.step_from(time)
    deficit = level - performance
    is_idle = (deficit <= 0) & (supply.energy >= storage.energy)
    until = jnp.maximum(jnp.where(is_idle, load.first_above(time, performance), 0), until)
    until, deficit = stored((jnp.minimum(until, end), deficit))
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
    moved = until, following, jnp.where(is_short, time + served, jnp.inf)
    return stored(choose(time < end * (1 - load.tie), moved, (end, supply, jnp.full((), jnp.inf))))
