"""docs/maintenance.md as a plain discrete-event simulation. It shares no code with the product, and imports none."""

import math
import random
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

# By family: how to draw a time, and its mean.
FAMILIES = {
    "Exponential": (lambda chance, rate: chance.expovariate(rate), lambda rate: 1 / rate),
    "Erlang": (lambda chance, k, rate: chance.gammavariate(k, 1 / rate), lambda k, rate: k / rate),
    "Weibull": (
        lambda chance, k, scale: chance.weibullvariate(scale, k),
        lambda k, s: s * math.gamma(1 + 1 / k),
    ),
    "Lognormal": (lambda chance, mu, s: chance.lognormvariate(mu, s), lambda mu, s: math.exp(mu + s * s / 2)),
    "Uniform": (lambda chance, low, high: chance.uniform(low, high), lambda low, high: (low + high) / 2),
    "Deterministic": (lambda chance, time: time, lambda time: time),
}
ONE_MOMENT = 1e-9


class Proof(NamedTuple):
    interval: float
    offset: float | None = None
    coverage: float = 1.0


class Way(NamedTuple):
    """A mode of failure. A time is a family's name and then its numbers, or None."""

    share: float
    repair: tuple | None = None
    tests: tuple = ()


@dataclass(eq=False)
class Visit:
    interval: float | tuple
    offset: float | None = None
    renews_all: bool = False


@dataclass(eq=False)
class Crew:
    size: int = 1
    serves: str = "together"
    preempts: bool = True


@dataclass(eq=False)
class Cause:
    beta: float


@dataclass(eq=False)
class Kind:
    """A class of units."""

    name: str
    failure: tuple
    ways: list
    units: int = 1
    needed: int = 1
    wear: tuple | None = None
    visit: Visit | None = None
    replace_at: float | None = None
    cause: Cause | None = None
    crew: Crew = field(default_factory=Crew)
    priority: int = 0


@dataclass(eq=False)
class Vote:
    needed: int
    parts: list


@dataclass(eq=False)
class Reserve(Vote):
    """A standby, whose parts hold no other."""

    dormancy: float = 0.0
    switch: Kind | None = None
    fails_to_start: float = 0.0


def within(part):
    """The part and all in it, each after its own."""
    inner = [*getattr(part, "parts", ()), *filter(None, [getattr(part, "switch", None)])]
    return [*dict.fromkeys([*(each for own in inner for each in within(own)), part])]


def mean(time):
    return FAMILIES[time[0]][1](*time[1:]) if time else 0.0


class Unit:
    """`way` is how it has failed, and a test finds that if its coverage is over the `depth`. `work` is what is left
    of a repair that has been called for.
    """

    def __init__(self, kind):
        self.kind, self.stretch = kind, 1.0


class Plant:
    def __init__(self, top, seed):
        self.top, self.chance = top, random.Random(seed)
        self.of = {
            part: [Unit(part) for _ in range(part.units)] for part in within(top) if isinstance(part, Kind)
        }
        self.units = [unit for own in self.of.values() for unit in own]
        self.crews, self.visits, self.causes = map(self.grouped, ("crew", "visit", "cause"))
        self.tests = [*dict.fromkeys(test for kind in self.of for way in kind.ways for test in way.tests)]
        self.rates = {}
        for cause, units in self.causes.items():
            lives = [mean(unit.kind.wear) + mean(unit.kind.failure) for unit in units]
            self.rates[cause] = cause.beta / max(lives)
            for unit, life in zip(units, lives, strict=True):
                unit.stretch = 1 / (1 - self.rates[cause] * life)
        self.standbys = {
            block: self.of[block.parts[0]] if len(block.parts) == 1 else block.parts
            for block in within(top)
            if isinstance(block, Reserve)
        }
        self.spares = {}
        for block, parts in self.standbys.items():
            for part in parts[block.needed :]:
                units = (
                    [part]
                    if isinstance(part, Unit)
                    else [u for k in within(part) for u in self.of.get(k, ())]
                )
                self.spares.setdefault(part, (block, units))

    def grouped(self, what):
        groups = {}
        for unit in self.units:
            if key := getattr(unit.kind, what):
                groups.setdefault(key, []).append(unit)
        return groups

    def path(self):
        """From new, and for ever: each stretch of time as its end, and whether the system is down in it."""
        self.now, self.active, self.called, self.blocked = 0.0, set(), set(), set()
        self.uses = {
            (block, duty): parts[duty]
            for block, parts in self.standbys.items()
            for duty in range(block.needed)
        }
        self.clocks = {
            each: self.drawn(each.interval) if each.offset is None else each.offset
            for each in (*self.tests, *self.visits)
        }
        self.clocks |= {cause: self.chance.expovariate(rate) for cause, rate in self.rates.items()}
        for unit in self.units:
            self.renew(unit)
            unit.speed = 1.0
        while True:
            self.switch_over()
            self.assign_crews()
            soonest, act, whom = min(self.clocks.values(), default=math.inf), self.keep_timetable, None
            for unit in self.units:
                if unit.work is None:
                    if unit.replaced < soonest:
                        soonest, act = unit.replaced, self.keep_timetable
                elif unit.effort and (end := self.now + unit.work / unit.effort) < soonest:
                    soonest, act, whom = end, self.renew, unit
                if not unit.way and unit.speed and (end := self.now + unit.left / unit.speed) < soonest:
                    soonest, act, whom = end, self.age, unit
            yield soonest, not self.works(self.top)
            span, self.now = soonest - self.now, soonest
            for unit in self.units:
                unit.left -= span * unit.speed
                if unit.work is not None:
                    unit.work -= span * unit.effort
            act(whom)

    def drawn(self, time):
        return FAMILIES[time[0]][0](self.chance, *time[1:]) if isinstance(time, tuple) else time

    def renew(self, unit):
        unit.way, unit.work, unit.is_worn = None, None, False
        unit.left = self.drawn(unit.kind.wear or unit.kind.failure) * unit.stretch
        unit.replaced = self.now + (unit.kind.replace_at or math.inf)

    def age(self, unit):
        if unit.kind.wear and not unit.is_worn:
            unit.is_worn, unit.left = True, self.drawn(unit.kind.failure) * unit.stretch
        else:
            self.fail(unit, self.chance.random())

    def fail(self, unit, uniform):
        if unit.way:
            return
        for way in unit.kind.ways:
            unit.way, unit.depth, uniform = way, uniform / way.share, uniform - way.share
            if uniform < 0:
                break
        if unit.way.repair and not unit.way.tests and unit.work is None:
            self.call(unit)

    def call(self, unit):
        if repair := (unit.way or unit.kind.ways[0]).repair:
            unit.work, unit.called_at, unit.is_begun = self.drawn(repair), self.now, False
        else:
            self.renew(unit)

    def keep_timetable(self, _):
        end = self.now + ONE_MOMENT
        for unit in self.units:
            if unit.work is None and unit.replaced < end:
                self.renew(unit)
        for clock in [each for each, time in self.clocks.items() if time < end]:
            if isinstance(clock, Cause):
                self.clocks[clock] += self.chance.expovariate(self.rates[clock])
                uniform = self.chance.random()
                for unit in self.causes[clock]:
                    self.fail(unit, uniform)
                continue
            self.clocks[clock] += self.drawn(clock.interval)
            if isinstance(clock, Visit):
                self.inspect(clock)
                continue
            for unit in self.units:
                if unit.way and unit.work is None and clock in unit.way.tests and unit.depth < clock.coverage:
                    self.call(unit)

    def inspect(self, visit):
        found = [unit for unit in self.visits[visit] if unit.way or unit.is_worn]
        for unit in self.visits[visit]:
            if unit.work is None and unit in found:
                self.call(unit)
            elif unit.work is None and found and visit.renews_all:
                self.renew(unit)

    def assign_crews(self):
        for crew, units in self.crews.items():
            waiting = [unit for unit in units if unit.work is not None]
            if crew.serves == "together":
                ranks = [unit.kind.priority for unit in waiting]
                for unit, rank in zip(waiting, ranks, strict=True):
                    free = max(crew.size - sum(each > rank for each in ranks), 0)
                    unit.effort = min(free / ranks.count(rank), 1)
                continue
            waiting.sort(
                key=lambda unit, crew=crew: (
                    crew.preempts or not unit.is_begun,
                    -unit.kind.priority,
                    not unit.is_begun,
                    self.chance.random() if crew.serves == "random" and not unit.is_begun else unit.called_at,
                )
            )
            for place, unit in enumerate(waiting):
                unit.effort = float(place < crew.size)
                unit.is_begun |= place < crew.size

    def works(self, part):
        if isinstance(part, Unit):
            return not part.way
        if isinstance(part, Reserve):
            return all(self.uses[part, duty] for duty in range(part.needed))
        return sum(map(self.works, self.of.get(part) or part.parts)) >= part.needed

    def switch_over(self):
        if not self.standbys:
            return
        out = set()
        for block, parts in self.standbys.items():
            for place, part in enumerate(parts):
                if block.switch and place >= block.needed:
                    is_called = len(out.intersection(parts[:place])) > place - block.needed
                    is_new = part in self.blocked or part not in self.called
                    is_blocked = is_called and is_new and not self.works(block.switch)
                    (self.called.add if is_called else self.called.discard)(part)
                    (self.blocked.add if is_blocked else self.blocked.discard)(part)
                if part in self.blocked or not self.works(part):
                    out.add(part)
        while self.changed_over(out):
            pass
        was_active, has_failed = self.active, False
        self.active = (was_active & out) | set(self.uses.values())
        for part, (block, units) in self.spares.items():
            for unit in units:
                unit.speed = 1.0 if part in self.active else block.dormancy
                if part in self.active - was_active and self.chance.random() < block.fails_to_start:
                    self.fail(unit, 0.0)
                    has_failed = True
        if has_failed:
            self.switch_over()

    def changed_over(self, out):
        """Whether some duty could do better. The first that can does so."""
        for (block, duty), used in self.uses.items():
            parts, taken = self.standbys[block], out | set(self.uses.values()) - {used}
            best = next((each for each in (parts[duty], *parts[block.needed :]) if each not in taken), None)
            if best is not used:
                self.uses[block, duty] = best
                return True
        return False


def with_errors(rows):
    """By name, the mean and its standard error."""
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    return {
        name: (statistics.fmean(own), statistics.stdev(own) / len(own) ** 0.5)
        for name, own in columns.items()
    }


def missions(top, time, count, seed, longest=0.0):
    """The measures of a mission; and the MTTF too if no path outlasts the `longest` time."""
    plant, rows = Plant(top, seed), []
    for _ in range(count):
        begin, was_down, first, downtime, failures = 0.0, False, math.inf, 0.0, 0
        for end, is_down in plant.path():
            first = min(first, begin) if is_down else first
            if begin < time - ONE_MOMENT:
                downtime += is_down * (min(end, time) - begin)
                failures += is_down and not was_down
                was_down = is_down
            if (begin := end) >= (time if first < math.inf else max(time, longest)):
                break
        longest *= first < math.inf
        row = {"Unreliability": first < time, "Unavailability": was_down, "MTTF": min(first, 1e100)}
        rows.append(row | {"AverageUnavailability": downtime / time, "FailureFrequency": failures / time})
    return {name: each for name, each in with_errors(rows).items() if longest or name != "MTTF"}


def long_run(top, batch, count, seed):
    """From one path, by the means of `count` batches of that length, after one more to warm up."""
    rows = [{"Unavailability": 0.0, "FailureFrequency": 0.0} for _ in range(count + 1)]
    begin, was_down = 0.0, False
    for end, is_down in Plant(top, seed).path():
        rows[int(begin // batch)]["FailureFrequency"] += (is_down and not was_down) / batch
        for at in range(int(begin // batch), int(min(end / batch, count)) + 1) if is_down else ():
            rows[at]["Unavailability"] += (min(end, (at + 1) * batch) - max(begin, at * batch)) / batch
        begin, was_down = end, is_down
        if end >= batch * (count + 1):
            return with_errors(rows[1:])
