"""The inputs of the importance function: each class's chance of being lost some time from now, as tables.

They take units to be independent and times to be exponential, with repairs stretched where crews are scarce.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxrare.systems.components.unit_steps import UnitSteps
from jaxrare.systems.logic.circuit import Builder, Circuit

# Counts this far beyond a class's loss are all taken alike, which keeps the tables small.
_BEYOND = 3
_MOST_ENTRIES = 4096


class Rates(NamedTuple):
    """By class, a working unit's typical rate of failure; and by mode and class, the rate of its repair."""

    failure: np.ndarray
    repair: np.ndarray


class Inputs:
    """The system's logic as a circuit over three kinds of inputs.

    First come the *counted* ones: each class, and then each class with the further units that a spreading failure
    would take. Then the logic's bits. Last the *coins*: those of the logic's `Outline`, and whether each way
    to spread is taken.

    Attributes:
        owners, shifts: For each counted input, its class and those further units.
        caps, strides: By mode and counted input, how counts of failed units make its place in the tables.
        coin_of: For each draw, the number of its coin, or −1.
    """

    def __init__(self, steps: UnitSteps) -> None:
        self._steps, units, memory = steps, steps.units, steps.memory
        self._classes = classes = list(steps.description.components.values())
        positions = steps.description.positions
        self.ways = [
            (source, [positions[each] for each in victims], chance)
            for source, unit in enumerate(classes)
            for victims, chance in unit.spread
            if victims and chance
        ]
        taken = [np.unique([source, *victims], return_counts=True) for source, victims, _ in self.ways]
        counted = dict.fromkeys([(own, 0) for own in range(len(classes))])
        counted |= dict.fromkeys(each for own in taken for each in zip(*own, strict=True))
        self.owners, self.shifts = np.array(list(counted), np.int32).T
        self._outline = memory.outline(with_rivals=True) if memory else None
        self.link_chances = self._outline.chances if self._outline else []
        bits = len(memory.keys) if memory else 0
        self.bits = range(len(counted), len(counted) + bits)
        self.coins = range(self.bits.stop, self.bits.stop + len(self.link_chances) + len(self.ways))
        links = (
            [memory.missable.index(each) if each.probability < 1 else -1 for each in memory.links]
            if memory
            else []
        )
        ways = steps.draws.way[len(links) :]
        self.coin_of = np.array([*links, *np.where(ways < 0, -1, ways + len(self.link_chances))], np.int32)
        self.circuit = self._circuit({key: place for place, key in enumerate(counted)}, taken)

        caps = np.minimum(units.sizes, steps.structure.spare + 1 + _BEYOND)[self.owners]
        has_mode = units.mode_shares.reshape(units.modes, -1)[:, self.owners] > 0
        self._by_mode = (caps + 1.0) ** has_mode.sum(axis=0) <= _MOST_ENTRIES
        self.caps = (has_mode * caps).astype(np.int32)
        self.strides = np.where(
            self._by_mode, np.cumprod(self.caps + 1.0, axis=0) / (self.caps + 1), 1
        ).astype(np.int32)
        self.sizes = (self.caps * self.strides).sum(axis=0) + 1
        self.firsts = (np.cumsum(self.sizes) - self.sizes).astype(np.int32)

    def tables(self, rates: Rates, spans: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By span and place: the chance of being lost then, and the rate of becoming so.

        A failed unit has `spans` to be repaired in. A working one has `reach`, by span and class, to fail in.
        """
        units, spare = self._steps.units, self._steps.structure.spare
        failing = self.failing(rates, reach)
        with np.errstate(invalid="ignore"):
            lasting = np.exp(-np.nan_to_num(rates.repair * spans[:, None, None], posinf=np.inf))
        tables, groups = np.zeros((2, len(spans), self.sizes.sum())), defaultdict(list)
        for index, (own, shift) in enumerate(zip(self.owners, self.shifts, strict=True)):
            groups[
                int(units.sizes[own]), int(spare[own]), shift, self._by_mode[index], *self.caps[:, index]
            ].append(index)
        for (size, most, shift, by_mode, *caps), members in groups.items():
            own = self.owners[members]
            if by_mode:
                counts = np.array(
                    [each[::-1] for each in itertools.product(*(range(cap + 1) for cap in caps[::-1]))]
                )
            else:
                counts = np.outer(np.arange(sum(caps) + 1), np.array(caps) / sum(caps))
            failed = counts.sum(axis=1)
            stays = np.einsum("em,smc->sce", counts / np.maximum(failed, 1)[:, None], lasting[:, :, own])
            fails = failing[:, own, None]
            stays = np.where(failed > 0, stays, 1.0)
            failed = np.minimum(np.round(failed).astype(int) + shift, size)
            lost, nearly = (
                _at_least(least, failed, stays + (1 - stays) * fails, size, fails)
                for least in (most + 1, most)
            )
            places = self.firsts[members][:, None] + np.arange(len(counts))
            tables[0][:, places] = lost
            tables[1][:, places] = (nearly - lost).clip(0) * (size - most) * rates.failure[own, None]
        return tables[0], tables[1]

    def coin_tables(self, rates: Rates, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same by span and coin."""
        sources = [source for source, _, _ in self.ways]
        shares = np.array([chance * self._classes[source].units for source, _, chance in self.ways])
        links = np.tile(self.link_chances, (len(reach), 1))
        taken = (self.failing(rates, reach)[:, sources] * shares).clip(max=1)
        return np.hstack([links, taken]), np.hstack(
            [0 * links, (1 - taken) * shares * rates.failure[sources]]
        )

    def failing(self, rates: Rates, reach: np.ndarray) -> np.ndarray:
        """By span and class, the chance that a working unit is failed after `reach`."""
        own = self._steps.units.mode_shares.reshape(rates.repair.shape) * rates.failure
        both = np.maximum(own + rates.repair, np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            return (own / both * -np.expm1(-both * reach[:, None])).sum(axis=1).clip(max=1)

    def _circuit(
        self, counted: dict[tuple[int, int], int], taken: list[tuple[np.ndarray, np.ndarray]]
    ) -> Circuit:
        steps, builder = self._steps, Builder(self.coins.stop)
        lost, first_way = builder.inputs[: len(self._classes)], self.coins.stop - len(self.ways)
        for position in np.flatnonzero(steps.carer.shows_wear) if steps.carer else ():
            lost[position] &= lost[steps.carer.wear_of[position]]  # type: ignore[union-attr]
        for cause, unit in enumerate(self._classes):
            for name in unit.strikes:
                lost[steps.description.positions[name]] |= lost[cause]
        for coin, own in zip(builder.inputs[first_way:], taken, strict=True):
            for position, count in zip(*own, strict=True):
                lost[position] |= coin & builder.inputs[counted[position, count]]
        logic = self._outline.circuit if self._outline else steps.structure.logic.circuit
        return builder.circuit(
            logic.written([*lost, *builder.inputs[self.bits.start : first_way]], builder.vote)
        )


def _at_least(least: int, failed: np.ndarray, stays: np.ndarray, size: int, fails: np.ndarray) -> np.ndarray:
    """The chance that so many of `size` units are failed, of which `failed` are now."""
    total = np.zeros(stays.shape)
    for kept in range(failed.max() + 1):
        gone, lacking = (failed - kept).clip(0), least - kept
        chance = special.comb(failed, kept) * stays**kept * (1 - stays) ** gone
        others = size - failed
        total += chance * (
            1.0
            if lacking <= 0
            else (others >= lacking) * special.bdtrc(lacking - 1, others.clip(lacking), fails)
        )
    return total.clip(max=1)
