"""A governor applied to a net: the clocks and cases that replace the net's own, and their weight."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrare.arrays import stored
from jaxrare.errors import InputError, ModelError
from jaxrare.methods.network.admissibility import cases_problem, covers, time_problem
from jaxrare.systems.distributions import Deterministic, Distribution, Exponential
from jaxrare.systems.network.activities import matching
from jaxrare.systems.network.clocks import Bank
from jaxrare.systems.network.dynamics import Dynamics, Move
from jaxrare.systems.network.firing import is_distribution
from jaxrare.systems.network.governor import Governor
from jaxrare.systems.network.model_errors import ErrorKind, first_error
from jaxrare.systems.network.race import Event, Runners, of_activity
from jaxrare.systems.network.selection import either, lookup, spread, summed
from jaxrare.systems.network.situation import Situation


class Memory(NamedTuple):
    """The governor's `state`, the `last` timed activity × width + its case, and its clocks' ages by bank."""

    state: Array
    last: Array
    ages: dict[int, Array]


class ReplacedClocks(NamedTuple):
    """The net's clocks that are `kept` and `replaced`, and the `replacements`."""

    kept: list[Runners]
    replaced: list[Runners]
    replacements: list[Runners]
    factor: Any
    error: Any

    def weight(self, event: Event) -> tuple[Any, Any]:
        """The event's likelihood ratio, cases aside, as a factor and the log of another."""
        own, new = (
            of_activity(field, [each.hazards(event.span) for each in field], event.activity)
            for field in (self.replaced, self.replacements)
        )
        spared, spent = (
            sum(summed(each.cumulative_hazards(event.span)) for each in field)
            for field in (self.replaced, self.replacements)
        )
        passed = (event.span > 0) & (event.span < jnp.inf)
        return jnp.where((new > 0) & (event.activity >= 0), jnp.divide(own, new), 1.0), jnp.where(
            passed, spent - spared, 0.0
        )


@dataclass(frozen=True)
class AppliedGovernor:
    """With `balance_cases`, an activity whose time is replaced takes each possible case equally often."""

    dynamics: Dynamics
    governor: Governor
    balance_cases: bool

    @cached_property
    def times(self) -> list[dict[int, Any]]:
        """For each governor state, the replacements by the activity's number."""
        return [self._by_activity(state.times) for state in self.governor.states.values()]

    @cached_property
    def cases(self) -> list[dict[int, Any]]:
        return [self._by_activity(state.cases) for state in self.governor.states.values()]

    def problem(self) -> str | None:
        """What can be seen to give no probability to something that can happen, as a clause."""
        activities = self.dynamics.timed.activities
        for name, times, cases in zip(self.governor.states, self.times, self.cases, strict=True):
            problems = [
                time_problem(activities[number], distribution) for number, distribution in times.items()
            ]
            problems += [cases_problem(activities[number], chances) for number, chances in cases.items()]
            for problem in filter(None, problems):
                return f"in its state {name!r}, the governor {problem}"
        return None

    def start(self) -> Memory:
        ages = {bank.first: jnp.zeros(len(bank.activities)) for bank in self._ageing_banks}
        # As wide as a float, so that masks which depend on the state need no repacking.
        return Memory(jnp.int64(0), jnp.int32(-1), ages)

    def replaced_clocks(
        self, memory: Memory, situation: Situation, field: Sequence[Runners], factors: Sequence[Any]
    ) -> ReplacedClocks:
        """`factors` speeds up the replacements in each governor state."""
        kept, replaced, replacements, errors = [], [], [], []
        factor = lookup(factors, memory.state)
        for bank, runners in zip(self.dynamics.clocks.banks, field, strict=True):
            distributions = list(self._distributions(bank, memory.state, situation.replacing(runners)))
            altered = either(applies for _, applies in distributions)
            kept.append(runners._replace(allowed=jnp.logical_not(altered)) if distributions else runners)
            replaced += [runners._replace(allowed=altered)] if distributions else []
            for distribution, speeds, applies in _with_speeds(distributions, factor):
                allowed, ages = applies & (runners.speeds > 0), memory.ages.get(bank.first)
                new = runners._replace(
                    distribution=distribution, speeds=speeds, allowed=allowed, own_ages=ages
                )
                replacements.append(new)
                errors.append(
                    self.dynamics.codes.of(
                        ErrorKind.GOVERNED_TIME, bank.first, new.running & ~covers(new, runners)
                    )
                )
        return ReplacedClocks(kept, replaced, replacements, factor, first_error(*errors))

    def chances(
        self, memory: Memory, situation: Situation, activity: Array, own: Sequence[Any]
    ) -> tuple[list[Any], Any]:
        """The case probabilities in place of the activity's `own`, and the error if they will not do."""
        chances, count = list(own), len(self.dynamics.timed.activities)
        if self.balance_cases and len(own) > 1:
            altered = [number in times for times in self.times for number in range(count)]
            even = lookup(altered, memory.state * count + jnp.maximum(activity, 0), bool)
            share = 1 / sum(jnp.asarray(each > 0, float) for each in own)
            chances = [jnp.where(even & (each > 0), share, each) for each in own]
        if not any(self.cases):
            return chances, 0
        for state, cases in enumerate(self.cases):
            for number, given in cases.items():
                what = f"the governor's cases for {self.dynamics.timed.activities[number].name!r}"
                new = [situation.scalar(each, what) for each in given] + [0.0] * (len(own) - len(given))
                applies = (memory.state == state) & (activity == number)
                chances = [jnp.where(applies, *pair) for pair in zip(new, chances, strict=True)]
        starved = sum(jnp.asarray((old > 0) & (new == 0), int) for old, new in zip(own, chances, strict=True))
        return chances, self.dynamics.timed.error(
            ErrorKind.GOVERNED_CASES, activity, (starved > 0) | ~is_distribution(chances)
        )

    def moved(self, memory: Memory, clocks: ReplacedClocks, move: Move, case: Any, horizon: Any) -> Memory:
        """The memory after a step. An activity whose replacement changes is reactivated."""
        event, after = move.event, move.after
        last = jnp.where(event.activity >= 0, event.activity * self.dynamics.timed.width + case, memory.last)
        situation = Situation(self.dynamics, after, self.dynamics.runners(after), horizon, last)
        names, state = list(self.governor.states), memory.state
        for source, (name, own) in enumerate(self.governor.states.items()):
            for target, test in reversed(list(own.moves.items())):
                holds = situation.scalar(test, f"the governor's move from {name!r} to {target!r}", bool)
                state = jnp.where(after.stable & (memory.state == source) & holds, names.index(target), state)
        state, ages = stored(state), {}
        for bank, net_ages in zip(self.dynamics.clocks.banks, after.ages, strict=True):
            if bank.first in memory.ages:
                old, new = (
                    lookup(self._distribution_numbers(bank), each, np.int32) for each in (memory.state, state)
                )
                running = either(each.running for each in clocks.replacements if each.first == bank.first)
                aged = memory.ages[bank.first] + jnp.where(running, clocks.factor * event.span, 0.0)
                ages[bank.first] = jnp.where((old == new) & (net_ages > 0), aged, 0.0)
        return Memory(state, last.astype(jnp.int32), ages)

    @cached_property
    def _ageing_banks(self) -> list[Bank]:
        """Those in which some replacement is not exponential."""
        banks = []

        def find(zero: Array) -> None:
            state = self.dynamics.start()
            state = state._replace(tokens=state.tokens + zero)
            field = self.dynamics.runners(state)
            situation = Situation(self.dynamics, state, field, state.time, zero)
            for bank, runners in zip(self.dynamics.clocks.banks, field, strict=True):
                if any(
                    type(distribution) is not Exponential
                    for distribution, _ in self._distributions(bank, zero, situation.replacing(runners))
                ):
                    banks.append(bank)

        jax.eval_shape(find, np.int32(0))
        return banks

    def _distribution_numbers(self, bank: Bank) -> list[Array]:
        """For each governor state, a number for each activity that tells its replacements apart."""
        numbers: dict[int, int] = {}
        rows = range(bank.rows.start, bank.rows.stop)
        return [
            jnp.asarray([numbers.setdefault(id(times.get(row)), len(numbers)) for row in rows], jnp.int32)
            for times in self.times
        ]

    def _by_activity(self, given: Mapping[str, Any]) -> dict[int, Any]:
        timed = self.dynamics.timed.activities
        try:
            return {number: each for pattern, each in given.items() for number in matching(timed, pattern)}
        except ModelError as error:
            raise InputError(f"A governor can alter only the net's timed activities. {error}") from None

    def _distributions(
        self, bank: Bank, state: Array, situation: Situation
    ) -> Iterator[tuple[Distribution, Any]]:
        """Each replacement in a bank, and where it applies."""
        rows = range(bank.rows.start, bank.rows.stop)
        for number, times in enumerate(self.times):
            for given in {id(times[row]): times[row] for row in rows if row in times}.values():
                applies = [times.get(row) is given for row in rows]
                what = f"the governor's time for {bank.activities[applies.index(True)].name!r}"
                distribution = situation.ask(given, what)
                if not isinstance(distribution, Distribution):
                    raise InputError(f"In {what}: expected a distribution, not {distribution!r}.")
                if isinstance(distribution, Deterministic) or issubclass(bank.family, Deterministic):
                    raise InputError(
                        f"In {what}: a deterministic time cannot replace or be replaced. Leave it."
                    )
                yield distribution, (state == number) & spread(applies, bool)


def _with_speeds(
    distributions: Sequence[tuple[Any, Any]], factor: Any
) -> list[tuple[Distribution, Any, Any]]:
    """Each replacement, its speed and where it applies, with all the exponential ones as one."""
    others = [
        (distribution, factor, applies)
        for distribution, applies in distributions
        if type(distribution) is not Exponential
    ]
    if len(others) == len(distributions):
        return others
    rate: Any = 0.0
    anywhere: Any = False
    for distribution, applies in distributions:
        if type(distribution) is Exponential:
            rate, anywhere = jnp.where(applies, distribution.rate, rate), anywhere | applies
    return [(Exponential(stored(rate * factor)), 1.0, anywhere), *others]
