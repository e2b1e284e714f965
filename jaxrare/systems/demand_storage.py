"""A store of energy, which charges on a surplus and covers shortfalls."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from jaxrare.errors import ModelError
from jaxrare.systems.demand_checks import ROUNDING

# A store that runs out within this share of its energy has just lasted.
SLIVER = 1e-9


@dataclass(frozen=True)
class Storage:
    """Charges whenever there is a surplus, and gives what it can whenever there is a deficit. It never fails.

    Args:
        power: The most that it gives, in the unit of the demand.
        energy: What it can give when full, in that unit times the unit of time.
        efficiency: Of the round trip. The loss is taken on charging.
        charging_power: The most of a surplus that it takes. By default its `power`.
        charge: The share of its energy that it holds at time 0.
    """

    power: float
    energy: float
    efficiency: float = 1.0
    charging_power: float | None = None
    charge: float = 1.0

    def __post_init__(self) -> None:
        if self.charging_power is None:
            object.__setattr__(self, "charging_power", self.power)
        for name, value in vars(self).items():
            is_share = name in ("efficiency", "charge")
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not is_number or not 0 <= float(value) < math.inf or (is_share and float(value) > 1):
                wanted = "a share from 0 to 1" if is_share else "a finite number, zero or more"
                raise ModelError(f"The storage's {name} must be {wanted}, not {value!r}.")
            object.__setattr__(self, name, float(value))

    def inflow(self, deficit: Any) -> Any:
        """How fast the energy grows while there is room and charge. A surplus is a deficit below 0."""
        return self.efficiency * (-deficit).clip(0.0, self.charging_power) - deficit.clip(0.0, self.power)

    def is_overloaded(self, deficit: Any) -> Any:
        return deficit > self.power * (1 + ROUNDING)
