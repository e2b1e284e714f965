"""Rough figures for maintenance: how long a failure or wear lasts before it is found, and how long a life may run."""

import math

import numpy as np

from jaxrare.systems.components.timings import quadrature
from jaxrare.systems.components.unit_steps import UnitSteps
from jaxrare.systems.description import Inspection, Name
from jaxrare.systems.distributions import Distribution

# Units whose renewals are tied together are given this many of their lives to forget that all began new.
_LIVES_TO_PART = 6.0


def settling_in_lives(spreads: np.ndarray) -> np.ndarray:
    """After how many of its mean times a renewal process forgets its start, by variance over squared mean."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.maximum(0.5 / spreads, 5 * spreads), 3.0)


class Delays:
    """Arrays are by class of `steps`, as are the rates of `failure` that the methods take.

    Attributes:
        is_tied: Whether its renewals hang on more than its own life, so that its age in the long run is not known.
        visits: The inspections and replacements per unit of time.
        settling: The time after which the inspections no longer show the start, but for their timetable.
    """

    def __init__(self, steps: UnitSteps) -> None:
        self._steps, description = steps, steps.description
        self._classes = classes = list(description.components.values())
        self.owners = np.arange(len(classes))
        self.shows_wear = np.zeros(len(classes), bool)
        if steps.carer:
            self.shows_wear = steps.carer.shows_wear
            self.owners = steps.carer.owners
        self.replaced_at = np.array([each.replaced_at for each in classes])[self.owners]
        self.visits, self.settling = float((1 / self.replaced_at).sum()), 0.0
        self._waits = [*map(self._mean_wait, description.inspections)]
        has_hidden = np.array([any(mode.hidden for mode in each.modes) for each in classes])
        self.is_tied = (self.replaced_at < math.inf) & (has_hidden | self.shows_wear)
        for check in description.checks:
            is_shared = check.modes is None and check.watches != check.renews[:1]
            self.is_tied[[description.positions[each] for each in check.renews]] |= is_shared or bool(
                check.renews[1:]
            )
        self.is_tied = self.is_tied[self.owners]

    def found_after(self, failure: np.ndarray) -> np.ndarray:
        """By mode and class: the mean time until a failure is found or renewed away. A last row is for wear."""
        description, modes = self._steps.description, self._steps.units.modes
        waits = np.tile(self.replaced_at / 2, (modes + 1, 1))
        for inspection, wait in zip(description.inspections, self._waits, strict=True):
            for check in inspection.checks:
                later, watched = self._until_finding(check.watches, failure), set(check.watches)
                for name in check.renews:
                    place = (
                        slice(None) if check.modes is None else list(check.modes),
                        description.positions[name],
                    )
                    waits[place] = np.minimum(waits[place], wait + later * (name not in watched))
        return waits

    def cut_at(self, failure: np.ndarray) -> np.ndarray:
        """About how long a life runs before an inspection ends it."""
        description = self._steps.description
        cuts = np.where(self.shows_wear, self.found_after(failure)[-1], math.inf)
        for inspection, wait in zip(description.inspections, self._waits, strict=True):
            for check in (
                each for each in inspection.checks if each.renews[1:] or each.watches != each.renews
            ):
                own = np.isin(self.owners, [description.positions[each] for each in check.renews])
                cuts[own] = np.minimum(cuts[own], 2 * wait + self._until_finding(check.watches, failure))
        return cuts

    def waits(self, failure: np.ndarray, works: np.ndarray) -> np.ndarray:
        """By mode and class, how long a failure stays besides the mean `works` of its repair. Infinite is for good.

        A unit's wear stays until the unit is renewed, and a common cause as long as what it strikes.
        """
        carer, found = self._steps.carer, self.found_after(failure)
        waits = np.where(self._steps.is_repaired.reshape(works.shape), 0.0, math.inf)
        if carer is None:
            return waits
        waits = np.where(carer.upkeep.is_hidden, found[:-1], waits)
        worn = np.flatnonzero(self.shows_wear)
        with np.errstate(divide="ignore"):
            until_renewed = 1 / failure[worn] + (waits + works)[0, worn]
        waits[0, carer.wear_of[worn]] = np.minimum(until_renewed, found[-1, worn] + works[0, worn])
        for position, cause in enumerate(self._classes):
            if cause.strikes:
                struck = [self._steps.description.positions[each] for each in cause.strikes]
                waits[:, position] = (waits + works)[:, struck].min(axis=1)
        return waits

    def parting_time(self, failure: np.ndarray, is_ageing: np.ndarray) -> float:
        """The time after which units that are tied no longer show that all began new."""
        is_replaced = self.replaced_at < math.inf
        with np.errstate(divide="ignore"):
            lives = np.where(is_replaced, 1 / failure, np.minimum(1 / failure, self.cut_at(failure)))
        counts = self.is_tied & ~self.shows_wear & (is_ageing | is_replaced) & (lives < math.inf)
        return _LIVES_TO_PART * float(lives[counts].max(initial=0.0))

    def _until_finding(self, watches: tuple[Name, ...], failure: np.ndarray) -> float:
        """From new until a check has something to find."""
        description, carer = self._steps.description, self._steps.carer
        if not watches or carer is None:
            return 0.0
        names = {
            name for each in watches for name in description.below(each) if name in description.components
        }
        rate = failure[carer.wear_of[[description.positions[each] for each in names]]].sum()
        return 1 / rate if rate else math.inf

    def _mean_wait(self, inspection: Inspection) -> float:
        """From a random moment until the next of these."""
        interval = inspection.interval
        if not isinstance(interval, Distribution):
            mean, spread = interval, 0.0
        else:
            weights, (times,) = quadrature([interval])
            mean = float(times @ weights)
            spread = float((times / mean - 1) ** 2 @ weights)
            self.settling = max(self.settling, 2 * mean * float(settling_in_lives(np.array(spread))))
        self.visits += 1 / mean
        return mean * (1 + spread) / 2
