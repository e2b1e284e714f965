"""A system's elements as arrays: all at once, or the one that a path has picked."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import UNROLLED, entry, fold
from jaxrare.solvers.demand.availabilities import in_equilibrium
from jaxrare.systems.demand import DemandSystem
from jaxrare.systems.distributions import Distribution, Exponential, Family
from jaxrare.systems.stacking import Stacked

# The highest chance of being out that a sampler gives an element. It leaves each a chance to be up.
MOST_FORCED = 0.97


class Distributions(Stacked):
    """One distribution for each element."""

    def of(self, index: Array, evaluate: Callable[[Distribution], Any]) -> Any:
        """`evaluate` on the distribution of one element, at the cost of one call for each family."""
        families: dict[Hashable, list[int]] = {}
        for row, member in enumerate(self.members):
            families.setdefault(_family(member), []).append(row)
        result = None
        for rows in families.values():
            inside = np.isin(np.arange(len(self.members)), rows)
            members = [self.members[row if inside[row] else rows[0]] for row in range(len(inside))]
            own = evaluate(_picked(members, index))
            chosen = entry(jnp.asarray(inside), index)
            result = own if result is None else jax.tree.map(jnp.where, _like(own, chosen), own, result)
        return result


class Fleet(NamedTuple):
    lifetimes: Distributions
    repairs: Distributions
    repairable: Any

    def still_down(self, ages: Array) -> Array:
        """Each element's chance of being down this long after a failure."""
        return 1 - self.repairable + self.repairable * jnp.exp(self.repairs.log_survival(ages))


class Habits(NamedTuple):
    """Rough figures for each element, which only tune the bias: failures in a mission, mean repair, the
    chance of being `down` late in the mission, and the rate at which outages are `ending`.
    """

    failures: np.ndarray
    repair_times: np.ndarray
    down: np.ndarray
    ending: np.ndarray


@lru_cache(maxsize=8)
def fleet_of(system: DemandSystem) -> Fleet:
    elements = system.elements
    # An element that is never repaired borrows a distribution, so that it adds no family to evaluate.
    spare = next((each.repair for each in elements if each.repair is not None), Exponential(1.0))
    return Fleet(
        Distributions([each.lifetime for each in elements]),
        Distributions([spare if each.repair is None else each.repair for each in elements]),
        np.array([each.repairable for each in elements]),
    )


@lru_cache(maxsize=8)
def habits_of(system: DemandSystem, mission: float) -> Habits:
    fleet = fleet_of(system)
    once = np.asarray(jax.jit(lambda time: -jnp.expm1(fleet.lifetimes.log_survival(time)))(mission))
    repair_times = np.minimum(fleet.repairs.mean, mission)
    with np.errstate(divide="ignore", invalid="ignore"):
        cycles = np.fmin(mission / (fleet.lifetimes.mean + repair_times), 1 / (1 - fleet.repairable))
        failures = np.fmin(np.fmax(once, cycles), once / (1 - once * fleet.repairable))
        down = np.nan_to_num(failures * (1 - fleet.repairable + fleet.repairable * repair_times / mission))
        if system.start == "steady":
            chances = in_equilibrium(system.elements)
            failures, down = chances.failing * mission, chances.down
        ending = np.where(down > 0, failures * fleet.repairable / mission / down, 0.0)
    return Habits(failures, repair_times, np.minimum(down, MOST_FORCED), ending)


def least(values: Array) -> Array:
    """The minimum over the elements. A comparison is faster than `minimum`, which looks for NaN."""
    if len(values) > UNROLLED:
        return values.min()
    return fold(lambda first, second: jnp.where(second < first, second, first), values)


def _family(member: Any) -> Any:
    if type(member).__module__ != Family.__module__:
        return id(member)
    return type(member)


def _picked(members: Sequence[Any], index: Array) -> Distribution:
    first = members[0]
    if isinstance(_family(first), int):
        return first
    columns = {name: np.array([getattr(each, name) for each in members]) for name in first.parameters}
    # A shape that all share stays a scalar, which keeps the fast forms for whole shapes.
    shared = "shape" in columns and np.ptp(columns["shape"]) == 0
    picked = {name: entry(jnp.asarray(column), index) for name, column in columns.items()}
    return type(first)(**picked | ({"shape": first.shape} if shared else {}))


def _like(tree: Any, value: Array) -> Any:
    return jax.tree.map(lambda _: value, tree)
