"""Importance sampling that stays efficient over any number of repair cycles, with no need to regenerate.

A *nominal path* crosses the mission almost under the net's own distribution. It is cut into cycles, and before
it runs each, a *biased branch* runs the same cycle from the same state with failures forced, and is then
dropped. So the weight of hard forcing never outlasts one cycle.

The two are samples of the cycle, and each scores W y f / (g + h): what it earns (y), times the nominal path's
weight so far (W), times the net's density (f) over the sum of the nominal (g) and biased (h) ones. The means
of the two add up to W ∫ y f, so the estimate is unbiased. This is the balance heuristic of Veach and Guibas,
"Optimally combining sampling techniques for Monte Carlo rendering", 1995.

A cycle ends with the repair that leaves nothing to mend, or once h has fallen far below g. Any rule that looks
only at the past would be unbiased.

Some damage is rare and outlasts a cycle, and a branch is dropped before it can matter. So failures are forced
on the nominal path too, but only about one in the whole mission at most.

Where rarity lies elsewhere than in the marked failures, as in the tail of a time, a branch also has upsets.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import choose, stored
from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score
from jaxrare.measures import Measure
from jaxrare.methods.branching import Offspring, Rule
from jaxrare.methods.network.forcing import ForcedRace, Forcing, Odds, can_be_forced, forced_activities
from jaxrare.methods.network.probing import Findings, Trace
from jaxrare.methods.network.scoring import Scoring
from jaxrare.methods.network.upsets import Upsets, mixed, still_held
from jaxrare.methods.weights import Scaled, score_of
from jaxrare.systems.network.dynamics import Dynamics, Move, State
from jaxrare.systems.network.model_errors import first_error
from jaxrare.systems.network.race import Event, Runners
from jaxrare.systems.network.selection import any_of, drawn, either
from jaxrare.systems.questions import horizon

# Extra failures on the nominal path over a mission. More find rare lasting damage sooner, and add variance.
MOST_NOMINAL_FAILURES = 1.0
# The chance of a forced failure before the next repair. Higher reaches deep failures sooner, and makes the
# branches that have none heavier.
_BRANCH_CHANCE = 0.7
_CHANCE_WHILE_DOWN = 0.2
_NOMINAL_CHANCE = 0.5
# The shares of failures and of cases that are drawn evenly. Higher finds rare ones, at the cost of likely ones.
_MIXING = 0.5
_FAILURE_EVENNESS = 0.5
_OTHER_EVENNESS = 0.2
# Forcing fades after so many steps, so that a branch that finds nothing ends. More serves deeper failures.
_FULLY_FORCED_STEPS = 16
_LONGEST_CYCLE = 1000
# A cycle ends once g / h passes this. Lower wastes fewer steps on a branch that counts for little, and forks more.
_LOG_HANDOVER = np.log(8.0)
# A judged sampler's cycles are followed, unless the drawn one has made its way this much likelier.
_LOG_BEYOND_JUDGED = np.log(100.0)
# A cycle that forcing made this much likelier counts as rare in the pilot's `Notes`.
_LOG_RARE = np.log(10.0)


class Settings(NamedTuple):
    """`nominal_rate` is that of extra failures on the nominal path. `closeness` is as for `ForcedRace`."""

    horizon: float
    nominal_rate: float
    closeness: float
    probe: Any = None

    @classmethod
    def of(cls, scoring: Scoring, measure: Measure, nominal_failures: float) -> "Settings":
        time = horizon(measure)
        closeness = _shortest_repair(scoring.dynamics, time) if scoring.question.form == "instant" else 1.0
        return cls(time, nominal_failures / time if time else 0.0, closeness)


class Notes(NamedTuple):
    """`after_rare` is what a path earned after its nominal path was forced somewhere rare.

    `depth` counts the steps of the cycle in which it last earned.
    """

    after_rare: Array
    depth: Array
    findings: Any = None


class Cycle(NamedTuple):
    """The cycle so far, and whether a repair has been enabled in it.

    The tuples are for (nominal, biased), and with upsets also the judged bias: the log of its density over the
    net's, and how evenly it draws cases until the next stable marking.
    """

    log_odds: tuple[Array, ...]
    evenness: tuple[Array, ...]
    steps: Array
    was_busy: Array
    trace: Any = None


class Branch(NamedTuple):
    """The nominal path, or else a `biased` branch."""

    net: State
    biased: Array


class Record(NamedTuple):
    """`log_weight` is the nominal path's when the cycle `began`, and `rare` is as in `Notes`."""

    cycle: Cycle
    began: Array
    log_weight: Array
    rare: Array
    totals: tuple[Scaled, ...]
    notes: Notes


@dataclass(frozen=True)
class PairedCycles(Rule):
    """`with_upsets` needs a `Probe` in the settings."""

    scoring: Scoring
    with_upsets: bool = False

    def root(self, draws: Draws, data: Settings) -> Offspring:
        net, zero, no = self.scoring.start(), jnp.float64(0), jnp.array(False)
        findings = Findings.none(data.probe, draws.uniform()) if self.with_upsets else None
        notes = Notes(zero, jnp.int32(0), findings)
        record = Record(
            self._new_cycle(), net.time, zero, no, tuple(map(Scaled, self.scoring.nothing())), notes
        )
        return Offspring(Branch(net, ~no), record, True, Branch(net, no), True)

    def advance(
        self, path: Branch, record: Record, has_room: Array, draws: Draws, data: Settings
    ) -> Offspring:
        members = stored(data.probe.members(record.notes.findings.aim)) if self.with_upsets else None
        move, cycle = self._moved(path, record, members, draws, data)
        amounts, ended, error = self.scoring.earned(move)
        on_nominal, on_branch = cycle.log_odds[:2]
        lost = jnp.where(path.biased, on_branch, on_nominal) == jnp.inf
        least, most = jnp.minimum(on_nominal, on_branch), jnp.maximum(on_nominal, on_branch)
        weight, share = Scaled.of_log(record.log_weight - most), 1 / (1 + jnp.exp(least - most))
        gains = stored([weight.earning(jnp.where(lost | (each == 0), 0.0, share * each)) for each in amounts])
        gain = jnp.where(gains[0].factor == 0, 0.0, gains[0].plain)
        notes = Notes(
            record.notes.after_rare + jnp.where(record.rare, gain, 0.0),
            jnp.where(gains[0].factor != 0, cycle.steps, record.notes.depth),
        )
        if self.with_upsets:
            judged = jnp.exp(record.log_weight - jnp.logaddexp(on_nominal, cycle.log_odds[2])) * amounts[0]
            found = data.probe, cycle.trace, members, *stored((jnp.abs(gain), jnp.abs(judged)))
            notes = notes._replace(findings=record.notes.findings.updated(*found))

        ended |= lost
        closes, ended = stored((ended | self._closes(move, cycle, data), ended))
        lives = ~ended & ~(closes & path.biased)
        forks = closes & lives
        record = Record(
            choose(closes, self._new_cycle(), cycle),
            jnp.where(forks, move.after.time, record.began),
            record.log_weight - jnp.where(forks, on_nominal, 0.0),
            record.rare | (forks & (on_nominal > _LOG_RARE)),
            tuple(old.plus(new) for old, new in zip(record.totals, gains, strict=True)),
            notes,
        )
        moved, nominal = Branch(move.after, path.biased | forks), Branch(move.after, jnp.array(False))
        return Offspring(moved, record, lives, nominal, forks, jnp.where(lost, 0, error))

    def score(self, record: Record) -> Score:
        return score_of(record.totals)._replace(notes=record.notes)

    def _moved(
        self, path: Branch, record: Record, members: Any, draws: Draws, data: Settings
    ) -> tuple[Move, Cycle]:
        dynamics, net, cycle = self.scoring.dynamics, path.net, record.cycle
        field = dynamics.runners(net)
        event, (nominal, *branches), trace = self._raced(path, cycle, field, members, draws, data)

        elapsed = net.time + event.span - record.began
        evenness = (
            jnp.maximum(
                nominal.forced,
                jnp.where(
                    data.nominal_rate > 0, jnp.minimum(data.nominal_rate * elapsed, _OTHER_EVENNESS), 0.0
                ),
            ),
            *(
                jnp.where(each.forced > 0, jnp.maximum(each.forced, _FAILURE_EVENNESS), _OTHER_EVENNESS)
                for each in branches
            ),
        )
        evenness = stored(choose(net.stable, evenness, cycle.evenness))
        own = jnp.where(path.biased, evenness[1], evenness[0])
        chances, error = dynamics.timed.chances(net.tokens, event.activity)
        case = drawn(chances, draws.uniform(), own).only_if(event.activity >= 0)
        move = dynamics.advance(net, field, event, case.number, draws, own)

        ratios = [each.ratio for each in (nominal, *branches)]
        for choice in (case, *move.choices):
            ratios = [ratio * choice.odds(each) for ratio, each in zip(ratios, evenness, strict=True)]
        ratios = stored(ratios)
        following = Cycle(
            stored(tuple(old + jnp.log(new) for old, new in zip(cycle.log_odds, ratios, strict=True))),
            evenness,
            cycle.steps + net.stable,
            cycle.was_busy | self._busy(net),
            trace,
        )
        return move._replace(error=first_error(error, move.error)), following

    def _raced(
        self, path: Branch, cycle: Cycle, field: list[Runners], members: Any, draws: Draws, data: Settings
    ) -> tuple[Event, list[Odds], Trace | None]:
        """The bounded event, its odds under each bias, and the cycle's trace after it."""
        dynamics, net, trace = self.scoring.dynamics, path.net, cycle.trace
        left, upset = data.horizon - net.time, None
        if self.with_upsets:
            upsets = Upsets(field, net.stable, left)
            biases = data.probe.upsetting(members, forced_activities(dynamics)), data.probe.judged
            chances = [upsets.chances(*each) for each in zip(biases, trace.held, strict=True)]
            upset = upsets.draw(chances[0], path.biased, draws)
        closeness = data.closeness if self.scoring.question.form == "instant" else None
        chosen, forcings = path.biased.astype(jnp.int32), self._forcings(net, cycle, members, data)
        race = ForcedRace(field, draws, left, forcings, chosen, self._urgent(net, field), closeness, upset)
        event = dynamics.bounded(net, field, race.event, data.horizon)
        nominal, *branches = race.odds(event)
        if not self.with_upsets:
            return event, [nominal, *branches], None

        odds, void = stored(upsets.odds(event)), upsets.is_void(event)
        ratios, shares = zip(
            *(mixed(own, odds, each.ratio) for own, each in zip(chances, branches, strict=True)), strict=True
        )
        branches = [
            each._replace(ratio=jnp.where(void, jnp.inf, ratio))
            for each, ratio in zip(branches, ratios, strict=True)
        ]
        trace = trace.with_completion(event.activity)._replace(
            held=choose(net.stable, tuple(map(still_held, shares)), trace.held),
            usage=trace.usage.plus(shares[0], upsets.running),
        )
        return event, [nominal, *branches], trace

    def _forcings(self, net: State, cycle: Cycle, members: Any, data: Settings) -> list[Forcing]:
        dynamics = self.scoring.dynamics
        most: Any = _BRANCH_CHANCE
        if not self.scoring.question.ends_when_down and dynamics.has_down:
            most = jnp.where(dynamics.down(net), _CHANCE_WHILE_DOWN, most)
        chance = stored(jnp.minimum(_BRANCH_CHANCE * _FULLY_FORCED_STEPS / (cycle.steps + 1.0), most))
        nominal = Forcing(_NOMINAL_CHANCE, data.nominal_rate, 0.0, data.horizon)
        branch = Forcing(chance, mixing=_MIXING)
        if not self.with_upsets:
            return [nominal, branch]
        aimed = branch._replace(chance=jnp.where(data.probe.aims > 0, most, chance), aim=members)
        return [nominal, aimed, branch]

    def _urgent(self, net: State, field: list[Runners]) -> dict[int, Array] | None:
        """The failures whose arcs would raise the net's importance function."""
        dynamics = self.scoring.dynamics
        if not dynamics.has_score:
            return None
        now, urgent = stored(dynamics.score(net.tokens)), {}
        for bank, runners in zip(dynamics.clocks.banks, field, strict=True):
            if can_be_forced(runners):
                scores = jax.vmap(lambda shift: dynamics.score(net.tokens + shift))
                raised = [scores(each) > now for each in np.unique(dynamics.timed.shifts(bank.rows), axis=0)]
                urgent[bank.first] = either(raised)
        return stored(urgent)

    def _closes(self, move: Move, cycle: Cycle, data: Settings) -> Array:
        after = move.after
        # With no horizon the nominal path is not forced, so a branch must carry lasting damage itself.
        idle = cycle.was_busy & ~self._busy(after) & (data.horizon < jnp.inf)
        mended = idle | self.scoring.dynamics.is_first_marking(after)
        on_nominal, on_branch, *on_judged = cycle.log_odds
        if on_judged:
            on_branch = jnp.maximum(on_judged[0], on_branch - _LOG_BEYOND_JUDGED)
        outdone = on_nominal - on_branch > _LOG_HANDOVER
        return after.stable & (mended | outdone | (cycle.steps >= _LONGEST_CYCLE))

    def _busy(self, net: State) -> Array:
        pairs = zip(self.scoring.dynamics.clocks.banks, net.ages, strict=True)
        return either(any_of(ages >= 0) for bank, ages in pairs if bank.role == "repair")

    @property
    def _activities(self) -> int:
        return len(self.scoring.dynamics.timed.activities)

    def _new_cycle(self) -> Cycle:
        zero, branches = jnp.float64(0), 1 + self.with_upsets
        evenness = zero, *(jnp.float64(_FAILURE_EVENNESS),) * branches
        trace = Trace.new(self._activities) if self.with_upsets else None
        return Cycle((zero,) * (1 + branches), evenness, jnp.int32(0), jnp.array(False), trace)


@lru_cache(maxsize=8)
def _shortest_repair(dynamics: Dynamics, mission: float) -> float:
    """The least mean time of what is not a failure, as the first marking has it."""

    def means() -> list[jax.Array]:
        return [
            each.distribution.mean for each in dynamics.runners(dynamics.start()) if each.role != "failure"
        ]

    found = [time for each in jax.jit(means)() for time in np.ravel(each)]
    return float(min((time for time in (*found, mission) if time > 0), default=1.0))
