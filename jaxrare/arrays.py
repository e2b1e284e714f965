"""Array operations for one-path code, in the forms that XLA runs fastest across lanes.

`stored`, `total`, `entry` and `take` also serve NumPy arrays of many states, one to a row.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from jaxrare.deferred import Array, array_module, jax, jnp, lax

Tree = TypeVar("Tree")

# Longer vectors are folded in blocks, so that compile time does not grow with the model.
UNROLLED = 64
_BLOCK = 16
_LONG_ROW = 12
# Running sums that a processor can add to at once. With one, each addition would wait for the last.
_CHAINS = 4
# Keeps a target below its sum, however the two were rounded.
JUST_UNDER_ONE = 1 - 2.0**-44


def stored(values: Tree) -> Tree:
    """Return `values`, ending a stage of the lane loop: all that was computed so far is computed once.

    XLA otherwise recomputes a cheap-looking producer inside each consumer. Only the top level of a step is
    staged; inside a loop, a `cond`, a `jit` or on an accelerator this changes nothing, so no answer may rest on it.
    """
    return values if isinstance(values, np.ndarray) else lax.optimization_barrier(values)


def fold(
    combine: Callable[[Any, Any], Any], values: Array, part: Callable[..., Array] | None = None
) -> Array:
    """Reduce a non-empty first axis by an associative and commutative function, as elementwise operations.

    `part(start, end, stride)` stands in for slicing `values`, where a slice can be made more cheaply.
    """
    length, part = len(values), part or partial(lax.slice_in_dim, values)
    if length <= UNROLLED:
        terms = [part(index, index + 1, 1) for index in range(length)]
        chains = _CHAINS if length > 2 * _CHAINS else 1
        return reduce(combine, [reduce(combine, terms[first::chains]) for first in range(chains)])[0]
    whole = length - length % _BLOCK
    blocks = reduce(combine, [part(first, whole, _BLOCK) for first in range(_BLOCK)])
    return fold(combine, lax.concatenate([blocks, part(whole, length, 1)], 0) if whole < length else blocks)


def total(values: Array) -> Array:
    """The sum of a vector, in its own type."""
    return values.sum(-1, dtype=values.dtype)


def pick(masses: Array, target: Array) -> Array:
    """The first index at which the running sum of `masses` passes `target`.

    With `target` uniform below their sum this draws an index in proportion to its mass. The result is
    `len(masses)` if the sum never passes the target. `jnp.cumsum` would be forty times slower.
    """
    length = len(masses)
    if length <= UNROLLED:
        seen, passed = jnp.zeros((), masses.dtype), jnp.zeros((), _counter_for(masses.dtype))
        for index in range(length):
            seen = seen + lax.index_in_dim(masses, index, keepdims=False)
            passed = passed + (seen <= target).astype(passed.dtype)
        # Stored, or the count would be converted at every entry.
        return (stored(passed) if length > 4 else passed).astype(jnp.int32)
    whole = length - length % _BLOCK
    columns = [lax.slice_in_dim(masses, first, whole, _BLOCK) for first in range(_BLOCK)]
    sums = stored(jnp.append(reduce(lax.add, columns), total(masses[whole:])))
    block = stored(pick(sums, target))
    left = target - total(jnp.where(lax.iota(jnp.int32, len(sums)) < block, sums, 0))
    if jnp.issubdtype(masses.dtype, jnp.floating):
        # Rounding must not carry the target past the block's last mass.
        left = jnp.clip(left, 0, entry(sums, block) * JUST_UNDER_ONE)
    places = block * _BLOCK + lax.iota(jnp.int32, _BLOCK)
    inner, left = stored((jnp.where(places < length, entry(masses, places), 0), left))
    return jnp.minimum(block * _BLOCK + pick(inner, left), length)


def first_least(values: Array) -> tuple[Array, Array]:
    """The least magnitude in a float64 vector, with its last few bits cleared, and its first position.

    Magnitudes are ordered as their bits, so one integer minimum finds both: the position is kept in those last bits.
    `values == values.min()` may find nothing, as `engine.ties` explains.
    """
    mask = 2 ** (len(values) - 1).bit_length() - 1
    bits = lax.bitcast_convert_type(jnp.abs(values), jnp.int64)
    least = stored((bits & ~mask) | lax.iota(jnp.int64, len(values))).min()
    return lax.bitcast_convert_type(least & ~mask, jnp.float64), (least & mask).astype(jnp.int32)


def _counter_for(dtype: Any) -> Any:
    """A count as wide as the masses needs no packing of vector registers."""
    return np.dtype(f"i{dtype.itemsize}")


def entry(values: Array | np.ndarray, index: Array) -> Any:
    """`values[index]`, with the index clipped to the range: one plain gather."""
    if isinstance(values, np.ndarray) and array_module(index) is np:
        return values.take(index, axis=0, mode="clip")
    return jnp.asarray(values).at[index].get(mode="clip", wrap_negative_indices=False)


def take(values: Any, indices: Sequence[int] | np.ndarray) -> Any:
    """`values[..., indices]` for fixed indices, as a slice where they are evenly spaced: a gather is slower."""
    rows = np.asarray(indices, int)
    steps = np.unique(np.diff(rows))
    if len(rows) and len(steps) <= 1 and (steps > 0).all():
        return values[..., int(rows[0]) : int(rows[-1]) + 1 : int(steps[0]) if len(steps) else 1]
    if isinstance(values, np.ndarray):
        return values[..., rows]
    return values.at[..., rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def with_entry(values: Array, index: Array | np.integer, value: Any) -> Array:
    """A copy of an array with one entry, or row, replaced. A scatter would be far slower."""
    places = lax.iota(jnp.int32, len(values)) == index
    return jnp.where(lax.expand_dims(places, range(1, values.ndim)), value, values).astype(values.dtype)


def with_row(rows: Array, index: Array, row: Array) -> Array:
    """As `with_entry`, but long rows are written in place. An index beyond the end changes nothing."""
    if jnp.size(row) < _LONG_ROW:
        return with_entry(rows, index, row)
    return rows.at[index].set(jnp.asarray(row, rows.dtype), mode="drop", wrap_negative_indices=False)


def row_of(rows: Array, index: Array) -> Array:
    """A row that `with_row` wrote. With an index beyond the end it is of no use, and costs little."""
    if rows[0].size < _LONG_ROW:
        return entry(rows, jnp.where(index < len(rows), index, 0))
    return rows.at[index].get(mode="fill", fill_value=0, wrap_negative_indices=False)


def choose(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two trees of one shape."""
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), if_true, if_false)


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """For each entry of a sorted NumPy vector, how many equal ones come before it."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)
