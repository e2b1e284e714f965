"""A function of one state, compiled for NumPy arrays with a state to a row."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from jaxrare.engine.compiling import CPU_OPTIONS, compiled
from jaxrare.engine.fallback import tuned_or_plain
from jaxrare.watch import stage

_ROWS = 192
# What a row is taken to cost where its trace cannot be read.
_USUAL_OPERATIONS = 1000


class CompiledRows:
    """Takes at most `size` rows like `examples`. It runs on the CPU, where the solvers' sparse algebra is."""

    def __init__(self, function: Callable[..., Any], size: int, *examples: Any) -> None:
        self._function, self._size, self._examples = function, size, examples
        self._compiled: Any = None

    @cached_property
    def operations(self) -> int:
        """The same in either loop, since it decides how far a chain is explored."""
        with stage("compiling"):
            traced = jax.make_jaxpr(self._function)(*self._examples)
        try:
            from jaxrare.engine.tracing import operation_count

            return operation_count(traced.jaxpr)
        except (AttributeError, ImportError):
            return _USUAL_OPERATIONS

    def __call__(self, *arrays: np.ndarray) -> Any:
        count, size = len(arrays[0]), self._size
        padded = [
            each if count == size else each.take(np.arange(size), axis=0, mode="clip") for each in arrays
        ]
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            if self._compiled is None:
                with stage("compiling"):
                    self._compiled = tuned_or_plain(
                        partial(_tuned, self._function, padded),
                        lambda: jax.jit(jax.vmap(self._function)).lower(*padded).compile(),
                    )
            return jax.tree.map(lambda each: np.asarray(each)[:count], self._compiled(*padded))


def _tuned(function: Callable[..., Any], arrays: list[np.ndarray]) -> Callable[..., Any]:
    """Functions that differ only in their numbers share one kernel, so that a sweep compiles once."""
    from jaxrare.engine.staging import over_rows
    from jaxrare.engine.tracing import trace

    traced = trace(function, *(jax.ShapeDtypeStruct(each.shape[1:], each.dtype) for each in arrays))
    key, constants = (traced.shape, len(arrays[0])), jax.device_put((traced.numbers, traced.tables))

    def over_all(constants: Any, *arrays: Any) -> Any:
        given = *constants[0], *constants[1]
        results = over_rows(partial(jax.core.eval_jaxpr, traced.jaxpr, traced.embedded, *given))(*arrays)
        return jax.tree.unflatten(jax.tree.structure(traced.outputs), results)

    kernel = compiled(key, lambda: jax.jit(over_all).lower(constants, *arrays).compile(CPU_OPTIONS))
    return partial(kernel, constants)


def over_states(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """The values of a function that is wanted only once, for any number of rows above none."""
    rows = CompiledRows(function, _ROWS, *(each[0] for each in arrays))
    spans = (slice(first, first + _ROWS) for first in range(0, len(arrays[0]), _ROWS))
    return np.concatenate([rows(*(each[span] for each in arrays)) for span in spans])
