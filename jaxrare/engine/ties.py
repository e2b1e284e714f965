"""Keeps a float equal to itself, where a function compares the two, as in `times == times.min()`.

XLA may compute a value anew for each use, and round it otherwise each time: it fuses a product with a sum, or turns a
quotient into a product, in some uses only. Such a *loose* value is found here, and stored once for all its uses.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from jaxrare.arrays import stored
from jaxrare.engine.equations import Interpreter, bound, first_rows

_COMPARISONS = frozenset(["eq", "ne", "lt", "le", "gt", "ge"])
# Each entry of their results is one of an operand's, but for its sign and its type.
_SELECTIONS = frozenset(
    """abs broadcast_in_dim clamp concatenate convert_element_type copy cummax cummin dynamic_slice dynamic_update_slice
    gather max min neg pad reduce_max reduce_min reshape rev scatter select_n slice sort split
    squeeze stack tile transpose unstack""".split()  # noqa: SIM905
)
_PRODUCTS, _SUMS = frozenset(["mul", "square"]), frozenset(["add", "sub"])
_ROUNDED_ONE_WAY = frozenset(["sqrt", "floor", "ceil", "round", "rem", "sign", "bitcast_convert_type"])
_COMPUTED_ONCE = frozenset(["while", "scan", "cond", "dot_general"])


class Tie(NamedTuple):
    """Both sides of the `comparison` may be copies of the `loose` variable."""

    comparison: Any
    loose: Any


@dataclass(eq=False)
class _Origin:
    """One evaluation of a variable. The calls of a jitted function share its variables."""

    variable: Any


@dataclass(eq=False)
class _Float:
    """The loose values of which this may be a copy, each with the range of its rows or None for all."""

    copies: frozenset[tuple[_Origin, range | None]] = frozenset()
    is_product: bool = False


def traced_with_ties(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
    """The closed jaxpr of a function, and the shapes of its results."""
    closed, outputs = jax.make_jaxpr(function, return_shape=True)(*arguments)
    if not (loose := {each.loose for each in ties_in(closed)}):
        return closed, outputs

    def apply(equation: Any, given: list[Any]) -> Sequence[Any]:
        results = bound(equation, *given)
        # The first barrier is for an accelerator, on which stages are free to fuse.
        return (
            results
            if loose.isdisjoint(equation.outvars)
            else stored(jax.jit(lax.optimization_barrier)(results))
        )

    return jax.make_jaxpr(partial(Interpreter(apply).call, closed))(closed.in_avals), outputs


def ties_in(closed: Any) -> list[Tie]:
    """Those outside the function's own loops and `cond`s."""
    ties: list[Tie] = []

    def apply(equation: Any, given: list[_Float]) -> list[_Float]:
        if equation.primitive.name == "optimization_barrier":
            return given
        # A value is unequal to its very self only if it is NaN.
        if equation.primitive.name in _COMPARISONS and given[0] is not given[1]:
            ties.extend(Tie(equation, each.variable) for each in _shared(*given))
        return [_result(equation, each, given) for each in equation.outvars]

    Interpreter(apply, lambda _: _Float()).call(closed, [_Float() for _ in closed.in_avals])
    return ties


def _result(equation: Any, variable: Any, given: list[_Float]) -> _Float:
    name = equation.primitive.name
    if name in _COMPUTED_ONCE or not jax.dtypes.issubdtype(variable.aval.dtype, np.floating):
        return _Float()
    copies = frozenset().union(*(each.copies for each in given))
    takes_product = any(each.is_product for each in given)
    if name == "slice" and variable.aval.shape:
        rows = range(*first_rows(equation.params))
        copies = frozenset((origin, own or rows) for origin, own in copies)
    if name in _SELECTIONS:
        return _Float(copies, takes_product)
    is_firm = not copies and (not takes_product if name in _SUMS else name in _PRODUCTS | _ROUNDED_ONE_WAY)
    return _Float(frozenset([] if is_firm else [(_Origin(variable), None)]), name in _PRODUCTS)


def _shared(first: _Float, second: _Float) -> set[_Origin]:
    return {
        origin
        for origin, rows in first.copies
        for other, others in second.copies
        if origin is other and (rows is None or others is None or not set(rows).isdisjoint(others))
    }
