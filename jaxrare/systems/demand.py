"""Systems of independent elements that fail when their performance falls below a varying demand."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jaxrare.arrays import take, total
from jaxrare.deferred import Array, jax, jnp
from jaxrare.errors import InputError, ModelError
from jaxrare.measures import (
    AverageUnavailability,
    Downtime,
    FailureFrequency,
    Measure,
    Unreliability,
    Unserved,
)
from jaxrare.systems.demand_checks import ROUNDING, check_performance
from jaxrare.systems.demand_profile import Demand
from jaxrare.systems.demand_storage import Storage
from jaxrare.systems.distributions import Distribution
from jaxrare.systems.model import Model
from jaxrare.systems.stacking import is_built_in

MOST_ELEMENTS = 100_000
_STARTS = ("new", "steady")


@dataclass(frozen=True)
class Element:
    """A part, or a class of like `units`, that is new again after each repair. Repairs never wait for each other.

    A failure can be repaired with the probability `repairable`. Otherwise, or if there is no `repair`, the
    element stays failed. Each of `deratings` is a pair (share, Element): while that element of a unit is
    failed, the unit lacks that share of its capacity.
    """

    lifetime: Distribution
    repair: Distribution | None = None
    repairable: float = 1.0
    units: int = 1
    deratings: Sequence[tuple[float, "Element"]] = ()

    def __post_init__(self) -> None:
        _require_distribution("lifetime", self.lifetime)
        if self.repair is not None:
            _require_distribution("repair", self.repair)
        if not isinstance(self.repairable, Real) or not 0 <= self.repairable <= 1:
            raise ModelError(f"repairable must be a probability from 0 to 1, not {self.repairable!r}.")
        if self.repair is None and 0 < self.repairable < 1:
            raise ModelError("An element that is sometimes repairable needs a `repair` distribution.")
        object.__setattr__(self, "repairable", 0.0 if self.repair is None else float(self.repairable))
        units: Any = self.units
        if isinstance(units, bool) or not isinstance(units, Real) or not 1 <= units < math.inf or units % 1:
            raise ModelError(f"An element's units must be a whole number, 1 or more, not {units!r}.")
        object.__setattr__(self, "units", int(self.units))
        object.__setattr__(self, "deratings", _checked_deratings(self.deratings))


class DemandSystem(Model):
    """A system that is down while its performance, with what its storage gives, is below the demand.

    Args:
        elements: The parts, which fail and are repaired independently.
        performance: The capacity of a unit of each element, where those of the working ones add up. Or a function,
            traceable by JAX, from a Boolean vector of the working units to a number. No failure may raise it.
        demand: A `Demand`, or a number for a constant one.
        start: "new", or "steady" for elements that are in equilibrium at time 0.
        storage: A `Storage`.

    The attribute `elements` has an entry for each unit, followed by those of its deratings. `owners` holds the
    place of the unit to which each entry belongs, and `classes` that of its element among those given.
    """

    kind = "demand"
    kind_title = "demand system"
    measures = (Unreliability, Downtime, AverageUnavailability, Unserved, FailureFrequency)

    def __init__(
        self,
        elements: Sequence[Element],
        performance: Callable[[Array], Any] | Sequence[float] | np.ndarray,
        demand: Demand | float,
        *,
        name: str = "demand system",
        start: str = "new",
        storage: Storage | None = None,
    ) -> None:
        listed = isinstance(elements, Sequence) and all(isinstance(each, Element) for each in elements)
        if not listed or not elements:
            raise ModelError(f"The elements must be a list of one or more Element, not {elements!r}.")
        if not isinstance(demand, Demand | Real):
            raise ModelError(f"The demand must be a number or a Demand, not a {type(demand).__name__}.")
        if not isinstance(start, str) or start not in _STARTS:
            raise ModelError(f"The start must be 'new' or 'steady', not {start!r}.")
        if not isinstance(storage, Storage | None):
            raise ModelError(f"The storage must be one Storage, not {storage!r}.")
        self.name, self.start = name, start
        self.storage = storage if storage and storage.power and storage.energy else None
        self.demand = demand if isinstance(demand, Demand) else Demand(demand)
        self.elements, self.owners, classes, shares = _units(elements)
        self.classes, self.class_names = classes, [f"element {each}" for each in range(len(elements))]
        self.has_deratings = any(each.deratings for each in elements)
        if callable(performance) and self.has_deratings:
            raise ModelError("Deratings need capacities. With a function, make each an element of its own.")
        self.given_performance: Any = (
            performance
            if callable(performance)
            else _capacities(performance, len(elements))[classes] * shares
        )
        timings = [each for element in self.elements for each in (element.lifetime, element.repair) if each]
        self.has_user_functions = not self.additive or self.demand.drawn or not all(map(is_built_in, timings))
        if start == "steady":
            _require_equilibrium(self.elements, classes, "A steady start")
        self.default_measure = Unreliability(self.demand.end if self.demand.end < math.inf else None)

    @property
    def additive(self) -> bool:
        return not callable(self.given_performance)

    def performance(self, working: Array) -> Array:
        """The highest demand that is met. It allows for rounding, so that 0.1 + 0.7 meets 0.8."""
        if self.additive:
            working = working & take(working, self.owners) if self.has_deratings else working
            return total(jnp.where(working, self.given_performance * (1 + ROUNDING), 0.0))
        value = jnp.asarray(self.given_performance(working), float)
        return value * jnp.where(value > 0, 1 + ROUNDING, 1 - ROUNDING)

    def performance_without_each(self, working: Array) -> Array:
        """The performance if each element in turn were failed as well."""
        if self.additive and not self.has_deratings:
            return self.performance(working) - jnp.where(working, self.given_performance, 0.0)
        numbers = jnp.arange(len(self.elements), dtype=jnp.int32)
        return jax.vmap(lambda lost: self.performance(working & (numbers != lost)))(numbers)

    def performance_with_each(self, working: Array) -> Array:
        """The performance if each element in turn were repaired."""
        if not self.additive:
            numbers = jnp.arange(len(self.elements), dtype=jnp.int32)
            return jax.vmap(lambda mended: self.performance(working | (numbers == mended)))(numbers)
        parts = self.given_performance * (1 + ROUNDING)
        if not self.has_deratings:
            return self.performance(working) + jnp.where(working, 0.0, parts)
        is_unit = self.owners == np.arange(len(parts))
        gains = jnp.where(is_unit | take(working, self.owners), parts, 0.0)
        for place in range(1, np.bincount(self.owners).max()):
            own = is_unit & (np.roll(self.owners, -place) == self.owners)
            gains += jnp.where(own & jnp.roll(working, -place), np.roll(parts, -place), 0.0)
        return self.performance(working) + jnp.where(working, 0.0, gains)

    def check(self) -> None:
        if not self.additive and not vars(self).get("_checked"):
            check_performance(self.given_performance, len(self.elements))
            self._checked = True

    def resolved(self, measure: Measure) -> Measure:
        """With no time the mission runs to the demand's end. A frequency is long-run if the demand goes on."""
        demand = self.demand
        if measure.time is not None:
            demand.require_cover(measure.time)
            return measure
        if isinstance(measure, FailureFrequency) and (demand.periodic or demand.end == math.inf):
            _require_equilibrium(self.elements, self.owners, "A failure frequency with no time")
            return measure
        if demand.end == math.inf:
            raise InputError(f"The {measure.label} of a demand system needs a mission time. Give one.")
        return dataclasses.replace(measure, time=demand.end)  # type: ignore[call-arg]


def _units(elements: Sequence[Element]) -> tuple[tuple[Element, ...], np.ndarray, np.ndarray, np.ndarray]:
    """The two-state elements; and the owner, the class and the share of the unit's capacity of each."""
    if (count := sum(each.units * (1 + len(each.deratings)) for each in elements)) > MOST_ELEMENTS:
        raise ModelError(
            f"There are {count:,} elements, and at most {MOST_ELEMENTS:,} fit. Merge small ones."
        )
    parts: list[tuple[Element, int, int, float]] = []
    for number, each in enumerate(elements):
        firm = max(1 - math.fsum(share for share, _ in each.deratings), 0.0)
        unit = [(firm, dataclasses.replace(each, units=1, deratings=())), *each.deratings]
        for owner in range(len(parts), len(parts) + each.units * len(unit), len(unit)):
            parts += [(element, owner, number, share) for share, element in unit]
    singles, owners, classes, shares = zip(*parts, strict=True)
    return singles, np.array(owners), np.array(classes), np.array(shares)


def _checked_deratings(given: Any) -> tuple[tuple[float, Element], ...]:
    def is_derating(pair: Any) -> bool:
        match pair:
            case (Real() as share, Element(units=1, deratings=())):
                return 0 < float(share) <= 1
        return False

    if not isinstance(given, Sequence) or not all(map(is_derating, given)):
        raise ModelError(
            "The deratings must be a list of pairs (share, Element), each with a share above 0 and up to 1, and "
            f"an element of one unit with no deratings; not {given!r}."
        )
    if (whole := math.fsum(share for share, _ in given)) > 1 + ROUNDING:
        raise ModelError(f"The deratings' shares add up to {whole:g}. Keep their sum at or below 1.")
    return tuple((float(share), element) for share, element in given)


def _require_equilibrium(elements: Sequence[Element], numbers: np.ndarray, what: str) -> None:
    for number, each in zip(numbers, elements, strict=True):
        life = each.lifetime.mean
        if life < math.inf and (
            each.repair is None or each.repairable < 1 or not each.repair.mean < math.inf
        ):
            raise ModelError(
                f"{what} needs every failure to be repaired, and element {number} may be lost for good. "
                "Give it a repair with repairable=1; or start new, and give a time."
            )
        if not life > 0:
            raise ModelError(f"{what} needs a mean life above zero, which element {number} lacks. Remove it.")


def _require_distribution(what: str, given: Any) -> None:
    if not isinstance(given, Distribution):
        raise ModelError(
            f"An element's {what} must be a distribution such as Exponential(0.1), not {given!r}."
        )
    if any(np.ndim(each) for each in getattr(given, "parameters", {}).values()):
        raise ModelError(f"An element's {what} has arrays as parameters. Make one Element for each entry.")


def _capacities(given: Any, count: int) -> np.ndarray:
    values = np.asarray(given)
    if values.shape != (count,) or not (values.dtype.kind in "iu" or values.dtype == np.float64):
        raise ModelError(
            f"The performance must be a function, or {count} capacities as integers or float64: one for each "
            f"element. It is {values.dtype} of shape {values.shape}."
        )
    for index in np.flatnonzero(~((values >= 0) & (values < math.inf)))[:1]:
        raise ModelError(
            f"The capacity of element {index} must be finite, and zero or more, not {values[index]}."
        )
    return values.astype(float)
