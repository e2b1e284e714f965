"""The SplitMix64 generator (Steele, Lea and Flood, 2014), as a hash."""

from typing import Any

import numpy as np

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)), (np.uint64(27), np.uint64(0x94D049BB133111EB)))


def skipped(key: Any, count: Any) -> Any:
    """The seed of the same generator after `count` outputs."""
    return key + count * _GOLDEN


def derive(key: Any, index: Any) -> Any:
    """The `index`th output of the generator seeded with `key`, for NumPy or JAX arrays of uint64."""
    mixed = skipped(key, index) + _GOLDEN
    for shift, multiplier in _ROUNDS:
        mixed = (mixed ^ (mixed >> shift)) * multiplier
    return mixed ^ (mixed >> np.uint64(31))
