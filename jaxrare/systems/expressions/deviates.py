"""The values of random deviates, as functions of a standard normal score and then of their arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def _error_factor(score: Any, mean: Any, factor: Any, level: Any) -> Any:
    sigma = np.log(factor) / special.ndtri(level)
    return mean * np.exp(sigma * score - sigma**2 / 2)


def _by_tail(lower: Callable[..., Any], upper: Callable[..., Any], score: Any, *arguments: Any) -> Any:
    """Each tail is inverted from its own side, which keeps its digits."""
    tail = special.ndtr(-np.abs(score))
    return np.where(score < 0, lower(*arguments, tail), upper(*arguments, tail))


def _histogram(score: Any, *values: Any) -> Any:
    """From the lowest bound, and then pairs of an upper bound and a weight."""
    left, found = special.ndtr(score) * sum(values[2::2]), values[0]
    for low, high, weight in zip((values[0], *values[1:-2:2]), values[1::2], values[2::2], strict=True):
        share = np.clip(left / np.where(weight > 0, weight, np.inf), 0, 1)
        found, left = np.where(left > 0, low + (high - low) * share, found), left - weight
    return found


QUANTILES: dict[str, Callable[..., Any]] = {
    "uniform_deviate": lambda score, low, high: low + (high - low) * special.ndtr(score),
    "normal_deviate": lambda score, mean, deviation: mean + deviation * score,
    "lognormal_deviate": lambda score, mu, sigma: np.exp(mu + sigma * score),
    "error_factor_deviate": _error_factor,
    "gamma_deviate": lambda score, shape, scale: (
        scale * _by_tail(special.gammaincinv, special.gammainccinv, score, shape)
    ),
    "beta_deviate": lambda score, *shapes: _by_tail(special.betaincinv, special.betainccinv, score, *shapes),
    "histogram_deviate": _histogram,
}
