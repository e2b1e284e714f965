"""Forces long repairs where all wait for one crew, so that a single long repair is the likely way to fail.

A biased branch ends the repair in hand at only the share φ of its hazard. While the repair lasts the likelihood ratio
is exp(−(1 − φ) H), for the cumulative hazard H that it has used, and its end divides that by φ. Until then the ratio is
kept apart from the weight that forcing and roulette see: an old repair has longer to run, so that its state is as much
more important as it is less likely.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import entry, stored
from jaxrare.systems.components.timings import quadrature
from jaxrare.systems.components.unit_steps import Outlook, UnitSteps
from jaxrare.systems.distributions import Gamma, Lognormal, Weibull

# A lower share reaches further into the tail, and adds more variance to the repairs that end early.
_LEAST_SHARE, _MOST_SHARE = 0.5, 0.9
# A repair that ends early raises the weight, so none is slowed once weight × h is this many times the target.
_MOST_CREDIT = 6.0


def hazard_shares(steps: UnitSteps, depth: float) -> np.ndarray | None:
    """By slot, φ for cut sets of that depth. None if no repair is to be slowed."""
    description, units = steps.description, steps.units
    if not steps.workshop or not steps.workshop.has_one_crew:
        return None
    repairs: list[Any] = units.repairs
    is_queued = np.tile([each in description.queued for each in description.components], units.modes)
    slots = np.flatnonzero(is_queued & [isinstance(each, Gamma | Lognormal | Weibull) for each in repairs])
    if not len(slots):
        return None
    shares, (weights, times) = np.ones(units.slots), quadrature([repairs[each] for each in slots])
    shares[slots] = [_share(weights, own, depth) for own in times]
    return shares if shares.min() < 1 else None


def _share(weights: np.ndarray, times: np.ndarray, depth: float) -> float:
    """At the length of repair that is typical of a failure, 1 / ratio is the gain from having longer to run."""
    tilted, lasting = np.cumsum(weights * (times / times[-1]) ** (depth + 1)), np.cumsum(weights[::-1])[::-1]
    at = min(int(np.searchsorted(tilted, tilted[-1] / 2)), len(times) - 2)
    left = weights[at:] @ (times[at:] - times[at]) / lasting[at]
    share = 1 + depth * math.log(left / (weights @ times)) / math.log(lasting[at])
    return max(share, _LEAST_SHARE) if share < _MOST_SHARE else 1.0


def in_force(shares: Any, may_slow: Array, credit: Array) -> Any:
    return None if shares is None else jnp.where(may_slow & (credit < _MOST_CREDIT), shares, 1.0)


def ratio_over(steps: UnitSteps, outlook: Outlook, shares: Array, span: Array) -> tuple[Array, Array]:
    """The likelihood ratio for the repair in hand to last that span, and φ."""
    jobs: Any = outlook.state.jobs
    share = stored(jnp.where(outlook.oldest >= 0, entry(shares, entry(jobs.slot, outlook.oldest)), 1.0))
    used = steps.workshop.hazard_used(jobs, outlook.oldest, outlook.work_speeds, span)  # type: ignore[union-attr]
    return stored(jnp.where(share < 1, jnp.exp((share - 1) * used), 1.0)), share
