"""Cuts a one-path jaxpr into stages, and runs each over all lanes before the next."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from jaxrare.engine.mapping import Value, evaluate
from jaxrare.engine.single_kernel import as_single_kernel
from jaxrare.engine.ties import traced_with_ties

_CHEAP = frozenset(
    """add sub mul neg max min and or not eq ne lt le gt ge select_n convert_element_type
    broadcast_in_dim reshape squeeze slice""".split()  # noqa: SIM905
)
_MOST_REPEATED = 6


@dataclass(frozen=True)
class Stage:
    """Equations between two calls of `arrays.stored`, and the variables that enter and leave them."""

    equations: list[Any]
    inputs: list[Any]
    outputs: list[Any]


class StagedFunction:
    """A jaxpr whose last `lane_inputs` inputs differ from lane to lane."""

    def __init__(self, jaxpr: Any, lane_inputs: int) -> None:
        self._jaxpr = jaxpr
        self._varying = set(jaxpr.invars[-lane_inputs:])
        self._stages = self._cut()

    @cached_property
    def bytes_per_lane(self) -> int:
        """The size of all that the stages keep in memory."""
        return _bytes(
            {each for stage in self._stages for each in (*stage.inputs, *_variables(stage.outputs))}
            & self._varying
        )

    @cached_property
    def widest_bytes(self) -> int:
        """The size of one lane's largest value, which XLA may write out before it reduces it."""
        return max(_bytes({each}) for each in self._varying)

    @cached_property
    def size(self) -> int:
        """Roughly how much code the stages before the last make."""
        return sum(_size(each.equations) for each in self._stages[:-1])

    def __call__(self, arguments: Sequence[Any], lanes: int, always: Array | None) -> list[Array]:
        """Evaluate on the jaxpr's constants and inputs.

        `always` is a true value that XLA cannot fold. A `cond` on it keeps each stage from fusing with the
        next; with None they may fuse.
        """
        values = self._named(arguments)
        return self._finished(self._through(self._stages[:-1], values, lanes, always), lanes)

    def early(
        self, arguments: Sequence[Any], lanes: int, count: Array, kernels: int
    ) -> tuple[list[Array], Array]:
        """What the last stage reads of the others, which are cut into so many `kernels` of about one size.

        `count` is not negative. It is passed through each kernel and returned, which keeps them in order.
        """
        values, stages = self._named(arguments), self._stages[:-1]
        sizes = np.cumsum([_size(each.equations) for each in stages])
        for _, numbered in itertools.groupby(
            enumerate(stages), lambda each: (sizes[each[0]] - 1) * kernels // sizes[-1]
        ):
            numbers, own = zip(*numbered, strict=True)
            made = [name for each in own for name in each.outputs]
            inputs = [*dict.fromkeys(name for each in own for name in each.inputs if name not in made)]
            wanted = {name for each in self._stages[numbers[-1] + 1 :] for name in each.inputs}
            outputs = [name for name in made if name in wanted]
            run = as_single_kernel(
                partial(self._part, own, inputs, outputs, lanes), lambda count, *_: count < 0
            )
            results, count = run(count, [values[name] for name in inputs], None)
            values.update(zip(outputs, results, strict=True))
        return [values[name] for name in self._handed_on], count

    def last(self, arguments: Sequence[Any], early: Sequence[Array], lanes: int) -> list[Array]:
        """The results, given what `early` gave."""
        return self._finished(self._named(arguments) | dict(zip(self._handed_on, early, strict=True)), lanes)

    @cached_property
    def _handed_on(self) -> list[Any]:
        given = {*self._jaxpr.constvars, *self._jaxpr.invars}
        return [each for each in self._stages[-1].inputs if each not in given]

    def _named(self, arguments: Sequence[Any]) -> dict[Any, Any]:
        return dict(zip([*self._jaxpr.constvars, *self._jaxpr.invars], arguments, strict=True))

    def _part(
        self,
        stages: Sequence[Stage],
        inputs: list[Any],
        outputs: list[Any],
        lanes: int,
        count: Array,
        given: list[Any],
        _: None,
    ) -> tuple[list[Array], Array]:
        values = self._through(stages, dict(zip(inputs, given, strict=True)), lanes, count >= 0)
        return [values[each] for each in outputs], count

    def _through(
        self, stages: Sequence[Stage], values: dict[Any, Any], lanes: int, always: Array | None
    ) -> dict[Any, Any]:
        for stage in stages:
            run, given = self._mapped(stage, lanes), [values[each] for each in stage.inputs]
            results = run(*given) if always is None else lax.cond(always, run, _blank(stage, lanes), *given)
            values.update(zip(stage.outputs, results, strict=True))
        return values

    def _finished(self, values: dict[Any, Any], lanes: int) -> list[Array]:
        return self._mapped(self._stages[-1], lanes)(*(values[each] for each in self._stages[-1].inputs))

    def _mapped(self, stage: Stage, lanes: int) -> Callable[..., list[Array]]:
        def run(*arrays: Any) -> list[Array]:
            inputs = {
                name: Value(each, name in self._varying)
                for name, each in zip(stage.inputs, arrays, strict=True)
            }
            return [each.on_lanes(lanes) for each in evaluate(stage.equations, inputs, stage.outputs, lanes)]

        return run

    def _cut(self) -> list[Stage]:
        equations, run_of, marked, results = self._runs()
        repeated = self._worth_repeating(equations, marked)

        def stage(run: int, outputs: list[Any]) -> Stage:
            # What is the same on all lanes is repeated too, so that XLA can still fold it.
            own = [
                each
                for each, place in zip(equations, run_of, strict=True)
                if place in (None, run) or (place < run and each.outvars[0] in repeated)
            ]
            return _needed(own, outputs)

        stages = [stage(max((each for each in run_of if each is not None), default=0), results)]
        wanted = set(stages[0].inputs)
        for run in sorted({each for each in run_of if each is not None}, reverse=True)[1:]:
            made = (
                each
                for equation, place in zip(equations, run_of, strict=True)
                if place == run
                for each in equation.outvars
            )
            if outputs := [each for each in made if each in wanted]:
                stages.append(stage(run, outputs))
                wanted.update(stages[-1].inputs)
        return stages[::-1]

    def _runs(self) -> tuple[list[Any], list[int | None], set[Any], list[Any]]:
        """The equations without their markers, each one's stage (None if it does not vary), the marked
        variables, and the results.
        """
        aliases: dict[Any, Any] = {}
        equations, run_of, run = [], [], 0

        def original(atom: Any) -> Any:
            return aliases.get(atom, atom) if isinstance(atom, core.Var) else atom

        for equation in self._jaxpr.eqns:
            equation = equation.replace(invars=[original(each) for each in equation.invars])
            if equation.primitive.name == "optimization_barrier":
                aliases.update(zip(equation.outvars, equation.invars, strict=True))
                run += 1
                continue
            varies = not self._varying.isdisjoint(_variables(equation.invars))
            self._varying.update(equation.outvars if varies else ())
            equations.append(equation)
            run_of.append(run if varies else None)
        # A stage before the last is a `cond`, which copies an array that it would update in place.
        last: set[Any] = set()
        for index, equation in enumerate(equations):
            is_late = _updates_input(equation, self._jaxpr) or not last.isdisjoint(
                _variables(equation.invars)
            )
            if is_late and run_of[index] is not None:
                run_of[index] = run
                last.update(equation.outvars)
        return (
            equations,
            run_of,
            set(_variables(aliases.values())),
            [original(each) for each in self._jaxpr.outvars],
        )

    def _worth_repeating(self, equations: Sequence[Any], marked: set[Any]) -> set[Any]:
        """Vectors that take a few operations to make from smaller ones, such as rates from counts of units."""
        recipes: dict[Any, tuple[set[Any], int]] = {}
        for equation in equations:
            if not _is_cheap(equation) or len(equation.outvars) != 1:
                continue
            (result,) = equation.outvars
            parts = [
                recipes.get(each, ({each}, 0))
                for each in _variables(equation.invars)
                if each in self._varying
            ]
            sources, cost = set().union(*(each for each, _ in parts)), 1 + sum(each for _, each in parts)
            small = _bytes(sources) <= _bytes([result]) and math.prod(result.aval.shape) > 1
            if (
                parts
                and (small or _is_test_of_wide(result, sources))
                and cost <= _MOST_REPEATED
                and result not in marked
            ):
                recipes[result] = sources, cost
        return set(recipes)


def _is_test_of_wide(result: Any, sources: set[Any]) -> bool:
    """A flag that is stored takes a byte, and to widen that for selecting floats costs more than the test."""
    return result.aval.dtype == bool and all(
        each.aval.dtype.itemsize == 8 and not each.aval.shape for each in sources
    )


def _updates_input(equation: Any, jaxpr: Any) -> bool:
    return (
        equation.primitive.name == "scatter"
        and equation.invars[0].aval.ndim > 1
        and equation.invars[0] in jaxpr.invars
    )


def _is_cheap(equation: Any) -> bool:
    if equation.primitive.name == "jit":
        return all(map(_is_cheap, equation.params["jaxpr"].eqns))
    return equation.primitive.name in _CHEAP


def _needed(equations: list[Any], outputs: list[Any]) -> Stage:
    needed, kept = dict.fromkeys(_variables(outputs)), []
    for equation in reversed(equations):
        if equation.effects or any(each in needed for each in equation.outvars):
            kept.append(equation)
            for each in equation.outvars:
                needed.pop(each, None)
            needed.update(dict.fromkeys(_variables(equation.invars)))
    return Stage(kept[::-1], list(needed), outputs)


def _size(equations: Iterable[Any]) -> int:
    return sum(1 + sum(_size(own.eqns) for own in core.jaxprs_in_params(each.params)) for each in equations)


def _variables(atoms: Iterable[Any]) -> list[Any]:
    return [each for each in atoms if isinstance(each, core.Var)]


def _bytes(variables: Iterable[Any]) -> int:
    return sum(math.prod(each.aval.shape) * each.aval.dtype.itemsize for each in variables)


def _blank(stage: Stage, lanes: int) -> Callable[..., list[Array]]:
    return lambda *_: [jnp.zeros((*each.aval.shape, lanes), each.aval.dtype) for each in stage.outputs]


def over_rows(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jax.vmap(function)` on arrays, but staged and with the rows as lanes. For the CPU, under `jit`."""

    def mapped(*arrays: Array) -> Any:
        one = [jax.ShapeDtypeStruct(each.shape[1:], each.dtype) for each in arrays]
        closed, outputs = traced_with_ties(function, *one)
        first = arrays[0].ravel()[0]
        turned = [jnp.moveaxis(each, 0, -1) for each in arrays]
        # True, but only for someone who knows about logarithms.
        always = ~(jnp.log1p(jnp.abs(first.astype(float))) < 0)
        turned = lax.cond(always, lambda: turned, lambda: [jnp.zeros_like(each) for each in turned])
        results = StagedFunction(closed.jaxpr, len(arrays))([*closed.consts, *turned], len(arrays[0]), always)
        return jax.tree.unflatten(
            jax.tree.structure(outputs), [jnp.moveaxis(each, -1, 0) for each in results]
        )

    return mapped
