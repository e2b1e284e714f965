"""Splitting and roulette on entering given sets of states (Kioussis and Miller, section 3)."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.engine.randomness import Draws
from jaxrare.errors import InputError
from jaxrare.methods.splitting.problem import Problem
from jaxrare.methods.splitting.tree import MOST_BRANCHES, Fork, rounded_at_random
from jaxrare.systems.process_checks import NUMBER, TRUTH, check_scalar


@dataclass(frozen=True)
class Split:
    """A path that enters the set `where(state)`, or starts in it, goes on as `branches` lighter paths.

    `branches` is a number from 1 on, a function of the time of entry, or None for the method's `branches`. A
    fraction is rounded at random. A path splits on its first entry only, unless `every_entry` is true.
    """

    where: Callable[[Any], Any]
    branches: float | Callable[[Array], Any] | None = None
    every_entry: bool = False

    def __post_init__(self) -> None:
        if self.branches is not None and not _is_function_or_within(self.branches, 1, MOST_BRANCHES):
            raise InputError(
                f"The branches of a Split must be a number from 1 to {MOST_BRANCHES}, or a function of time, "
                f"not {self.branches!r}."
            )


@dataclass(frozen=True)
class Roulette:
    """A path that enters the set `where(state)` goes on with probability `survival`, and then weighs more.

    `survival` is a number above 0 and up to 1, or a function of the time of entry. Every entry counts, but a
    start inside the set does not.
    """

    where: Callable[[Any], Any]
    survival: float | Callable[[Array], Any]

    def __post_init__(self) -> None:
        if not _is_function_or_within(self.survival, 0, 1) or self.survival == 0:
            raise InputError(
                "The survival of a Roulette must be a probability above 0, or a function of time, not "
                f"{self.survival!r}."
            )


class SetMark(NamedTuple):
    """`spent` has a flag for each set: coming to one of its states now would not count as an entry.

    `owed` is the factor by which splits were refused. It is let off later roulettes.
    """

    weight: Array
    owed: Array
    spent: Array


@dataclass(frozen=True)
class SetScheme:
    """Its data is the count for splits that have none. The factors of sets entered together multiply."""

    sets: tuple[Split | Roulette, ...]

    errors = (
        "A Split's function of time gave fewer than 1 branch, or NaN. Make it 1 or more at all times.",
        "A Roulette's function of time gave a survival outside (0, 1]. Keep it above 0 and at most 1.",
    )

    def check(self, problem: Problem) -> None:
        for each in self.sets:
            kind = type(each).__name__
            problem.check(f"{kind}.where", each.where, TRUTH)
            if callable(factor := _factor_of(each)):
                check_scalar(f"{kind}'s function of time", factor, np.float64(0), NUMBER)

    def first_mark(self) -> SetMark:
        spent = jnp.array([isinstance(each, Roulette) for each in self.sets])
        return SetMark(jnp.ones(()), jnp.ones(()), spent)

    def fork(self, mark: SetMark, shown: Any, time: Array, room: Array, draws: Draws, data: Any) -> Fork:
        wanted, error, spent = jnp.ones(()), jnp.int32(0), []
        for index, each in enumerate(self.sets):
            inside, given, splits = each.where(shown), _factor_of(each), isinstance(each, Split)
            enters = inside & ~mark.spent[index]
            factor = jnp.asarray(given(time) if callable(given) else data if given is None else given, float)
            valid = factor >= 1 if splits else (factor > 0) & (factor <= 1)
            error = jnp.where(enters & ~valid, 1 if splits else 2, error)
            wanted *= jnp.where(enters, factor, 1.0)
            once = isinstance(each, Split) and not each.every_entry
            spent.append(inside | mark.spent[index] if once else inside)
        # A roulette that undid a split which never happened would raise the weight without bound.
        eased = jnp.where(wanted < 1, jnp.minimum(wanted * mark.owed, 1.0), wanted)
        # The weight follows the count that is granted, so a refused split costs variance and no bias.
        most = jnp.where(room, MOST_BRANCHES, 1)
        granted = jnp.minimum(eased, most)
        following = SetMark(mark.weight / granted, mark.owed * wanted / granted, jnp.array(spent))
        return Fork(following, rounded_at_random(granted, draws), error, most < eased)

    def mark_of_copy(self, mark: SetMark, last: Array, draws: Draws) -> SetMark:
        return mark

    def weight(self, mark: SetMark) -> Array:
        return mark.weight


def _factor_of(region: Split | Roulette) -> Any:
    return region.branches if isinstance(region, Split) else region.survival


def _is_function_or_within(value: Any, low: float, high: float) -> bool:
    number = isinstance(value, Real) and not isinstance(value, bool)
    return callable(value) or (number and low <= value <= high)
