"""One path of a described system with any distributions. Its state is arrays over classes, units and repairs.

A step is one of three things. Time passes until a failure, a repair, an inspection or a replacement. Or a *draw* that
takes no time fails a unit or does not: that of a link, or of a failure that may spread. Or a chore takes no time: units
get their lives, or a repair that was called for is taken in hand.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxrare.arrays import JUST_UNDER_ONE, entry, pick, stored
from jaxrare.deferred import Array, jnp, lax
from jaxrare.systems.components.care import Care, Carer
from jaxrare.systems.components.jobs import Jobs, Workshop
from jaxrare.systems.components.lives import Ages, Lives
from jaxrare.systems.components.structure import Structure
from jaxrare.systems.components.units import Units
from jaxrare.systems.components.wear import with_wear_apart
from jaxrare.systems.description import Description
from jaxrare.systems.dynamic.memory import Memory, with_end_of_draws


class State(NamedTuple):
    """`counts` are those of `Units`, and `bits` the logic's memory. `spreading` is the next draw of a failure
    that spreads, or −1. `down` is as of the last state in which time could pass. Parts not needed are None.
    """

    counts: Array
    down: Array
    bits: Array | None
    spreading: Array | None
    jobs: Jobs | None
    ages: Ages | None
    care: Care | None


class Draws(NamedTuple):
    """A table of the draws: the links, and then one for each victim of each way in which a failure can spread.

    A draw fails a unit of the class `victim` with the `chance`, and leads to the draw `after_hit` or `after_miss`,
    or to −1. `way` numbers the way to spread that it begins, and is else −1.
    """

    chance: np.ndarray
    victim: np.ndarray
    after_hit: np.ndarray
    after_miss: np.ndarray
    way: np.ndarray


class Outlook(NamedTuple):
    """What can happen next in `state`.

    Attributes:
        rates: By slot, of the failures of exponential units.
        ageing: By class, the factor on a unit's ageing, or None if that is 1 for all.
        span: The time until the `clock` rings; if that is −1, until the ageing `unit` fails; and if that is too,
            until the repair at `place` ends.
        draw: The draw that is due, or −1.
        is_timed: Whether time can pass.
        oldest: The place of the oldest repair that holds up a queue, or −1.
    """

    state: State
    rates: Any
    ageing: Any
    work_speeds: Any
    span: Array
    unit: Any
    place: Any
    clock: Any
    draw: Any
    is_timed: Any
    oldest: Any


class Change(NamedTuple):
    """A failure into `slot`, of the ageing `unit`; the end of the repair at `place`; or a `clock`. −1 is none.

    A draw that is due is a hit if `slot` is given, and else a miss unless it is `postponed`.
    """

    slot: Any
    unit: Any
    place: Any
    postponed: Any = False
    clock: Any = -1


class UnitSteps:
    """`places` is how many repairs a state has room for. `just_repaired` is as in `Lives`.

    `owners` is as `with_wear_apart` gives it.
    """

    def __init__(self, description: Description, places: int, just_repaired: np.ndarray | None) -> None:
        description, owners = with_wear_apart(with_end_of_draws(description))
        self.description, self.owners = description, owners
        self.units, self.structure = Units(description, joint=False), Structure(description)
        self.memory = Memory(description) if description.is_dynamic else None
        self.carer = Carer(description, self.units, owners) if description.maintained else None
        self.lives = Lives(description, just_repaired)
        classes = list(description.components.values())
        self.is_repaired = np.array([each != 0 for each in self.units.repairs])
        if self.memory:
            self.is_repaired &= np.tile(self.memory.repaired, self.units.modes)
        self.workshop = (
            Workshop(description, self.units, places, self.lives.count > 0)
            if self.is_repaired.any()
            else None
        )
        self.draws, self._first_draws = _draws(description, self.memory)
        self._dormancies = np.array([each.dormancy for each in classes])
        self._exponential = [
            0.0 if own else each.life for own, each in zip(self.lives.is_ageing, classes, strict=True)
        ]

    def start(self, moment: Any = None) -> State:
        """`moment` is as in `Carer.start`."""
        counts, bits, classes = np.zeros(self.units.slots, self.units.sizes.dtype), None, self.units.classes
        if self.memory:
            counts[:classes], bits = self.memory.start[:classes], jnp.asarray(self.memory.start[classes:])
        return State(
            jnp.asarray(counts),
            jnp.asarray(False),
            bits,
            None if self._first_draws is None else jnp.int32(-1),
            self.workshop.start() if self.workshop else None,
            self.lives.start() if self.lives.count else None,
            self.carer.start(moment) if self.carer else None,
        )

    def outlook(self, state: State, draws: Any, shares: Any = None) -> Outlook:
        """`shares` is as in `Workshop.oldest_redrawn`."""
        units, ageing, draw = self.units, None, jnp.int32(-1)
        if self.memory:
            permits = stored(self.memory.permits(self._seen(state)))
            ageing = stored(
                jnp.where(
                    permits.ageing & permits.free, jnp.where(permits.active, 1.0, self._dormancies), 0.0
                )
            )
            if state.ages:
                state = state._replace(ages=self.lives.restarted(state.ages, permits.active))
            if self.memory.links:
                draw = jnp.where(permits.due, lax.iota(jnp.int32, len(self.memory.links)), -1).max()
        if state.spreading is not None:
            draw = jnp.where(state.spreading >= 0, state.spreading, draw)
        if self.carer:
            ageing = stored(self.carer.ageing(state.counts, ageing))
        rates = (units.sizes - units.failed(state.counts)) * units.rates_of(self._exponential, state.counts)
        rates = units.by_mode(rates if ageing is None else rates * ageing)
        unit: Any = -1
        place: Any = -1
        clock: Any = -1
        oldest: Any = -1
        is_ready: Any = True
        span, speeds = jnp.asarray(jnp.inf), None
        if self.workshop and state.jobs:
            jobs, waiting = stored(self.workshop.redrawn(state.jobs, draws)), state.counts
            if self.carer and state.care:
                waiting = self.carer.upkeep.waiting(state.counts, state.care.called)
                is_ready = self.carer.pending(state.care) < 0
            speeds = stored(self.workshop.speeds(jobs, state.counts, waiting, draws))
            jobs, oldest = self.workshop.oldest_redrawn(jobs, speeds, shares, draws)
            state = state._replace(jobs=jobs)
            span, place = self.workshop.next_repair(jobs, speeds)
        if state.ages:
            soon, whose = self.lives.next_failure(state.ages, self.lives.speeds(ageing))
            span, unit = jnp.minimum(span, soon), jnp.where(soon < span, whose, -1)
            is_ready &= self.lives.is_ready(state.ages)
        if self.carer and state.care:
            soon, which = self.carer.next_clock(state.care, draws)
            span, clock = jnp.minimum(span, soon), jnp.where(soon < span, which, -1)
            unit, place = (jnp.where(clock < 0, each, -1) for each in (unit, place))
            is_ready &= ~state.care.is_renewed
        draw = jnp.where(is_ready, draw, -1)
        upcoming = stored((span, unit, place, clock, draw, (draw < 0) & is_ready))
        return Outlook(state, rates, ageing, speeds, *upcoming, oldest=oldest)  # type: ignore[misc]

    def waited(self, outlook: Outlook, span: Array) -> State:
        """After time has passed with no event."""
        state = outlook.state
        return state._replace(
            jobs=self.workshop.worked(state.jobs, outlook.work_speeds, span)
            if self.workshop and state.jobs
            else None,
            ages=state.ages and self.lives.aged(state.ages, outlook.ageing, span),
            care=state.care and state.care._replace(elapsed=state.care.elapsed + span),
        )

    def slot_in(self, own_class: Array, draws: Any) -> Array:
        """That of a failure of the class, with its mode drawn."""
        units = self.units
        if units.modes == 1:
            return own_class
        shares = entry(units.mode_shares.reshape(units.modes, -1).T, own_class)
        return own_class + units.classes * pick(shares, draws.uniform() * JUST_UNDER_ONE * shares.sum())

    def hit(self, state: State, draw: Array, draws: Any) -> tuple[Array, Any]:
        """The slot and the ageing unit that a draw would fail. A link fails a unit in its first mode."""
        victim = entry(self.draws.victim, draw)
        unit: Any = -1
        if state.ages and self.lives.is_ageing[self.draws.victim].any():
            found = self.lives.working_unit(state.ages, victim, draws.uniform())
            unit = jnp.where(entry(self.lives.is_ageing, victim) & (found < self.lives.count), found, -1)
        links = len(self.memory.links) if self.memory else 0
        return jnp.where(draw < links, victim, self.slot_in(victim, draws)), unit

    def changed(self, state: State, draw: Array, change: Change, draws: Any) -> tuple[State, Any]:
        """The state after a change, and whether a repair found no place."""
        units, (slot, _, _, postponed, _) = self.units, change
        is_hit, own_class = slot >= 0, slot % units.classes
        if len(self.draws.chance):
            # A class with no working unit cannot lose another.
            slot = jnp.where(entry(units.failed(state.counts) < units.sizes, own_class), slot, -1)
        moved, crowded = self._moved(state, change._replace(slot=slot), draws)
        counts = moved.counts
        spreading = state.spreading
        is_settled: Any = True
        if spreading is not None and self._first_draws is not None:
            onward = jnp.where(is_hit, entry(self.draws.after_hit, draw), entry(self.draws.after_miss, draw))
            first = jnp.where(is_hit & (draw < 0), entry(self._first_draws, own_class), -1)
            spreading = jnp.where(spreading >= 0, jnp.where(postponed, spreading, onward), first)
            is_settled = spreading < 0
        if self.memory is None:
            bits, down = None, self.structure.down(units.failed(counts))
        else:
            links, lost = len(self.memory.links), self.structure.lost(units.failed(counts))
            is_link = (draw >= 0) & (draw < links) & ~jnp.asarray(postponed)
            misses = [
                links + self.memory.missable.index(each) if each.probability < 1 else -1
                for each in self.memory.links
            ]
            outcome = jnp.where(
                is_link, jnp.where(is_hit, draw, entry(np.array([*misses, -1], np.int32), draw)), -1
            )
            before = self._seen(state)
            seen = stored(
                self.memory.stepped(before, jnp.where(is_link, before[: units.classes], lost), outcome)
            )
            first_mode = jnp.where(self.memory.controlled, seen[: units.classes], counts[: units.classes])
            counts = jnp.concatenate([first_mode.astype(counts.dtype), counts[units.classes :]])
            bits, down = seen[units.classes :], seen[self.memory.top]
            is_settled &= ~self.memory.is_vanishing(seen)
        down = jnp.where(is_settled, down, state.down)
        return moved._replace(counts=counts, down=down, bits=bits, spreading=spreading), crowded

    def _moved(self, state: State, change: Change, draws: Any) -> tuple[State, Any]:
        """The units, their lives and their repairs after a change, before the logic has heard of it."""
        units, carer, (slot, unit, place, _, clock) = self.units, self.carer, change
        counts, jobs, ages, care = state.counts, state.jobs, state.ages, state.care
        is_kept_up = carer.upkeep.is_maintained if carer else np.zeros(units.classes, bool)
        event: Any = slot
        mended: Any = -1
        crowded: Any = False
        if jobs:
            ended = entry(jobs.slot, place)
            event = jnp.where(place >= 0, units.slots + ended, slot)
            unit = unit if jobs.unit is None else jnp.where(place >= 0, entry(jobs.unit, place), unit)
            if carer:
                is_mended = (place >= 0) & entry(is_kept_up, ended % units.classes)
                event, mended = (
                    jnp.where(is_mended, -1, event),
                    jnp.where(is_mended, ended % units.classes, -1),
                )
        counts = stored(units.moved(counts, stored(event.astype(jnp.int32))))
        if carer and care:
            gates = (
                self._seen(state)[np.array(self.memory.inspected, int)] if self.memory else jnp.zeros(0, bool)
            )
            care, counts, renewed = stored(carer.changed(care, counts, clock, mended, gates))
            if ages:
                ages = self.lives.cared_for(ages, renewed, is_kept_up & (units.failed(counts) > 0))
        if self.workshop and jobs:
            begins_at_once = self.is_repaired & ~np.tile(is_kept_up, units.modes)
            begun, owner = jnp.where(entry(begins_at_once, slot) & (slot >= 0), slot, -1), unit
            if carer and care:
                called = jnp.where((begun < 0) & (place < 0), carer.pending(care), -1)
                begun = jnp.maximum(begun, called)
                owner = jnp.where(called >= 0, self.lives.first_unit(called % units.classes), unit)
                is_taken = (lax.iota(jnp.int32, units.classes) == called % units.classes) & (called >= 0)
                care = care._replace(in_hand=care.in_hand | is_taken)
            jobs, crowded = self.workshop.changed(jobs, place, *stored((begun, owner)))
        if ages:
            is_new = ages.born < self.lives.count
            ages = self.lives.changed(ages, unit, jnp.asarray(place) >= 0, draws)
            if carer and care and len(carer.replaced):
                care = carer.with_ages(care, self.lives.first_ages(ages), is_new)
        return state._replace(counts=counts, jobs=jobs, ages=ages, care=care), crowded

    def _seen(self, state: State) -> Array:
        bits: Any = state.bits
        return jnp.concatenate([self.structure.lost(self.units.failed(state.counts)), bits])


def _draws(description: Description, memory: Memory | None) -> tuple[Draws, np.ndarray | None]:
    """The table; and by class the first draw after a failure, or None if no failure spreads."""
    positions = description.positions
    rows: list[tuple[float, ...]] = [
        (link.probability, positions[link.dependent], -1, -1, -1) for link in (memory.links if memory else ())
    ]
    firsts, way = [], 0
    for unit in description.components.values():
        ways = [each for each in unit.spread if each[0] and each[1]]
        firsts.append(len(rows) if ways else -1)
        end = len(rows) + sum(len(victims) for victims, _ in ways)
        for victims, chance in ways:
            following = len(rows) + len(victims)
            for index, victim in enumerate(victims):
                onward = [each if each < end else -1 for each in (len(rows) + 1, following)]
                rows.append((1.0 if index else chance, positions[victim], *onward, -1 if index else way))
            way += 1
    chance, *others = np.array(rows, float).reshape(-1, 5).T
    return Draws(chance, *(each.astype(np.int32) for each in others)), np.array(
        firsts, np.int32
    ) if way else None
