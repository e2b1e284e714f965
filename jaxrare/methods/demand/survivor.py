"""A path drawn given that no failure is fatal, which adds up the chances that one would have been."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import xlogy

from jaxrare.arrays import entry, first_least, stored, total, with_entry
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score
from jaxrare.methods.demand.failure_modes import log_chances
from jaxrare.methods.demand.fleet import MOST_FORCED, Habits, fleet_of, habits_of, least
from jaxrare.methods.demand.load import Load
from jaxrare.methods.demand.outlook import Outlook, outlook
from jaxrare.methods.demand.risk import Danger, Window, fatal_first
from jaxrare.methods.weights import Scaled, score_of
from jaxrare.systems.demand import DemandSystem

# A window that is likelier than this to hold a fatal failure is simulated plainly, which bounds the redraws.
_SUREST_WINDOW = 0.9
# A higher cap lets the bias add more failures to a window, and makes a window without one heavier.
_MOST_ADDED_SHARE = 0.5


class Bias(NamedTuple):
    """How harmless failures are made likelier. Each is a least value: what is likely enough is left alone.

    `failures` are expected over the mission, `overlap` during one repair and `pile_up` during several.
    `loss` is the probability that a failure cannot be repaired.
    """

    failures: float
    overlap: float
    pile_up: float
    loss: float

    @classmethod
    def of(cls, system: DemandSystem, mission: float) -> "Bias":
        """Each kind of rare step is made to happen about once a path or less, however long the mission is."""
        failures = max(float(habits_of(system, mission).failures.sum()), 1.0)
        return cls(failures=1.0, overlap=0.3 / failures, pile_up=0.3 / failures, loss=min(1 / failures, 0.3))

    def reach(self, habits: Habits, shares: np.ndarray) -> np.ndarray:
        """Roughly how often a path comes to within one failure of each failure mode, given the modes' `shares`.

        The first failure is biased by itself and the last is integrated. Those between have to pile up.
        """
        count, sizes = len(habits.down), shares.sum(axis=1)
        biased = self.pile_up / count * np.maximum(sizes / math.e, 1)
        piling = np.minimum(np.maximum(habits.down, biased[:, None]), MOST_FORCED)
        between = log_chances(shares, piling) - 2 * xlogy(shares, piling).sum(axis=1) / sizes
        return shares @ np.maximum(habits.failures, self.failures / count) * np.exp(between)


class Account(NamedTuple):
    """The logs of Π(1 − p) and of the path's weight; and 1 − Π(1 − p) with each window's part weighted."""

    log_survival: Array
    log_weight: Array
    weighted: Scaled

    def charged(self, chance: Array, log_ratio: Array, doomed: Array) -> "Account":
        """After a window's `chance` of failure, then a draw with `log_ratio` that may doom the path."""
        weighted = self.weighted.plus(Scaled.of_log(self.log_weight + self.log_survival).earning(chance))
        log_survival, log_weight = self.log_survival + jnp.log1p(-chance), self.log_weight + log_ratio
        weighted = weighted.plus(Scaled.of_log(log_weight + log_survival).earning(doomed))
        return Account(jnp.where(doomed, -jnp.inf, log_survival), log_weight, weighted)


class Survivor(NamedTuple):
    """`back` is when each element's last repair ends or ended, and `failed` when it began.

    `window_seed` fixes the repair times that failures in this window would take, through all its redraws.
    """

    seed: Array
    window_seed: Array
    redrawing: Array
    time: Array
    back: Array
    failed: Array
    account: Account


@dataclass(frozen=True)
class SurvivorWalker:
    """Its data is the mission time and a `Bias` or None. With `audits`, the score is left unweighted."""

    system: DemandSystem
    audits: bool = False

    def start(self, draws: Draws, data: Any) -> Survivor:
        zero, zeros = jnp.zeros(()), jnp.zeros(len(self.system.elements))
        return Survivor(
            draws.bits(), draws.bits(), jnp.bool(False), zero, zeros, zeros, Account(zero, zero, Scaled(zero))
        )

    def step(self, state: Survivor, draws: Draws, data: Any) -> tuple[Survivor, Array, Score]:
        mission, bias = data
        fleet, time = fleet_of(self.system), state.time
        ahead = outlook(self.system, Load(self.system.demand, state.seed, mission), time, state.back, mission)
        working, needed, length = state.back <= time, ahead.needed < jnp.inf, ahead.end - time
        window = Window(fleet.lifetimes, jnp.where(working, time - state.back, 0.0), working)
        repairs = stored(fleet.repairs.time_at(stored(Draws(state.window_seed).exponential(working.shape))))
        # A failure after this span would be repaired too late. One that is repaired at once does no harm.
        grace = stored(
            jnp.where(needed & (repairs > 0), jnp.clip(ahead.needed - time - repairs, 0, length), length)
        )
        danger = Danger.of(fleet.repairable, needed, window.share(grace), window.share(length))
        chance, any_fatal = fatal_first(window, danger, draws)

        added = None if bias is None else _added_share(state, ahead, bias, mission)
        span, element, log_ratio = _first_failure(window, danger, length, added, draws)
        fails, at_risk = span < jnp.inf, entry(needed, element)
        lost, loss_ratio = _lost(1 - entry(fleet.repairable, element), fails & ~at_risk, bias, draws)
        fatal = fails & at_risk & (lost | (span > entry(grace, element)))

        plainly = any_fatal > _SUREST_WINDOW
        chance = jnp.where(ahead.hopeless, 1.0, jnp.where(plainly | state.redrawing, 0.0, chance))
        account = stored(state.account.charged(chance, log_ratio + loss_ratio, fatal & plainly))
        later = jnp.where(fatal, time, jnp.minimum(time + span, ahead.end))
        back = jnp.where(lost, jnp.inf, later + entry(repairs, element))
        changed, fatal, later, back = stored((jnp.where(fails & ~fatal, element, -1), fatal, later, back))
        following = Survivor(
            state.seed,
            jnp.where(fatal, state.window_seed, draws.bits()),
            fatal,
            later,
            with_entry(state.back, changed, back),
            with_entry(state.failed, changed, later),
            account,
        )
        ended = (account.log_survival == -jnp.inf) | (~fatal & (later >= mission))
        is_weighted = bias is not None and not self.audits
        score = score_of([account.weighted]) if is_weighted else Score(-jnp.expm1(account.log_survival))
        return (
            following,
            ended,
            score._replace(error=ahead.error, audit=account.log_weight if self.audits else None),
        )


def _lost(natural: Array, harmless: Array, bias: Bias | None, draws: Draws) -> tuple[Array, Array]:
    """Whether a failure is beyond repair, and the log likelihood ratio."""
    if bias is None:
        return draws.uniform() < natural, jnp.zeros(())
    loss = jnp.where(harmless & (natural > 0), jnp.maximum(natural, bias.loss), natural)
    lost = draws.uniform() < loss
    return lost, jnp.log(jnp.where(lost, natural / loss, (1 - natural) / (1 - loss)))


def _added_share(state: Survivor, ahead: Outlook, bias: Bias, mission: Array) -> Array:
    """The least probability, over all elements, that the bias gives to a failure in this window."""
    under_repair = total(((state.back > state.time) & (state.back < jnp.inf)).astype(jnp.int32))
    began = least(jnp.where(state.back == ahead.next_repair, state.failed, jnp.inf))
    pace = jnp.where(under_repair > 1, bias.pile_up, bias.overlap) / (ahead.next_repair - began)
    pace = jnp.maximum(jnp.where(under_repair > 0, pace, 0.0), bias.failures / mission)
    return stored(jnp.minimum(pace * (ahead.end - state.time), _MOST_ADDED_SHARE))


def _first_failure(
    window: Window, danger: Danger, length: Array, added: Array | None, draws: Draws
) -> tuple[Array, Array, Array]:
    """When (infinity for never) and which element fails first in the window, and the log likelihood ratio."""
    count, factor = len(window.ages), jnp.ones(())
    if added is not None:
        harmless = (danger.turn > 0) & (danger.early < 1)
        factor = stored(jnp.where(harmless, jnp.maximum(added / count / danger.whole, 1.0), 1.0))
    shares = stored(draws.uniform((count,)) / factor)
    spans = jnp.where(shares < danger.whole, jnp.minimum(window.span(shares), length), jnp.inf)
    span, element = stored(first_least(spans))
    if added is None:
        return span, element, jnp.zeros(())
    passed = window.share(jnp.minimum(span, length))
    first = (jnp.arange(count, dtype=jnp.int32) == element) & (span < jnp.inf)
    ratios = stored(
        jnp.where(first, 1 / factor, jnp.where(factor > 1, (1 - passed) / (1 - factor * passed), 1.0))
    )
    return span, element, stored(jnp.log(ratios.prod()))
