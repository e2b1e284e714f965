"""The tables of a page, and those that say what a description of components holds beyond its gates."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxrare.systems.description import AT_ONCE, Description, Inspection, Link, Name, Repair, UnitClass
from jaxrare.systems.distributions import Distribution, Family
from jaxrare.systems.expressions.spelling import spelt
from jaxrare.systems.expressions.values import Curve
from jaxrare.tables import Rows, shown

MOST_ROWS = 60
_MOST_NAMES = 8
# In rows, and in characters.
_SHORT, _NARROW = 8, 52


class Listing(NamedTuple):
    """The first `rows` of a table that has `total`."""

    caption: str
    rows: Rows
    total: int

    @property
    def columns(self) -> int:
        """A long and narrow table is set in two."""
        width = sum(
            max(len(name), *(len(shown(row[name])) for row in self.rows)) + 3 for name in self.rows[0]
        )
        return 2 if len(self.rows) > _SHORT and width <= _NARROW and "" not in self.rows[0] else 1


def listing(caption: str, items: Sequence[Any], row: Callable[[Any], Mapping[str, Any]] = dict) -> Listing:
    """Columns that are empty throughout are left out."""
    rows = [row(each) for each in items[:MOST_ROWS]]
    used = [name for name in (rows[0] if rows else ()) if any(shown(each[name]) for each in rows)]
    return Listing(caption, [{name: each[name] for name in used} for each in rows], len(items))


def names_text(names: Iterable[Any], between: str = ", ", most: int = _MOST_NAMES) -> str:
    texts = [shown(each) for each in names]
    more = len(texts) - most
    return between.join(texts if more < 2 else [*texts[:most], f"and {more:,} more"])


def timing_text(timing: Any) -> str:
    if isinstance(timing, Family):
        given = ", ".join(f"{name} {_number(value)}" for name, value in timing.parameters.items())
        return f"{type(timing).__name__}({given})"
    if isinstance(timing, Distribution):
        return type(timing).__name__
    if callable(timing):
        return "a function of the state"
    return "at once" if timing == AT_ONCE else f"rate {timing:.6g}" if timing else ""


def _number(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else shown(value)


def listings_of(
    tree: Description, elasticities: Mapping[str, float], probabilities: Mapping[Name, float]
) -> list[Listing]:
    """Where there are too many components to list, those of the largest elasticities are."""
    classes = list(tree.components.values())
    if len(classes) > MOST_ROWS:
        classes.sort(key=lambda each: -abs(elasticities.get(str(each.name), 0.0)))
    served: dict[int, list[Name]] = {}
    for each in tree.components.values():
        if each.crew is not None and each.needs_crew:
            served.setdefault(each.crew, []).append(each.name)
    shared = {pool: number for number, pool in enumerate((at for at in served if served[at][1:]), 1)}

    def component(unit: UnitClass) -> dict[str, Any]:
        crew = ""
        if unit.crew is not None and unit.needs_crew:
            crew = (
                f"crew {shared[unit.crew]}" if unit.crew in shared else f"{tree.pools[unit.crew].crews} own"
            )
        return {
            "component": str(unit.name),
            "must work": f"{unit.needed} of {unit.units}" if unit.units > 1 else "",
            "probability": probabilities.get(unit.name),
            "failure": _failure(unit),
            "repair": "; ".join(_mode(each, len(unit.modes)) for each in unit.modes),
            "repairers": crew,
            "also": "; ".join(_remarks(unit, tree)),
        }

    def crew(pool: int) -> dict[str, Any]:
        crews, serves, preempts = tree.pools[pool]
        order = serves + ", never interrupted" * (not preempts)
        return {"crew": shared[pool], "repairers": crews, "order": order, "serves": names_text(served[pool])}

    return [
        listing("Components", classes, component),
        listing("Shared crews", list(shared), crew),
        listing("Dependencies", tree.dependencies, _dependency),
        listing(
            "Restrictions",
            tree.restrictions,
            lambda each: {
                "rule": "fail only in this order" if each.kind == "seq" else "only one can fail",
                "events": names_text(each.children),
            },
        ),
        listing("Tests and inspections", tree.inspections, _inspection),
    ]


def _failure(unit: UnitClass) -> str:
    if isinstance(curve := unit.probability, Curve):
        nodes = curve.terms.nodes
        # The outermost operator may only check that the value is a probability.
        term = nodes[curve.term].arguments[0] if nodes[curve.term].operator == "probability" else curve.term
        return (
            "" if nodes[term].operator == "constant" else spelt(curve.terms, term, defaultdict(lambda: "t"))
        )
    return "" if unit.probability is not None else timing_text(unit.life) or "never"


def _mode(mode: Repair, count: int) -> str:
    time = timing_text(mode.time) or "never" * (count > 1)
    return (
        f"{100 * mode.share:.6g} %: " * (count > 1) + time + " once found" * (mode.hidden and mode.time != 0)
    )


def _remarks(unit: UnitClass, tree: Description) -> Iterable[str]:
    is_spare = unit.dormancy != 1 and any(unit.name in each.members for each in tree.spares.values())
    remarks = (
        (unit.phases > 1, f"{unit.phases} phases"),
        (unit.threshold, f"shows wear after phase {unit.threshold}"),
        (unit.onset is not None, f"onset of wear {timing_text(unit.onset)}"),
        (is_spare, f"dormancy {unit.dormancy:.6g}"),
        (unit.dormant_life, f"dormant life {timing_text(unit.dormant_life)}"),
        (unit.failed_at_start, f"failed at the start with probability {unit.failed_at_start:.6g}"),
        (unit.fails_to_start, f"fails to start with probability {unit.fails_to_start:.6g}"),
        (unit.replaced_at < math.inf, f"replaced at age {unit.replaced_at:g}"),
        (unit.priority, f"repair priority {unit.priority}"),
        (unit.strikes, f"strikes {names_text(unit.strikes)}"),
        *(
            (True, f"takes {names_text(names)} with probability {chance:.6g}")
            for names, chance in unit.spread
        ),
    )
    return (text for applies, text in remarks if applies)


def _dependency(link: Link) -> dict[str, Any]:
    trigger = (
        ("each demand" if link.on_demand else "the start") if link.trigger is None else str(link.trigger)
    )
    return {"trigger": trigger, "fails": str(link.dependent), "probability": link.probability}


def _inspection(inspection: Inspection) -> dict[str, Any]:
    interval, checks, first = inspection
    return {
        "interval": interval if inspection.is_fixed else timing_text(interval),
        "first at": first if inspection.is_fixed else None,
        "covers": names_text(dict.fromkeys(name for each in checks for name in each.renews)),
    }
