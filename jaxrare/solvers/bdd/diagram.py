"""An ordered binary decision diagram (BDD) as arrays, and the sums over it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxrare.watch import tick

UP, DOWN = 0, 1

_MOST_ENTRIES = 2**22


class Conditionals(NamedTuple):
    """For each component, the unreliability given that it works, given that it has failed, and the gap."""

    working: np.ndarray
    failed: np.ndarray
    difference: np.ndarray


@dataclass(frozen=True, eq=False)
class Diagram:
    """Nodes 0 and 1 are the verdicts up and down. Those from `starts[i]` to `starts[i + 1]` test `order[i]`.

    `children` holds, for each node, where a working and a failed component lead: a verdict or a later node.
    """

    order: np.ndarray
    starts: np.ndarray
    children: np.ndarray
    root: int

    @classmethod
    def constant(cls, down: bool) -> "Diagram":
        return cls(np.zeros(0, int), np.array([2]), np.zeros((2, 2), int), int(down))

    @classmethod
    def parallel(cls, size: int = 1) -> "Diagram":
        """Of a system that is down when all of its components have failed."""
        onward = [[UP, node + 1 if node <= size else DOWN] for node in range(2, size + 2)]
        children = np.array([[UP, UP], [DOWN, DOWN], *onward])
        return cls(np.arange(size), np.arange(2, size + 3), children, 2 if size else DOWN)

    @property
    def relative_error(self) -> float:
        """Each level rounds a few times, and no term is negative."""
        return 2 * (len(self.order) + 1) * float(np.finfo(float).eps)

    @property
    def size(self) -> int:
        return len(self.children) - 2

    def unreliability(self, q: np.ndarray) -> float:
        return min(float(self._chances(q, DOWN)[self.root]), 1.0)

    def log_chance_down(self, down: np.ndarray, up: np.ndarray) -> float:
        """From each component's chances. It is slower than `unreliability`, and cannot underflow."""
        logs = np.where(np.arange(len(self.children)) == DOWN, 0.0, -np.inf)
        with np.errstate(divide="ignore"):
            log_down, log_up = np.log(down), np.log(up)
        for component, nodes in reversed(list(self._levels())):
            low, high = self.children[nodes].T
            logs[nodes] = np.logaddexp(log_up[component] + logs[low], log_down[component] + logs[high])
        return float(logs[self.root])

    def chances(self, down: np.ndarray, up: np.ndarray, failing: np.ndarray) -> np.ndarray:
        """The system's chances of being down and up and its rate of going down, from those of its components.

        All are indexed by component and then by case. The rate is that of a monotone structure.
        """
        cases, found = max(_MOST_ENTRIES // len(self.children), 1), []
        for span in (slice(first, first + cases) for first in range(0, down.shape[1], cases)):
            tick()
            values = np.zeros((3, len(self.children), down[:, span].shape[1]))
            values[0, DOWN] = values[1, UP] = 1.0
            for component, nodes in reversed(list(self._levels())):
                low, high = values[:, self.children[nodes, 0]], values[:, self.children[nodes, 1]]
                values[:, nodes] = up[component, span] * low + down[component, span] * high
                values[2, nodes] += failing[component, span] * _gaps(low[0], high[0], low[1], high[1])
            found.append(values[:, self.root].copy())
        return np.concatenate(found, axis=1)

    def chances_down(self, down: np.ndarray, up: np.ndarray, _: np.ndarray) -> np.ndarray:
        """The first row of `chances` alone, which is several times quicker."""
        cases, found = max(_MOST_ENTRIES // len(self.children), 1), []
        for span in (slice(first, first + cases) for first in range(0, down.shape[1], cases)):
            tick()
            values = np.zeros((len(self.children), down[:, span].shape[1]))
            values[DOWN] = 1.0
            for component, nodes in reversed(list(self._levels())):
                low, high = self.children[nodes].T
                values[nodes] = up[component, span] * values[low] + down[component, span] * values[high]
            found.append(values[self.root].copy())
        return np.concatenate(found)[None]

    def conditionals(self, q: np.ndarray) -> Conditionals:
        """Both unreliabilities are sums of positive terms, so a zero is exact and a tiny one accurate."""
        down, up = self._chances(q, DOWN), self._chances(q, UP)
        result = Conditionals(*np.outer([1, 1, 0], np.full(len(q), down[self.root])))
        depth = len(self.order)
        level_of = np.concatenate([[depth, depth], np.repeat(np.arange(depth), np.diff(self.starts))])
        reach, arriving = np.zeros(len(down)), np.zeros(depth + 1)
        reach[self.root], arriving[level_of[self.root]] = 1.0, down[self.root]
        for level, (component, nodes) in enumerate(self._levels()):
            low, high = self.children[nodes].T
            skipping = arriving[level + 1 :].sum()
            result.working[component] = skipping + reach[nodes] @ down[low]
            result.failed[component] = skipping + reach[nodes] @ down[high]
            gaps = _gaps(down[low], down[high], up[low], up[high])
            result.difference[component] = reach[nodes] @ gaps
            for child, chance in ((low, 1 - q[component]), (high, q[component])):
                np.add.at(reach, child, reach[nodes] * chance)
                np.add.at(arriving, level_of[child], reach[nodes] * chance * down[child])
        return result

    def differences(self, down: np.ndarray, up: np.ndarray) -> np.ndarray:
        """Birnbaum's measure: what each component's failure adds to the chance of being down.

        All are indexed by component and then by case, and may be complex.
        """
        cases, found = max(_MOST_ENTRIES // len(self.children), 1), np.zeros_like(down)
        for span in (slice(first, first + cases) for first in range(0, down.shape[1], cases)):
            tick()
            values = np.zeros((3, len(self.children), down[:, span].shape[1]), down.dtype)
            chances, reach = values[:2], values[2]
            chances[0, DOWN] = chances[1, UP] = reach[self.root] = 1.0
            for component, nodes in reversed(list(self._levels())):
                low, high = self.children[nodes].T
                chances[:, nodes] = (
                    up[component, span] * chances[:, low] + down[component, span] * chances[:, high]
                )
            for component, nodes in self._levels():
                low, high = self.children[nodes].T
                gaps = _gaps(chances[0, low], chances[0, high], chances[1, low], chances[1, high])
                found[component, span] = (reach[nodes] * gaps).sum(axis=0)
                np.add.at(reach, low, reach[nodes] * up[component, span])
                np.add.at(reach, high, reach[nodes] * down[component, span])
        return found

    def minimal_cuts(self, limit: int) -> list[tuple[int, ...]] | None:
        """Those of a monotone structure, or None if there are more than `limit`."""
        cuts: dict[int, set[tuple[int, ...]]] = {UP: set(), DOWN: {()}}
        for component, nodes in reversed(list(self._levels())):
            for node, (low, high) in enumerate(self.children[nodes].tolist(), nodes.start):
                cuts[node] = cuts[low] | {(component, *cut) for cut in cuts[high] - cuts[low]}
                if len(cuts[node]) > limit:
                    return None
        return sorted(tuple(sorted(cut)) for cut in cuts[self.root])

    def _levels(self) -> Iterator[tuple[int, slice]]:
        return zip(self.order.tolist(), map(slice, self.starts[:-1], self.starts[1:]), strict=True)

    def _chances(self, q: np.ndarray, verdict: int) -> np.ndarray:
        chances = np.zeros(len(self.children))
        chances[verdict] = 1.0
        for component, nodes in reversed(list(self._levels())):
            low, high = self.children[nodes].T
            chances[nodes] = (1 - q[component]) * chances[low] + q[component] * chances[high]
        return chances


def _gaps(down_low: np.ndarray, down_high: np.ndarray, up_low: np.ndarray, up_high: np.ndarray) -> np.ndarray:
    """What a component's failure adds to the chance of being down, from the side that keeps its digits."""
    return np.where(down_low.real > 0.5, up_low - up_high, down_high - down_low)
