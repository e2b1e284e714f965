"""What a result says of the spread of the answer over uncertain parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrare.explaining.unknowns import Unknowns

LEVELS = np.arange(1, 100) / 100
REPORTED = (0.05, 0.5, 0.95)


def uncertainty_details(
    unknowns: Unknowns, quantiles: np.ndarray, errors: Sequence[float], evaluations: int
) -> dict[str, Any]:
    """`quantiles` are at `LEVELS`, and `errors` at the levels that are `REPORTED`."""
    keys = [round(100 * each) for each in REPORTED]
    return {
        "uncertainty": {
            "percentiles": {str(key): float(quantiles[key - 1]) for key in keys},
            "std_errors": {str(key): float(error) for key, error in zip(keys, errors, strict=True)},
            "quantiles": quantiles.tolist(),
            "parameters": unknowns.described(),
            "evaluations": evaluations,
        }
    }
