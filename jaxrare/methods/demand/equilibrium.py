"""The age of a life or a repair that is under way in equilibrium. What is left of it has the same distribution."""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.integrate import cumulative_simpson

from jaxrare.arrays import entry, stored
from jaxrare.engine.randomness import Draws
from jaxrare.methods.demand.fleet import Distributions
from jaxrare.systems.distributions import Exponential
from jaxrare.systems.stacking import Stacked, is_built_in

# Both in the log of a cumulative hazard: where the distribution is integrated, and where the result is tabulated.
_INTEGRATED = np.linspace(-30, 5.5, 4097)
_TABULATED = np.linspace(-18, 3.6, 2048)


def age_in_equilibrium(distributions: Distributions, elements: Any, draws: Draws) -> Array:
    """A uniform share of a time that is drawn in proportion to its length. Exponential times need no table."""
    shape = jnp.shape(elements)
    cumulative_hazard = stored(draws.exponential(shape))
    rows, table = _log_lengths(distributions)
    memoryless = cumulative_hazard * entry(distributions.mean, elements)
    if not table.size:
        return memoryless
    place = (jnp.log(cumulative_hazard) - _TABULATED[0]) / (_TABULATED[1] - _TABULATED[0])
    place, row = stored((jnp.clip(place, 0, len(_TABULATED) - 1.001), entry(rows, elements)))
    low, high = (entry(table, row * len(_TABULATED) + place.astype(jnp.int32) + each) for each in (0, 1))
    length = jnp.exp(low + (high - low) * (place - jnp.floor(place)))
    return jnp.where(row < 0, memoryless, length * draws.uniform(shape))


@lru_cache(maxsize=16)
def _log_lengths(distributions: Distributions) -> tuple[np.ndarray, np.ndarray]:
    """Each element's row, or −1 for none; and the rows end to end."""
    keys = [each if is_built_in(each) else id(each) for each in distributions.members]
    distinct = {
        key: each
        for key, each in zip(keys, distributions.members, strict=True)
        if type(each) is not Exponential
    }
    places = {key: row for row, key in enumerate(distinct)}
    rows = np.array([places.get(key, -1) for key in keys], np.int32)
    if not distinct:
        return rows, np.zeros(0)
    hazards = np.exp(_INTEGRATED)
    with jax.core.eval_context():
        times = np.asarray(jax.jit(jax.vmap(Stacked([*distinct.values()]).time_at))(hazards)).T
    table = []
    for lengths in times.clip(1e-200, 1e200):
        density = lengths * hazards * np.exp(-hazards)
        below, above = (cumulative_simpson(each, initial=0).clip(0) for each in (density, density[::-1]))
        with np.errstate(divide="ignore"):
            biased = np.log(np.log1p(below / above[::-1]))
        known = np.isfinite(biased)
        table.append(np.interp(_TABULATED, biased[known], np.log(lengths[known])))
    return rows, np.concatenate(table)
