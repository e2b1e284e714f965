"""The curve of a chain that is inspected at fixed times: it runs between them, and jumps at each."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jaxrare.errors import TooLargeError
from jaxrare.solvers.chain.exploring import Graph
from jaxrare.solvers.chain.matrices import dense
from jaxrare.solvers.chain.missions import flows_of, past_vanishing
from jaxrare.solvers.chain.transient import from_each_start
from jaxrare.solvers.curves import DOWN_ROW, FAILING_ROW, UP_ROW, Curve, Piecewise
from jaxrare.solvers.timetables import SAME_MOMENT, visits_before
from jaxrare.systems.components.timetable import common_period, last_first
from jaxrare.systems.description import Inspection
from jaxrare.watch import tick

# Its matrices are dense.
MOST_STATES = 1200
_ACCURACY, _SETTLED = 1e-10, 1e-14
_DOUBLINGS_TO_SETTLE = 200
# Repairs that an inspection starts have ended after this many of the shortest mean time.
_QUICK = 30.0
# What one time or one inspection costs for each entry of the matrix, and each inspection besides.
_PRODUCTS_PER_TIME, _DENSE_SPEED, _VISIT_OVERHEAD = 60, 20, 1e5


def tested_curve(
    graph: Graph, inspections: Sequence[Inspection], first_event: int, settled: bool, work: float
) -> Curve:
    """The closed graph's events from `first_event` on are the inspections. If `settled`, they have run for ever."""
    chain = _TestedChain(graph, inspections, first_event, work)
    return Piecewise(
        chain.in_long_run if settled else chain.at, lambda time: chain.breakpoints(time, settled)
    )


class _TestedChain:
    """From `_lead` on, the inspections come round every `_period`."""

    def __init__(
        self, graph: Graph, inspections: Sequence[Inspection], first_event: int, work: float
    ) -> None:
        events = [first_event + at for at, each in enumerate(inspections) if each.is_fixed]
        self._inspections, self._work = [each for each in inspections if each.is_fixed], work
        vanishing, is_visit = np.append(graph.instant, [False, False]), np.isin(graph.event, events)

        def flows(edges: np.ndarray) -> np.ndarray:
            every = flows_of(graph, edges | (graph.instant[graph.source] & (graph.target != graph.source)))
            return dense(past_vanishing(every, vanishing, np.zeros((0, len(vanishing))))[0])

        between = flows(~is_visit & (graph.target != graph.source))
        self._rates, self._start = between[:-1], between[-1]
        self._jumps = [flows(graph.event == each)[:-1] for each in events]
        for jump in self._jumps:
            # States that have ended the question, or that nothing can change, have no events.
            jump += np.diag(jump.sum(axis=1) == 0)
        self._rewards = rewards = np.zeros((3, len(self._start)))
        rewards[DOWN_ROW] = down = np.append(graph.reward, [1.0, 0.0])[~vanishing]
        rewards[UP_ROW], rewards[FAILING_ROW] = 1 - down, (1 - down) * (self._rates @ down)
        if any(rewards[UP_ROW] @ jump[:, :-2] @ down[:-2] for jump in self._jumps):
            raise TooLargeError(
                "An inspection can take the system down, and a curve cannot count such failures."
            )
        self._period = period = common_period(self._inspections)
        self._lead = (
            period * math.ceil(last_first(self._inspections) / period) if period < math.inf else math.inf
        )
        self._moves: dict[float, np.ndarray] = {}

    def at(self, times: np.ndarray) -> tuple[np.ndarray, float]:
        is_early, values = times * (1 - SAME_MOMENT) <= self._lead, np.zeros((3, len(times)))
        if is_early.any():
            values[:, is_early] = self._read(
                self._start[None], 0.0, np.zeros(is_early.sum(), int), times[is_early]
            )
        if not is_early.all():
            values[:, ~is_early] = self._in_rounds(times[~is_early])
        return values, _ACCURACY

    def in_long_run(self, times: np.ndarray) -> tuple[np.ndarray, float]:
        within = times - self._period * np.ceil(times * (1 - SAME_MOMENT) / self._period - 1)
        return self._read(self._limit, self._lead, np.zeros(len(times), int), within), _ACCURACY

    def breakpoints(self, time: float, settled: bool) -> np.ndarray:
        begin = self._lead if settled else 0.0
        visits = visits_before(self._inspections, begin, begin + time)[0] - begin
        quick = _QUICK / self._rates.sum(axis=1).max(initial=1e-300)
        return np.append(visits, visits[np.diff(visits, append=time) > 2 * quick] + quick)

    @cached_property
    def _at_lead(self) -> np.ndarray:
        return self._carried(self._start[None], 0.0, self._lead)

    @cached_property
    def _round(self) -> np.ndarray:
        return self._carried(np.eye(len(self._start)), self._lead, self._period)

    @cached_property
    def _limit(self) -> np.ndarray:
        moves = (self._round + np.eye(len(self._start))) / 2
        for _ in range(_DOUBLINGS_TO_SETTLE):
            moves, is_settled = self._squared(moves)
            if is_settled:
                break
        return self._at_lead @ moves

    def _in_rounds(self, times: np.ndarray) -> np.ndarray:
        counts = np.ceil((times * (1 - SAME_MOMENT) - self._lead) / self._period - 1).clip(0)
        within = (times - self._lead - counts * self._period).clip(0, self._period)
        left, rows = np.unique(counts, return_inverse=True)
        chances, moves, is_settled = np.tile(self._at_lead, (len(left), 1)), self._round, False
        while left.any():
            takes = left > 0 if is_settled else left % 2 == 1
            chances[takes] = chances[takes] @ moves
            left = 0 * left if is_settled else np.floor(left / 2)
            moves, is_settled = self._squared(moves)
        return self._read(chances, self._lead, rows, within)

    def _read(self, chances: np.ndarray, begin: float, rows: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """The curve at each span after `begin`, from that row of the chances just before `begin`."""
        self._spend(len(spans) * _PRODUCTS_PER_TIME)
        visits, kinds = visits_before(self._inspections, begin, begin + spans.max())
        visits = np.append(0.0, visits - begin)
        pieces = np.searchsorted(visits[1:], spans * (1 - SAME_MOMENT) - begin * SAME_MOMENT / 1000)
        order, starts = np.argsort(pieces, kind="stable"), np.empty((len(spans), chances.shape[1]))
        for piece, own in enumerate(
            np.split(order, np.searchsorted(pieces[order], np.arange(1, pieces.max() + 1)))
        ):
            if piece:
                chances = self._visited(chances, visits[piece] - visits[piece - 1], kinds[piece - 1])
            starts[own] = chances[rows[own]]
        return from_each_start(self._rates, starts, self._rewards, (spans - visits[pieces]).clip(0))

    def _carried(self, chances: np.ndarray, begin: float, span: float) -> np.ndarray:
        visits, kinds = visits_before(self._inspections, begin, begin + span)
        gaps = np.diff([begin, *visits, begin + span])
        for gap, kind in zip(gaps, kinds, strict=False):
            chances = self._visited(chances, gap, kind)
        return chances @ self._moves_over(gaps[-1])

    def _visited(self, chances: np.ndarray, gap: float, kind: int) -> np.ndarray:
        self._spend(2 * len(chances), _VISIT_OVERHEAD)
        return chances @ self._moves_over(gap) @ self._jumps[kind]

    def _moves_over(self, gap: float) -> np.ndarray:
        key, each_state = float(f"{max(gap, 0.0):.11g}"), np.eye(len(self._start))
        if key not in self._moves:
            self._spend(2 * _PRODUCTS_PER_TIME * len(each_state))
            self._moves[key] = from_each_start(
                self._rates, each_state, each_state, np.full(len(each_state), key)
            ).T
        return self._moves[key]

    def _squared(self, moves: Any) -> tuple[np.ndarray, bool]:
        """Also whether that changes nothing."""
        self._spend(len(moves))
        squared = moves @ moves
        squared /= squared.sum(axis=1, keepdims=True)
        return squared, bool((np.abs(squared - moves) <= _SETTLED * squared).all())

    def _spend(self, rows: float, besides: float = 0.0) -> None:
        tick()
        self._work -= rows * len(self._start) ** 2 / _DENSE_SPEED + besides
        if self._work < 0:
            raise TooLargeError("The chain has too many states to carry through so many inspections.")
