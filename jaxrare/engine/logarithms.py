"""float64 logarithms that vectorise: XLA's own call the C library one number at a time."""

import math

import jax.numpy as jnp
from jax import Array, lax

_HALF_ROOT_BITS, _ONE_BITS = 0x3FE6A09E667F3BCD, 0x3FF0000000000000
_MANTISSA_BITS, _BIAS = 52, 1023
# The last bits of a float between this and its double count the units above it.
_WHOLE, _WHOLE_BITS = 2.0**52, 0x4330000000000000
_SERIES_TERMS = 10


def log(number: Array) -> Array:
    """Within 2 units in the last place."""
    return _logarithm(number, None)


def log1p(excess: Array) -> Array:
    return _logarithm(1 + excess, excess)


def binary_exponent(number: Array) -> Array:
    """⌊log₂⌋ of a positive number, as a float: −1023 for zero, and 1024 for infinity. No integer is converted."""
    biased = lax.shift_right_logical(lax.bitcast_convert_type(number, jnp.int64), jnp.int64(_MANTISSA_BITS))
    return lax.bitcast_convert_type(biased | _WHOLE_BITS, jnp.float64) - (_WHOLE + _BIAS)


def power_of_two(exponent: Array) -> Array:
    """For a float that is a whole number. Zero or infinity beyond the range."""
    biased = lax.bitcast_convert_type(jnp.clip(exponent, -_BIAS, _BIAS + 1) + (_WHOLE + _BIAS), jnp.int64)
    return lax.bitcast_convert_type(biased << _MANTISSA_BITS, jnp.float64)


def _logarithm(number: Array, excess: Array | None) -> Array:
    # number = 2^power (1 + part), with 1 + part within √2 of 1; log(1 + part) = 2 atanh(part / (2 + part)).
    bits = lax.bitcast_convert_type(number, jnp.int64)
    lifted = bits + (_ONE_BITS - _HALF_ROOT_BITS)
    power = binary_exponent(lax.bitcast_convert_type(lifted, jnp.float64))
    part = lax.bitcast_convert_type((lifted & (2**_MANTISSA_BITS - 1)) + _HALF_ROOT_BITS, jnp.float64) - 1
    if excess is not None:
        part = jnp.where(power == 0, excess, part)
    ratio = part / (2 + part)
    series: Array | float = 0.0
    for term in range(_SERIES_TERMS, 0, -1):
        series = (series + 2 / (2 * term + 1)) * (ratio * ratio)
    found = power * math.log(2) + ratio * (2 + series)
    return jnp.where(
        number > 0, jnp.where(number < jnp.inf, found, number), jnp.where(number == 0, -jnp.inf, jnp.nan)
    )
