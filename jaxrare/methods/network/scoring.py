"""What each step of a net's path earns towards a measure, and how the paths make an estimate."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrare.engine.walk import Walk
from jaxrare.errors import InputError
from jaxrare.measures import Measure
from jaxrare.methods.method import Answer
from jaxrare.methods.mttf import sample_mttf
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.statistics.intervals import Formula
from jaxrare.systems.network.description import ActivityNetwork
from jaxrare.systems.network.dynamics import Dynamics, Move, State
from jaxrare.systems.network.firing import Firing
from jaxrare.systems.network.model_errors import first_error
from jaxrare.systems.network.selection import lookup
from jaxrare.systems.questions import Question, scale

# A longer trial refuses fewer nets that are slow to regenerate, and takes longer to refuse the rest.
_TRIAL_CYCLES = 16
_TRIAL_STEPS = 20_000
# Of `max_steps`, for an MTTF. Where most lifetimes are longer than this, some would meet the limit itself.
_TRIAL_SHARE = 0.1
_REGENERATION = (
    "it must return to its first marking with every enabled activity either exponential or just activated."
)
_NO_STEADY_STATE = "A steady state is estimated only for a net that regenerates, and this one"


class Earned(NamedTuple):
    """`amounts` has one entry, and a second for the time that passed in a cycle.

    An MTTF is the mean length of a cycle over its chance of ending in failure, so a net that never regenerates
    gives the mean of whole lifetimes. Its third entry is whether the path got stuck while up.
    """

    amounts: tuple[Any, ...]
    ended: Array
    error: Any


@dataclass(frozen=True)
class Scoring:
    dynamics: Dynamics
    question: Question

    @classmethod
    def of(cls, net: ActivityNetwork, measure: Measure) -> "Scoring":
        return cls(net.dynamics, Question.of(measure))

    @property
    def errors(self) -> tuple[str, ...]:
        stops = f"{_NO_STEADY_STATE} can reach a marking where nothing is enabled. Ask for a value at a time."
        return (*self.dynamics.codes.messages, stops)

    @property
    def accumulates(self) -> bool:
        """Whether steps before a path's last can earn."""
        return self.question.form in ("accumulated", "steady", "mttf")

    def nothing(self) -> tuple[Array, ...]:
        return (jnp.float64(0),) * {"steady": 2, "mttf": 3}.get(self.question.form, 1)

    def start(self) -> State:
        state = self.dynamics.start()
        if self.question.counts_failures:
            # To start down is no failure.
            return state._replace(was_down=jnp.array(True))
        if not self.question.ends_when_down:
            return state
        # A net that starts down spends a step of no time, after which that is seen.
        return state._replace(unsettled=jnp.where(self.dynamics.down(state), 1, state.unsettled))

    def earned(self, move: Move) -> Earned:
        if self.question.form == "reach":
            down = self.dynamics.down(move.after)
            return Earned((down.astype(float),), down | move.over, move.error)
        span = move.event.span
        if self.question.form == "mttf":
            down = self.dynamics.down(move.after)
            amounts = down.astype(float), jnp.where(move.over, 0.0, span), move.over.astype(float)
            return Earned(amounts, down | move.over | self.dynamics.regenerates(move.after), move.error)
        if self.question.form == "instant":
            return Earned((jnp.where(move.over, self.rate(move.before), 0.0),), move.over, move.error)
        amount = self._accrued(move)
        if self.question.form == "accumulated":
            return Earned((amount,), move.over, move.error)
        stopped = jnp.where(move.over, len(self.errors), 0).astype(jnp.int32)
        return Earned((amount, span), self.dynamics.regenerates(move.after), first_error(move.error, stopped))

    def _accrued(self, move: Move) -> Array:
        if self.question.counts_failures:
            return (self.dynamics.down(move.after) & jnp.logical_not(move.after.was_down)).astype(float)  # type: ignore[arg-type]
        amount = jnp.where(move.before.stable, self.rate(move.before) * move.event.span, 0.0)
        amount += self.impulse(self.dynamics.timed, move.before.tokens, move.event.activity)
        return amount + self.impulse(self.dynamics.instants, move.between, move.instant)

    def rate(self, state: State) -> Any:
        if self.question.reward is None:
            return self.dynamics.down(state).astype(float)
        marking, what = self.dynamics.marking(state.tokens), f"the rate of reward {self.question.reward!r}"
        terms = [
            each
            for each in self.dynamics.rewards
            if each.name == self.question.reward and each.rate is not None
        ]
        return sum((marking.scalar(each.rate, what) for each in terms), 0.0)

    def impulse(self, firing: Firing, tokens: Array, activity: Any) -> Any:
        marking = self.dynamics.marking(tokens)
        terms = [each.impulses for each in self.dynamics.rewards if each.name == self.question.reward]
        amounts = [
            sum(marking.scalar(term[each.name], each.part("impulse")) for term in terms if each.name in term)
            for each in firing.activities
        ]
        return lookup([0, *amounts], activity + 1)


def refusal(net: ActivityNetwork, measure: Measure) -> str | None:
    if Question.of(measure).form == "steady" and not net.dynamics.first_state.stable:
        return (
            "a steady state is estimated from returns to the first marking, in which an instantaneous "
            "activity is enabled; start the net in a stable marking"
        )
    return None


def require_regeneration(scoring: Scoring, walk: Walk, run: Run) -> None:
    """Refuse a steady state or an MTTF if most of a few trial paths never end their cycle."""
    if not scoring.question.by_cycles:
        return
    is_steady, most = scoring.question.form == "steady", run.goal.max_steps
    steps = min(_TRIAL_STEPS, most) if is_steady else math.ceil(most * _TRIAL_SHARE)
    if run.pilot(walk, _TRIAL_CYCLES, steps).cut.mean() <= 0.5:
        return
    if is_steady:
        raise InputError(
            f"{_NO_STEADY_STATE} did not in {steps:,} steps: {_REGENERATION} Ask for the average over a long time."
        )
    raise InputError(
        f"An MTTF is estimated from cycles or from whole lifetimes, and this net neither regenerated nor went "
        f"down in {steps:,} steps. To regenerate, {_REGENERATION} Raise max_steps, or ask for the unreliability "
        "or the failure frequency over a long time."
    )


def sample(
    measure: Measure,
    scoring: Scoring,
    walk: Walk,
    run: Run,
    audit: Walk | None = None,
    unweighted: bool = False,
    **settings: Any,
) -> Answer:
    """`settings` are those of `Plan`."""
    ratio = Formula(denominator=0.0, bounds=measure.bounds)
    if scoring.question.form == "mttf":
        stratum = Stratum(walk, numerator=(0.0, 1.0), denominator=(1.0,), unweighted=unweighted, audit=audit)
        return sample_mttf(Plan([stratum], ratio, **settings), run)
    if scoring.question.form == "steady":
        return run.sample(Plan([Stratum(walk, denominator=(0.0, 1.0), audit=audit)], ratio, **settings))
    is_binomial = (
        unweighted and scoring.question.failures_score_alike and not scoring.question.counts_failures
    )
    stratum = Stratum(walk, numerator=(scale(measure),), unweighted=is_binomial, audit=audit)
    return run.sample(Plan([stratum], Formula(bounds=measure.bounds), **settings))
