"""Random combinations of the maintenance features, for the plain simulator and through the builder."""

import random
from functools import cache

from plain_maintenance import Cause, Crew, Kind, Proof, Reserve, Visit, Vote, Way

import jaxrare as jr

RATES = [("Exponential", rate) for rate in (0.2, 0.35, 0.5)]
LIVES = [
    ("Weibull", 2, 3),
    ("Weibull", 0.8, 3),
    ("Lognormal", 0.8, 0.6),
    ("Uniform", 0.2, 5),
    ("Erlang", 2, 0.7),
]
QUICK_RATES = [("Exponential", rate) for rate in (1, 2.5)]
REPAIRS = [("Lognormal", -0.7, 0.7), ("Uniform", 0.1, 1.2), ("Deterministic", 0.43)]
TESTS = [
    (Proof(1),),
    (Proof(1, 0.5),),
    (Proof(1.5, 0),),
    (Proof(0.5, None, 0.6), Proof(2)),
    (Proof(1, 2.25, 0.7),),
]
CREWS = [("first-come", True), ("first-come", False), ("random", True), ("random", False)]


def random_plant(seed, solvable):
    """Up to five units. A `solvable` plant has exponential times, no replacement at an age and no queue."""
    chance = random.Random(seed)

    def maybe(share, value):
        return value if chance.random() < share else None

    lives, repairs = (RATES, QUICK_RATES) if solvable else (RATES[1:] + LIVES, QUICK_RATES + REPAIRS)
    intervals = [1, 1.5, ("Erlang", 2, 2), ("Exponential", 1), *[("Uniform", 0.5, 2)] * (not solvable)]
    interval = chance.choice(intervals)
    visit = Visit(interval, None if isinstance(interval, tuple) else maybe(0.4, 0.25), chance.random() < 0.4)
    crew = Crew(chance.choice([1, 1, 2]), *([] if solvable else maybe(0.8, chance.choice(CREWS)) or []))
    visited, mended, names, sizes = chance.choice([0, 0.6, 1]), chance.choice([0, 0.7, 1]), iter("abcdef"), []

    def way(share):
        tests = maybe(0.5, chance.choice(TESTS)) or ()
        return Way(share, maybe(mended, chance.choice(repairs)), tests)

    def kind(units=1, needed=1):
        sizes.append(units)
        ways = maybe(0.8, [way(1)]) or [way(0.4), way(0.6)]
        own = Kind(next(names), chance.choice(lives), ways, units, needed, visit=maybe(visited, visit))
        if chance.random() < (0.4 if own.visit else 0.1):
            own.wear, own.failure = chance.choice(lives), chance.choice([*QUICK_RATES[:1], *lives])
        if chance.random() < 0.6:
            own.crew, own.priority = crew, chance.randint(0, 1)
        own.replace_at = maybe(0 if solvable else 0.3, chance.choice([1, 2, 2.7]))
        own.cause = maybe(0.5 * (units > 1), Cause(0.3))
        return own

    def pair():
        first, second = kind(), kind()
        if chance.random() < 0.4:
            second.ways, first.cause = first.ways, Cause(0.4)
            second.cause = first.cause
        return [first, second]

    def standby(needed, parts, switched=0.5):
        switch = kind() if chance.random() < switched else None
        return Reserve(needed, parts, chance.choice([0, 0.4, 1]), switch, chance.choice([0, 0, 0.2]))

    def shared():
        first = standby(1, pair(), 0)
        second = Reserve(1, [kind(), first.parts[1]], first.dormancy, None, first.fails_to_start)
        return Vote(chance.randint(1, 2), [first, second])

    top = chance.choice(
        [
            lambda: kind(chance.randint(2, 3), chance.randint(1, 2)),
            lambda: Vote(chance.randint(1, 2), pair()),
            lambda: Vote(2, [*pair(), kind()]),
            lambda: standby(1, pair()),
            lambda: standby(chance.randint(1, 2), [kind(3)]),
            lambda: standby(chance.randint(1, 2), [*pair(), kind()]),
            lambda: standby(1, [kind(), Vote(chance.randint(1, 2), pair())]),
            shared,
        ]
    )()
    return Vote(chance.randint(1, 2), [top, kind()]) if sum(sizes) < 4 and chance.random() < 0.5 else top


def built(top):
    @cache
    def part(own):
        if own is None or isinstance(own, int | float):
            return own
        if isinstance(own, Proof):
            return jr.ProofTest(own.interval, offset=own.offset, coverage=own.coverage)
        if isinstance(own, tuple):
            return own[1] if own[0] == "Exponential" else getattr(jr, own[0])(*own[1:])
        if isinstance(own, Visit):
            interval = (
                getattr(jr, own.interval[0])(*own.interval[1:])
                if isinstance(own.interval, tuple)
                else own.interval
            )
            return jr.Inspection(interval, offset=own.offset, renews_all=own.renews_all)
        if isinstance(own, Crew):
            return jr.Repairer(own.size, serves=own.serves, preempts=own.preempts)
        if isinstance(own, Cause):
            return jr.CommonCause(own.beta)
        if isinstance(own, Reserve):
            settings = {"dormancy": own.dormancy, "fails_to_start": own.fails_to_start}
            return jr.standby(*map(part, own.parts), needed=own.needed, switch=part(own.switch), **settings)
        if isinstance(own, Vote):
            return jr.k_of_n(own.needed, *map(part, own.parts))
        return jr.Component(
            own.name,
            failure=part(own.failure),
            units=own.units,
            needed=own.needed,
            modes=[jr.Mode(way.share, part(way.repair) or 0, [*map(part, way.tests)]) for way in own.ways],
            priority=own.priority,
            repairer=part(own.crew),
            wear=part(own.wear),
            inspection=part(own.visit),
            replace_at=own.replace_at,
            common_cause=part(own.cause),
        )

    return jr.system(part(top))
