"""The scores of a batch on an accelerator: a table with a row for each path, which is reduced where it lies."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.engine.lanes import CUT, Row
from jaxrare.engine.walk import PLAIN_EXPONENT, Paths, Score
from jaxrare.statistics.moments import SMALLEST_SCALE, TAIL_LENGTH, Moments

_NO_POWER = -(2**30)


class Table(NamedTuple):
    """The first so many `rows` hold `paths`, and the rest are zero."""

    rows: Row
    paths: int
    steps: int
    cut: int


class TabledPaths:
    """Stands in for `Paths`.

    Its moments are found on the device. To read anything else, such as `scores`, copies every path.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables = tables
        self.steps, self.cut_count = sum(each.steps for each in tables), sum(each.cut for each in tables)

    def moments(self) -> Moments | None:
        found = []
        for table in self._tables:
            is_finite, *fields = jax.device_get(summary_of(table.rows.score, table.paths))
            if not is_finite:
                return None
            found.append(Moments(table.paths, *fields))
        return reduce(Moments.merged, found)

    @cached_property
    def listed(self) -> Paths:
        def joined(*columns: Array) -> np.ndarray:
            return np.concatenate(
                [np.asarray(own)[: each.paths] for own, each in zip(columns, self._tables, strict=True)]
            )

        whole = jax.tree.map(joined, *(each.rows for each in self._tables))
        return Paths(whole.score, whole.status == CUT, self.steps)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.listed, name)


@jax.jit
def summary_of(scores: Score, count: Array) -> tuple[Array, ...]:
    """Whether all is finite, and the fields of `Moments`, for a table whose rows from `count` on are zero."""
    values, exponent = _weighted(scores)
    sizes, inside = jnp.abs(values), jnp.arange(values.shape[1]) < count
    tail = lax.top_k(jnp.pad(sizes, ((0, 0), (0, TAIL_LENGTH))), TAIL_LENGTH)[0][:, ::-1]
    scale = jnp.ldexp(0.5, jnp.frexp(jnp.maximum(tail[:, -1], SMALLEST_SCALE))[1])
    centre = (values / scale[:, None]).sum(axis=1) / count
    centred = jnp.where(inside, values / scale[:, None] - centre[:, None], 0.0)
    products, cubes = centred @ centred.T, (centred**3).sum(axis=1)
    hits, least = (sizes > 0).sum(axis=1), jnp.where(sizes > 0, sizes, jnp.inf).min(axis=1)
    return jnp.isfinite(values).all(), scale, centre, products, cubes, hits, least, tail, exponent


def _weighted(scores: Score) -> tuple[Array, Array]:
    """As `Paths.scaled`."""
    values, logs = jnp.atleast_2d(jnp.asarray(scores.value, float)), scores.log_weight
    logs = logs if isinstance(logs, tuple) else (logs,) * len(values)
    logs = jnp.stack([jnp.zeros(values.shape[1]) if each is None else each for each in logs])
    whole = jnp.where(jnp.isfinite(logs), jnp.rint(logs / math.log(2)), 0.0)
    fractions, powers = jnp.frexp(jnp.where(values == 0, 0.0, values * jnp.exp(logs - whole * math.log(2))))
    powers = powers + whole.clip(_NO_POWER, -_NO_POWER).astype(int)
    highest = jnp.where(fractions != 0, powers, _NO_POWER).max(axis=1)
    exponent = jnp.where((jnp.abs(highest) > PLAIN_EXPONENT) & (highest > _NO_POWER), highest, 0)
    return jnp.ldexp(fractions, powers - exponent[:, None]), exponent
