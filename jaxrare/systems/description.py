"""A system of components and logic as plain data: what the builder, Galileo and Open-PSA all produce.

Step functions, BDDs, modules and importance functions are all derived from it. A number that a file computes
from parameters is a `Formula`, so the parameters stay named.
"""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from jaxrare.systems.distributions import Deterministic, Distribution, Erlang, Exponential
from jaxrare.systems.stacking import is_built_in

Name = Hashable
# A function of each class's count of units, by name. Only JAX can evaluate it.
CountFunction = Callable[[Mapping[str, Any]], Any]
# An exponential time's rate, which may depend on the failed units; or any other distribution. 0 is never.
Timing = float | CountFunction | Distribution

# A "latching pand" is a `pand` that works again only when its last child does.
ORDERED_KINDS = ("pand", "latching pand", "por")
DYNAMIC_KINDS = (*ORDERED_KINDS, "spare")
# The rate of a repair that takes no time.
AT_ONCE = math.inf


class Repair(NamedTuple):
    """A failure mode: its share of the class's failures, and its time to repair under one crew.

    The repair of a `hidden` failure begins only when an inspection has found it.
    """

    share: float = 1.0
    time: Timing = 0.0
    hidden: bool = False

    @property
    def takes_time(self) -> bool:
        return self.time not in (0, AT_ONCE)


class Pool(NamedTuple):
    """Repairers, who serve higher priorities first. Equals are served "together", "first-come" or at "random"."""

    crews: int
    serves: str = "together"
    preempts: bool = True


class UnitClass(NamedTuple):
    """Identical `units`, of which `needed` must work. A fault tree's basic event is a class of one.

    Attributes:
        life: A unit's time to failure; with several `phases`, the rate of each.
        spread: The classes that lose a unit together with one of this class, and the chance of that.
        crew: The number of the pool that repairs it. With None every unit has a repairer of its own.
        dormancy: The factor on its ageing while its spare module is not active.
        probability: In place of all times, its chance of being failed: a number or a function of the time.

    The rest is for a class of one unit.

    Attributes:
        threshold: After this many of its phases it shows wear. 0 is never.
        onset: The time of each of those phases, if that is not `life`.
        replaced_at: The time since its last renewal at which it is renewed, unless its repair has been called for.
        fails_to_start: Its chance of failing each time that its spare module becomes active.
        dormant_life: If given, each change between dormant and active begins a fresh life; this one while dormant.
        strikes: Makes it a common cause, which never stays failed. Its failure fails these classes, in its own mode.
    """

    name: Name
    life: Timing = 0.0
    units: int = 1
    needed: int = 1
    modes: tuple[Repair, ...] = (Repair(),)
    spread: tuple[tuple[tuple[Name, ...], float], ...] = ()
    crew: int | None = None
    priority: int = 0
    dormancy: float = 1.0
    phases: int = 1
    failed_at_start: float = 0.0
    probability: float | Callable[[float], float] | None = None
    threshold: int = 0
    onset: Timing | None = None
    replaced_at: float = math.inf
    fails_to_start: float = 0.0
    dormant_life: Distribution | None = None
    strikes: tuple[Name, ...] = ()

    @property
    def timings(self) -> list[Timing]:
        others = [each for each in (self.onset, self.dormant_life) if each is not None]
        return [self.life, *(mode.time for mode in self.modes), *others]

    @property
    def needs_crew(self) -> bool:
        return self.crew is not None and any(mode.share and mode.takes_time for mode in self.modes)

    @property
    def repairable(self) -> bool:
        return any(mode.share and mode.time != 0 for mode in self.modes)


class Node(NamedTuple):
    """A gate, which is true when it has failed.

    A "vote" fails when `least` of its children have, and so stands for "and" and "or" too. The other static
    kinds are in `logic.gates`, and the dynamic ones in `dynamic.propagation`. A "function" gate works while
    the user's function `up` of the working units says so. Of spare gates that want one spare at one moment, that of
    the lowest `rank` gets it.
    """

    name: Name
    kind: str
    children: tuple[Name, ...]
    least: int = 0
    most: int = 0
    up: CountFunction | None = None
    rank: int = 0

    @property
    def is_or(self) -> bool:
        return self.kind == "vote" and self.least == 1

    @property
    def is_and(self) -> bool:
        return self.kind == "vote" and self.least == len(self.children)


class Link(NamedTuple):
    """When `trigger` fails, so does the single unit `dependent`, with this `probability`.

    With no trigger it acts at time 0, or if `on_demand` whenever the dependent becomes active.
    """

    name: str
    trigger: Name | None
    dependent: Name
    probability: float
    on_demand: bool = False


class Check(NamedTuple):
    """If any node that it `watches` is failed or shows wear, or if it watches none, it `renews` these single units.

    One that is failed or shows wear is called for repair, and the others are renewed at once. With `modes` the check
    is a proof test, and sees only the failures in those.
    """

    watches: tuple[Name, ...]
    renews: tuple[Name, ...]
    modes: tuple[int, ...] | None = None


class Inspection(NamedTuple):
    """Its `checks` are made together, again and again. `interval` is a fixed time, or the distribution of one.

    The first fixed one is at the time `first`. At its very moment the system is as it was just before.
    """

    interval: float | Distribution
    checks: tuple[Check, ...]
    first: float = 0.0

    @property
    def is_fixed(self) -> bool:
        return not isinstance(self.interval, Distribution)

    @property
    def stages(self) -> tuple[int, float] | None:
        """How many exponential stages the interval has, and their rate; None if it is not made of such."""
        interval = self.interval
        if isinstance(interval, Erlang):
            return int(interval.shape), interval.rate
        return (1, interval.rate) if isinstance(interval, Exponential) else None


class Restriction(NamedTuple):
    """Under "seq" the children can fail only from left to right; under "mutex" only one of them can."""

    kind: str
    children: tuple[Name, ...]


@dataclass(frozen=True)
class SpareModule:
    """The nodes that lie dormant until a spare gate claims their root, unless the module `starts_active`.

    A node in several modules is active if any of them is.
    """

    members: frozenset[Name]
    starts_active: bool = False


@dataclass(frozen=True, eq=False)
class Unnamed:
    """The name of a gate that the user did not name. It equals no other."""

    title: str

    def __str__(self) -> str:
        return self.title


@dataclass(frozen=True, eq=False)
class Description:
    """The system is down when `top` has failed.

    Attributes:
        gates: Children come before their parents.
        dependencies: In the order in which they act when several are due.
        spares: By root, each after the modules that can activate it.
        inspections: In the order in which they are made when several are due.
        rewards: Rates by name, as functions of the failed units. None earns 1 while the system is down.
    """

    components: Mapping[Name, UnitClass]
    gates: Mapping[Name, Node]
    top: Name
    dependencies: tuple[Link, ...] = ()
    restrictions: tuple[Restriction, ...] = ()
    spares: Mapping[Name, SpareModule] = field(default_factory=dict)
    pools: tuple[Pool, ...] = ()
    rewards: Mapping[str, CountFunction | None] = field(default_factory=dict)
    inspections: tuple[Inspection, ...] = ()

    @cached_property
    def nodes(self) -> dict[Name, UnitClass | Node]:
        return {**self.components, **self.gates}

    @cached_property
    def positions(self) -> dict[Any, int]:
        return {name: index for index, name in enumerate(self.components)}

    @cached_property
    def parents(self) -> dict[Name, list[Node]]:
        parents: dict[Name, list[Node]] = {name: [] for name in self.nodes}
        for gate in self.gates.values():
            for child in gate.children:
                parents[child].append(gate)
        return parents

    @cached_property
    def links(self) -> list[Link]:
        """The draws of what is failed at time 0, then the dependencies, and then the failures to start."""
        units = self.components.items()
        draws = [Link(str(name), None, name, each.failed_at_start) for name, each in units]
        starts = [Link(f"{name} at its start", None, name, each.fails_to_start, True) for name, each in units]
        return [link for link in (*draws, *self.dependencies, *starts) if link.probability > 0]

    @cached_property
    def checks(self) -> list[Check]:
        return [check for each in self.inspections for check in each.checks]

    @cached_property
    def inspected_gates(self) -> list[Name]:
        return [*dict.fromkeys(name for each in self.checks for name in each.watches if name in self.gates)]

    @cached_property
    def watched(self) -> set[Name]:
        """The nodes whose failure the logic passes on to more than their parents."""
        triggers = {each.trigger for each in self.dependencies}
        return triggers.union(self.inspected_gates, *(each.children for each in self.restrictions))

    @cached_property
    def maintained(self) -> set[Name]:
        """The single units that `components.upkeep` looks after."""
        found = {name for each in self.checks for name in each.renews}
        for name, each in self.components.items():
            is_hidden = any(mode.hidden for mode in each.modes)
            if is_hidden or each.threshold or each.strikes or each.replaced_at < math.inf:
                found.update((name, *each.strikes))
        return found

    @cached_property
    def victims(self) -> set[Name]:
        return {name for each in self.components.values() for names, _ in each.spread for name in names}

    @cached_property
    def rivals(self) -> list[list[Name]]:
        """The sets of classes that can delay each other's repairs, each by falling priority."""
        pools: dict[Any, list[UnitClass]] = {}
        for each in self.components.values():
            if each.needs_crew:
                pools.setdefault(each.crew, []).append(each)
        return [
            [each.name for each in sorted(served, key=lambda each: -each.priority)]
            for pool, served in pools.items()
            if served[1:] and sum(each.units for each in served) > self.pools[pool].crews
        ]

    @cached_property
    def queued(self) -> set[Name]:
        """The classes whose repairs may have to wait their turn, at crews that do not serve them together."""
        sizes: Counter[Any] = Counter()
        for each in self.components.values():
            sizes[each.crew] += each.units * each.needs_crew
        short = {
            at for at, pool in enumerate(self.pools) if pool.serves != "together" and sizes[at] > pool.crews
        }
        return {name for name, each in self.components.items() if each.needs_crew and each.crew in short}

    @cached_property
    def claimants(self) -> list[list[Node]]:
        """The spare gates, in the sets that shared spares join, each by rank."""
        sets: list[list[Node]] = []
        seen: set[Name] = set()
        for gate in self.gates.values():
            if gate.kind == "spare" and gate.name not in seen:
                seen.add(gate.name)
                sets.append(found := [gate])
                for own in found:
                    for rival in (each for child in own.children for each in self.parents[child]):
                        if rival.kind == "spare" and rival.name not in seen:
                            seen.add(rival.name)
                            found.append(rival)
        return [sorted(each, key=lambda gate: gate.rank) for each in sets]

    @cached_property
    def reversible(self) -> set[Name]:
        """The nodes that may work again after they have failed. A spare gate may if a rival can give a spare back."""
        waiting = [name for name, each in self.components.items() if each.repairable]
        rivals = {gate.name: gates for gates in self.claimants for gate in gates} if waiting else {}
        found = set(waiting)
        while waiting:
            name = waiting.pop()
            new = {gate.name for gate in (*self.parents[name], *rivals.get(name, ()))} - found
            found |= new
            waiting += new
        return found

    @cached_property
    def is_dynamic(self) -> bool:
        """Whether the logic needs a memory."""
        gates, components = self.gates.values(), self.components.values()
        dynamic_gates = self.inspected_gates or any(each.kind in DYNAMIC_KINDS for each in gates)
        return bool(self.links or self.restrictions or dynamic_gates or any(c.phases > 1 for c in components))

    @cached_property
    def is_markov(self) -> bool:
        return self.is_markov_between_tests and not any(each.is_fixed for each in self.inspections)

    @cached_property
    def is_markov_between_tests(self) -> bool:
        """Whether it is a Markov chain but for the inspections at fixed times."""
        return not (
            self.queued
            or any(isinstance(each, Distribution) for each in self._timings())
            or any(each.replaced_at < math.inf for each in self.components.values())
            or not all(each.is_fixed or each.stages for each in self.inspections)
        )

    @property
    def makes_net(self) -> bool:
        """Whether it can be written as an activity network."""
        return not (self.is_dynamic or self.maintained or self.queued)

    @cached_property
    def has_functions(self) -> bool:
        """Whether a rate or the structure is a function of the user's, which may read any class."""
        return any(map(callable, self._timings())) or any(each.up for each in self.gates.values())

    @cached_property
    def has_own_distributions(self) -> bool:
        """Whether a time has a distribution that the user wrote, which only JAX can evaluate."""
        times = (*self._timings(), *(each.interval for each in self.inspections))
        return any(isinstance(each, Distribution) and not is_built_in(each) for each in times)

    @cached_property
    def roles(self) -> dict[Name, list[Hashable]]:
        """What inspections and common causes are to each node. Nodes of like roles can change places."""
        roles: dict[Name, list[Hashable]] = defaultdict(list)
        for at, inspection in enumerate(self.inspections):
            for number, (watches, renews, modes) in enumerate(inspection.checks):
                group = number if len({*watches, *renews}) > 1 else None
                for what, names in (("watched", watches), ("renewed", renews)):
                    for name in names:
                        roles[name].append((what, at, group, modes))
        for cause in self.components.values():
            for name in cause.strikes:
                roles[name].append(cause.name)
        return roles

    def below(self, root: Name, through_spares: bool = True) -> set[Name]:
        """`root` and its descendants."""
        found, waiting = {root}, [root]
        while waiting:
            gate = self.gates.get(waiting.pop())
            if gate and (through_spares or gate.kind != "spare"):
                waiting.extend(child for child in gate.children if child not in found)
                found.update(gate.children)
        return found

    def of_components(self, names: Iterable[Name]) -> "Description":
        """With those alone, and the checks that renew them. A common cause goes with what it strikes."""
        kept = {name: self.components[name] for name in names}
        for name, each in [*kept.items()]:
            if struck := tuple(filter(kept.__contains__, each.strikes)):
                kept[name] = each._replace(strikes=struck)
            elif each.strikes:
                del kept[name]
        inspections = (
            each._replace(checks=tuple(check for check in each.checks if check.renews[0] in kept))
            for each in self.inspections
        )
        return self.changed(components=kept, inspections=tuple(each for each in inspections if each.checks))

    def changed(self, **fields: Any) -> "Description":
        return dataclasses.replace(self, **fields)

    def _timings(self) -> Iterable[Timing]:
        return (timing for each in self.components.values() for timing in each.timings)


def vote(name: Name, least: int, children: Iterable[Name]) -> Node:
    return Node(name, "vote", tuple(children), least)


def keeps_timetable(unit: UnitClass) -> bool:
    return all(isinstance(each, Deterministic) or each == AT_ONCE for each in unit.timings)


def mean_time(timing: Any) -> float:
    """Of a rate or a distribution."""
    return float(timing.mean) if isinstance(timing, Distribution) else 1 / timing if timing else math.inf


def as_timing(given: Timing) -> Timing:
    return given.rate if isinstance(given, Exponential) else given
