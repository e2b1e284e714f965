"""Applies `jax.vmap` to one equation at a time, so that the lanes never leave the last axis.

Over a whole function, `vmap` moves them to the front at each broadcast, and the CPU then copies and
transposes where it could have vectorised.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.arrays import fold
from jaxrare.engine import logarithms
from jaxrare.engine.equations import Interpreter, bound, first_rows

# The start, end and stride of a slice.
Part = tuple[int, int, int]

_MOST_REMADE = 12
_MOST_IN_TURN = 192
_ELEMENTWISE = frozenset(
    """add sub mul div rem max min pow atan2 nextafter and or xor eq ne lt le gt ge select_n clamp
    shift_left shift_right_logical shift_right_arithmetic convert_element_type not neg abs""".split()  # noqa: SIM905
)
_REDUCTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "reduce_sum": lax.add,
    "reduce_prod": lax.mul,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_or": lax.bitwise_or,
    "reduce_and": lax.bitwise_and,
}


@dataclass(eq=False)
class Value:
    """An array, with a last axis of lanes if it `varies`.

    `remake(part)` makes a slice of a vector from slices of its operands, in `cost` operations. XLA would
    write the whole vector to memory before slicing it, where this way a sum stays in registers.
    """

    array: Any
    varies: bool
    remake: Callable[[Part], "Value"] | None = None
    cost: int = 0
    slices: dict[Part, "Value"] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return jnp.shape(self.array)[: -1 if self.varies else None]

    def on_lanes(self, lanes: int) -> Array:
        return _widened(self, self.shape, lanes)

    def sliced(self, part: Part) -> "Value":
        """A slice of a vector; a scalar stands for every slice of itself."""
        if self.shape in ((), (1,)):
            return self
        if part not in self.slices:
            made = (
                self.remake(part) if self.remake else Value(lax.slice_in_dim(self.array, *part), self.varies)
            )
            self.slices[part] = made
        return self.slices[part]


def evaluate(
    equations: Sequence[Any], inputs: dict[Any, Value], outputs: Sequence[Any], lanes: int
) -> list[Value]:
    return Interpreter(partial(_apply, lanes=lanes), partial(Value, varies=False)).run(
        equations, inputs, outputs
    )


def _apply(equation: Any, given: list[Value], lanes: int) -> list[Value]:
    name, settings = equation.primitive.name, equation.params
    if not any(each.varies for each in given):
        return [Value(each, False) for each in bound(equation, *(each.array for each in given))]
    if name in _ELEMENTWISE:
        return [_elementwise(equation, given, lanes)]
    results = _RULES[name](given, settings, lanes) if name in _RULES else None
    if name in _REDUCTIONS and len(given[0].shape) == 1 and settings["axes"] and given[0].shape[0]:
        results = [
            Value(fold(_REDUCTIONS[name], given[0].array, lambda *part: given[0].sliced(part).array), True)
        ]
    if results is None:
        axes = tuple(-1 if each.varies else None for each in given)
        mapped = jax.vmap(partial(bound, equation), axes, -1)(*(each.array for each in given))
        results = [Value(each, True) for each in mapped]
    return results


def _elementwise(equation: Any, given: list[Value], lanes: int) -> Value:
    shape = np.broadcast_shapes(*(each.shape for each in given))
    result = Value(bound(equation, *(_widened(each, shape, lanes) for each in given))[0], True)
    cost = 1 + sum(each.cost for each in given)
    if len(shape) == 1 and cost <= _MOST_REMADE:
        result.cost = cost
        result.remake = lambda part: _elementwise(equation, [each.sliced(part) for each in given], lanes)
    return result


def _slice(given: list[Value], settings: Any, lanes: int) -> list[Value] | None:
    if len(given[0].shape) != 1 or given[0].shape[0] < 2:
        return None
    part = first_rows(settings)
    return [given[0].sliced(part)] if len(range(*part)) else None


def _broadcast_in_dim(given: list[Value], settings: Any, lanes: int) -> list[Value]:
    def spread(shape: tuple[int, ...]) -> Value:
        axes = (*settings["broadcast_dimensions"], len(shape))
        return Value(lax.broadcast_in_dim(given[0].array, (*shape, lanes), axes), True)

    result = spread(settings["shape"])
    if len(result.shape) == 1 and not given[0].shape:
        result.remake = lambda part: spread((len(range(*part)),))
    return [result]


def _reshape(given: list[Value], settings: Any, lanes: int) -> list[Value] | None:
    if settings["dimensions"] is not None:
        return None
    return [Value(lax.reshape(given[0].array, (*settings["new_sizes"], lanes)), True)]


def _vectorised(function: Callable[[Array], Array]) -> Callable[[list[Value], Any, int], list[Value] | None]:
    def rule(given: list[Value], settings: Any, lanes: int) -> list[Value] | None:
        return [Value(function(given[0].array), True)] if given[0].array.dtype == np.float64 else None

    return rule


def _gather(given: list[Value], settings: Any, lanes: int) -> list[Value] | None:
    """With the same indices on every lane, whole rows of lanes are copied."""
    (operand, indices), numbers = given, settings["dimension_numbers"]
    is_one_row = indices.shape == (1,) and numbers.start_index_map == numbers.collapsed_slice_dims == (0,)
    is_whole = settings["slice_sizes"][1:] == operand.shape[1:] != ()
    if (
        is_one_row
        and is_whole
        and operand.varies
        and settings["mode"].name == "FILL_OR_DROP"
        and lanes <= _MOST_IN_TURN
    ):
        rows = jnp.full((1, *operand.shape[1:], lanes), settings["fill_value"], operand.array.dtype)
        return [Value(_copied(operand.array, rows, indices.on_lanes(lanes)[0], is_write=False)[0], True)]
    if indices.varies or numbers.operand_batching_dims:
        return None
    last = len(numbers.offset_dims) + len(indices.shape) - 1
    numbers = numbers._replace(offset_dims=(*numbers.offset_dims, last))
    sizes, mode, fill = (*settings["slice_sizes"], lanes), settings["mode"], settings["fill_value"]
    return [Value(lax.gather(operand.array, indices.array, numbers, sizes, mode=mode, fill_value=fill), True)]


def _scatter(given: list[Value], settings: Any, lanes: int) -> list[Value] | None:
    """A single kernel can hold no scatter."""
    rows, indices, row = given
    is_one_row = indices.shape == (1,) and settings["dimension_numbers"].scatter_dims_to_operand_dims == (0,)
    if (
        lanes > _MOST_IN_TURN
        or not is_one_row
        or row.shape != rows.shape[1:]
        or settings["mode"].name == "CLIP"
    ):
        return None
    new, places = row.on_lanes(lanes)[None], indices.on_lanes(lanes)[0]
    return [Value(_copied(new, rows.on_lanes(lanes), places, is_write=True), True)]


def _copied(source: Array, target: Array, places: Array, is_write: bool) -> Array:
    """The lanes in turn write their one row to its place, or read it from there, if that is in range."""
    count, sizes = len(target if is_write else source), (1, *source.shape[1:-1], 1)

    def copy(lane: Array, target: Array) -> Array:
        place = lax.dynamic_index_in_dim(places, lane, keepdims=False, allow_negative_indices=False).astype(
            jnp.int32
        )

        def copied(zero: Array, target: Array) -> Array:
            # Unless the slice depends on the turn, XLA takes it before the loop, for every lane.
            near, far = ((row, *[np.int32(0)] * (source.ndim - 2), lane) for row in (zero, place + zero))
            own = lax.dynamic_slice(source, near if is_write else far, sizes, allow_negative_indices=False)
            return lax.dynamic_update_slice(
                target, own, far if is_write else near, allow_negative_indices=False
            )

        # A loop of one turn or none, since XLA would copy the array for a `cond`.
        return lax.fori_loop(np.int32(0), ((place >= 0) & (place < count)).astype(jnp.int32), copied, target)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(places)), copy, target)


def _squeeze(given: list[Value], settings: Any, lanes: int) -> list[Value]:
    return [Value(lax.squeeze(given[0].array, settings["dimensions"]), True)]


def _concatenate(given: list[Value], settings: Any, lanes: int) -> list[Value]:
    return [Value(lax.concatenate([each.on_lanes(lanes) for each in given], settings["dimension"]), True)]


_RULES: dict[str, Callable[[list[Value], Any, int], list[Value] | None]] = {
    "slice": _slice,
    "broadcast_in_dim": _broadcast_in_dim,
    "reshape": _reshape,
    "squeeze": _squeeze,
    "gather": _gather,
    "scatter": _scatter,
    "log": _vectorised(logarithms.log),
    "log1p": _vectorised(logarithms.log1p),
    "concatenate": _concatenate,
}


def _widened(value: Value, shape: tuple[int, ...], lanes: int) -> Array:
    if value.varies and value.shape == shape:
        return value.array
    axes = (*range(len(value.shape)), *([len(shape)] if value.varies else []))
    return lax.broadcast_in_dim(value.array, (*shape, lanes), axes)
