"""Picks a group of a state's events by its share, then an event within it."""

from collections.abc import Sequence
from enum import Enum, auto
from functools import reduce
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array

from jaxrare.arrays import JUST_UNDER_ONE, entry, pick, stored, total
from jaxrare.engine.randomness import Draws
from jaxrare.methods.chain.groups import Group, Moves, groups_in, shares_in
from jaxrare.systems.markov import MarkovChain
from jaxrare.systems.multiples import Multiples, counter_to

if TYPE_CHECKING:
    from jaxrare.methods.chain.schemes import BiasingScheme

FAILURES, REPAIRS = 0, 1


class Spread(Enum):
    """What an event's chance within its group is in proportion to. The last two also heed the class weights."""

    RATE = auto()
    WEIGHTED_RATE = auto()
    EVEN = auto()


class Choice:
    """The scheme's groups apply where `biased`; elsewhere failures and repairs keep their own shares.

    An `audit` spreads evenly whatever the scheme says, and scores the draw as the scheme would have.
    """

    def __init__(
        self,
        chain: MarkovChain,
        state: Array,
        rates: tuple[Array, Array],
        scheme: "BiasingScheme | None",
        biased: Any,
        audit: bool,
    ) -> None:
        self._rates, self._audit, self._is_plain = rates, audit, scheme is None
        self._multiples = chain.multiples(state)
        self._weights: Any = scheme and scheme.class_weights
        self._possible = (chain.possible(state, rates[FAILURES]), rates[REPAIRS] > 0) if scheme else ()
        tree = scheme and scheme.groups(Moves(chain, state, *rates))
        own = groups_in(tree) if tree else []
        natural = [Group(failures=True), Group(repairs=True)] if scheme is None or biased is not True else []
        balanced = bool(scheme and scheme.balanced)
        self._scored = {each: _spread(each, balanced) for each in own} | dict.fromkeys(natural, Spread.RATE)
        self._drawn = self._scored | dict.fromkeys(own if audit else (), Spread.EVEN)

        sums = [
            known.total() if known else total(part)
            for known, part in zip(self._multiples, rates, strict=True)
        ]
        keys = list(dict.fromkeys([*self._scored.items(), *self._drawn.items()]))
        sums, masses = stored((sums, [self._mass(*key, sums) for key in keys]))
        self._masses = {key: mass.astype(float) for key, mass in zip(keys, masses, strict=True)}
        self.rate = sums[FAILURES] + sums[REPAIRS]

        occupied = {each: self._masses[each, self._drawn[each]] > 0 for each in own}
        self._shares = shares_in(tree, occupied)[0] if tree else []
        self.unsound = self._is_unsound(occupied) if scheme and not scheme.proven else None
        if scheme is None:
            self._shares = sums
        elif natural:
            self._shares = [each * biased for each in self._shares] + [
                each / self.rate * ~biased for each in sums
            ]

    def draw(self, draws: Draws) -> tuple[Array, Any, Any]:
        """The event, its likelihood ratio, and the log of its chance under the scheme over that under the audit."""
        bounds = list(accumulate(self._shares))
        point = draws.uniform() * (bounds[-1] * JUST_UNDER_ONE)
        small = counter_to(len(bounds))
        index = stored(sum(((bound <= point).astype(small) for bound in bounds[:-1]), jnp.zeros((), small)))
        chosen = [index == each for each in range(len(bounds))]
        mass = _of_chosen(chosen, [self._masses[each] for each in self._drawn.items()])
        event = stored(self._pick(chosen, draws.uniform() * JUST_UNDER_ONE * mass))
        if self._is_plain:
            return event, 1.0, None
        weight = 1.0 if self._weights is None else entry(jnp.append(self._weights, 1.0), event)
        per_mass = {
            Spread.RATE: 1.0,
            Spread.WEIGHTED_RATE: 1 / weight,
            Spread.EVEN: self._rate_of(event) / weight,
        }

        def rate_over_chance(spreads: dict[Group, Spread]) -> Array:
            return _of_chosen(
                chosen,
                [self._masses[each] * per_mass[each[1]] * self._unit_of(*each) for each in spreads.items()],
            )

        scored = rate_over_chance(self._scored)
        ratio = scored / (_of_chosen(chosen, self._shares) * self.rate)
        return event, ratio, jnp.log(rate_over_chance(self._drawn) / scored) if self._audit else None

    def failure_chances(self) -> Array:
        """The chance of each failure under the scheme."""
        chances = jnp.zeros(len(self._rates[FAILURES]))
        for share, key in zip(self._shares, self._scored.items(), strict=True):
            if (members := self._members(*key, FAILURES)) is not None:
                chances += jnp.where(members > 0, share * members / self._masses[key], 0.0)
        return chances

    def _rate_of(self, event: Array) -> Any:
        """Right for the events that may be spread evenly, which spares most schemes a gather."""
        failures, repairs = self._rates
        known = self._multiples[FAILURES]
        rate = known.at(event) if known else entry(failures, event) if len(failures) else 0.0
        if len(repairs) and any(
            group.repairs is not False and spread is Spread.EVEN for group, spread in self._drawn.items()
        ):
            return jnp.where(event < len(failures), rate, entry(repairs, event - len(failures)))
        return rate

    def _counted(self, group: Group, spread: Spread) -> Multiples | None:
        """The repairs' rates, if the group is of repairs alone that are drawn by their counts."""
        known = self._multiples[REPAIRS]
        return (
            known
            if known and known.has_one_unit and group.failures is False and spread is Spread.RATE
            else None
        )

    def _unit_of(self, group: Group, spread: Spread) -> Any:
        """The rate that a mass of 1 stands for."""
        return jnp.asarray(known.units[:1])[0] if (known := self._counted(group, spread)) else 1.0

    def _members(self, group: Group, spread: Spread, side: int) -> Array | None:
        """Each event's mass in the group. Plain counts are narrow integers, many to a vector register."""
        rates, mask = self._rates[side], (group.failures, group.repairs)[side]
        if mask is False or not len(rates):
            return None
        known = self._multiples[REPAIRS]
        most = max(sum(map(len, self._rates)), known.most.sum() if known else 0)
        count = counter_to(most) if self._weights is None else float
        masses = self._possible[side].astype(count) if spread is Spread.EVEN else rates
        if known := self._counted(group, spread):
            masses = known.counts.astype(count)
        if spread is not Spread.RATE and side == FAILURES and self._weights is not None:
            masses = masses * self._weights
        return masses if mask is True else jnp.where(mask, masses, 0)

    def _mass(self, group: Group, spread: Spread, sums: list[Array]) -> Array:
        parts = {side: self._members(group, spread, side) for side in (FAILURES, REPAIRS)}
        known = [
            sums[side] if part is self._rates[side] else total(part)
            for side, part in parts.items()
            if part is not None
        ]
        return reduce(jnp.add, known) if known else jnp.zeros(())

    def _pick(self, chosen: list[Array], target: Array) -> Array:
        """One scan for the groups that count their members, and one for those that weigh them."""
        by_type: dict[Any, list[tuple[Array, list[Array | None]]]] = {}
        for is_chosen, (group, spread) in zip(chosen, self._drawn.items(), strict=True):
            sides = [self._members(group, spread, side) for side in (FAILURES, REPAIRS)]
            for dtype in {part.dtype for part in sides if part is not None}:
                by_type.setdefault(dtype, []).append((is_chosen, sides))
        applies = [
            reduce(jnp.logical_or, [is_chosen for is_chosen, _ in groups]) for groups in by_type.values()
        ]
        applies, targets = stored((applies, [target.astype(dtype) for dtype in by_type]))
        events = [self._scan(*each) for each in zip(by_type.values(), targets, strict=True)]
        return _of_chosen(applies, stored(events))

    def _scan(self, groups: list[tuple[Array, list[Array | None]]], target: Array) -> Array:
        def masses(side: int) -> Any:
            parts = [(is_chosen, sides[side]) for is_chosen, sides in groups if sides[side] is not None]
            return _of_chosen(*zip(*parts, strict=True)) if parts else None

        def any_chosen(side: int) -> Array:
            return reduce(
                jnp.logical_or, [is_chosen for is_chosen, sides in groups if sides[side] is not None]
            )

        failures, repairs, offset = masses(FAILURES), masses(REPAIRS), len(self._rates[FAILURES])
        if failures is None or repairs is None:
            return pick(failures, target) if failures is not None else offset + pick(repairs, target)
        if len(failures) == len(repairs) and all(any(part is None for part in sides) for _, sides in groups):
            repairing = any_chosen(REPAIRS)
            return pick(jnp.where(repairing, repairs, failures), target) + offset * repairing.astype(
                jnp.int32
            )
        before = jnp.where(any_chosen(FAILURES), total(failures), 0)
        return jnp.where(target < before, pick(failures, target), offset + pick(repairs, target - before))

    def _is_unsound(self, occupied: dict[Group, Array]) -> Array:
        wrong = [
            each & ~(jnp.asarray(share) > 0)
            for each, share in zip(occupied.values(), self._shares, strict=True)
        ]
        for rates, side in zip(self._rates, ("failures", "repairs"), strict=True):
            memberships = sum(jnp.asarray(getattr(group, side), jnp.int32) for group in occupied)
            wrong.append(((rates > 0) & (memberships != 1)).any())
        return reduce(jnp.logical_or, wrong)


def _spread(group: Group, balanced: bool) -> Spread:
    return Spread.RATE if group.failures is False else Spread.EVEN if balanced else Spread.WEIGHTED_RATE


def _of_chosen(chosen: Sequence[Array], values: Sequence[Any]) -> Array:
    """The value whose flag is set; the last if none is."""
    value = values[-1]
    for flag, other in zip(chosen[:-1], values[:-1], strict=True):
        value = jnp.where(flag, other, value)
    return value
