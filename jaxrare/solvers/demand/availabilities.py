"""Each element's chances of being up and down: in equilibrium, and at any time after a new start."""

from collections.abc import Sequence

import numpy as np

from jaxrare.solvers.demand.outages import Chances
from jaxrare.systems.demand import Element
from jaxrare.systems.distributions import Exponential


def in_equilibrium(elements: Sequence[Element]) -> Chances:
    """Only the means matter, whatever the distributions. A failure that is repaired at once is none."""
    means = {id(each): each for element in elements for each in (element.lifetime, element.repair)}
    mean = {key: each.mean if each else 0.0 for key, each in means.items()}
    life, repair = np.array([(mean[id(each.lifetime)], mean[id(each.repair)]) for each in elements]).T
    repair = np.where(life < np.inf, repair, 0.0)
    return Chances(1 / (1 + repair / life), repair / (life + repair), (repair > 0) / (life + repair))


def is_exponential(element: Element) -> bool:
    return type(element.lifetime) is Exponential and (
        not element.repairable or type(element.repair) is Exponential
    )


class FromNew:
    """Exponential elements, each working, under repair or lost. Their chances change at the rates `decays`."""

    def __init__(self, elements: Sequence) -> None:
        rates = [
            (each.lifetime.rate, each.repairable and each.repair.rate, each.repairable) for each in elements
        ]
        self._failure, self._repair, self._repairable = failure, repair, repairable = np.array(rates).T
        self._gap = np.hypot(failure - repair, 2 * np.sqrt(failure * repair * repairable))
        self._fast = (failure + repair + self._gap) / 2
        self._slow = failure * repair * (1 - repairable) / np.where(self._fast > 0, self._fast, 1.0)
        decays = np.append(self._slow[failure > 0], self._fast[failure > 0])
        self.decays = decays[decays > 0]

    def at(self, time: float) -> Chances:
        from scipy.special import exprel

        def integral(decay: np.ndarray) -> np.ndarray:
            return time * exprel(-decay * time)

        between = np.exp(-self._slow * time) * integral(self._gap)
        returning = np.maximum(self._repair - self._slow, 0.0)
        up = np.exp(-self._fast * time) + returning * between
        slow_share = returning / np.where(self._gap > 0, self._gap, 1.0)
        time_up = integral(self._fast) + slow_share * (integral(self._slow) - integral(self._fast))
        down = self._failure * (self._repairable * between + (1 - self._repairable) * time_up)
        return Chances(up, down, self._failure * up)
