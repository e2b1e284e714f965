"""Mergeable moments of paths' scores, scaled so that neither the scores nor their squares underflow."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

TAIL_LENGTH = 256
SMALLEST_SCALE = 2.0**-1022


@dataclass(frozen=True)
class Moments:
    """A summary of `count` paths, with one entry (or row) for each quantity that they score.

    `centre`, `products` and `cubes` are the mean and the centred sums of the scores over `scale`. `tail`
    holds the largest absolute scores in rising order, and `least` the smallest that is not zero.

    `scale`, `tail` and `least` are in units of 2^`exponent`, which is 0 unless the scores are near the ends of a
    float's range or beyond. `mean` and `deviation` are plain numbers; those of `mantissas` cannot underflow.
    """

    count: int
    scale: np.ndarray
    centre: np.ndarray
    products: np.ndarray
    cubes: np.ndarray
    hits: np.ndarray
    least: np.ndarray
    tail: np.ndarray
    exponent: Any = 0

    @classmethod
    def of(cls, scores: np.ndarray, zeros: int = 0, exponent: Any = 0) -> "Moments":
        """Summarise an array shaped [quantity, path] in units of 2^`exponent`, and `zeros` more paths of nothing."""
        count, sizes = scores.shape[1] + zeros, np.abs(scores)
        tail, hits = _largest(sizes), np.array([np.count_nonzero(row > 0) for row in sizes])
        scale = np.ldexp(0.5, np.frexp(np.maximum(tail[:, -1], SMALLEST_SCALE))[1])
        scaled = scores * (1 / scale)[:, None]
        centre = scaled.sum(axis=1) / count
        scaled -= centre[:, None]
        products = np.einsum("ip,jp->ij", scaled, scaled) + zeros * np.outer(centre, centre)
        cubes = np.einsum("ip,ip->i", scaled * scaled, scaled) - zeros * centre**3
        nonzero = sizes if (hits == scores.shape[1]).all() else np.where(sizes > 0, sizes, np.inf)
        least = nonzero.min(axis=1, initial=np.inf)
        return cls(count, scale, centre, products, cubes, hits, least, tail, exponent)

    def merged(self, other: "Moments") -> "Moments":
        """The summary of both sets of paths, by Pébay's update."""
        if np.any(self.exponent != other.exponent):
            highest = np.maximum(self.exponent, other.exponent)
            common = np.where(
                self.hits == 0, other.exponent, np.where(other.hits == 0, self.exponent, highest)
            )
            return self._in_units(common).merged(other._in_units(common))
        scale = np.maximum(self.scale, other.scale)
        (centre, products, cubes), (other_centre, other_products, other_cubes) = (
            each._rescaled(scale) for each in (self, other)
        )
        first, second = float(self.count), float(other.count)
        count, gap = first + second, other_centre - centre
        skew = gap**3 * first * second * (first - second) / count**2
        spread = 3 * gap * (first * other_products.diagonal() - second * products.diagonal()) / count
        return Moments(
            self.count + other.count,
            scale,
            centre + gap * second / count,
            products + other_products + np.outer(gap, gap) * first * second / count,
            cubes + other_cubes + skew + spread,
            self.hits + other.hits,
            np.minimum(self.least, other.least),
            _largest(np.hstack([self.tail, other.tail])),
            self.exponent,
        )

    @property
    def mean(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.ldexp(self.centre * self.scale, self.exponent)

    @property
    def mantissas(self) -> "Moments":
        """The summary of the scores over 2^`exponent`."""
        return replace(self, exponent=0)

    def deviation(self, coefficients: np.ndarray) -> float:
        """The standard deviation per path of a linear combination of the quantities."""
        weights = np.ldexp(coefficients * self.scale, self.exponent)
        size = np.abs(weights[self.hits > 0]).max(initial=0.0)
        if size == 0 or self.count < 2:
            return 0.0
        weights = np.where(self.hits > 0, weights, 0.0) / size
        return float(size * np.sqrt(max(weights @ self.products @ weights, 0.0) / (self.count - 1)))

    def _in_units(self, exponent: np.ndarray) -> "Moments":
        shift = np.where(self.hits > 0, self.exponent - exponent, 0)
        scale, least = np.ldexp(self.scale, shift), np.ldexp(self.least, shift)
        return replace(
            self, scale=scale, least=least, tail=np.ldexp(self.tail, shift[:, None]), exponent=exponent
        )

    def _rescaled(self, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        factor = self.scale / scale
        return self.centre * factor, self.products * np.outer(factor, factor), self.cubes * factor**3


def _largest(sizes: np.ndarray) -> np.ndarray:
    if sizes.shape[1] < TAIL_LENGTH:
        sizes = np.hstack([np.zeros((len(sizes), TAIL_LENGTH)), sizes])
    return np.sort(np.partition(sizes, -TAIL_LENGTH, axis=1)[:, -TAIL_LENGTH:], axis=1)
