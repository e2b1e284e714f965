"""A static structure over a mission: each path draws an instant, and then the state of all components.

The instants are the nodes of a quadrature rule, with weights w. The time down is Σ w P(down). The number of failures
is Σ w Σ f P(critical), where a component fails at the rate f, and is critical if it alone decides whether the system
is down. A path tries one component: any in proportion to f, or if biased a failed one in proportion to f / q.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp
from scipy import sparse, special

from jaxrare.arrays import entry, pick, stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.errors import TooLargeError
from jaxrare.measures import FailureFrequency, Measure
from jaxrare.methods.method import Answer
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.methods.static.logic import Tables
from jaxrare.methods.static.mixture import Mixture, OneStep
from jaxrare.solvers.curves import DOWN_ROW, FAILING_ROW, Piecewise, breakpoints_of, rule_to
from jaxrare.solvers.event_curves import event_parts, unnamed_steps
from jaxrare.solvers.joining import Parts
from jaxrare.statistics.intervals import Formula
from jaxrare.systems.questions import horizon, scale
from jaxrare.systems.static.structure import StaticStructure
from jaxrare.watch import tick

# Of the quadrature rule, for each panel and in all. A tighter one makes the tables longer.
_TOLERANCE, _RULE_ERROR = 1e-9, 1e-6
_MOST_ENTRIES, _BATCH_ENTRIES = 2**24, 2**21
# Stands for the log of 0, whose differences would be NaN.
_LOG_ZERO = -1e6
# The shares of the instants that are drawn by the listed cut sets' probability, by their weight, and evenly.
_INSTANT_SHARES = (0.8, 0.1, 0.1)
# An event is at a peak while its odds are this many times those of its mean.
_PEAK = 8.0


class Instants(NamedTuple):
    """`down` (q) and `failing` (f) are by instant and distinct event, and `sources` maps components to those."""

    weights: np.ndarray
    down: np.ndarray
    failing: np.ndarray | None
    sources: np.ndarray

    @classmethod
    def of(cls, model: StaticStructure, measure: Measure) -> "Instants":
        counts_failures, time = isinstance(measure, FailureFrequency), horizon(measure)
        parts = event_parts(model, counts_failures)
        distinct = Parts(parts.curves, np.arange(len(parts.curves)))
        rule = rule_to(_outline(distinct, time), DOWN_ROW, time, _TOLERANCE)
        times, places = np.unique(rule.times, return_inverse=True)
        if len(times) * len(parts.curves) > _MOST_ENTRIES:
            raise TooLargeError(
                f"{model.name} has too many tests of different events to sample. Ask for a shorter time."
            )
        cases = [(distinct.at(times)[0], np.bincount(places, rule.weights))]
        if counts_failures:
            first_of_each = np.unique(parts.sources, return_index=True)[1]
            cases += [(rows[:, first_of_each], weights) for rows, weights in parts.sudden_failures(time)]
        rows = np.concatenate([each for each, _ in cases], axis=2)
        down, failing = rows[DOWN_ROW].T.clip(0, 1), rows[FAILING_ROW].T if counts_failures else None
        return cls(np.concatenate([each for _, each in cases]), down, failing, parts.sources)

    def paces(self) -> np.ndarray | None:
        """f / q."""
        return None if self.failing is None else self.failing / np.where(self.down > 0, self.down, np.inf)

    def measure_per_probability(self, measure: Measure) -> float:
        """About the most that a cut set adds to the measure, over its mean probability."""
        if self.failing is None:
            return horizon(measure) * scale(measure)
        spent_down = self.weights @ self.down
        return (
            float(np.max(self.weights @ self.failing / np.where(spent_down > 0, spent_down, np.inf))) or 1.0
        )

    def mean(self) -> np.ndarray:
        """By component. It is 0 or 1 only for one that never changes."""
        mean = (self.weights @ self.down / self.weights.sum()).clip(1e-300, 1 - 1e-15)
        return np.where(np.ptp(self.down, axis=0) > 0, mean, self.down[0])[self.sources]

    def joint_peaks(self) -> list[np.ndarray]:
        """The mean probabilities in each kind of spell in which components peak together, the most telling first.

        Cut sets of such components are far likelier than their means suggest.
        """
        mean, counts = np.zeros(self.down.shape[1]), np.bincount(self.sources)
        mean[self.sources] = self.mean()
        peaks = self.down > _peak(mean)
        joint = np.flatnonzero(peaks @ counts > 1)
        patterns, kinds = np.unique(peaks[joint], axis=0, return_inverse=True)
        by_kind = sparse.csr_array(
            (self.weights[joint], (kinds.ravel(), joint)), (len(patterns), len(self.weights))
        )
        spans = by_kind.sum(axis=1)
        means = (by_kind @ self.down / spans[:, None]).clip(0, 1)
        gains = np.log(spans) + (patterns * (_log(means) - _log(mean))) @ counts
        return [means[each, self.sources] for each in np.argsort(-gains, kind="stable")]


class Draw(NamedTuple):
    """How an instant is drawn. `rates` says how a component is then tried, and is None for the time down.

    `log_weights` has each instant's weight over its chance of being drawn, unless that is the same for all.
    """

    thresholds: Any
    down: Any
    rates: Any
    log_weights: Any
    sources: Any

    @classmethod
    def of(
        cls,
        instants: Instants,
        chances: np.ndarray,
        rates: np.ndarray | None,
        log_weights: np.ndarray | None = None,
    ) -> "Draw":
        thresholds = np.cumsum(chances)
        # To a power of two, so that the missions of a sweep share a kernel.
        padding = (1 << (len(chances) - 1).bit_length()) - len(chances)

        def padded(table: Any) -> Any:
            return None if table is None else np.concatenate([table, np.repeat(table[-1:], padding, axis=0)])

        tables = (thresholds / thresholds[-1], instants.down, rates, log_weights)
        return cls._make([*map(padded, tables), instants.sources])

    def instant(self, draws: Draws) -> tuple[Array, Array, Array | None]:
        """Its number, and the components' probabilities and rates at it."""
        instant = _bisected(self.thresholds, stored(draws.uniform()))

        def row(table: Array) -> Array:
            return stored(entry(entry(table, instant), self.sources))

        return instant, row(self.down), None if self.rates is None else row(self.rates)


class Bias(NamedTuple):
    """At its instant, a path fails a listed cut set and leaves the rest to chance, or draws from one of `chances`.

    `members` is by place and cut set, and is padded with the number of components. `log_shares` ends with that of
    the cut sets. A component that is above its `peak` keeps its own probability in every distribution.
    """

    members: Any
    chances: Any
    log_failed: Any
    log_working: Any
    log_shares: Any
    peak: Any


def crude_plan(instants: Instants, tables: Tables, measure: Measure) -> Plan:
    chances = instants.weights
    if instants.failing is not None:
        chances = chances * (instants.failing @ np.bincount(instants.sources))
    draw = Draw.of(instants, chances if chances.any() else instants.weights, instants.failing)
    walk, worth = Walk(CrudeMissionWalker(), (tables, draw)), float(chances.sum()) * scale(measure)
    return Plan([Stratum(walk, numerator=(worth,), unweighted=True)], Formula(bounds=measure.bounds))


def guided_plan(
    instants: Instants, tables: Tables, measure: Measure, mixture: Mixture, cuts: np.ndarray, remedy: str
) -> Plan:
    """`mixture` suits the mean probabilities, and `cuts` is by cut set and component."""
    size, cuts = len(instants.sources), cuts if len(cuts) else np.zeros((1, len(instants.sources)), bool)
    members = np.sort(np.where(cuts, np.arange(size), size), axis=1)[:, : max(cuts.sum(axis=1).max(), 1)].T
    chances, shares = mixture.distributions.chances, np.exp(mixture.log_shares)
    log_shares = _log(np.append(shares, max(1 - shares.sum(), 0.0)))
    by_cuts = special.softmax(np.log(instants.weights) + _log_cut_sums(instants, cuts))
    parts = (by_cuts, instants.weights / instants.weights.sum(), np.full(len(by_cuts), 1 / len(by_cuts)))
    drawn = np.dot(_INSTANT_SHARES, parts)
    log_weights, peak = np.log(instants.weights) - np.log(drawn), _peak(instants.mean())
    bias = Bias(members, chances, _log(chances), _log(1 - chances), log_shares, peak)
    walk = Walk(
        GuidedMissionWalker(), (tables, Draw.of(instants, drawn, instants.paces(), log_weights), bias)
    )
    return Plan([Stratum(walk, numerator=(scale(measure),))], Formula(bounds=measure.bounds), remedy=remedy)


def sample_mission(plan: Plan, model: StaticStructure, measure: Measure, run: Run) -> Answer:
    """The interval also allows for the quadrature rule, which shows only where all paths score alike."""
    found = run.sample(plan).with_notices(unnamed_steps(model, horizon(measure)))
    return found.with_figures(found.figures.widened(_RULE_ERROR))


@dataclass(frozen=True)
class CrudeMissionWalker(OneStep):
    def score(self, draws: Draws, tables: Tables, *distributions: Any) -> Score:
        _, q, rates = distributions[0].instant(draws)
        failed = stored(draws.uniform(q.shape) < q)
        if rates is None:
            return Score(tables.is_down(failed))
        return Score(_is_critical(tables, failed, _chosen(draws, rates)))


@dataclass(frozen=True)
class GuidedMissionWalker(OneStep):
    def score(self, draws: Draws, tables: Tables, *distributions: Any) -> Score:
        draw, bias = distributions
        instant, q, paces = draw.instant(draws)
        failed, log_ratio = _biased(draws, bias, q, paces)
        log_weight = entry(draw.log_weights, instant) - log_ratio
        if paces is None:
            return Score(tables.is_down(failed), log_weight)
        paces = stored(jnp.where(failed, paces, 0.0))
        is_failure = (paces.sum() > 0) & _is_critical(tables, failed, _chosen(draws, paces))
        return Score(is_failure, log_weight + _log(paces.sum(), jnp))


def _is_critical(tables: Tables, failed: Array, component: Array) -> Array:
    own = np.arange(len(failed)) == component
    return stored(tables.is_down(stored(failed | own))) & ~tables.is_down(stored(failed & ~own))


def _biased(draws: Draws, bias: Bias, q: Array, paces: Array | None) -> tuple[Array, Array]:
    """A state, and the log of its probability over that under `q`."""

    def of_cuts(values: Array, padding: Any) -> Array:
        return entry(jnp.append(values, padding), bias.members)

    log_q, log_up = stored(_log(q, jnp)), stored(_log(1 - q, jnp))
    # A cut set is chosen in proportion to its probability times its pace.
    log_paces = (
        jnp.zeros(bias.members.shape[1]) if paces is None else _log(of_cuts(paces, 0.0).sum(axis=0), jnp)
    )
    logs = stored(of_cuts(log_q, 0.0).sum(axis=0) + log_paces)
    log_total = stored(logsumexp(logs))
    cut = entry(bias.members.T, _chosen(draws, jnp.exp(logs - log_total)))
    choice, count = _chosen(draws, jnp.exp(bias.log_shares)), len(bias.chances)
    keeps = (np.arange(count) == 0)[:, None] | (q > bias.peak) | (q == 0)
    chances = entry(jnp.where(keeps, q, bias.chances), jnp.where(choice < count, choice, 0))
    forced = (choice == count) & jnp.any(cut[:, None] == np.arange(len(q)), axis=0)
    failed = stored(forced | (draws.uniform(q.shape) < chances))
    ratios = jnp.where(keeps, 0.0, jnp.where(failed, bias.log_failed - log_q, bias.log_working - log_up))
    contained = logsumexp(jnp.where(of_cuts(failed, True).all(axis=0), log_paces, 2 * _LOG_ZERO))
    log_ratio = logsumexp(bias.log_shares + jnp.append(ratios.sum(axis=1), contained - log_total))
    return failed, log_ratio


def _chosen(draws: Draws, shares: Array) -> Array:
    shares = stored(shares)
    return stored(pick(shares, stored(draws.uniform() * shares.sum())))


def _bisected(thresholds: Array, uniform: Array) -> Array:
    """How many thresholds `uniform` has reached."""

    def halved(count: Array, stride: Any) -> tuple[Array, None]:
        return jnp.where(entry(thresholds, count + stride - 1) <= uniform, count + stride, count), None

    strides = 2 ** np.arange(len(thresholds).bit_length(), dtype=np.int32)[::-1]
    return lax.scan(halved, jnp.int32(0), strides)[0]


def _log(values: Any, xp: Any = np) -> Any:
    return xp.where(values > 0, xp.log(xp.where(values > 0, values, 1.0)), _LOG_ZERO)


def _peak(mean: np.ndarray) -> np.ndarray:
    return _PEAK * mean / (1 + (_PEAK - 1) * mean)


def _outline(distinct: Parts, time: float) -> Piecewise:
    """A curve that is as hard to integrate as products of the events' are."""
    probes = np.append(np.linspace(0, time, 67), breakpoints_of(distinct.curves, time))
    highest = np.max([distinct.at(each)[0].max(axis=2) for each in distinct.in_batches(probes)], axis=0)
    highest = np.where(highest > 0, highest, 1.0)[..., None]

    def outline(*rows: np.ndarray) -> np.ndarray:
        down, _, failing = (np.array(rows) / highest).clip(0, 2)
        return (down + down**4 + failing).sum(axis=0)[None]

    return distinct.joined(outline)


def _log_cut_sums(instants: Instants, cuts: np.ndarray) -> np.ndarray:
    """At each instant, of the cut sets' probabilities, or of their rates of occurring."""
    rows, components = np.nonzero(cuts)
    shape = (len(cuts), instants.down.shape[1])
    counts = sparse.csr_array((np.ones(len(rows)), (rows, instants.sources[components])), shape)
    size, sums, paces = max(_BATCH_ENTRIES // len(cuts), 1), [], instants.paces()
    for span in (slice(first, first + size) for first in range(0, len(instants.weights), size)):
        tick()
        log_paces = 0.0 if paces is None else _log(counts @ paces[span].T)
        sums.append(special.logsumexp(counts @ _log(instants.down[span].T) + log_paces, axis=0))
    return np.concatenate(sums)
