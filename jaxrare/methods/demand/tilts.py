"""The sampling distributions of the method `lookback`, worked out from outage tables before any path is drawn.

A *tilt* looks at the drawn instant alone, or at several evenly spaced *anchors* in a window up to it. It makes an
outage likelier by exp(θ × capacity × the share of the anchors that it covers). Each tilt serves one way to fall
short, with the θ at which the mean outage is typical of that way in the instant's step of demand. Further tilts
take elements out evenly, or as the system's `failure_modes` do. All of this only guides: no answer depends on it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from jaxrare.methods.demand.failure_modes import failure_modes
from jaxrare.methods.demand.fleet import MOST_FORCED, fleet_of, habits_of
from jaxrare.solvers.demand.outages import OutageTable, Unit
from jaxrare.systems.demand import DemandSystem
from jaxrare.systems.demand_profile import Spans
from jaxrare.watch import tick

# More of each follow the model more closely. Windows and anchors slow every path; the others only the preparation.
_WINDOWS, _ANCHORS, _RUNGS, _AGE_CELLS, _OUTAGE_CELLS, _OUTAGE_LEVELS = 7, 4, 64, 256, 8192, 48
# In mean repair times: the ages that a forced outage may have, and the longest window.
_YOUNGEST, _OLDEST, _LONGEST_WINDOW = 1e-2, 1e4, 2.0
_LARGEST_EXPONENT = 200.0
# How many elements the even tilts take out, whatever their capacities. They cover what the others starve.
_EVENLY_OUT = (1, 2, 4, 8)
# Steps and outages this much less likely than the likeliest are not planned for.
_NEGLIGIBLE = 1e-7
_PROBED_STATES = 512


class OutageAges(NamedTuple):
    """A step function of age, near each element's chance of being down still, with a row of cells to an element.

    `older` is its integral from each of the `edges` on.
    """

    edges: Any
    heights: Any
    older: Any


class Anchors(NamedTuple):
    """Some tilts' anchors, each a `spacing` before the last. `beyond[m, tilt]` is `ages.older` at m spacings."""

    spacing: Any
    beyond: Any


class Tilts(NamedTuple):
    """`rungs[step, tilt]` is a row of `gains`: the factor, less 1, for each anchor that an element's outage covers.

    The tilts are those of each of the `groups` in turn. `failing` is about how often each element fails, and
    `pace` about how fast shortfalls end.
    """

    rungs: Any
    gains: Any
    groups: tuple[Anchors, ...]
    ages: OutageAges
    failing: Any
    pace: float


class Choice(NamedTuple):
    """The `chances` of the steps, their `running` sum before each, and the tilts' `shares` in each."""

    chances: Any
    running: Any
    shares: Any

    @classmethod
    def of(cls, risks: np.ndarray, weights: np.ndarray) -> "Choice":
        """Each column of `risks` spreads the weight of one tilt over the steps."""
        joint = risks * weights
        sums = joint.sum(axis=1)
        # The floor keeps every chance far above the resolution of a uniform number.
        running = np.cumsum(np.append(0.0, sums / sums.sum() + 1e-3 / len(sums)))
        running /= running[-1]
        return cls(np.diff(running), running[:-1], (joint / sums[:, None]).astype(np.float32))


class _Tilt(NamedTuple):
    risks: np.ndarray
    rungs: np.ndarray
    gains: np.ndarray


def planned(system: DemandSystem, mission: float, counts_failures: bool) -> tuple[Tilts, np.ndarray]:
    """The tilts, and how each spreads its paths over the steps: in columns that sum to 1."""
    fleet, spans, (sizes, full) = fleet_of(system), _spans(system, mission), _sizes(system)
    failing = habits_of(system, mission).failures / mission
    repair_times = np.where(fleet.repairable > 0, fleet.repairs.mean, mission).clip(
        1e-12 * mission, 1e12 * mission
    )
    if system.start == "new":
        repair_times = np.minimum(repair_times, mission)
    ages = _outage_ages(system, repair_times, mission)
    if system.start == "new":
        failing = np.where(np.equal(*fleet.lifetimes.support), 0.0, failing)
    older = ages.older.reshape(len(sizes), -1)

    def anchors(spacing: np.ndarray, count: int) -> Anchors:
        spans = np.outer(np.arange(count), spacing)
        return Anchors(spacing, np.stack([np.interp(spans, ages.edges, each) for each in older], axis=-1))

    margins, down = full - spans.levels, np.minimum(failing * older[:, 0], MOST_FORCED)
    at_instant = np.stack([1 - down, down], axis=1)
    tilts = [_tilted(sizes, at_instant, margins)]
    # Far flatter over the steps than the risk, which may be as wrong about them as about the elements.
    flat = (tilts[0].risks / (tilts[0].risks.max() or 1.0)) ** 0.3 + 0.01
    evenly = [out / len(sizes) for out in _EVENLY_OUT if out <= len(sizes)]
    for shares in (*evenly, *failure_modes(system, mission).shares):
        shares = np.minimum(shares, MOST_FORCED)
        gains = shares / (1 - shares) / np.maximum(down, np.exp(-_LARGEST_EXPONENT))
        tilts.append(_Tilt(flat, np.zeros(len(flat), int), gains[None]))
    typical_repair = np.average(repair_times, weights=sizes * down + 1e-300)
    groups = [anchors(np.zeros(len(tilts) + bool(system.storage)), 1)]
    if storage := system.storage:
        tilts.append(_tilted(sizes, at_instant, margins + storage.power))
        shortest = min(storage.energy / storage.power, mission)
        longest = min(max(_LONGEST_WINDOW * typical_repair, 6 * shortest), mission)
        windows = 1.1 * np.geomspace(shortest, longest, _WINDOWS)
        levels = _outage_levels(sizes, at_instant, margins.min(), storage.power)
        emptying = np.maximum(_emptying_outages(system, spans, margins, windows, levels), margins)
        groups.append(anchors(np.minimum(windows, mission) / (_ANCHORS - 0.5), _ANCHORS))
        for beyond, outages in zip(groups[-1].beyond.swapaxes(0, 1), emptying, strict=True):
            tilts.append(_tilted(sizes, _covered(failing * beyond), outages))

    odds = down * (1 + tilts[0].gains[0])
    pace = odds / (1 - down + odds) @ (fleet.repairable / repair_times) + 1 / typical_repair
    extents = spans.lengths + 1e-12 * mission
    if counts_failures:
        falls = np.diff(spans.levels, append=-np.inf) < 0
        extents = extents * pace + np.where(falls, 1.0, 0.3 * system.demand.drawn) + (spans.begins == 0)
    risks = (
        np.column_stack([each.risks / (each.risks.max() or 1.0) + 1e-30 for each in tilts]) * extents[:, None]
    )
    firsts = np.cumsum([0, *(len(each.gains) for each in tilts)])
    rungs = (np.column_stack([each.rungs for each in tilts]) + firsts[:-1]).astype(np.int16)
    gains = np.vstack([each.gains for each in tilts])
    return Tilts(rungs, gains, tuple(groups), ages, failing, pace), risks / risks.sum(axis=0)


def step_count(system: DemandSystem, mission: float) -> int:
    demand = system.demand
    if not demand.drawn:
        return demand.steps_before(mission)
    return demand.steps * (int(np.ceil(mission / demand.end)) if demand.periodic else 1)


def _spans(system: DemandSystem, mission: float) -> Spans:
    """For a drawn demand, the mean times and the highest levels of its examples."""
    demand = system.demand
    if not demand.drawn:
        return demand.spans(0.0, mission)
    periods, steps = np.divmod(np.arange(step_count(system, mission)), demand.steps)
    times = periods * (demand.end if demand.periodic else 0.0) + demand.times[:, steps]
    lengths = np.diff(np.minimum(times, mission), append=mission).mean(axis=0) + 1e-3 * mission / len(steps)
    levels = np.quantile(demand.levels, 0.9, axis=0)[steps]
    return Spans(np.cumsum(lengths) - lengths, lengths, levels, levels, np.ones(len(steps)))


def _sizes(system: DemandSystem) -> tuple[np.ndarray, float]:
    """What each element's failure takes away, and the full performance. For a function, its Shapley value."""
    count = len(system.elements)
    if system.additive:
        parts = system.given_performance
        is_unit = system.owners == np.arange(count)
        return np.where(is_unit, np.bincount(system.owners, parts, count), parts), float(parts.sum())
    states = (
        np.random.default_rng(0).random((_PROBED_STATES, count)) >= np.linspace(0, 1, _PROBED_STATES)[:, None]
    )

    def probe(working: jax.Array) -> tuple[jax.Array, jax.Array]:
        return system.performance(working), system.performance_with_each(
            working
        ) - system.performance_without_each(working)

    performances, gains = jax.jit(lambda rows: jax.lax.map(probe, rows))(states)
    sizes = np.nan_to_num(np.asarray(gains), posinf=0.0).mean(axis=0).clip(0)
    return sizes + 0.01 * sizes.mean(), float(np.nan_to_num(performances[0]))


def _outage_ages(system: DemandSystem, repair_times: np.ndarray, mission: float) -> OutageAges:
    oldest = 1.001 * mission if system.start == "new" else _OLDEST * repair_times.max()
    edges = np.append(0.0, np.geomspace(_YOUNGEST * repair_times.min(), oldest, _AGE_CELLS - 1))
    still_down = np.asarray(jax.jit(jax.vmap(fleet_of(system).still_down))(edges)).T
    heights = np.pad((still_down[:, :-1] + still_down[:, 1:]) / 2, ((0, 0), (0, 1)))
    older = (heights * np.diff(edges, append=oldest))[:, ::-1].cumsum(axis=1)[:, ::-1]
    return OutageAges(edges, heights.ravel(), older.ravel())


def _covered(at_least: np.ndarray) -> np.ndarray:
    """Each element's chances of covering 0, 1, ... anchors, from those of covering 1, 2, ... given neighbours."""
    runs = np.pad(at_least.T * np.arange(len(at_least), 0, -1), ((0, 0), (0, 2)))
    exactly = np.diff(runs, 2).clip(0)
    exactly *= MOST_FORCED / np.maximum(exactly.sum(axis=1, keepdims=True), MOST_FORCED)
    return np.column_stack([1 - exactly.sum(axis=1), exactly])


def _table(sizes: np.ndarray, covered: np.ndarray) -> OutageTable:
    """Of the mean outage over the anchors."""
    shares = np.linspace(0, 1, covered.shape[1])
    units = [Unit(size * shares, chances[None]) for size, chances in zip(sizes, covered, strict=True)]
    return OutageTable(units, (sizes.sum() or 1.0) / max(_OUTAGE_CELLS, 16 * len(sizes)))


def _tilted(sizes: np.ndarray, covered: np.ndarray, outages: np.ndarray) -> _Tilt:
    """The tilt towards a mean outage above that of each step."""
    table, outages = _table(sizes, covered), outages.clip(-sizes.sum(), 2 * sizes.sum())
    risks = table.beyond(outages)
    if not risks.any() or not sizes.any():
        return _Tilt(risks, np.zeros(len(risks), int), np.zeros((_RUNGS, len(sizes))))
    planned_for = risks >= _NEGLIGIBLE * risks.max()
    typical = np.where(
        planned_for, outages + table.excess(outages) / np.where(planned_for, risks, 1.0), np.inf
    )

    def exponents(strengths: np.ndarray) -> np.ndarray:
        return np.minimum(np.outer(strengths, sizes), _LARGEST_EXPONENT)

    strengths = np.append(0.0, np.geomspace(1e-3 / sizes.max(), 100 / np.median(sizes[sizes > 0]), 256))
    shares = np.linspace(0, 1, covered.shape[1])
    with np.errstate(divide="ignore"):
        means = softmax(np.log(covered) + exponents(strengths)[..., None] * shares, axis=-1) @ shares @ sizes
    highest = min(typical[planned_for].max(), means[0] + MOST_FORCED * (means[-1] - means[0]))
    targets = np.linspace(min(typical.min(), highest), highest, _RUNGS)
    rungs = np.searchsorted((targets[1:] + targets[:-1]) / 2, typical)
    return _Tilt(risks, rungs, np.expm1(exponents(np.interp(targets, means, strengths)) * shares[1]))


def _outage_levels(sizes: np.ndarray, covered: np.ndarray, least_margin: float, power: float) -> np.ndarray:
    """From the least outage that draws on the store, to those far rarer than one that overloads it."""
    table, outages = (
        _table(sizes, covered),
        np.linspace(min(max(least_margin, 0), sizes.sum()), sizes.sum(), 1024),
    )
    matters = table.beyond(outages) >= _NEGLIGIBLE * table.beyond(np.array([least_margin + power]))
    return np.linspace(outages[0], outages[min(matters.sum(), len(outages) - 1)], _OUTAGE_LEVELS)


def _emptying_outages(
    system: DemandSystem, spans: Spans, margins: np.ndarray, windows: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """For each window and step, the least steady outage that empties the store in that window up to the step's end."""
    storage: Any = system.storage
    edges = np.append(0.0, np.cumsum(spans.lengths))
    steps = np.flatnonzero(margins < levels[-1])
    starts = edges[steps + 1] - windows[:, None]
    held = storage.energy * np.where(starts > 0, 1.0, storage.charge)
    opening = (np.searchsorted(edges, starts, "right") - 1).clip(0, len(margins) - 1)
    into = starts.clip(0) - edges[opening]

    def lacking() -> Iterator[np.ndarray]:
        for outage in levels:
            tick()
            inflow = storage.inflow(outage - margins)
            gained = np.append(0.0, np.cumsum(inflow * spans.lengths))
            yield gained[opening] + inflow[opening] * into - gained[steps + 1] - held

    found, earlier = np.full(starts.shape, np.inf), None
    for outage, lack in zip(levels, lacking(), strict=True):
        first = (lack >= 0) & (found == np.inf)
        found[first] = outage
        if earlier is not None:
            found[first] -= (levels[1] - levels[0]) * lack[first] / (lack[first] - earlier[first])
        earlier = lack
    outages = np.full((len(windows), len(margins)), np.inf)
    outages[:, steps] = np.where(found > 0, found, -np.inf)
    return outages
