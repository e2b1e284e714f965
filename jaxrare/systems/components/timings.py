"""A list of distributions of which a path evaluates one, chosen by a traced index."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrare.arrays import entry
from jaxrare.deferred import Array, jax, jnp
from jaxrare.systems.distributions import Distribution, Exponential
from jaxrare.systems.stacking import is_built_in

# A quadrature's points lie at cumulative hazards up to this one, closer together early on.
_POINTS, _FURTHEST = 1024, 75.0


class Timings:
    """Each family is evaluated once, on gathered parameters, so the code does not grow with the list.

    An index may be a vector. An entry that is None is never asked for.
    """

    def __init__(self, members: Sequence[Distribution | None]) -> None:
        families: dict[Any, dict[int, Any]] = defaultdict(dict)
        members = members or [None]
        for index, member in enumerate(members):
            if member is not None:
                families[type(member) if is_built_in(member) else id(member)][index] = member
        self._family_of = np.zeros(len(members), np.int8 if len(families) < 128 else np.int32)
        self._families: list[tuple[Any, dict[str, Any]]] = []
        for number, own in enumerate(families.values() or [{0: Exponential(1.0)}]):
            self._family_of[list(own)] = number
            first = next(iter(own.values()))
            columns = {
                name: np.array([own.get(index, first).parameters[name] for index in range(len(members))])
                for name in (first.parameters if is_built_in(first) else ())
            }
            # A parameter that all share stays a number, which keeps the fast forms for whole shapes.
            self._families.append((first, {name: each for name, each in columns.items() if np.ptp(each)}))

    def time_at(self, index: Array, cumulative_hazard: Array) -> Array:
        return self._evaluated("time_at", index, cumulative_hazard)

    def log_density(self, index: Array, time: Array) -> Array:
        return self._evaluated("log_density", index, time)

    def log_survival(self, index: Array, time: Array) -> Array:
        return self._evaluated("log_survival", index, time)

    def hazard(self, index: Array, age: Array) -> Array:
        return self._evaluated("hazard", index, age)

    def remaining(self, index: Array, age: Array, cumulative_hazard: Array) -> Array:
        return self._evaluated("remaining", index, age, cumulative_hazard)

    def _evaluated(self, method: str, index: Array, *arguments: Array) -> Array:
        result = None
        for number, (first, columns) in enumerate(self._families):
            own = {name: entry(column, index) for name, column in columns.items()}
            function = getattr(type(first)(**first.parameters | own) if own else first, method)
            value = (jax.vmap(function) if jnp.ndim(index) and not is_built_in(first) else function)(
                *arguments
            )
            result = (
                value if result is None else jnp.where(entry(self._family_of, index) == number, value, result)
            )
        return jnp.asarray(result, float)


def quadrature(distributions: Sequence[Distribution]) -> tuple[np.ndarray, np.ndarray]:
    """Weights, and each distribution's times in rising order: the mean of f(time) is `f(times) @ weights`."""
    hazards = _FURTHEST * ((np.arange(_POINTS) + 0.5) / _POINTS) ** 3
    weights, (distinct, rows) = np.exp(-hazards) * np.gradient(hazards), without_repeats(distributions)
    if all(isinstance(each, Exponential) for each in distinct):
        times = hazards / np.array([[each.rate] for each in distinct])  # type: ignore[attr-defined]
    else:
        indices = np.repeat(np.arange(len(distinct), dtype=np.int32), _POINTS)
        found = jax.jit(Timings(distinct).time_at)(indices, np.tile(hazards, len(distinct)))
        times = np.asarray(found).reshape(len(distinct), -1)
    return weights / weights.sum(), times[rows]


def without_repeats(distributions: Sequence[Distribution]) -> tuple[list[Distribution], list[int]]:
    """The distinct ones, and where each given one is among them. A user's own may have no hash."""
    keys = [each if is_built_in(each) else id(each) for each in distributions]
    distinct = dict(zip(keys, distributions, strict=True))
    rows = {key: row for row, key in enumerate(distinct)}
    return list(distinct.values()), [rows[key] for key in keys]
