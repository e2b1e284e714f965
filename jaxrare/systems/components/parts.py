"""Classes of identical components, who repairs them and the blocks that join them, as users write them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import Any

from jaxrare.errors import ModelError, unknown_name
from jaxrare.systems.description import Timing
from jaxrare.systems.distributions import Distribution

ORDERS = ("together", "first-come", "random")


@dataclass(frozen=True)
class ProofTest:
    """A test every `interval`, the first at `offset` or else after one interval.

    The failures of what it tests stay hidden until a test finds them. It can find the share `coverage` of them.
    """

    interval: float
    _: KW_ONLY
    offset: float | None = None
    coverage: float = 1.0

    def __post_init__(self) -> None:
        _require_timetable("a proof test", self.interval, self.offset)
        _require_probability("The coverage of a proof test", self.coverage)


@dataclass(frozen=True, eq=False)
class Inspection:
    """A look, every `interval`, at all the components that name it. It renews the units that are worn or failed.

    The interval may be a distribution. With `renews_all`, one such unit has all of them renewed.
    """

    interval: float | Distribution
    _: KW_ONLY
    offset: float | None = None
    renews_all: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.interval, Distribution):
            _require_timetable("an inspection", self.interval, self.offset)
        elif self.offset is not None:
            raise ModelError("An inspection at random intervals has no offset. Leave it out.")
        elif not 0 < self.interval.mean < math.inf:
            raise ModelError("The mean interval of an inspection must be finite and above zero.")


@dataclass(frozen=True, eq=False)
class CommonCause:
    """Fails all the units of the components that name it at once, and is the share `beta` of their failures."""

    beta: float

    def __post_init__(self) -> None:
        _require_probability("The beta factor of a common cause", self.beta)


Tests = ProofTest | Sequence[ProofTest]


@dataclass(frozen=True)
class Mode:
    """A way to fail: its share of the class's failures, how it is repaired, and the proof tests that must find it."""

    probability: float
    repair: Timing = 0.0
    test: Tests = ()

    @property
    def tests(self) -> Sequence[ProofTest]:
        return self.test if isinstance(self.test, list | tuple) else (self.test,)  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Repairer:
    """`crews` repairers who serve the classes that name them, those of higher priority first.

    Args:
        serves: The order within a priority. "together" splits the effort equally, with no more than one crew for
            a unit. "first-come" and "random" give each crew one unit at a time.
        preempts: Whether a higher priority interrupts a repair, which later goes on from where it was. If not, the
            default order is "first-come".
    """

    crews: int = 1
    _: KW_ONLY
    serves: str | None = None
    preempts: bool = True

    def __post_init__(self) -> None:
        require_count("A repairer's crews", self.crews, 1)
        if self.order not in ORDERS:
            raise ModelError(unknown_name("order of service", self.serves, ORDERS))
        if self.order == "together" and not self.preempts:
            raise ModelError(
                "Crews that serve together always pre-empt. Use serves='first-come' or 'random'."
            )

    @property
    def order(self) -> str:
        return self.serves or ("together" if self.preempts else "first-come")


@dataclass(frozen=True, eq=False)
class Component:
    """A class of `units` identical units, which works while `needed` of them do.

    Args:
        name: Its name in messages, rewards and rate functions.
        failure: Each working unit's failure rate or lifetime distribution.
        repair: The repair rate or time distribution under one crew; 0 if it is never repaired.
        modes: Ways to fail that differ in their repair, in place of `repair`.
        propagates: The chance that a failure also takes a unit of another class, by that class's name. A
            tuple of names goes together; separate entries are drawn independently. It goes no further.
        priority: Higher is repaired first, by a `Repairer` or under the policy "priority".
        repairer: Who repairs the class, in place of the system's policy.
        test: The proof tests that must find a failure before its `repair` begins, which by default takes no time.
        wear: The rate or distribution of the time until a unit shows wear. `failure` is then counted from there.
        inspection: What finds that wear, and any failure.
        replace_at: The time since a unit was last new at which it is replaced.
        common_cause: A beta factor for its own units, or a `CommonCause` that it shares with other classes.
    """

    name: str
    _: KW_ONLY
    failure: Timing
    repair: Timing = 0.0
    units: int = 1
    needed: int = 1
    modes: Sequence[Mode] = ()
    propagates: Mapping[str | tuple[str, ...], float] = field(default_factory=dict)
    priority: int = 0
    repairer: Repairer | None = None
    test: Tests = ()
    wear: float | Distribution | None = None
    inspection: Inspection | None = None
    replace_at: float | None = None
    common_cause: float | CommonCause | None = None

    def __post_init__(self) -> None:
        require_count(f"The units of {self.name!r}", self.units, 1)
        require_count(f"The units that {self.name!r} needs", self.needed, 1, self.units)
        if self.modes and self.repair:
            raise ModelError(
                f"{self.name!r} has both `repair` and `modes`. Give the repair in each mode only."
            )
        _require_timing(f"The failure rate of {self.name!r}", self.failure)
        for mode in self.all_modes:
            _require_timing(f"The repair rate of {self.name!r}", mode.repair)
            _require_probability(f"The probability of a mode of {self.name!r}", mode.probability)
        if not math.isclose(share := sum(mode.probability for mode in self.all_modes), 1, rel_tol=1e-9):
            raise ModelError(
                f"The probabilities of the modes of {self.name!r} add up to {share:g}. Make it 1."
            )
        for victims, probability in self.propagates.items():
            _require_probability(f"The chance that {self.name!r} propagates to {victims!r}", probability)
        self._check_maintenance()

    def _check_maintenance(self) -> None:
        name, cause = repr(self.name), self.common_cause
        if self.modes and self.test:
            raise ModelError(
                f"{name} has both `test` and `modes`. Give the test in each mode that is hidden."
            )
        if not all(isinstance(each, ProofTest) for mode in self.all_modes for each in mode.tests):
            raise ModelError(
                f"The test of {name} must be a ProofTest, as in ProofTest(8760), or a list of them."
            )
        if not isinstance(self.inspection, Inspection | None):
            raise ModelError(f"The inspection of {name} must be an Inspection, as in Inspection(720).")
        if callable(self.wear) or (callable(self.failure) and cause is not None):
            raise ModelError(
                f"{name} has a rate that is a function, as its wear or beside a common cause. Use a number."
            )
        if self.wear is not None:
            _require_timing(f"The rate of wear of {name}", self.wear)
        if self.replace_at is not None:
            _require_time(f"The age at which {name} is replaced", self.replace_at)
        if not isinstance(cause, CommonCause | None):
            _require_probability(f"The beta factor of {name}", cause)
            if self.units == 1:
                raise ModelError(
                    f"{name} has a beta factor but one unit. To join several components, give each the same "
                    f"CommonCause({cause:g})."
                )

    @property
    def is_maintained(self) -> bool:
        settings = (self.wear, self.inspection, self.replace_at, self.common_cause)
        return any(each is not None for each in settings) or any(mode.tests for mode in self.all_modes)

    @property
    def all_modes(self) -> Sequence[Mode]:
        return self.modes or (Mode(1.0, self.repair, self.test),)

    @property
    def timings(self) -> list[Timing]:
        return [self.failure, *(mode.repair for mode in self.all_modes)]

    @property
    def spread(self) -> list[tuple[tuple[str, ...], float]]:
        """`propagates` as (names, probability)."""
        return [
            ((key,) if isinstance(key, str) else tuple(key), chance)
            for key, chance in self.propagates.items()
        ]


@dataclass(frozen=True, eq=False)
class Block:
    """Works while `needed` of its parts do."""

    needed: int
    parts: tuple["Block | Component", ...]

    @property
    def members(self) -> tuple["Block | Component", ...]:
        return self.parts

    def blocks(self) -> list["Block"]:
        """It and those within it, each once and after its own."""
        return [part for part in self._walk() if isinstance(part, Block)]

    def components(self) -> tuple[Component, ...]:
        return tuple(part for part in self._walk() if isinstance(part, Component))

    def _walk(self) -> Iterator["Block | Component"]:
        seen, stack = set(), [(self, iter(self.members))]
        while stack:
            part = next(stack[-1][1], None)
            if part is None:
                yield stack.pop()[0]
            elif part not in seen:
                seen.add(part)
                if isinstance(part, Block):
                    stack.append((part, iter(part.members)))
                else:
                    yield part


@dataclass(frozen=True, eq=False)
class Standby(Block):
    """Its first `needed` parts are on duty, and the rest in reserve."""

    dormancy: float
    switch: "Block | Component | None"
    fails_to_start: float

    @property
    def members(self) -> tuple["Block | Component", ...]:
        return self.parts if self.switch is None else (*self.parts, self.switch)

    @property
    def of_units(self) -> Component | None:
        """The class whose units are its parts, if it was given one alone."""
        return self.parts[0] if len(self.parts) == 1 and isinstance(self.parts[0], Component) else None


def standby(
    *parts: Block | Component,
    needed: int | None = None,
    dormancy: float = 0.0,
    switch: Block | Component | None = None,
    fails_to_start: float = 0.0,
) -> Block:
    """A block whose first `needed` parts are on duty. Each that is out is stood in for by the first spare that is free.

    Args:
        parts: Blocks or components; or one class, whose units are then the parts.
        needed: By default 1, or what the one class needs.
        dormancy: How fast a spare ages in reserve: 0 is cold standby, 1 is hot, and between them it is warm.
        switch: If this has failed when a spare is called for, that spare is out of reach until it is repaired.
        fails_to_start: The chance that each unit of a spare fails as the spare takes over.
    """
    k_of_n(1, *parts)
    alone = parts[0] if len(parts) == 1 and isinstance(parts[0], Component) else None
    count = alone.units if alone else len(parts)
    needed = (alone.needed if alone else 1) if needed is None else needed
    require_count("The parts that a standby needs", needed, 1)
    if needed >= count or len(set(parts)) < len(parts):
        raise ModelError(f"A standby that needs {needed} must have more parts than that, each listed once.")
    if not isinstance(switch, Block | Component | None):
        raise ModelError(
            "A switch must be a component or a block. For a chance on demand, use fails_to_start."
        )
    _require_probability("The dormancy of a standby", dormancy)
    _require_probability("The chance that a spare fails to start", fails_to_start)
    return Standby(needed, parts, dormancy, switch, fails_to_start)


def k_of_n(needed: int, *parts: Block | Component) -> Block:
    """A block that works while at least `needed` of its parts do."""
    if not parts or not all(isinstance(part, Block | Component) for part in parts):
        raise ModelError(
            "A block takes one or more components or blocks, as in `series(a, b)` or `series(*parts)`."
        )
    require_count("The parts that a block needs", needed, 1, len(parts))
    return Block(needed, parts)


def series(*parts: Block | Component) -> Block:
    """A block that needs all its parts."""
    return k_of_n(len(parts), *parts)


def parallel(*parts: Block | Component) -> Block:
    """A block that needs one of its parts."""
    return k_of_n(1, *parts)


def require_count(what: str, value: Any, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"from {least} to {most}" if most < math.inf else f"of {least} or more"
        raise ModelError(f"{what} must be a whole number {span}, not {value!r}.")


def _require_timing(what: str, value: Any) -> None:
    if isinstance(value, Distribution) or callable(value):
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ModelError(f"{what} must be a finite number, zero or more, not {value!r}.")


def _require_time(what: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ModelError(f"{what} must be a finite time above zero, not {value!r}.")


def _require_timetable(what: str, interval: Any, offset: Any) -> None:
    _require_time(f"The interval of {what}", interval)
    if offset is not None and (isinstance(offset, bool) or offset != 0):
        _require_time(f"The offset of {what}", offset)


def _require_probability(what: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ModelError(f"{what} must be from 0 to 1, not {value!r}.")
