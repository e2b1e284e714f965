"""Likelihood ratios, and sums of what is earned at them, that cannot underflow.

A number is a factor and a binary logarithm. The factor is a running product, which is folded into the logarithm
whenever it strays far from 1. That is exact, and costs a few integer operations where a logarithm would cost a
fifth of a chain's step.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrare.engine.walk import Score

# A factor stays within this power of 2 from 1, so one step's ratio may be as small as 1e-288. Lower would fold
# the weights of ordinary models too, for which the host then takes exponentials.
_WIDEST = 64
_MANTISSA_BITS, _BIAS = 52, 1023


class Scaled(NamedTuple):
    """`factor` × 2^`exponent`."""

    factor: Any
    exponent: Any = 0

    @classmethod
    def of_log(cls, log: Array) -> "Scaled":
        is_far = (jnp.abs(log) > _WIDEST * math.log(2)) & jnp.isfinite(log)
        exponent = jnp.where(is_far, jnp.floor(log / math.log(2)), 0.0)
        return cls(jnp.exp(log - exponent * math.log(2)), exponent.astype(int))

    @property
    def log_scale(self) -> Any:
        """With `factor` as its value, this is the `log_weight` of a `Score`."""
        return self.exponent * math.log(2)

    @property
    def plain(self) -> Array:
        """As a float, for what is immaterial once it is that small."""
        return self.factor * _power_of_two(self.exponent)

    def times(self, ratio: Any) -> "Scaled":
        """The running product, for a `ratio` of 0 or more."""
        bits = lax.bitcast_convert_type(jnp.asarray(self.factor * ratio, float), jnp.int64)
        own = (bits >> _MANTISSA_BITS) - _BIAS
        # Zero, infinity and NaN stay as they are.
        shift = jnp.where((jnp.abs(own) > _WIDEST) & (jnp.abs(own) < _BIAS), own, 0)
        factor = lax.bitcast_convert_type(bits - (shift << _MANTISSA_BITS), jnp.float64)
        return Scaled(factor, self.exponent + shift)

    def earning(self, amount: Any) -> "Scaled":
        """What `amount` is worth at this weight. Nothing is worth nothing, even at an infinite weight."""
        return Scaled(jnp.where(amount == 0, 0.0, self.factor * amount), self.exponent)

    def plus(self, other: "Scaled") -> "Scaled":
        gap = other.exponent - self.exponent
        rises = (self.factor == 0) | ((gap > 0) & (other.factor != 0))
        shrink = _power_of_two(-jnp.abs(gap))
        factor = jnp.where(rises, self.factor * shrink + other.factor, self.factor + other.factor * shrink)
        return Scaled(factor, jnp.where(rises, other.exponent, self.exponent))


def score_of(quantities: Sequence[Scaled]) -> Score:
    return Score(tuple(each.factor for each in quantities), tuple(each.log_scale for each in quantities))


def _power_of_two(exponent: Any) -> Array:
    biased = jnp.clip(jnp.asarray(exponent, jnp.int64) + _BIAS, 0, 2 * _BIAS + 1)
    return lax.bitcast_convert_type(biased << _MANTISSA_BITS, jnp.float64)
