"""What a measure asks of a chain, in terms that all of its methods share."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxrare.deferred import Array, array_module, jax
from jaxrare.measures import (
    MTTF,
    AverageUnavailability,
    CycleFailure,
    Downtime,
    FailureFrequency,
    Measure,
    Reward,
    RewardUntilDown,
    Unavailability,
    Window,
)
from jaxrare.systems.markov import MarkovChain


@dataclass(frozen=True)
class Question:
    """`form` is "cycle" (γ), "mttf", "reach" (unreliability), or the kind of a reward: "steady", "instant" or
    "accumulated". The reward is the model's of that name, or 1 while down, or if it `counts_failures` 1 for each
    failure of the system. Times are kept apart, as data.

    An "mttf" with a reward counts that in place of time. An "instant" with a `window`, which is a start and a width,
    asks for being down at any moment of that. `also_never` has a solver find the chance of never going down too.
    """

    form: str
    reward: str | None = None
    counts_failures: bool = False
    window: tuple[float, float] | None = None
    also_never: bool = False

    @classmethod
    def of(cls, measure: Measure) -> "Question":
        if isinstance(measure, Window):
            width = horizon(measure) - measure.start
            return cls("instant", window=(measure.start, width), also_never=measure.never)
        if isinstance(measure, RewardUntilDown):
            return cls("mttf", measure.name)
        if measure.is_complement:
            return cls("reach", also_never=True)
        if isinstance(measure, Reward):
            return cls("accumulated" if measure.kind == "average" else measure.kind, measure.name)
        if isinstance(measure, FailureFrequency):
            return cls("steady" if measure.time is None else "accumulated", counts_failures=True)
        if isinstance(measure, AverageUnavailability | Downtime):
            return cls("accumulated")
        if isinstance(measure, Unavailability):
            return cls("steady" if measure.time is None else "instant")
        return cls(
            "cycle" if isinstance(measure, CycleFailure) else "mttf" if isinstance(measure, MTTF) else "reach"
        )

    @property
    def ends_when_down(self) -> bool:
        return self.form in ("cycle", "mttf", "reach")

    @property
    def by_cycles(self) -> bool:
        return self.form in ("cycle", "mttf", "steady")

    @property
    def is_downtime(self) -> bool:
        return self == Question("accumulated")

    @property
    def failures_score_alike(self) -> bool:
        """Whether a way to fail that is too rare to be met is also too small to matter."""
        return self.reward is None and not self.is_downtime

    @property
    def for_pilots(self) -> "Question":
        """Only the last cycle counts towards a value at an instant, so the mission's whole reward stands in for it."""
        if self.window and self.window[1] == math.inf:
            return Question("reach")
        return replace(self, form="accumulated") if self.form == "instant" else self

    def first_left(self, time: Any) -> Any:
        """The time left at a path's start. That of a window counts down to its opening, and then below 0."""
        return self.window[0] if self.window and self.form == "instant" else time

    def longest_stay(self, chain: MarkovChain, state: Array, left: Array) -> Array:
        """A path ends in `state` unless it leaves within this time."""
        if not self.window or self.form != "instant":
            return left
        xp = array_module(state)
        return xp.maximum(left + xp.where(chain.events.down(state), 0.0, self.window[1]), 0.0)

    def final_reward(self, chain: MarkovChain, state: Array, left: Array) -> Array:
        """What a path of an "instant" earns if it ends in `state`, which it entered with `left`."""
        if not self.window:
            return self.reward_rate(chain, state)
        in_time = True if chain.stop is None else ~chain.stop(state) | (left <= 0)
        return (chain.events.down(state) & in_time).astype(float)

    def pace(self, chain: MarkovChain, state: Array) -> Any:
        """What a unit of time adds to a cycle's duration."""
        return self.reward_rate(chain, state) if self.form == "mttf" and self.reward else 1.0

    def reward_rate(self, chain: MarkovChain, state: Array) -> Array:
        if self.window:
            # Its size only guides: the goal is met by being there as the window opens, or by a visit within it.
            # It is negative where a path stops, and so meets the goal only if it arrives within the window.
            leaving, width = chain.events.all_rates(state).sum(-1), self.window[1]
            size = 1 + leaving * width if width < math.inf else leaving + (leaving == 0)
            return chain.events.down(state) * size * (1 if chain.stop is None else 1 - 2 * chain.stop(state))
        if self.counts_failures:
            return chain.events.failure_rate(state)
        if self.reward is None:
            return chain.events.down(state).astype(float)
        return chain.events.reward_rate(self.reward, state, impulses=self.form != "instant")


def horizon(measure: Measure) -> float:
    return math.inf if measure.time is None else measure.time


def scale(measure: Measure) -> float:
    """What turns the answer to the question into the measure."""
    is_average = isinstance(measure, AverageUnavailability | FailureFrequency) or (
        isinstance(measure, Reward) and measure.kind == "average"
    )
    return 1 / measure.time if is_average and measure.time else 1.0


def is_regeneration_state(chain: MarkovChain, state: Array, is_representative: bool = False) -> Array:
    return (state == (chain.events.regeneration_state if is_representative else chain.start)).ravel().all()


def has_random_start(chain: MarkovChain) -> bool:
    if np.count_nonzero(chain.starts.probabilities) > 1:
        return True
    instant: Any = chain.instant
    if instant is None:
        return False
    return bool(instant(chain.start[None])[0] if chain.takes_rows else jax.jit(instant)(chain.start))


def cycle_refusal(chain: MarkovChain, measure: Measure) -> str | None:
    """Why the measure cannot be had from cycles, if it calls for them."""
    question = Question.of(measure)
    if question.by_cycles and has_random_start(chain):
        return "cycles need one fixed start, and this chain's start is random"
    if question.form == "cycle" and chain.starts_down:
        return "the chain is down at its start, so no cycle begins"
    if question.counts_failures and chain.instant is not None:
        return "it cannot count the failures that pass through vanishing states"
    return None
