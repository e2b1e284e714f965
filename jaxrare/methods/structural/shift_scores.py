"""The slopes of a path's log likelihood along shifts: from the work that repairs need, modes and draws."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrare.arrays import entry, stored
from jaxrare.systems.components.jobs import work_of
from jaxrare.systems.components.shifts import Shift, chances_of
from jaxrare.systems.components.timings import Timings
from jaxrare.systems.components.unit_steps import Change, UnitSteps


class ShiftScores:
    """Each method gives a vector with an entry for each shift. The paces of lives are scored by class, elsewhere."""

    def __init__(self, steps: UnitSteps, shifts: Sequence[Shift]) -> None:
        self.count, self._slots = len(shifts), steps.units.slots
        self._links = len(steps.memory.links) if steps.memory else 0
        self._widths = np.array([each.width for each in shifts])
        self._by_mode = np.zeros((self._slots + 1, self.count), np.float32)
        works: Any = np.full((2, self.count, self._slots), None)
        for column, shift in enumerate(shifts):
            for name, (lower, upper) in shift.modes.items():
                unit = steps.description.components.get(name)
                for number, (own, low, high) in enumerate(
                    zip(unit.modes, lower, upper, strict=False) if unit else ()
                ):
                    slot = number * steps.units.classes + steps.description.positions[name]
                    # A class whose repairs cannot matter has been left with a single mode.
                    if own.share and own.share < 1:
                        self._by_mode[slot + 1, column] = (high.share - low.share) / shift.width / own.share
                    if own.takes_time and low.time != high.time:
                        works[:, column, slot] = work_of(low.time), work_of(high.time)
        self._moves_work = np.not_equal(works[0], None).astype(bool)  # type: ignore[call-overload]
        self._works = Timings(list(works.ravel()))
        self._by_draw = _draw_scores(steps, shifts)

    def of_redraw(self, before: Any, after: Any) -> Array:
        """A repair scores by the work that it is thought to need, and each step draws that again for one repair.

        Where crews keep a queue, it may do so for two.
        """
        if before is None or not self._moves_work.any():
            return jnp.zeros(self.count, jnp.float32)
        is_redrawn, places = before.needed != after.needed, lax.iota(jnp.int32, len(after.slot))
        last = stored(jnp.where(is_redrawn, places, -1).max())
        score = self._of_place(before, after, last)
        if after.waited is None:
            return score
        return score + self._of_place(
            before, after, stored(jnp.where(is_redrawn & (places < last), places, -1).max())
        )

    def _of_place(self, before: Any, after: Any, place: Array) -> Array:
        slot, old, new = stored(
            tuple(entry(each, place) for each in (after.slot, before.needed, after.needed))
        )
        rows = np.tile(np.arange(2 * self.count, dtype=np.int32) * self._slots, 2) + slot
        work = jnp.where(np.arange(len(rows)) < 2 * self.count, old, new)
        logs = stored(self._works.log_density(rows, work)).reshape(2, 2, self.count)
        old_score, new_score = (logs[:, 1] - logs[:, 0]) / self._widths
        gain = new_score - jnp.where(old > 0, old_score, 0.0)
        is_scored = entry(self._moves_work.T, slot) & (place >= 0) & (slot >= 0) & jnp.isfinite(gain)
        return jnp.where(is_scored, gain, 0.0).astype(jnp.float32)

    def of_change(self, draw: Array, change: Change) -> Array:
        score = jnp.zeros(self.count, jnp.float32)
        if self._by_mode.any():
            # A link draws no mode.
            score += entry(self._by_mode, jnp.where((draw >= 0) & (draw < self._links), 0, change.slot + 1))
        if self._by_draw.any():
            row = jnp.where((draw >= 0) & ~change.postponed, 2 * draw + 1 + (change.slot >= 0), 0)
            score += entry(self._by_draw, row)
        return score


def _draw_scores(steps: UnitSteps, shifts: Sequence[Shift]) -> np.ndarray:
    """Rows for no draw, and then for each draw's miss and hit."""
    draws, links = steps.draws, steps.memory.links if steps.memory else []
    ways = [*chances_of(steps.description.changed(dependencies=()))][-int(draws.way.max(initial=-1)) - 1 :]
    keys = [(each.name, each.dependent) for each in links]
    keys += [ways[way] if way >= 0 else None for way in draws.way[len(links) :]]  # type: ignore[misc]
    table = np.zeros((2 * len(keys) + 1, len(shifts)), np.float32)
    for draw, (key, chance) in enumerate(zip(keys, draws.chance, strict=True)):
        if chance < 1:
            slopes = np.array([each.chances.get(key, 0.0) for each in shifts])
            table[2 * draw + 1 : 2 * draw + 3] = -slopes / (1 - chance), slopes / chance
    return table
