"""Many means over one mean, from mergeable sums. Unlike `Moments`, it costs in proportion to their number."""

from typing import Any, NamedTuple

import numpy as np


class Ratios(NamedTuple):
    """Sums over paths of a base x, and of each of some quantities y. Both are of moderate size."""

    base: float
    base_squares: float
    sums: Any
    squares: Any
    products: Any

    @classmethod
    def of(cls, base: np.ndarray, values: np.ndarray) -> "Ratios":
        """`values` is by path and quantity."""
        base, values = np.asarray(base, float), np.asarray(values, float)
        squares, products = np.einsum("pq,pq->q", values, values), np.einsum("p,pq->q", base, values)
        return cls(float(base.sum()), float(np.square(base).sum()), values.sum(axis=0), squares, products)

    def merged(self, other: "Ratios") -> "Ratios":
        return Ratios(*(own + theirs for own, theirs in zip(self, other, strict=True)))

    @property
    def values(self) -> np.ndarray:
        return self.sums / self.base

    @property
    def errors(self) -> np.ndarray:
        """By the delta method."""
        ratios = self.values
        scatter = self.squares - 2 * ratios * self.products + ratios**2 * self.base_squares
        return np.sqrt(np.maximum(scatter, 0.0)) / abs(self.base)

    @property
    def resolution(self) -> float:
        """The share of the base that one path of usual weight carries. A smaller share may not have been met."""
        return self.base_squares / self.base**2
