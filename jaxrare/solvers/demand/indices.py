"""The downtime, unserved demand and failure frequency of a demand system, from its outage tables.

In equilibrium one table serves the whole mission. After a new start the tables change smoothly with time, and
are interpolated on panels, which are halved until their error no longer shows.

Capacities with no common step are rounded down and up. Each index is a difference of two sums that grow with
every outage, so the two roundings bound it.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from jaxrare.errors import TooLargeError
from jaxrare.measures import Downtime, FailureFrequency, Measure, Unreliability, Unserved
from jaxrare.solvers.demand.availabilities import FromNew, in_equilibrium, is_exponential
from jaxrare.solvers.demand.outages import Chances, OutageTable, common_step, units_of
from jaxrare.systems.demand import DemandSystem
from jaxrare.systems.demand_checks import ROUNDING
from jaxrare.systems.demand_profile import Spans
from jaxrare.watch import stage

_MOST_CELLS = 2**22
# Finer grids give narrower bounds for rounded capacities, and take longer.
_ROUNDED_CELLS = 2**19
_MOST_DERATINGS = 10
# Of a periodic demand, while the elements have not settled.
_MOST_STEPS = 2**21
# After this many time constants, what is left of the start is below rounding.
_SETTLED = 40
_NODES = chebyshev.chebpts1(12)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_ANTIDERIVATIVES = chebyshev.chebint(np.eye(len(_NODES)))
_PANEL_GROWTH, _MOST_HALVINGS, _TOLERANCE = 4.0, 40, 1e-7


class Solution(NamedTuple):
    """`error` is absolute. `step` is that of the grid, to which the capacities may be `rounded`."""

    value: float
    error: float
    step: float
    rounded: bool
    is_never_zero: bool


def refusal(system: DemandSystem, measure: Measure) -> str | None:
    if isinstance(measure, Unreliability):
        return "convolution looks at single instants, and not at whether any of them falls short"
    if system.storage:
        return "with storage, a shortfall depends on the hours before it"
    if not system.additive or system.demand.drawn:
        return "convolution needs a list of capacities and a table of demand"
    if system.start == "new" and measure.time is not None and not all(map(is_exponential, system.elements)):
        return "after a new start, convolution needs exponential times"
    if np.bincount(system.owners).max() > _MOST_DERATINGS + 1:
        return f"a unit has more than {_MOST_DERATINGS} deratings"
    return None


@stage("solving")
def solve(system: DemandSystem, measure: Measure, work: float) -> Solution:
    """`work` is about the number of operations that the tables may take."""
    demand = system.demand
    if measure.time is not None:
        start, end = 0.0, measure.time
    elif demand.periodic:
        start, end = demand.end, 2 * demand.end
    else:
        start, end = 2 * demand.times[0, -1] + 1, 4 * demand.times[0, -1] + 2
    fleet = FromNew(system.elements) if system.start == "new" and measure.time is not None else None
    edges = _panel_edges(fleet.decays, end) if fleet else [start]
    if fleet and demand.steps_before(edges[-1]) > max(_MOST_STEPS, demand.steps):
        raise TooLargeError("The demand repeats too often before the elements settle. Use the method auto.")
    tables = _Tables(system, measure, work / (1 + 2 * len(_NODES) * (len(edges) - 1)))
    settled = demand.spans(edges[-1], end, folded=True)
    at_end = fleet.at(end) if fleet else in_equilibrium(system.elements)
    flows, jumps = tables.terms(at_end, settled)
    sums, error = (flows * settled.lengths + jumps) @ settled.repeats, 0.0
    if fleet:
        sums, error = _with_panels(
            sums, edges, lambda *ends: _panel(tables, fleet, demand.spans(*ends), *ends)
        )
    (least_gain, least_loss), (most_gain, most_loss) = sums[0], sums[-1]
    low, high = max(least_gain - most_loss, 0.0), max(most_gain - least_loss, 0.0)
    error += abs(high - low) / 2 + 8 * np.finfo(float).eps * (len(system.elements) + 100) * most_gain
    scale = 1.0 if isinstance(measure, Downtime | Unserved) else 1 / (end - start)
    is_never_zero = high > 0 or tables.can_fall_short(at_end, demand.spans(start, end, folded=True))
    return Solution(scale * (low + high) / 2, scale * error, tables.step, len(sums) > 1, is_never_zero)


class _Tables:
    def __init__(self, system: DemandSystem, measure: Measure, work: float) -> None:
        self._system, self._measure = system, measure
        self._counts = isinstance(measure, FailureFrequency)
        parts, self._capacity = system.given_performance, math.fsum(system.given_performance)
        states = np.sum(2.0 ** (np.bincount(system.owners)[np.unique(system.owners)] - 1) + 1)
        cells = work / states / (3 if self._counts else 1)
        step = common_step(parts, min(cells, _MOST_CELLS))
        self.step = step or self._capacity / max(min(cells / 2, _ROUNDED_CELLS), 1)
        self._roundings = (np.rint,) if step else (np.floor, np.ceil)

    def can_fall_short(self, chances: Chances, spans: Spans) -> bool:
        """Whether some demand is met with every unit up, and not with all those down that can be."""
        units = units_of(self._system.given_performance, self._system.owners, chances, False)
        worst = math.fsum(each.outages[each.rows[0] > 0].max() for each in units)
        margins = self._capacity - spans.levels / (1 + ROUNDING)
        return bool(np.any((spans.levels > 0) & (spans.lengths > 0) & (margins >= 0) & (margins < worst)))

    def terms(self, chances: Chances, spans: Spans) -> np.ndarray:
        """What is counted per unit of time in each step, and at its start: [2, rounding, added or taken off, step]."""
        units = units_of(self._system.given_performance, self._system.owners, chances, self._counts)
        terms = np.zeros((2, len(self._roundings), 2, len(spans.levels)))
        now, before = (
            np.where(
                levels > 0,
                self._capacity - levels / (1 + ROUNDING),
                2 * self._capacity + len(units) * self.step,
            )
            for levels in (spans.levels, spans.before)
        )
        for flows, jumps, rounding in zip(*terms, self._roundings, strict=True):
            table = OutageTable(units, self.step, rounding)
            if self._counts:
                flows[:] = np.where(now < 0, 0.0, table.passing(now))
                jumps[:] = np.where(now < before, [table.beyond(now), table.beyond(before)], 0.0)
            elif isinstance(self._measure, Unserved):
                flows[0] = table.excess(now) + spans.levels * ROUNDING * table.beyond(now)
            else:
                flows[0] = table.beyond(now)
        return terms


def _panel_edges(decays: np.ndarray, end: float) -> list[float]:
    edges = [0.0]
    while decays.size and edges[-1] < (last := min(end, _SETTLED / decays.min())):
        edges.append(min(max(_PANEL_GROWTH * edges[-1], 1 / decays.max()), last))
    return edges


def _panel(
    tables: _Tables, fleet: FromNew, spans: Spans, start: float, end: float
) -> tuple[np.ndarray, float]:
    """The sums over these times, and their error as judged by the two highest coefficients."""
    half = (end - start) / 2
    places = np.append(spans.begins - start, end - start) / half - 1
    integrals = half * np.diff(chebyshev.chebvander(places, len(_NODES)) @ _ANTIDERIVATIVES, axis=0)
    weights = np.stack([integrals, chebyshev.chebvander(places[:-1], len(_NODES) - 1)]) @ _TO_COEFFICIENTS
    sums, highest = np.zeros(()), np.zeros(())
    for node, place in enumerate(_NODES):
        terms = tables.terms(fleet.at(start + half * (place + 1)), spans)
        sums = sums + np.einsum("krps,ks->rp", terms, weights[..., node])
        net = terms[:, -1, 0] - terms[:, -1, 1]
        highest = highest + np.outer(_TO_COEFFICIENTS[-2:, node], net[0] * spans.lengths + net[1])
    return sums, float(np.abs(highest).sum())


def _with_panels(
    settled: np.ndarray, edges: list[float], panel: Callable[[float, float], tuple[np.ndarray, float]]
) -> tuple[np.ndarray, float]:
    panels = {ends: panel(*ends) for ends in pairwise(edges)}
    for halvings in range(_MOST_HALVINGS + 1):
        sums = settled + sum(each for each, _ in panels.values())
        error = sum(each for _, each in panels.values())
        bounds_apart = np.abs(sums[-1] - sums[0]).sum()
        if (
            error <= _TOLERANCE * abs(sums[-1, 0] - sums[-1, 1]) + bounds_apart / 10
            or halvings == _MOST_HALVINGS
        ):
            break
        start, end = max(panels, key=lambda ends: panels[ends][1])
        del panels[start, end]
        panels |= {ends: panel(*ends) for ends in ((start, (start + end) / 2), ((start + end) / 2, end))}
    return sums, error
