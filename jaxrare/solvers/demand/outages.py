"""The capacity outage table of independent units, by convolution on a grid.

Beside the probability of each outage it holds the rates at which failures enter and leave it, whose sums give
the frequency of passing a level. Only sums and products of positive numbers occur, so the far tail keeps its digits.

Reference: R. Billinton and R. N. Allan, Reliability Evaluation of Power Systems, 1996, chapters 2 and 3.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxrare.watch import tick

# Relative to the largest capacity: how far sums and products of typed numbers may be from what was meant.
_NOISE = 4e-15


class Chances(NamedTuple):
    """For each element: the probabilities of being up and down, and the frequency of failing."""

    up: np.ndarray
    down: np.ndarray
    failing: np.ndarray


class Unit(NamedTuple):
    """The `outages` of a unit's states. `rows` holds their probabilities, and may hold the frequencies with which
    failures enter them and leave them.
    """

    outages: np.ndarray
    rows: np.ndarray


def units_of(parts: np.ndarray, owners: np.ndarray, chances: Chances, frequencies: bool) -> list[Unit]:
    """A unit is its owner's part of the capacity, and those that its deratings take."""
    units = []
    for owner, *deratings in np.split(np.arange(len(parts)), np.flatnonzero(np.diff(owners)) + 1):
        outages, rows = np.zeros(1), np.eye(3 if frequencies else 1, 1)
        for each in deratings:
            outages = np.append(outages, outages + parts[each])
            rows = np.hstack([_times(rows, state) for state in _states(chances, each)])
        up, down = _states(chances, owner)
        rows = np.hstack([_times(rows, up), _times(np.eye(len(rows), 1), down)])
        units.append(Unit(np.append(outages, parts[[owner, *deratings]].sum()), rows))
    return units


def common_step(capacities: np.ndarray, most_cells: float) -> float | None:
    """The largest step of which all are whole multiples, if their sum is at most `most_cells` of them."""
    largest, divisions = capacities.max(), 1
    if not largest:
        return 1.0
    most = int(most_cells * largest / capacities.sum())
    for share in np.unique(capacities) / largest:
        fraction = Fraction(share).limit_denominator(max(most, 1))
        divisions = math.lcm(divisions, fraction.denominator)
        if divisions > most or abs(fraction - share) > _NOISE:
            return None
    return largest / divisions


class OutageTable:
    """Each outage of a unit is taken to a multiple of `step` by `rounding`. A margin is capacity less demand."""

    def __init__(self, units: Sequence[Unit], step: float, rounding: Callable = np.rint) -> None:
        table = np.eye(len(units[0].rows), 1)
        for done, unit in enumerate(sorted(units, key=lambda each: each.outages[-1])):
            tick(done / len(units))
            shifts = rounding(unit.outages / step).astype(int)
            grown = np.zeros((len(table), table.shape[1] + shifts.max()))
            for shift, state in zip(shifts, unit.rows.T, strict=True):
                grown[:, shift : shift + table.shape[1]] += _times(table, state)
            table = grown
        self._step, self._slack = step, _NOISE * table.shape[1]
        self._tails = np.pad(table[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def beyond(self, margins: np.ndarray) -> np.ndarray:
        """The probability of an outage above each margin."""
        return self._tails[0, self._cells(margins)]

    def passing(self, margins: np.ndarray) -> np.ndarray:
        """The frequencies of the failures that end above each margin, and of those that begin there too."""
        return self._tails[1:, self._cells(margins)]

    def excess(self, margins: np.ndarray) -> np.ndarray:
        """The mean of the outage's part above each margin."""
        cells, tail = self._cells(margins), self._tails[0]
        further = np.append(tail[:0:-1].cumsum()[::-1], 0.0)
        return self._step * further[cells] + (cells * self._step - margins) * tail[cells]

    def _cells(self, margins: np.ndarray) -> np.ndarray:
        return np.clip(np.floor(margins / self._step + self._slack) + 1, 0, self._tails.shape[1] - 1).astype(
            int
        )


def _states(chances: Chances, element: int) -> np.ndarray:
    up, down, failing = (each[element] for each in chances)
    return np.array([[up, 0.0, failing], [down, failing, 0.0]])


def _times(rows: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Probabilities multiply, and frequencies follow the product rule."""
    product = rows * state[0]
    for row in np.flatnonzero(state[1 : len(rows)]) + 1:
        product[row] += rows[0] * state[row]
    return product
