"""Evaluates a jaxpr equation by equation, on values of any kind."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from jax.extend import core

Kind = TypeVar("Kind")

# The setting that holds the body of each kind of call.
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "closed_call": "call_jaxpr"}


class Interpreter(NamedTuple, Generic[Kind]):
    """`apply` gives an equation's results from its operands, and `constant` stands for an array. Calls are inlined."""

    apply: Callable[[Any, list[Kind]], Sequence[Kind]]
    constant: Callable[[Any], Kind] = lambda array: array

    def call(self, closed: Any, arguments: Sequence[Kind]) -> list[Kind]:
        jaxpr, given = closed.jaxpr, [*map(self.constant, closed.consts), *arguments]
        return self.run(
            jaxpr.eqns, dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True)), jaxpr.outvars
        )

    def run(self, equations: Sequence[Any], inputs: dict[Any, Kind], outputs: Sequence[Any]) -> list[Kind]:
        values = dict(inputs)

        def read(atom: Any) -> Kind:
            return self.constant(np.asarray(atom.val, atom.aval.dtype)) if is_literal(atom) else values[atom]

        for equation in equations:
            given, body = [*map(read, equation.invars)], body_of(equation)
            results = self.call(body, given) if body else self.apply(equation, given)
            values.update(zip(equation.outvars, results, strict=True))
        return [*map(read, outputs)]


def body_of(equation: Any) -> Any:
    """The closed jaxpr that an equation calls, or None."""
    setting = _CALLS.get(equation.primitive.name)
    return setting and equation.params[setting]


def is_literal(atom: Any) -> bool:
    return isinstance(atom, core.Literal)


def bound(equation: Any, *arrays: Any) -> Sequence[Any]:
    primitive = equation.primitive
    results = primitive.bind(*arrays, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]


def first_rows(settings: Any) -> tuple[int, int, int]:
    """The start, end and stride of a `slice` along its first axis."""
    return settings["start_indices"][0], settings["limit_indices"][0], (settings["strides"] or (1,))[0]
