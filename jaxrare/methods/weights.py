"""Likelihood ratios, and sums of what is earned at them, that cannot underflow.

A number is a factor and a binary logarithm. The factor is a running product, which is folded into the logarithm
whenever it strays far from 1. That is exact, and costs a few operations on bits where a logarithm would cost a
fifth of a chain's step.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrare.engine.logarithms import binary_exponent, power_of_two
from jaxrare.engine.walk import Score

# A factor stays within this power of 2 from 1, so one step's ratio may be as small as 1e-269. Lower would fold
# the weights of ordinary models too, for which the host then takes exponentials.
_WIDEST = 128
_INFINITE = 1023
# A weight is spent at this binary exponent, or this far below that at which the path has earned.
_SPENT, _OUTWEIGHED = -4096, 3 * _WIDEST


class Scaled(NamedTuple):
    """`factor` × 2^`exponent`, which is a whole number in a float."""

    factor: Any
    exponent: Any = 0.0

    @classmethod
    def of_log(cls, log: Array) -> "Scaled":
        is_far = (jnp.abs(log) > _WIDEST * math.log(2)) & jnp.isfinite(log)
        exponent = jnp.where(is_far, jnp.floor(log / math.log(2)), 0.0)
        return cls(jnp.exp(log - exponent * math.log(2)), exponent)

    @property
    def log_scale(self) -> Any:
        """With `factor` as its value, this is the `log_weight` of a `Score`."""
        return self.exponent * math.log(2)

    @property
    def plain(self) -> Array:
        """As a float, for what is immaterial once it is that small."""
        return self.factor * power_of_two(self.exponent)

    def is_spent(self, earned: "Scaled | None" = None) -> Array:
        """Whether a path with this weight can add nothing more. A bias may keep it from ending in any other way."""
        least: Any = _SPENT
        if earned is not None:
            least = jnp.where(earned.factor == 0, _SPENT, earned.exponent - _OUTWEIGHED)
        return (self.factor == 0) | (self.exponent < least)

    def times(self, ratio: Any) -> "Scaled":
        """The running product, for a `ratio` of 0 or more."""
        product = jnp.asarray(self.factor * ratio, float)
        own = binary_exponent(product)
        # Zero, infinity and NaN stay as they are.
        shift = jnp.where((jnp.abs(own) > _WIDEST) & (jnp.abs(own) < _INFINITE), own, 0.0)
        return Scaled(product * power_of_two(-shift), self.exponent + shift)

    def earning(self, amount: Any) -> "Scaled":
        """What `amount` is worth at this weight. Nothing is worth nothing, even at an infinite weight."""
        return Scaled(jnp.where(amount == 0, 0.0, self.factor * amount), self.exponent)

    def plus(self, other: "Scaled") -> "Scaled":
        gap = other.exponent - self.exponent
        rises = (self.factor == 0) | ((gap > 0) & (other.factor != 0))
        shrink = power_of_two(-jnp.abs(gap))
        factor = jnp.where(rises, self.factor * shrink + other.factor, self.factor + other.factor * shrink)
        return Scaled(factor, jnp.where(rises, other.exponent, self.exponent))


def score_of(quantities: Sequence[Scaled]) -> Score:
    return Score(tuple(each.factor for each in quantities), tuple(each.log_scale for each in quantities))
