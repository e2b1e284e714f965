"""Traces a one-path function with its numbers lifted out, so that models of one shape share one kernel."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxrare.engine.equations import is_literal
from jaxrare.engine.ties import traced_with_ties

_LARGEST_EMBEDDED = 4096
# Left in place because XLA simplifies around them.
_PLAIN_NUMBERS = (0.0, 1.0, -1.0, math.inf, -math.inf)
_ASSUMED_LOOP_TURNS = 8
# These work in place, and write only the operand at this position.
_UPDATES = {"dynamic_update_slice": 1, "scatter": 2}
# The custom rule of these is a new object on each trace. It must agree with the body, which stands for both.
_CUSTOM_BODIES = {"custom_jvp_call": "call_jaxpr", "custom_vmap_call": "call"}


@dataclass(frozen=True, eq=False)
class Trace:
    """A jaxpr over (each of `numbers`, `tables`, the function's own arguments), and those first two."""

    jaxpr: Any
    embedded: tuple[np.ndarray, ...]
    numbers: np.ndarray
    tables: tuple[np.ndarray, ...]
    outputs: Any

    @property
    def shape(self) -> Hashable:
        """Equal for traces that differ only in `numbers` and `tables`."""
        return _fingerprint(self.jaxpr), _fingerprint(self.embedded), jax.tree.structure(self.outputs)


def trace(function: Callable[..., Any], *arguments: Any) -> Trace:
    closed, outputs = traced_with_ties(function, *arguments)
    embedded: dict[Any, np.ndarray] = {}
    tables: dict[Any, np.ndarray] = {}
    for variable, constant in zip(closed.jaxpr.constvars, closed.consts, strict=True):
        if jax.dtypes.issubdtype(variable.aval.dtype, jax.dtypes.prng_key):
            raise TypeError("a fixed random key is used; draw from the key that the function is given")
        constant = np.asarray(constant)
        lifted = constant.dtype.kind == "f" or constant.size > _LARGEST_EMBEDDED
        (tables if lifted else embedded)[variable] = constant

    numbers: dict[Any, float] = {}

    def lift(atom: Any) -> Any:
        if not is_literal(atom) or atom.aval.dtype != np.float64 or atom.aval.shape:
            return atom
        if float(atom.val) in _PLAIN_NUMBERS:
            return atom
        variable = core.Var(atom.aval.update(weak_type=False))
        numbers[variable] = float(atom.val)
        return variable

    equations = [each.replace(invars=[lift(atom) for atom in each.invars]) for each in closed.jaxpr.eqns]
    inputs = [*numbers, *tables, *closed.jaxpr.invars]
    whole = closed.jaxpr
    jaxpr = core.Jaxpr(
        [*embedded], inputs, whole.outvars, equations, whole.effects, whole.debug_info.with_unknown_names()
    )
    return Trace(
        jaxpr, tuple(embedded.values()), np.array([*numbers.values()]), tuple(tables.values()), outputs
    )


def operation_count(jaxpr: Any) -> int:
    """Roughly how many numbers one evaluation computes. It sizes batches without consulting a clock."""
    count = 0
    for equation in jaxpr.eqns:
        inner = sum(operation_count(each) for each in core.jaxprs_in_params(equation.params))
        turns = (
            _ASSUMED_LOOP_TURNS if equation.primitive.name == "while" else equation.params.get("length", 1)
        )
        written = (
            [equation.invars[_UPDATES[name]]]
            if (name := equation.primitive.name) in _UPDATES
            else equation.outvars
        )
        count += inner * turns if inner else sum(math.prod(each.aval.shape) for each in written)
    return count


def _fingerprint(item: Any) -> Hashable:
    if isinstance(item, core.Jaxpr | core.ClosedJaxpr):
        jaxpr = getattr(item, "jaxpr", item)
        return _jaxpr_fingerprint(jaxpr), _fingerprint(tuple(getattr(item, "consts", ())))
    if isinstance(item, tuple | list):
        return tuple(_fingerprint(each) for each in item)
    if hasattr(item, "__array__") and not isinstance(item, type):
        array = np.asarray(item)
        return array.dtype.str, array.shape, array.tobytes()
    return item


def _jaxpr_fingerprint(jaxpr: Any) -> Hashable:
    numbered = {variable: index for index, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}
    parts: list[Hashable] = [tuple(variable.aval for variable in numbered)]

    def name(atom: Any) -> Hashable:
        if isinstance(atom, core.Literal):
            return atom.aval, np.asarray(atom.val).tobytes()
        return numbered[atom]

    for equation in jaxpr.eqns:
        settings = equation.params
        if body := _CUSTOM_BODIES.get(equation.primitive.name):
            settings = {body: settings[body]}
        parts.append(
            (equation.primitive, tuple(map(name, equation.invars)), _fingerprint(tuple(settings.items())))
        )
        for variable in equation.outvars:
            numbered[variable] = len(numbered)
    return (*parts, tuple(map(name, jaxpr.outvars)))
