"""The builder's proof tests, inspections, replacements and common causes, as a description holds them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

from jaxrare.errors import ModelError
from jaxrare.systems.components import parts
from jaxrare.systems.components.parts import CommonCause, Component, ProofTest
from jaxrare.systems.description import (
    AT_ONCE,
    Check,
    Inspection,
    Name,
    Repair,
    UnitClass,
    Unnamed,
    as_timing,
    mean_time,
)
from jaxrare.systems.distributions import Deterministic, Distribution
from jaxrare.systems.stretching import stretched


def maintained(unit: UnitClass, component: Component) -> UnitClass:
    """One unit of the component, with its wear, its replacement and the modes that its tests tell apart."""
    modes = []
    for index, share, finders in _modes(component):
        time, is_tested = unit.modes[index].time, bool(component.all_modes[index].tests)
        if not is_tested and time != 0:
            modes.append(Repair(share, time))
        elif finders or component.inspection:
            modes.append(Repair(share, AT_ONCE if time == 0 else time, hidden=True))
        else:
            modes.append(Repair(share, AT_ONCE, hidden=True) if component.replace_at else Repair(share))
    unit = unit._replace(modes=tuple(modes))
    if component.wear is not None:
        unit = unit._replace(phases=2, threshold=1, onset=as_timing(component.wear))
    is_ageless = component.wear is None and not isinstance(unit.life, Distribution)
    if (
        component.replace_at is None
        or _only_replaced(component)
        or (is_ageless and not any(m.hidden for m in modes))
    ):
        return unit
    return unit._replace(replaced_at=float(component.replace_at))


def inspections_of(names: Mapping[Component, list[Name]]) -> tuple[Inspection, ...]:
    """Those that keep one timetable are one. Replacements come first, and then tests."""
    checks: dict[Any, list[Check]] = defaultdict(list)
    for component, units in names.items():
        if component.replace_at and _only_replaced(component):
            checks[component.replace_at, component.replace_at] += [Check((), (each,)) for each in units]
    for component, units in names.items():
        found = defaultdict(set)
        for mode, (_, _, finders) in enumerate(_modes(component)):
            for test in finders:
                found[_timetable(test)].add(mode)
        for times, modes in found.items():
            checks[times] += [Check((each,), (each,), tuple(sorted(modes))) for each in units]
    inspected: dict[parts.Inspection | None, list[Name]] = defaultdict(list)
    for component, units in names.items():
        inspected[component.inspection] += units
    for inspection, units in inspected.items():
        if inspection is not None:
            groups = [tuple(units)] if inspection.renews_all else [(each,) for each in units]
            checks[_timetable(inspection)] += [Check(each, each) for each in groups]
    return tuple(
        Inspection(float(key[0]), tuple(own), float(key[1]))
        if isinstance(key, tuple)
        else Inspection(key.interval, tuple(own))
        for key, own in checks.items()
    )


def with_common_causes(
    classes: Mapping[Name, UnitClass], names: Mapping[Component, list[Name]]
) -> dict[Name, UnitClass]:
    """Each cause strikes at beta times the least of its units' rates, and their own lives are longer by as much."""
    groups: dict[CommonCause, list[Name]] = defaultdict(list)
    for component, units in names.items():
        if (cause := component.common_cause) is not None:
            groups[cause if isinstance(cause, CommonCause) else CommonCause(cause)] += units
    found = dict(classes)
    for cause, members in groups.items():
        own = [classes[each] for each in members]
        if len(own) < 2:
            raise ModelError(f"{members[0]!r} has a common cause to itself. Give the same one to the others.")
        shares = [mode.share for mode in own[0].modes]
        for each in own:
            if len(each.modes) != len(shares) or not all(
                map(math.isclose, shares, (m.share for m in each.modes))
            ):
                raise ModelError(
                    f"{own[0].name!r} and {each.name!r} share a common cause, which fails both in the same way. Give "
                    "them modes of the same probabilities, and tests of the same coverage."
                )
        lives = [mean_time(each.life) + (0 if each.onset is None else mean_time(each.onset)) for each in own]
        if not (rate := cause.beta / max(lives)):
            continue
        for unit, life in zip(own, lives, strict=True):
            pace = 1 - cause.beta * (life / max(lives))
            onset = None if unit.onset is None else stretched(unit.onset, pace)
            found[unit.name] = unit._replace(life=stretched(unit.life, pace), onset=onset)
        name = Unnamed(f"the common cause of {members[0]}")
        found[name] = UnitClass(
            name, rate, modes=tuple(Repair(each, AT_ONCE) for each in shares), strikes=tuple(members)
        )
    return found


def _modes(component: Component) -> Iterator[tuple[int, float, list[ProofTest]]]:
    """Each of the user's modes, split at its tests' coverages: its number, the share, and the tests that find it."""
    for index, mode in enumerate(component.all_modes):
        for low, high in pairwise(sorted({0.0, 1.0, *(each.coverage for each in mode.tests)})):
            yield (
                index,
                mode.probability * (high - low),
                [each for each in mode.tests if each.coverage >= high],
            )


def _only_replaced(component: Component) -> bool:
    """Whether nothing else renews it, so that its replacements keep a timetable."""
    return not component.inspection and all(
        each.repair == 0 and not each.tests for each in component.all_modes
    )


def _timetable(visit: ProofTest | parts.Inspection) -> Any:
    """The interval and the first time; or, if those are random, the inspection itself."""
    interval = visit.interval.time if isinstance(visit.interval, Deterministic) else visit.interval
    return visit if isinstance(interval, Distribution) else (interval, visit.offset or interval)
