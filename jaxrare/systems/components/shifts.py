"""How the numbers of a description move with a parameter, where a path's likelihood can follow them."""

import math
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

from jaxrare.systems.description import Description, Name, Repair, UnitClass
from jaxrare.systems.distributions import Distribution, Erlang, Exponential, Gamma, Lognormal, Weibull
from jaxrare.systems.stretching import stretched

# Their densities are positive everywhere, and smooth in the time and in their parameters.
_SMOOTH = (Exponential, Weibull, Gamma, Erlang, Lognormal)


class Shift(NamedTuple):
    """Slopes in the parameter, found between two values of it that lie `width` apart.

    Attributes:
        paces: By class, of the logarithm of the pace at which its lives pass.
        modes: By class, its modes at the two values.
        chances: Of those of the draws, by the keys of `chances_of`.
    """

    paces: dict[Name, float]
    modes: dict[Name, tuple[tuple[Repair, ...], tuple[Repair, ...]]]
    chances: dict[Hashable, float]
    width: float


def lives_of(unit: UnitClass) -> list[Any]:
    return [each for each in (unit.life, unit.onset, unit.dormant_life) if each is not None and each != 0]


def has_smooth_lives(unit: UnitClass) -> bool:
    return all(not isinstance(each, Distribution) or type(each) in _SMOOTH for each in lives_of(unit))


def with_paces(description: Description, names: Iterable[Name], pace: float) -> Description:
    """Those classes fail that many times as fast. One with no life is that much likelier to be failed at the start."""

    def faster(life: Any) -> Any:
        if callable(life):
            return lambda failed: pace * life(failed)
        return None if life is None else stretched(life, pace)

    def changed(unit: UnitClass) -> UnitClass:
        if not lives_of(unit):
            chance = unit.failed_at_start
            return unit._replace(failed_at_start=min(chance * pace, 1.0) if chance < 1 else 1.0)
        return unit._replace(
            life=faster(unit.life), onset=faster(unit.onset), dormant_life=faster(unit.dormant_life)
        )

    units = description.components
    return description.changed(components={**units, **{name: changed(units[name]) for name in names}})


def chances_of(description: Description) -> dict[Hashable, float]:
    """Of each link, and of each way in which a failure spreads."""
    links: dict[Hashable, float] = {
        (each.name, each.dependent): each.probability for each in description.links
    }
    return links | {
        (name, number): chance
        for name, unit in description.components.items()
        for number, (victims, chance) in enumerate(unit.spread)
        if victims and chance
    }


def shift_between(own: Description, lower: Description, upper: Description, width: float) -> Shift | None:
    """None if they differ in anything else, such as a fixed time, the shape of a life or a user's function."""
    if not _outline(lower) == _outline(own) == _outline(upper):
        return None
    shift = Shift({}, {}, {}, width)
    for name, low, high in zip(
        own.components, lower.components.values(), upper.components.values(), strict=True
    ):
        if lives_of(low) != lives_of(high):
            paces = [_pace(*pair) for pair in zip(lives_of(low), lives_of(high), strict=True)]
            if not has_smooth_lives(low) or not all(math.isclose(each, paces[0]) for each in paces):
                return None
            shift.paces[name] = math.log(paces[0]) / width
        if low.modes != high.modes:
            if not all(map(_is_smooth_change, low.modes, high.modes)):
                return None
            shift.modes[name] = low.modes, high.modes
    chances = [chances_of(each) for each in (own, lower, upper)]
    if any(len(each) != len(chances[0]) for each in chances):
        return None
    for key, below, above in zip(chances[0], chances[1].values(), chances[2].values(), strict=True):
        if below != above:
            if max(below, above) >= 1:
                return None
            shift.chances[key] = (above - below) / width
    return shift


def _pace(slow: Any, fast: Any) -> float:
    """NaN if `fast` is not `slow` at another pace."""
    if callable(slow) or callable(fast):
        return math.nan
    if not isinstance(slow, Distribution):
        return fast / slow
    pace = float(slow.mean / fast.mean)
    expected = stretched(slow, pace).parameters if type(slow) in _SMOOTH else {}
    is_alike = all(
        math.isclose(value, fast.parameters[name], abs_tol=1e-12) for name, value in expected.items()
    )
    return pace if expected and is_alike else math.nan


def _is_smooth_change(low: Repair, high: Repair) -> bool:
    if low.time == high.time:
        return True
    has_density = type(low.time) in _SMOOTH or not (isinstance(low.time, Distribution) or callable(low.time))
    return has_density and low.takes_time and high.takes_time


def _outline(description: Description) -> str:
    """All but the numbers that a shift can follow. Two builds of one model have unnamed parts that print alike."""

    def kind(timing: Any) -> Any:
        return (
            timing if callable(timing) else type(timing) if isinstance(timing, Distribution) else bool(timing)
        )

    units = [
        each._replace(
            life=kind(each.life),
            onset=kind(each.onset),
            dormant_life=kind(each.dormant_life),
            modes=tuple(Repair(mode.share > 0, kind(mode.time), mode.hidden) for mode in each.modes),
            spread=tuple((victims, chance > 0) for victims, chance in each.spread),
            failed_at_start=each.failed_at_start > 0,
            fails_to_start=each.fails_to_start > 0,
        )
        for each in description.components.values()
    ]
    links = [each._replace(probability=each.probability > 0) for each in description.dependencies]
    rules = description.restrictions, description.pools, description.inspections, description.rewards
    return repr((units, [*description.gates.values()], description.top, links, rules))
