"""The performance asked of a system, as a step function of time."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxrare.deferred import Array, jax, jnp
from jaxrare.engine.devices import float64
from jaxrare.errors import InputError, ModelError
from jaxrare.systems.tracing_errors import traced_shape

_CHECKED_DRAWS = 64
_ROUNDING = 1e-9
_TIE = 2.0**-46
# Times that are typed with few decimals, such as 0.3333, still count as evenly spaced.
EVEN_WITHIN = 1e-3


class Spans(NamedTuple):
    """Steps of a demand in order. Each stands for `repeats` like ones; `before` is the level that it follows."""

    begins: np.ndarray
    lengths: np.ndarray
    levels: np.ndarray
    before: np.ndarray
    repeats: np.ndarray


class Demand:
    """A demand that is `levels[i]` from `times[i]` until the next time.

    Args:
        levels: A number, a vector, or a function that draws them anew for each path from a `jax.random` key.
            The function returns the levels, or a tuple (levels, times).
        times: When each level begins, rising from 0. By default 0, 1, 2 and so on.
        end: When the last level ends; `math.inf` holds it for good. Evenly spaced times need none, and end
            one step after the last. A lone level holds for good.
        periodic: Whether the demand starts again at `end`.
    """

    def __init__(
        self, levels: Any, times: Any = None, *, end: float | None = None, periodic: bool = False
    ) -> None:
        self._draw: Callable[[Array], Any] | None = levels if callable(levels) else None
        self._times = None if times is None else _vector("times", times)
        if self._draw is None:
            self.levels = _vector("levels", levels)[None]
            self.times = self._times_for(self.levels[0])[None]
        else:
            self.levels, self.times = self._examples()
        _check_steps(self.levels, self.times)
        self.end = _even_end(self.times) if end is None else _checked_end(end, self.times)
        self.periodic = bool(periodic) and self.end < math.inf
        if periodic and not self.periodic and self.steps > 1:
            raise ModelError("A periodic demand needs a finite end. Give its period as `end`.")

    @property
    def drawn(self) -> bool:
        """Whether each path has its own demand. `levels` and `times` then hold several examples, not one."""
        return self._draw is not None

    @property
    def steps(self) -> int:
        return self.levels.shape[1]

    def of_path(self, key: Array) -> tuple[Array, Array]:
        """The levels and times that a drawn demand takes for `key`."""
        drawn = self._draw(key) if self._draw else self.levels[0]
        paired = isinstance(drawn, tuple)
        if paired and (len(drawn) != 2 or self._times is not None):
            raise ModelError(
                "A demand function returns the levels, or a tuple (levels, times) if `times` is not given."
            )
        levels = _traced_vector("levels", drawn[0] if paired else drawn)
        return levels, _traced_vector("times", drawn[1] if paired else self._times_for(levels))

    def require_cover(self, time: float) -> None:
        if not self.periodic and self.end < time * (1 - _ROUNDING):
            raise InputError(
                f"The demand ends at {self.end:g}, before the mission does at {time:g}. Shorten the mission, "
                "extend the demand, or repeat it with periodic=True."
            )

    def steps_before(self, time: float) -> int:
        """How many steps of a table begin before `time`, in all periods. One that begins then does not count."""
        periods, rest = divmod(time * (1 - _TIE), self.end) if self.periodic else (0, time * (1 - _TIE))
        return int(periods) * self.steps + int(np.searchsorted(self.times[0], rest))

    def spans(self, start: float, end: float, folded: bool = False) -> Spans:
        """The steps of a table, cut to these times. If `folded`, one period stands for most of the others."""
        first, stop = max(self.steps_before(start) - 1, 0), self.steps_before(end)
        left_out = max((stop - first - 2) // self.steps - 1, 0) if folded else 0
        period, steps = self.end if self.periodic else 0.0, np.arange(first, stop - left_out * self.steps)
        periods, within = np.divmod(steps, self.steps)
        begins = np.maximum(periods * period + self.times[0, within], start)
        lengths = np.maximum(np.diff(begins, append=end - left_out * period), 0.0)
        repeats = np.ones(len(steps))
        repeats[1 : self.steps + 1] += left_out
        levels = self.levels[0, within]
        return Spans(begins, lengths, levels, np.append(levels[:1], levels[:-1]), repeats)

    def _times_for(self, levels: Any) -> np.ndarray:
        return np.arange(len(levels), dtype=float) if self._times is None else self._times

    def _examples(self) -> tuple[np.ndarray, np.ndarray]:
        with float64():
            keys = jax.random.split(jax.random.key(0), _CHECKED_DRAWS)
            traced_shape("demand", self.of_path, keys[0])
            levels, times = jax.jit(jax.vmap(self.of_path))(keys)
        return np.asarray(levels), np.asarray(times)


def _vector(what: str, values: Any) -> np.ndarray:
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        array = np.asarray([None])
    _require_vector(what, array)
    return array.astype(float)


def _traced_vector(what: str, values: Any) -> Array:
    array = jnp.atleast_1d(jnp.asarray(values))
    _require_vector(what, array)
    return array.astype(float)


def _require_vector(what: str, array: Any) -> None:
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size:
        raise ModelError(
            f"A demand's {what} must be a vector of one or more numbers, not {array.dtype} of shape "
            f"{array.shape}."
        )
    # Rounded to 7 digits, a level that equals the performance may come out above it.
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        raise ModelError(f"A demand's {what} are {array.dtype}. Give them as a list, or as NumPy float64.")


def _check_steps(levels: np.ndarray, times: np.ndarray) -> None:
    if levels.shape != times.shape:
        raise ModelError(
            f"The demand has {levels.shape[1]} levels and {times.shape[1]} times. Give one time for the "
            "start of each level, and the end of the last as `end`."
        )
    for what, values in (("level", levels), ("time", times)):
        for row, step in np.argwhere(~np.isfinite(values))[:1]:
            raise ModelError(f"The demand's {what} at index {step} is {values[row, step]}. Make it finite.")
    for row, step in np.argwhere(np.diff(times) <= 0)[:1]:
        raise ModelError(
            f"The demand's times must rise, but {times[row, step]:g} is followed by {times[row, step + 1]:g} "
            f"at index {step + 1}. Sort the steps by time, and give each time once."
        )
    for first in times[times[:, 0] != 0, 0][:1]:
        raise ModelError(f"The demand must start at time 0, not {first:g}. Shift its times, or add a step.")


def evenly_spaced(times: np.ndarray) -> bool:
    steps = np.diff(times)
    return not steps.size or np.allclose(steps, steps.mean(), rtol=EVEN_WITHIN, atol=0)


def _even_end(times: np.ndarray) -> float:
    if times.shape[1] == 1:
        return math.inf
    step = times[0, -1] / (times.shape[1] - 1)
    if not evenly_spaced(times):
        raise ModelError(
            "The demand's times are not evenly spaced, so it is not known when the last level ends. Give "
            "`end`; math.inf holds the last level for good."
        )
    return float(times[0, -1] + step)


def _checked_end(end: Any, times: np.ndarray) -> float:
    if isinstance(end, bool) or not isinstance(end, Real) or not end > times.max():
        raise ModelError(
            f"The demand's end must be a time after its last step at {times.max():g}, not {end!r}."
        )
    return float(end)
