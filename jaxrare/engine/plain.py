"""The plain loop: `jax.vmap` of a `lax.while_loop` over one path, on JAX's public interface alone.

It is the tuned loop's reference, and takes over where that cannot run. Lanes wait for their longest path.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.engine.compiling import compiled
from jaxrare.engine.jobs import AbandonedError, Job, require_no_error
from jaxrare.engine.randomness import Draws
from jaxrare.engine.splitmix import derive
from jaxrare.engine.walk import Paths, Score, Walk, Walker, require_same_form

_CPU_LANES, _ACCELERATOR_LANES = 128, 16384
# A call this short lets the host notice Ctrl-C and the time limit.
_STEPS_PER_CALL = 256


class Path(NamedTuple):
    key: Array
    state: Any
    score: Score
    steps: Any = np.int64(0)
    ended: Any = np.False_
    cut: Any = np.False_


def started(walker: Walker, data: Any, key: Array) -> Path:
    first = walker.start(Draws(derive(key, jnp.uint64(0))), data)
    state = jax.tree.map(lambda each: jnp.asarray(each, jnp.result_type(each)), first)
    following, _, score = jax.eval_shape(lambda state: walker.step(state, Draws(key), data), state)
    require_same_form(state, following)
    return Path(key, state, jax.tree.map(jnp.zeros_like, score._replace(age=None)))


def stepped(walker: Walker, data: Any, max_steps: Array, path: Path) -> Path:
    steps = path.steps + 1
    state, ended, score = walker.step(path.state, Draws(derive(path.key, steps.astype(jnp.uint64))), data)
    ended = jnp.asarray(ended if score.error is None else ended | (score.error > 0))
    cut = ~ended & ((steps if score.age is None else score.age) >= max_steps)
    return Path(path.key, state, score._replace(age=None), steps, ended | cut, cut)


def continued(walker: Walker, data: Any, max_steps: Array, path: Path) -> Path:
    pause = path.steps + _STEPS_PER_CALL
    step = partial(stepped, walker, data, max_steps)
    return lax.while_loop(lambda path: ~path.ended & (path.steps < pause), step, path)


class PlainKernel:
    def __init__(self, walk: Walk, device: Any, lanes: int | None = None) -> None:
        self._walk, self._device = walk, device
        self._lanes = lanes or (_CPU_LANES if device.platform == "cpu" else _ACCELERATOR_LANES)
        self._data = jax.device_put(jax.tree.map(np.asarray, walk.data), device)
        leaves, layout = jax.tree.flatten(self._data)
        types = tuple((each.shape, each.dtype) for each in leaves)
        self._start, self._continue = compiled(
            (walk.walker, layout, types, self._lanes, device), self._compile
        )

    def run(self, job: Job, cancelled: Callable[[], bool] = lambda: False) -> Paths:
        groups, cut = [], 0
        for first in range(job.first, job.end, self._lanes):
            # Spare lanes repeat the last path.
            numbers = np.arange(first, first + self._lanes).clip(max=job.end - 1).astype(np.uint64)
            paths = self._start(self._data, jax.device_put(derive(job.key, numbers), self._device))
            while not np.asarray(paths.ended).all():
                if cancelled():
                    raise AbandonedError
                paths = self._continue(self._data, np.int64(job.max_steps), paths)
            wanted = slice(job.end - first)
            groups.append(
                jax.tree.map(lambda each, at=wanted: np.asarray(each)[at], paths._replace(state=None))
            )
            require_no_error(self._walk, groups[-1].score.error)
            job.require_few_cut(cut := cut + int(groups[-1].cut.sum()))
        whole = jax.tree.map(lambda *parts: np.concatenate(parts), *groups)
        return Paths(whole.score, whole.cut, int(whole.steps.sum()))

    def _compile(self) -> tuple[Any, Any]:
        keys = jax.device_put(np.zeros(self._lanes, np.uint64), self._device)
        start = (
            jax.jit(jax.vmap(partial(started, self._walk.walker), (None, 0)))
            .lower(self._data, keys)
            .compile()
        )
        go_on = jax.jit(jax.vmap(partial(continued, self._walk.walker), (None, None, 0)))
        return start, go_on.lower(self._data, np.int64(0), start(self._data, keys)).compile()
