"""A smooth function fitted to noisy values, which says how far it may be out: a Gaussian process (Rasmussen and
Williams, 2006) with a linear trend and Matérn's kernel of order 5/2.
"""

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

# The logarithms of the trend's slope, the size and the length of what bends, and the size of what is rough: where
# their search starts, and its bounds. Sizes are in standard deviations of the values.
_START, _BOUNDS = np.log([0.7, 0.3, 4.0, 1e-3]), np.log([(1e-4, 10), (1e-6, 30), (0.3, 40), (1e-6, 2)])
_LEVEL = 10.0
# An input that moves the trend little is still given this share of the weight of the one that moves it most.
_LEAST_RELEVANCE = 0.25
_ROWS = 4096


class Surrogate:
    """`points` is by case and input. `errors` are the standard errors of the `values`, which the fit smooths away."""

    def __init__(self, points: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
        self._points, self._centre = points, float(values.mean())
        self._unit = float(np.hypot(values.std(), errors.max())) or 1.0
        own, self._noise = (values - self._centre) / self._unit, (errors / self._unit) ** 2
        slopes = np.abs(np.linalg.lstsq(np.column_stack([points, np.ones(len(own))]), own)[0][:-1])
        self._relevance = np.sqrt(slopes / (slopes.max() or 1.0)).clip(_LEAST_RELEVANCE)

        def misfit(logs: np.ndarray) -> float:
            try:
                factor = self._factored(logs)
            except linalg.LinAlgError:
                return 1e12
            return float(own @ linalg.cho_solve(factor, own) / 2 + np.log(factor[0].diagonal()).sum())

        simplex = np.vstack([_START, _START - np.diag([1.0, 2.0, 1.0, 2.0])])
        options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.05, "maxfev": 150}
        best = optimize.minimize(misfit, _START, method="Nelder-Mead", bounds=_BOUNDS, options=options)
        self._factor = self._factored(best.x)
        self._weights = linalg.cho_solve(self._factor, own)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        parts = [
            self._kernel(points[at : at + _ROWS], self._points) @ self._weights
            for at in range(0, len(points), _ROWS)
        ]
        return self._centre + self._unit * np.concatenate(parts)

    def misses(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of a further value about it, at each point."""
        (slope, size, _, rough), found = self._sizes, []
        for own in (points[at : at + _ROWS] for at in range(0, len(points), _ROWS)):
            known = linalg.solve_triangular(self._factor[0], self._kernel(self._points, own), trans="T")
            prior = _LEVEL**2 + slope**2 * np.square(own * self._relevance).sum(axis=1) + size**2
            found.append((prior - np.square(known).sum(axis=0)).clip(0))
        return self._unit * np.sqrt(np.concatenate(found) + rough**2 + np.median(self._noise))

    def doubt(self, points: np.ndarray) -> tuple[float, float]:
        """The standard error of its mean over the points; and how far the function scatters about it there, beyond
        what the values' own noise could pass for.
        """
        across = self._kernel(points, self._points)
        covariance = self._kernel(points, points) - across @ linalg.cho_solve(self._factor, across.T)
        scatter = covariance.diagonal().mean() + self._sizes[3] ** 2 - 2 * self._noise.mean()
        return self._unit * max(covariance.mean(), 0.0) ** 0.5, self._unit * max(scatter, 0.0) ** 0.5

    def _factored(self, logs: np.ndarray) -> tuple[np.ndarray, bool]:
        self._sizes = np.exp(logs)
        return linalg.cho_factor(
            self._kernel(self._points, self._points) + np.diag(self._noise + self._sizes[3] ** 2)
        )

    def _kernel(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        slope, size, length, _ = self._sizes
        first, second = first * self._relevance, second * self._relevance
        apart = np.sqrt(5) / length * cdist(first, second)
        return _LEVEL**2 + slope**2 * first @ second.T + size**2 * (1 + apart + apart**2 / 3) * np.exp(-apart)
