import dataclasses
import math

import pytest
from jaxrare.models import bridge

import jaxrare as jr
from jaxrare.errors import Notice


@pytest.fixture(scope="session")
def made_up():
    """Builds a sampled result with a given estimate, for the code that only presents results."""
    solved = jr.estimate(bridge(), method="exact")

    def build(estimate, error=0.01, warning=None, gain=None, **point):
        std_error = error * estimate
        return dataclasses.replace(
            solved,
            estimate=estimate,
            std_error=std_error,
            ci_low=estimate - 1.96 * std_error if estimate > 0 else 0.0,
            ci_high=estimate + 1.96 * std_error if estimate > 0 else 3.7e-3,
            variance=None if math.isnan(estimate) else 1000 * std_error**2,
            paths=0 if math.isnan(estimate) else 1000,
            steps=3000,
            method="importance",
            options={"bias": 0.5, "other": 0.5},
            converged=warning is None,
            warnings=(Notice(warning, "A message."),) if warning else (),
            details={"point": point} | ({"gain": gain} if gain else {}),
        )

    return build


@pytest.fixture(scope="session")
def analysed(made_up):
    """Builds a sampled result with every analysis, whose components are `names`."""

    def build(names, **settings):
        result = made_up(1e-6, **settings)
        sizes = [0.5**at for at in range(len(names))]
        details = {
            "curve": [
                {
                    "time": time,
                    "estimate": 5e-8 * time,
                    "std_error": 1e-9,
                    "ci_low": low,
                    "ci_high": 6e-8 * time,
                }
                for time in range(1, 21)
                for low in [4e-8 * time if time > 1 else None]
            ],
            "ranking": [
                {"component": name, "elasticity": 2 * size, "std_error": 0.01234}
                for name, size in zip(names, sizes, strict=True)
            ],
            "causes": [
                {"events": [names[0], names[-1]], "share": 0.6, "std_error": 0.02, "ordered": True},
                {
                    "events": [names[-1], names[0]],
                    "share": 0.3,
                    "std_error": 0.01,
                    "ordered": False,
                },
            ],
            "sensitivity": [
                {
                    "parameter": "interval",
                    "value": 720.0,
                    "derivative": None,
                    "elasticity": None,
                    "std_error": None,
                }
                | {"by": None, "note": "It moves a fixed time."},
                {
                    "parameter": names[0],
                    "value": 0.1,
                    "derivative": -2e-5,
                    "elasticity": -2.0,
                    "std_error": 0.1,
                }
                | {"by": "likelihood"},
            ],
            "uncertainty": {
                "percentiles": {"5": 1e-7, "50": 1e-6, "95": 1.9e-6},
                "std_errors": {"5": 1e-9, "50": 2e-9, "95": 3e-9},
                "quantiles": [2e-8 * at for at in range(1, 100)],
                "parameters": {names[0]: "lognormal(0.1, 3)"},
                "evaluations": 256,
            },
        }
        return dataclasses.replace(result, details=details)

    return build
