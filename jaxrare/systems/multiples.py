"""Rates that are whole multiples of fixed numbers, such as working units times a unit's failure rate.

Narrow integers fit eight times as many to a vector register as floats do, so all that can be is done on the counts.
"""

from typing import NamedTuple

import numpy as np

from jaxrare.arrays import UNROLLED, entry, stored, take, total
from jaxrare.deferred import Array, jnp


class Multiples(NamedTuple):
    """The vector `counts` × `units` of one path, where no count is above its entry in `most`."""

    counts: Array
    units: np.ndarray
    most: np.ndarray

    @property
    def has_one_unit(self) -> bool:
        return bool(self.units[0] > 0 and (self.units == self.units[0]).all())

    def total(self) -> Array:
        """The counts of each unit are added up first, if there are few units."""
        units = np.array(list(dict.fromkeys(self.units.tolist())))
        if 2 * len(units) > len(self.units) or len(units) > UNROLLED // 4:
            return total(self.counts * self.units)
        groups = [np.flatnonzero(self.units == each) for each in units]
        sums = stored(
            [total(take(self.counts, each).astype(counter_to(self.most[each].sum()))) for each in groups]
        )
        return sum(
            (count * unit for count, unit in zip(sums, jnp.asarray(units), strict=True)), jnp.zeros(())
        )

    def at(self, index: Array) -> Array:
        """An entry, or any number if the index is out of range."""
        if len(self.units) > UNROLLED:
            return entry(self.counts, index) * entry(self.units, index)
        is_at = np.arange(len(self.units), dtype=np.int8) == stored(index.astype(np.int8))
        return stored(total(jnp.where(is_at, self.counts, 0))) * entry(self.units, index)


def counter_to(most: int) -> np.dtype:
    return np.min_scalar_type(-int(most) - 1)
