"""Counter-based random numbers: each is a hash of seed, stream, path, step and its place in the step.

The hash chains the SplitMix64 finaliser once for each of them. One round for path and step together is 7 % faster on a
small chain, but a checkpoint is resumed exactly only while its first paths stay the same, as those of 0.1.0 have.
"""

import math
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl

from jaxrare.engine.splitmix import derive

_HALF = np.uint64(32)
_BITS_OF_ONE = np.float64(1).view(np.uint64)


def stream_key(seed: int, stream: int) -> np.uint64:
    """The key of one independent family of paths."""
    scrambled = derive(np.zeros(1, np.uint64), np.array([seed], np.uint64))
    return derive(scrambled, np.array([stream], np.uint64))[0]


class Draws:
    """The random numbers of one step of one path. Each call gives fresh, independent ones.

    Calls are counted while tracing, so the body of an inner loop gets the same numbers on every turn. Take
    `inner = draws.fork()` before such a loop, and use `inner.at(turn)` inside it.
    """

    def __init__(self, key: Array) -> None:
        self._key = key
        self._used = 0

    def bits(self, shape: tuple[int, ...] = ()) -> Array:
        """Uniform 64-bit words."""
        first, self._used = self._used, self._used + math.prod(shape)
        with np.errstate(over="ignore"):
            return derive(self._key, _counters(shape) + np.uint64(first))

    def uniform(self, shape: tuple[int, ...] = ()) -> Array:
        """Uniform float64 numbers strictly between 0 and 1."""
        # (52 random bits + ½) / 2^52, by way of a float from 1 to 2: AVX2 cannot convert vectors of 64-bit integers.
        fraction = self.bits(shape) >> np.uint64(12)
        return lax.bitcast_convert_type(fraction | _BITS_OF_ONE, jnp.float64) - (1 - 2.0**-53)

    def exponential(self, shape: tuple[int, ...] = ()) -> Array:
        """Exponential numbers of mean 1."""
        return -jnp.log(self.uniform(shape))

    def fork(self) -> "Draws":
        """An independent source."""
        return Draws(self.bits())

    def at(self, index: Any) -> "Draws":
        """The source numbered `index`, which may be traced. Call it on a fork."""
        return Draws(derive(self._key, jnp.asarray(index).astype(jnp.uint64)))

    def key(self) -> Array:
        """A key for `jax.random`, backed by this generator."""
        return jax.random.wrap_key_data(_to_words(self.bits()), impl=_key_implementation())


def _counters(shape: tuple[int, ...]) -> Any:
    return lax.iota(jnp.uint64, math.prod(shape)).reshape(shape) if shape else np.uint64(0)


def _to_words(key: Array) -> Array:
    shifts = lax.iota(jnp.uint64, 2) * _HALF
    return (key[..., None] >> shifts).astype(jnp.uint32)


def _from_words(words: Array) -> Array:
    return words[0].astype(jnp.uint64) | (words[1].astype(jnp.uint64) << _HALF)


@cache
def _key_implementation() -> Any:
    def source(words: Array, purpose: int) -> Draws:
        return Draws(_from_words(words)).at(purpose)

    def random_bits(words: Array, width: int, shape: tuple[int, ...]) -> Array:
        return (source(words, 0).bits(tuple(shape)) >> np.uint64(64 - width)).astype(f"uint{width}")

    return define_prng_impl(
        key_shape=(2,),
        seed=lambda seed: _to_words(seed.astype(jnp.uint64)),
        split=lambda words, shape: _to_words(source(words, 1).bits(tuple(shape))),
        random_bits=random_bits,
        fold_in=lambda words, number: _to_words(source(words, 2).at(number).bits()),
        name="jaxrare_splitmix64",
        tag="smx",
    )
