"""Reduces the classes that were lost at each failure to a minimal cut set, and adds up each one's credit."""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxrare.methods.findings import MOST_CAUSES, Cause, Figure
from jaxrare.solvers.chain.numbering import hashes
from jaxrare.statistics.ratios import Ratios
from jaxrare.systems.components.unit_steps import UnitSteps
from jaxrare.systems.logic.evaluation import by_bits

# Beyond this many sequences the lighter half is forgotten, which bounds the memory.
_MOST_KEPT = 200_000


class CutTally(NamedTuple):
    """The sum of the credits and that of their squares: for all paths, and by sequence of classes."""

    whole: complex
    by_sequence: dict[tuple[int, ...], complex]

    def merged(self, other: "CutTally") -> "CutTally":
        """Uses up this one."""
        sums = self.by_sequence
        for sequence, own in other.by_sequence.items():
            sums[sequence] = sums.get(sequence, 0) + own
        if len(sums) > _MOST_KEPT:
            sums = dict(heapq.nlargest(_MOST_KEPT // 2, sums.items(), key=lambda item: item[1].real))
        return CutTally(self.whole + other.whole, sums)


class CutReader:
    """A failure is put down to the cut set that was complete first. A common cause stands for what it struck."""

    def __init__(self, steps: UnitSteps) -> None:
        description, memory = steps.description, steps.memory
        self._names = [str(name) for name in description.components]
        self._causes: dict[int, list[int]] = defaultdict(list)
        for position, unit in enumerate(description.components.values()):
            for name in unit.strikes:
                self._causes[description.positions[name]].append(position)
        self._circuit, self._others = (
            steps.structure.logic.circuit if memory is None else None,
            np.zeros((1, 0), bool),
        )
        if memory:
            # No link is taken to hit, so what one has failed stays in the cut set. Spares go in either order.
            self._circuit, chances = memory.outline(with_rivals=True)
            turns = np.arange(len(chances)) >= len(memory.missable)
            bits = memory.start[len(self._names) :]
            self._others = np.unique([np.append(bits, turns & way) for way in (False, True)], axis=0)

    def tally(self, marks: np.ndarray, credits: np.ndarray) -> CutTally:
        """`marks` is by path and class."""
        sums = credits + 1j * credits**2
        paths, classes = np.nonzero(marks)
        if not len(paths):
            return CutTally(complex(sums.sum()), {(): complex(sums.sum())} if sums.any() else {})
        own = marks[paths, classes]
        order = np.argsort(paths.astype(np.int64) << 32 | own, kind="stable")
        counts = np.bincount(paths, minlength=len(marks))
        table = np.full((2, len(marks), counts.max()), -1, np.int32)
        places = np.arange(len(paths)) - (np.cumsum(counts) - counts)[paths]
        table[:, paths, places] = classes[order], self._roots(marks, paths, classes)[order]
        table, sums = _grouped(table[:, credits > 0], sums[credits > 0])
        table, sums = _grouped(self._minimal(*table)[None], sums)
        found: dict[tuple[int, ...], complex] = defaultdict(complex)
        for row, total in zip(table[0].tolist(), sums.tolist(), strict=True):
            found[tuple(dict.fromkeys(each for each in row if each >= 0))] += total
        return CutTally(complex(sums.sum()), dict(found))

    def causes(self, tally: CutTally) -> list[Cause]:
        orders = defaultdict(list)
        for sequence in tally.by_sequence:
            orders[frozenset(sequence)].append(sequence)
        sums = {cut: sum(tally.by_sequence[each] for each in own) for cut, own in orders.items()}
        likeliest = heapq.nlargest(MOST_CAUSES, sums, key=lambda cut: (sums[cut].real, sorted(cut)))
        own = np.array([sums[cut] for cut in likeliest], complex)
        ratios = Ratios(tally.whole.real, tally.whole.imag, own.real, own.imag, own.imag)
        errors = np.hypot(ratios.errors, ratios.resolution) if likeliest else []
        return [
            Cause(
                tuple(
                    self._names[each]
                    for each in max(orders[cut], key=lambda each: tally.by_sequence[each].real)
                ),
                Figure(float(total.real / ratios.base), float(error)),
                ordered=True,
            )
            for cut, total, error in zip(likeliest, own, errors, strict=True)
        ]

    def _roots(self, marks: np.ndarray, paths: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """Each class, or the common cause that struck it: of several, the first to have occurred since."""
        roots, own = classes.copy(), marks[paths, classes]
        for victim, causes in self._causes.items():
            struck = np.flatnonzero((classes == victim) & (own % 2 == 1))
            since = marks[paths[struck]][:, causes] - own[struck, None] + 1
            roots[struck] = np.array(causes)[np.where(since >= 0, since, np.inf).argmin(axis=1)]
        return roots

    def _minimal(self, classes: np.ndarray, roots: np.ndarray) -> np.ndarray:
        """The roots that are left when each, from the latest back, has been dropped if the system stays down."""
        kept = classes >= 0
        for place in reversed(range(classes.shape[1])):
            fewer = kept & (roots != roots[:, [place]])
            kept = np.where(self._is_down(self._lost(classes, roots, fewer))[:, None], fewer, kept)
        left = np.where(kept, roots, -1)
        return np.take_along_axis(left, np.argsort(~kept, axis=1, stable=True), axis=1)

    def _lost(self, classes: np.ndarray, roots: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """By class and case. A common cause would have struck those that had failed before it, too."""
        lost, (cases, places) = np.zeros((len(self._names), len(classes)), bool), np.nonzero(kept)
        lost[classes[cases, places], cases] = lost[roots[cases, places], cases] = True
        for victim, causes in self._causes.items():
            lost[victim] |= lost[causes].any(axis=0)
        return lost

    def _is_down(self, lost: np.ndarray) -> np.ndarray:
        cases = lost.shape[1]
        flags = (
            np.vstack([lost, np.broadcast_to(each[:, None], (len(each), cases))]) for each in self._others
        )
        return np.any([by_bits(self._circuit, each)[0] for each in flags], axis=0)  # type: ignore[arg-type]


def _grouped(table: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With one of each set of like cases, which are on the middle axis. They are told apart by a 64-bit hash."""
    _, firsts, groups = np.unique(hashes(np.hstack(list(table))), return_index=True, return_inverse=True)
    return table[:, firsts], np.bincount(groups, sums.real) + 1j * np.bincount(groups, sums.imag)
