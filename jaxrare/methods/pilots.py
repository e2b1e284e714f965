"""Tries a walk on a pilot, and picks the cheapest of several samplers. Pilots are no part of an estimate."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxrare.engine.walk import Paths, Walk
from jaxrare.methods.method import Answer
from jaxrare.methods.run import Run
from jaxrare.statistics.moments import Moments

# Below this effective size a variance is mostly luck. A higher bar passes over samplers that would have done.
_TRUSTED_SIZE = 20
# A pilot that must grow aims this far above its goal, so that it seldom has to grow twice.
_MARGIN = 1.5


class PilotSize(NamedTuple):
    """A pilot starts with `fewest` paths and grows until its effective size is `enough`, within `most` paths
    and about `steps` steps. No path may take more than `longest_path`.
    """

    fewest: int
    most: int
    steps: float = math.inf
    enough: float = math.inf
    longest_path: int = 2**62


class Trial(NamedTuple):
    """What the `paths` of a pilot show of one quantity. `variance` is relative; it and `steps` are per path.

    The effective size is (Σ|x|)² / Σx². A pilot `overran` if a path met its step limit or a weight overflowed.
    """

    paths: Paths
    mean: float
    variance: float
    steps: float
    effective_size: float
    overran: bool

    @classmethod
    def of(cls, paths: Paths, quantity: int = 0, known: float = 0.0) -> "Trial":
        """`known` is a part of the answer that needs no sampling, in units of the score."""
        values, exponents = paths.scaled()
        scores, steps = values[quantity : quantity + 1], paths.steps / len(paths.cut)
        if not np.isfinite(scores).all():
            return cls(paths, math.nan, math.inf, steps, 0.0, overran=True)
        exponent = np.broadcast_to(exponents, len(values))[quantity]
        moments, sizes = Moments.of(scores, 0, exponent), np.abs(scores) / (np.abs(scores).max() or 1.0)
        mean = known + float(moments.mean[0])
        counted = moments if known else moments.mantissas
        size = known + float(counted.mean[0])
        variance = (counted.deviation(np.ones(1)) / size) ** 2 if size else math.inf
        effective_size = float(sizes.sum() ** 2 / (sizes**2).sum()) if sizes.any() else 0.0
        return cls(paths, mean, variance, steps, effective_size, bool(paths.cut.any()))

    @property
    def trusted(self) -> bool:
        return self.effective_size >= _TRUSTED_SIZE and not self.overran

    @property
    def cost(self) -> float:
        """The steps that a relative standard error of 1 takes; infinite if the pilot saw too little."""
        return self.variance * self.steps if self.trusted else math.inf


def try_walk(run: Run, walk: Walk, size: PilotSize, quantity: int = 0, known: float = 0.0) -> Trial:
    count = size.fewest
    while True:
        trial = Trial.of(run.pilot(walk, count, min(size.longest_path, run.goal.max_steps)), quantity, known)
        lacking = size.enough / trial.effective_size if trial.effective_size else math.inf
        larger = int(min(count * max(_MARGIN * lacking, 2), size.most, size.steps / trial.steps))
        if trial.overran or lacking <= 1 or larger < 2 * count:
            return trial
        count = larger


@dataclass(frozen=True)
class Candidate:
    """A sampler that `auto` may choose, with its `cost` as in `Trial`."""

    name: str
    reason: str
    cost: float
    sample: Callable[[], Answer]

    def answer(self) -> Answer:
        return self.sample().with_details(chosen=self.name, reason=self.reason)


def cheapest(candidates: Iterable[Candidate], good_cost: float = 0.0) -> Candidate:
    """The first of the cheapest. Each may take a compilation to make, so a `good_cost` ends the search."""
    remaining = iter(candidates)
    best = next(remaining)
    while best.cost > good_cost and (other := next(remaining, None)):
        best = other if other.cost < best.cost else best
    return best
