"""Rough figures for a system's times and crews, from which its importance function and warm-up follow."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrare.methods.structural.chances import Rates
from jaxrare.methods.structural.delays import Delays, settling_in_lives
from jaxrare.systems.components.crews import Crews
from jaxrare.systems.components.timings import Timings, quadrature
from jaxrare.systems.components.unit_steps import UnitSteps
from jaxrare.systems.description import mean_time
from jaxrare.systems.distributions import Distribution, Exponential

# A path is given places for all the repairs that it could have in hand, but for this chance.
_OVERFLOW = 1e-8
# What is left of the start after the warm-up, as a share of the answer.
LEFT_OF_START = 0.002
# Queues for repair are given this many of their relaxation times.
_QUEUE_RELAXATIONS = 10.0
# A spare whose life begins afresh in reserve is given this many of those.
_RESERVE_LIVES = 5.0
# An inspection ends a life at these multiples of the mean time, about this often. The last keeps a late failure in h.
_CUTS = ((1.0, 0.6), (3.0, 0.37), (10.0, 0.029), (math.inf, 1e-9))
# The variance over the squared mean, of lives that are nearly fixed and of those that often end early.
_NARROW, _WIDE = 0.09, 1.01
# A rate that changes by more than this factor is left out of h, and `blind_spots` looks for where it does.
FAR = 10.0


class Queue(NamedTuple):
    """Some classes' failed units as a birth-death process: the `chances` of each count, the rate of failures,
    and each class's share of the load.
    """

    members: list[int]
    crews: float
    chances: np.ndarray
    arrivals: float
    shares: np.ndarray

    def slowdown(self, more: int) -> np.ndarray:
        """By count, the log of the factor by which scarce crews raise the chance of `more` failures."""
        counts = np.arange(len(self.chances))[:, None] + np.arange(1, more + 1)
        return np.log(np.maximum(counts / self.crews, 1)).sum(axis=1)

    def given(self, more: int) -> tuple[np.ndarray, float]:
        """The chances given that many more failed units, and the factor on the chance of each of those."""
        logs = np.log(np.maximum(self.chances, 1e-300)) + self.slowdown(more)
        weights = np.exp(logs - logs.max())
        return weights / weights.sum(), math.exp((logs.max() + math.log(weights.sum())) / more)

    @property
    def variance(self) -> float:
        counts = np.arange(len(self.chances))
        return float(self.chances @ (counts - self.chances @ counts) ** 2)


class Loads:
    """`horizon` is the time over which ageing units' rates of failure are averaged.

    Attributes:
        rates: With each repair at its own pace.
        queues: One for each priority level of crews that can fall short, and last one for all other repairs.
        repair_times: By class, how long a failure lasts, with its wait to be found.
        events: The failures, repairs and inspections per unit of time.
        has_lasting: Whether some failure is never repaired.
    """

    def __init__(self, steps: UnitSteps, horizon: float) -> None:
        self._steps, units = steps, steps.units
        classes = list(steps.description.components.values())
        self.delays = delays = Delays(steps)
        failure, self._life_spreads = _failure_rates(steps, horizon, delays)
        paces = _probed(steps, [each if callable(each) else 1.0 for each in units.repairs], np.min)
        works = [each if isinstance(each, Distribution) else Exponential(1.0) for each in units.repairs]
        self._weights, times = quadrature(works)
        paces *= [1.0 if callable(each) or isinstance(each, Distribution) else each for each in units.repairs]
        self._repair_times = times / np.where(paces > 0, paces, 1.0)[:, None]
        is_worked_on = (steps.is_repaired & (paces > 0)).reshape(units.modes, -1)
        work = is_worked_on * (self._repair_times @ self._weights).reshape(units.modes, -1)
        waits = np.where(
            is_worked_on | ~steps.is_repaired.reshape(work.shape), delays.waits(failure, work), np.inf
        )
        self.rates = Rates(failure, 1 / np.maximum(work + waits, 1e-100))
        self._waits = np.where(waits < np.inf, waits, 0.0)
        shares, is_repaired = units.mode_shares.reshape(units.modes, -1), self.rates.repair > 0
        can_fail = (failure > 0) | np.isin(np.arange(len(classes)), steps.draws.victim)
        self.has_lasting = bool((shares * ~is_repaired * can_fail).any())
        self.repair_times = (shares * is_repaired / np.where(is_repaired, self.rates.repair, 1.0)).sum(axis=0)
        self._work_times = (shares * work).sum(axis=0)
        # Spreading failures add to their victims' load.
        arrivals = failure * units.sizes
        for source, unit in enumerate(classes):
            for victims, chance in unit.spread:
                np.add.at(
                    arrivals,
                    [steps.description.positions[each] for each in victims],
                    failure[source] * unit.units * chance,
                )
        for source, unit in enumerate(classes):
            arrivals[[steps.description.positions[each] for each in unit.strikes]] += failure[source]
        self._bursts = float(arrivals @ (2 * shares * self._waits * is_worked_on).sum(axis=0))
        self.events = delays.visits + 2 * float(
            (arrivals * (self.repair_times > 0) / (1 + failure * self.repair_times)).sum()
        )
        crews = Crews(steps.description, roughly=True)
        free = np.flatnonzero((crews.level_of == len(crews.levels)) & (self._work_times > 0)).tolist()
        pools = [(list(level.members), list(level.ahead), level.crews) for level in crews.levels]
        self.queues = [self._queue(*pool, arrivals) for pool in [*pools, (free, [], math.inf)]]

    def stretches(self, depth: float) -> np.ndarray:
        """By class, how much longer a repair takes on the way to a cut set of `depth` failed units."""
        stretches = np.ones(self._steps.units.classes)
        for queue in self.queues[:-1]:
            stretches[queue.members] = queue.given(self._depth_in(queue, depth))[1]
        return 1 + (stretches - 1) * self._work_times / np.maximum(self.repair_times, 1e-300)

    def places(self, depth: float, has_overruns: bool) -> int:
        """For the repairs in hand. One that is forced to run long holds up all that are called for meanwhile."""
        means, tails = [], []
        for queue in self.queues:
            chances = queue.given(self._depth_in(queue, depth))[0]
            means.append(queue.chances @ np.arange(len(chances)))
            tails.append(np.count_nonzero(np.cumsum(chances[::-1]) > _OVERFLOW) - means[-1])
        spread = math.sqrt(sum(each.variance for each in self.queues))
        # An inspection or a common cause may call for many at once.
        struck = max(len(each.strikes) for each in self._steps.description.components.values())
        at_once = self._bursts + 6 * math.sqrt(self._bursts) + struck
        if has_overruns:
            longest = self._repair_times[:, np.cumsum(self._weights[::-1])[::-1] > _OVERFLOW**2].max()
            at_once += sum(each.arrivals for each in self.queues[:-1]) * longest
        return math.ceil(sum(means) + max(max(tails), 6 * spread + 6) + depth + at_once)

    def warm_up(self, elasticities: np.ndarray, depth: float) -> float:
        """The time after which the repairs in hand no longer show that there were none at the start."""
        units, elasticities = self._steps.units, elasticities.copy()
        # A class that is in no likely cut set still counts if it holds up the repairs of those that are.
        for queue in self.queues[:-1]:
            more = (queue.given(self._depth_in(queue, depth))[0] - queue.chances) @ np.arange(
                len(queue.chances)
            )
            elasticities += more * queue.shares
        weights = np.tile(elasticities, units.modes) * units.mode_shares * (self.rates.repair.ravel() > 0)
        times = (
            self._repair_times
            * (self._steps.is_repaired * np.tile(self.stretches(depth), units.modes))[:, None]
        )
        # A wait is taken to be exponential, though that for an inspection at fixed times has no tail.
        times = times + self._waits.reshape(-1, 1) * quadrature([Exponential(1.0)])[1]
        means = times @ self._weights
        if not weights.any():
            weights = 1.0 * (self.rates.repair.ravel() > 0)
        if not weights.any():
            return self.delays.settling
        warm_up = float(np.exp(weights @ np.log(np.maximum(means, 1e-100)) / weights.sum()))
        while (
            weights @ ((times - warm_up).clip(0) @ self._weights / np.maximum(means, 1e-100)) > LEFT_OF_START
        ):
            warm_up *= 1.1
        waits = [each.variance / each.arrivals for each in self.queues[:-1] if each.arrivals]
        return max(warm_up, _QUEUE_RELAXATIONS * max(waits, default=0.0), self.delays.settling)

    @property
    def ageing_time(self) -> float:
        """The time after which the units' ages no longer show that all began new."""
        steps, delays = self._steps, self.delays
        ageing = steps.lives.is_ageing & (self.rates.failure > 0) & ~self.starts_new
        spares = set().union(*(each.members for each in steps.description.spares.values()))
        paces = np.array(
            [
                min(each.dormancy, 1) if name in spares else 1
                for name, each in steps.description.components.items()
            ]
        )
        with np.errstate(divide="ignore"):
            times = settling_in_lives(self._life_spreads) / (self.rates.failure * paces[delays.owners])
        return max(float(times[ageing].max(initial=0.0)), self.parting_time)

    @property
    def starts_new(self) -> np.ndarray:
        """By class, whether it starts new even for the long run: its life is soon cut short, or is tied."""
        restarts = [each.dormant_life is not None for each in self._steps.description.components.values()]
        return self.delays.is_tied | self.delays.shows_wear | np.array(restarts)

    @property
    def parting_time(self) -> float:
        """The time after which those no longer show it."""
        steps, failure = self._steps, self.rates.failure
        in_reserve = [
            _RESERVE_LIVES * mean_time(each.dormant_life) / each.dormancy
            for each in steps.description.components.values()
            if each.dormant_life and each.dormancy and not isinstance(each.dormant_life, Exponential)
        ]
        return max([self.delays.parting_time(failure, steps.lives.is_ageing), *in_reserve])

    @property
    def ages_mildly(self) -> bool:
        """Whether units fail neither much more often when new, nor all at one age."""
        spreads = self._life_spreads[self._steps.lives.is_ageing]
        return bool(((spreads >= _NARROW) & (spreads <= _WIDE)).all())

    @property
    def has_deadlines(self) -> bool:
        """Whether there are repairs, and units that fail at a nearly fixed age."""
        return self.events > 0 and bool((self._life_spreads[self._steps.lives.is_ageing] < _NARROW).any())

    def _depth_in(self, queue: Queue, depth: float) -> int:
        return max(round(min(depth, (self._steps.structure.spare[queue.members] + 1).sum())), 1)

    def _queue(self, members: list[int], ahead: list[int], crews: float, arrivals: np.ndarray) -> Queue:
        served = members + ahead
        size = int(self._steps.units.sizes[served].astype(int).sum())
        load, counts = float(arrivals[served] @ self._work_times[served]), np.arange(size)
        with np.errstate(divide="ignore"):
            logs = np.append(
                0.0, np.cumsum(np.log(load * (1 - counts / size) / np.minimum(counts + 1, crews)))
            )
        chances = np.exp(logs - logs.max())
        chances = chances[: np.flatnonzero(chances > 1e-60)[-1] + 1] / chances.sum()
        working = 1 - chances @ np.arange(len(chances)) / max(size, 1)
        shares = np.isin(np.arange(len(arrivals)), served) * arrivals * self._work_times / (load or 1.0)
        return Queue(members, crews, chances, float(arrivals[served].sum() * working), shares)


def _failure_rates(steps: UnitSteps, horizon: float, delays: Delays) -> tuple[np.ndarray, np.ndarray]:
    """By class: a unit's mean rate of failure up to the horizon or a renewal; and its life's variance over mean²."""
    lives = steps.lives.distributions
    rates = _probed(
        steps,
        [
            0.0 if own else each.life
            for own, each in zip(lives, steps.description.components.values(), strict=True)
        ],
        _highest_usual,
    )
    if not steps.lives.count:
        return rates, np.ones(len(lives))
    weights, times = quadrature([each or Exponential(1.0) for each in lives])
    means = np.maximum(times @ weights, 1e-100)
    cumulative = jax.jit(Timings(lives).log_survival)

    def up_to(ends: np.ndarray) -> np.ndarray:
        is_cut = (ends > 0) & (ends < math.inf)
        if not is_cut.any():
            return 1 / means
        ends = np.where(is_cut, ends, 1.0)
        used = -np.asarray(cumulative(np.arange(len(lives)), ends))
        return np.where(is_cut, np.minimum(used, np.maximum(ends / means, 1.0)) / ends, 1 / means)

    longest = np.minimum(delays.replaced_at, horizon)
    rates = np.where(steps.lives.is_ageing, up_to(longest), rates)
    if ((cuts := delays.cut_at(rates)) < longest).any():
        varied = sum(share * up_to(np.minimum(factor * cuts, longest)) for factor, share in _CUTS)
        rates = np.where(steps.lives.is_ageing, varied, rates)
    return rates, ((times / means[:, None] - 1) ** 2) @ weights


def _highest_usual(rates: np.ndarray) -> float:
    return rates[rates <= FAR * np.median(rates)].max()


def _probed(steps: UnitSteps, timings: list, pick: Any) -> np.ndarray:
    """Rates, of which a function is tried with each class failed in turn. `pick` chooses among those above 0."""
    units = steps.units
    if not any(map(callable, timings)):
        return np.array(timings, float)
    edges = np.maximum(steps.structure.spare, 1)
    states = np.vstack(
        [np.zeros(units.classes), np.eye(units.classes), np.diag(edges), np.diag(units.sizes), edges]
    )
    states = np.pad(states, ((0, 0), (0, units.slots - units.classes))).astype(units.sizes.dtype)
    found = np.asarray(jax.jit(jax.vmap(lambda counts: units.rates_of(timings, counts)))(states))
    return np.array(
        [pick(own[good]) if (good := (own > 0) & (own < np.inf)).any() else 0.0 for own in found.T]
    )
