"""A chain's mean rewards at or up to some times, by sums of terms that are never negative."""

import math
from typing import Any

import numpy as np

from jaxrare.errors import InputError, TooLargeError
from jaxrare.solvers.chain.matrices import dense, diagonal, entries
from jaxrare.watch import tick

_TOLERANCE = 1e-14
# Probability that is still moving is dropped once it could change the first reward by only this share.
_SETTLED = 1e-25
_SWEEP_OVERHEAD = 10_000
_LARGEST_DENSE = 4000
# A dense multiply-add is this many times cheaper than a sparse one.
_DENSE_SPEED = 20
_SERIES_TERMS, _FEWEST_DOUBLINGS = 24, 6
# Squaring stops once the matrix does not change, which seldom takes more than this many doublings.
_USUAL_DOUBLINGS = 80
_SQUARING_ERROR = 1e-11
# With so many times and so few ticks, the Poisson chances are found for all the times at once.
_MANY_TIMES, _FEW_TICKS = 100, 300
_EPSILON = float(np.finfo(float).eps)


class _Uniformised:
    """A chain that `jumps` at the ticks of one clock, `most` of which are expected by the latest time."""

    def __init__(self, rates: Any, latest: float, work: float) -> None:
        self.leaving = rates.sum(axis=1)
        self.fastest = float(self.leaving.max(initial=0.0))
        self.most = most = self.fastest * latest
        if most == math.inf:
            raise InputError(
                f"A rate of {self.fastest:g} overflows over a time of {latest:g}. Lower the largest rates."
            )
        if most:
            self.jumps = rates / self.fastest + diagonal(1 - self.leaving / self.fastest, rates)
            self.sweep, size = len(entries(self.jumps)) + _SWEEP_OVERHEAD, len(self.leaving)
            self.doublings = max(math.ceil(math.log2(most)), 0) + _FEWEST_DOUBLINGS
            self.stepping = (most + 10 * math.sqrt(most)) * self.sweep
            squaring = min(self.doublings, _USUAL_DOUBLINGS) * size**3 / _DENSE_SPEED
            self.squares = size <= _LARGEST_DENSE and most > 1000 and squaring < min(self.stepping, work)

    def beyond(self, work: float) -> TooLargeError:
        return TooLargeError(
            f"The chain's {len(self.leaving):,} states need {self.most:.3g} steps to reach that time, over the limit "
            f"of {work:.0e} operations. Use the method auto, or a shorter time."
        )


def transient(
    rates: Any, start: np.ndarray, rewards: np.ndarray, times: np.ndarray, accumulated: bool, work: float
) -> tuple[np.ndarray, float]:
    """The means by row of `rewards` and time, and the relative error of the first row. `work` caps the operations."""
    chain = _Uniformised(rates, float(times.max()), work)
    if not chain.most:
        return np.outer(rewards @ start, times if accumulated else np.ones(len(times))), _EPSILON
    ticks, unit = chain.fastest * times, chain.fastest if accumulated else 1.0
    if chain.squares:
        chances, totals = _by_squaring(
            dense(chain.jumps), start, rewards, ticks, chain.doublings, accumulated
        )
        return (totals.T if accumulated else rewards @ chances.T) / unit, _SQUARING_ERROR
    # Beyond the budget, a chain is tried only if it may come to rest first.
    if chain.stepping <= work or _is_acyclic(rates):
        sweeps = math.inf if chain.stepping <= work else work / chain.sweep
        readings = _readings(chain.jumps, start, rewards, chain.most, chain.leaving > 0, sweeps)
        if readings is not None:
            if len(ticks) > _MANY_TIMES and chain.most < _FEW_TICKS and not accumulated:
                means = _mean_readings(readings, ticks)
            else:
                means = np.column_stack([_mean_reading(readings, each, accumulated) for each in ticks])
            return means / unit, _stepping_error(len(readings))
    raise chain.beyond(work)


def distribution(rates: Any, start: np.ndarray, time: float, work: float) -> tuple[np.ndarray, float]:
    """The chance of each state at `time`, and their relative error."""
    chain = _Uniformised(rates, time, work)
    if not chain.most:
        return start, _EPSILON
    if chain.squares:
        nothing, ticks = np.zeros((0, len(start))), np.array([chain.most])
        return _by_squaring(dense(chain.jumps), start, nothing, ticks, chain.doublings, False)[0][
            0
        ], _SQUARING_ERROR
    if chain.stepping > work:
        raise chain.beyond(work)
    first, weights = _poisson(chain.most)
    count = first + len(np.trim_zeros(weights, "b"))
    onward, chances, mean = _transposed(chain.jumps), start, np.zeros(len(start))
    for step in range(count):
        if step % 16 == 15:
            tick(step / count)
        if step >= first:
            mean += weights[step - first] * chances
        chances = onward @ chances
    return mean, _stepping_error(count)


def _stepping_error(steps: int) -> float:
    return 1e-12 + 4 * steps * _EPSILON


def _transposed(jumps: Any) -> Any:
    return jumps.T if isinstance(jumps, np.ndarray) else jumps.T.tocsr()


def from_each_start(
    rates: np.ndarray, starts: np.ndarray, rewards: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The means by row of `rewards` and time, where each time has its own row of `starts`. The rates are dense."""
    chain = _Uniformised(rates, float(times.max()), math.inf)
    if chain.most:
        starts = _by_squaring(
            chain.jumps, starts, rewards[:0], chain.fastest * times, chain.doublings, False
        )[0]
    return rewards @ starts.T


def _is_acyclic(rates: Any) -> bool:
    from scipy.sparse import csgraph

    return csgraph.connected_components(rates, connection="strong")[0] == rates.shape[0]


def _poisson(mean: float) -> tuple[int, np.ndarray]:
    """The chances of each number of ticks from the first that is returned, wherever a float can hold them."""
    # Built outwards from the mode, because the usual formula cancels for a large mean.
    mode, reach = int(mean), int(40 * math.sqrt(mean))
    first = max(mode - reach, 0)
    below = np.cumprod(np.arange(mode, first, -1) / mean)[::-1] if mode else np.zeros(0)
    chances = np.concatenate([below, [1.0], np.cumprod(mean / np.arange(mode + 1, mode + reach + 400))])
    return first, chances / chances.sum()


def _readings(
    jumps: Any, start: np.ndarray, rewards: np.ndarray, ticks: float, moving: np.ndarray, sweeps: float
) -> np.ndarray | None:
    """The mean rewards after each tick of uniformisation, until later ones cannot matter. None after `sweeps`."""
    first, weights = _poisson(ticks) if sweeps == math.inf else (2**62, np.zeros(1))
    largest = np.abs(rewards[0]).max()
    remaining = np.cumsum(weights[::-1])[::-1]
    onward = _transposed(jumps)
    readings: list[np.ndarray] = []
    chances, mean = start, 0.0
    while (count := len(readings)) < min(first + len(weights), sweeps):
        readings.append(rewards @ chances)
        if count >= first:
            mean += weights[count - first] * abs(readings[-1][0])
            left = remaining[count - first]
            if (
                count > ticks
                and left < _TOLERANCE
                and left * largest * count <= _TOLERANCE * mean * min(ticks, 1)
            ):
                break
        if count % 16 == 15:
            tick(count / min(ticks + 10 * math.sqrt(ticks), sweeps))
            if chances @ moving * max(largest, 1) <= _SETTLED * abs(readings[-1][0]):
                return np.array([*readings, rewards @ (chances * ~moving)])
        chances = onward @ chances
    return np.array(readings) if sweeps == math.inf else None


def _mean_reading(readings: np.ndarray, ticks: float, accumulated: bool) -> np.ndarray:
    """The last reading stands for all later ones."""
    last = len(readings) - 1
    if ticks - 40 * math.sqrt(ticks) > last:
        return (
            readings[:last].sum(axis=0) + (ticks - last) * readings[last] if accumulated else readings[last]
        )
    first, weights = _poisson(ticks)
    counts = first + np.arange(len(weights))
    if not accumulated:
        return weights @ readings[counts.clip(max=last)]
    sums = np.cumsum(np.vstack([0 * readings[0], readings[:last]]), axis=0)
    return weights @ sums[counts.clip(max=last)] + weights @ (counts - last).clip(0) * readings[last]


def _mean_readings(readings: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    means, chances, most = np.zeros((readings.shape[1], len(ticks))), np.exp(-ticks), ticks.max()
    for count in range(max(len(readings), int(most + 10 * math.sqrt(most)) + 40)):
        means += readings[min(count, len(readings) - 1), :, None] * chances
        chances = chances * ticks / (count + 1)
    return means


def _by_squaring(
    jumps: np.ndarray,
    start: np.ndarray,
    rewards: np.ndarray,
    ticks: np.ndarray,
    doublings: int,
    accumulated: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """By time, the chances of the states and the rewards so far, which are right only if `accumulated`.

    Each time is a short remainder, and then a sum of powers of two times a short step.
    """
    step = math.ldexp(ticks.max(), -doublings)
    # The count of steps may be beyond float64, so its binary digits are taken from the top.
    digits, remainders = np.zeros((doublings + 1, len(ticks)), bool), ticks
    for doubling in reversed(range(doublings + 1)):
        digits[doubling] = remainders >= math.ldexp(step, doubling)
        remainders = remainders - digits[doubling] * math.ldexp(step, doubling)

    def by_series(rows: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factors = np.column_stack([np.exp(-spans), spans[:, None] / np.arange(1, _SERIES_TERMS + 1)])
        weights = np.cumprod(factors, axis=1)
        spells = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
        moved, earned = np.zeros(rows.shape), np.zeros((len(rows), len(rewards)))
        for term in range(_SERIES_TERMS):
            moved += weights[:, term, None] * rows
            if accumulated:
                earned += spells[:, term + 1, None] * (rows @ rewards.T)
            rows = rows @ jumps
        return moved, earned

    chances, totals = by_series(np.broadcast_to(start, (len(ticks), len(jumps))), remainders)
    moves, earned = by_series(np.eye(len(jumps)), np.full(len(jumps), step))
    for doubling in range(doublings + 1):
        tick(doubling / min(doublings, _USUAL_DOUBLINGS))
        # Rounding in the row sums would otherwise double with each squaring.
        moves /= moves.sum(axis=1, keepdims=True)
        now, later = digits[doubling], digits[doubling + 1 :].any(axis=0)
        totals[now] += chances[now] @ earned
        chances[now] = chances[now] @ moves
        if not later.any():
            break
        earned, before, moves = earned + moves @ earned, moves, moves @ moves
        if not accumulated and (np.abs(moves - before) <= _TOLERANCE * moves).all():
            chances[later] = chances[later] @ moves
            break
    return chances, totals
