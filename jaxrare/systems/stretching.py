"""A time that passes at a slower pace."""

import math
from dataclasses import dataclass, replace
from typing import Any

from jaxrare.deferred import Array
from jaxrare.systems.distributions import Distribution
from jaxrare.systems.stacking import is_built_in

_TIMES = ("scale", "low", "high", "time")


@dataclass(frozen=True, eq=False)
class _Stretched(Distribution):
    own: Distribution
    pace: float

    def log_density(self, time: Any) -> Array:
        return self.own.log_density(time * self.pace) + math.log(self.pace)

    def log_survival(self, time: Any) -> Array:
        return self.own.log_survival(time * self.pace)

    def time_at(self, exposure: Any) -> Array:
        return self.own.time_at(exposure) / self.pace


def stretched(timing: Any, pace: float) -> Any:
    """A rate or a distribution, with its times divided by `pace`. A built-in one stays in its family."""
    if not isinstance(timing, Distribution) or not pace:
        return timing * pace if pace else 0.0
    if not is_built_in(timing):
        return _Stretched(timing, pace)
    old: dict[str, Any] = timing.parameters  # type: ignore[attr-defined]
    new = {name: old[name] / pace for name in _TIMES if name in old}
    new |= {"rate": old["rate"] * pace} if "rate" in old else {}
    new |= {"mu": old["mu"] - math.log(pace)} if "mu" in old else {}
    return replace(timing, **new)  # type: ignore[type-var]
