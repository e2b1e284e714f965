"""A demand system from a planner's two tables: one of generating units and storage, and one of load."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from jaxrare.errors import ModelError, Notice
from jaxrare.formats.demand_table import load_demand
from jaxrare.formats.stamps import DAY, HOUR
from jaxrare.formats.tables import Row, Table, is_number, read_table, words_of
from jaxrare.formats.text import Place, read_source, with_defaults
from jaxrare.measures import Downtime
from jaxrare.systems.demand import DemandSystem, Element
from jaxrare.systems.demand_profile import Demand
from jaxrare.systems.demand_storage import Storage
from jaxrare.systems.distributions import Exponential

_OF_STORAGE = ("power", "energy", "efficiency", "charging_power", "charge")
_DEFAULTS = {
    **dict.fromkeys(("load", "peak", "column", "time_column", "end")),
    **{"periodic": False, "daily": False, "start": "steady"},
    **{f"storage_{name}": None for name in _OF_STORAGE},
}
_SPELLINGS = {
    "capacity": ("capacity", "size", "unit size", "unit capacity", "installed capacity", "pmax", "p max"),
    "count": ("count", "units", "number units", "no units", "unit count", "quantity", "qty"),
    "mttf": ("mttf", "life", "mean time to failure"),
    "mttr": ("mttr", "repair", "repair time", "mean time to repair"),
    "for": ("for", "efor", "eford", "forced outage rate"),
    "derating": ("derating",),
    "derating mttf": ("derating mttf",),
    "derating mttr": ("derating mttr",),
    "energy": ("energy", "storage energy"),
    "efficiency": ("efficiency", "round trip efficiency", "roundtrip efficiency"),
}
_ROLES = {frozenset(each.split()): role for role, spellings in _SPELLINGS.items() for each in spellings}
_FILLERS = frozenset({"mw", "mwh", "h", "hr", "hrs", "hour", "hours", "of", "in"})
# A column of numbers with one of these words may change the answer, so it is not passed over.
_TELLING = frozenset(
    {
        "count",
        "units",
        "number",
        "num",
        "n",
        "derating",
        "derated",
        "energy",
        "storage",
        "battery",
        "duration",
    }
)
_REAL = ("load", "peak", *(f"storage_{name}" for name in _OF_STORAGE))
_LABELS = frozenset({"name", "unit", "id", "type", "fuel", "note", "notes"})
_SUMS = frozenset({"total", "totals", "subtotal", "sum"})
_OF_DERATING = ("derating", "derating mttf", "derating mttr")
# Published forced outage rates are rounded to about two digits.
_AGREEMENT = 0.05
# A peak load this many times above or below the capacity is likely to be in another unit.
_MISMATCH = 10
_SNIFFED_CHARACTERS = 2000

Values = Mapping[str, float]


def lists_units(path: Path) -> bool:
    """Whether a lone CSV file is a table of units, and no edge list."""
    words = words_of(read_source(path).text[:_SNIFFED_CHARACTERS])
    has_times = words & {"mttf", "mttr", "life", "repair", "for", "efor", "outage"}
    return bool(has_times and words & {"capacity", "size", "pmax", "mw"}) and "target" not in words


def read(paths: Sequence[Path], parameters: Mapping[str, Any]) -> DemandSystem:
    """`paths` are the units and then the load, which the parameter `load` may stand for."""
    place, settings = Place(paths[0]), with_defaults(paths[0], parameters, _DEFAULTS)
    rows, notices = _rows(read_table(paths[0]))
    elements, capacities, stores, names = [], [], [], list[str]()
    for row, values in rows:
        with _at(row.place):
            if values.get("energy"):
                stores.append((row.place, _store(values)))
            elif values.get("count", 1):
                elements.append(_element(values))
                capacities.append(values["capacity"])
                label = next(
                    (each for each in row.cells if each and not is_number(each)), f"{capacities[-1]:g} MW"
                )
                names.append(f"{label}, line {row.place.line}" if label in names else label)
                if values.get("mttf", math.inf) < values.get("mttr", 0):
                    message = "The unit is down more than up. Its life and repair are read as mean times, not rates."
                    notices.append(Notice("model", f"{row.place}: {message}"))
    if not elements:
        raise place.error("There are no generating units under the header. Add a row for each class of them.")
    demand = _demand(place, paths[1:], settings)
    with _at(place):
        storage = _storage(stores, settings)
        system = DemandSystem(elements, capacities, demand, start=settings["start"], storage=storage)
    if system.storage and settings["daily"]:
        raise place.error(
            "Storage cannot charge under a load that stays at each day's peak. Drop daily=true."
        )
    peak, capacity = demand.levels.max(), system.given_performance.sum()
    if not capacity / _MISMATCH <= peak <= capacity * _MISMATCH:
        message = (
            f"The load peaks at {peak:g}, and the capacity is {capacity:g}. No unit is converted: if they differ, "
            "scale the load with the parameter peak."
        )
        notices.append(Notice("model", f"{paths[0]}: {message}"))
    mission = demand.end if demand.end < math.inf else None
    settings |= {name: float(settings[name]) for name in _REAL if settings[name] is not None}
    return system.described(
        class_names=names, parameters=settings, notices=tuple(notices), default_measure=Downtime(mission)
    )


@contextmanager
def _at(place: Place) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise place.error(str(error)) from None


def _words(name: str) -> frozenset[str]:
    return frozenset(words_of(re.sub("(?i)mwh|eford", lambda found: found[0].lower(), name)))


def _role(name: str) -> str | None:
    """A column may be named by its unit alone, and a capacity in MWh is an energy."""
    words = _words(name)
    role = _ROLES.get(words - _FILLERS)
    if "mwh" in words:
        return "energy" if role in ("capacity", "energy") or words - _FILLERS <= {"storage"} else None
    return "capacity" if words == {"mw"} else role


def _require_no_sums(body: Table) -> None:
    for row in body.rows:
        for cell in row.cells:
            if _words(cell) & _SUMS and _words(cell) <= _SUMS | {"grand", "capacity", "units", "mw"}:
                raise row.place.error(
                    f"The row {cell!r} would count as units. Remove it, or rename the unit."
                )


def _rows(table: Table) -> tuple[list[tuple[Row, Values]], list[Notice]]:
    """Each row with the numbers that it has, by the role of their column."""
    header = next((row for row in table.rows if "capacity" in map(_role, row.cells)), None)
    if header is None:
        widest = max(table.rows[:20], key=lambda row: len(row.cells))
        raise widest.place.unexpected(
            repr(table.separator.join(widest.cells)[:80]),
            "a header of units with the columns capacity, mttf and mttr. The table of load comes second",
        )
    body = table.under_header([cell.casefold() for cell in header.cells])[1]
    _require_no_sums(body)
    values: list[dict[str, float]] = [{} for _ in body.rows]
    names: dict[str, str] = {}
    unused = []
    for column, name in enumerate(header.cells):
        role, filled = _role(name), [at for at, row in enumerate(body.rows) if row.cell(column)]
        if role is None:
            words = _words(name)
            is_telling = words & _TELLING or (words and words <= _FILLERS)
            if is_telling and any(is_number(row.cell(column)) for row in body.rows):
                raise header.place.error(
                    f"The column {name!r} is not understood. Rename it to one of {', '.join(_SPELLINGS)}, in MW "
                    "and hours; or remove it."
                )
            unused += [name] if filled and not (words and words - _FILLERS <= _LABELS) else []
            continue
        if names.setdefault(role, name) != name:
            raise header.place.error(f"The columns {names[role]!r} and {name!r} mean the same. Remove one.")
        numbers = replace(body, rows=tuple(body.rows[at] for at in filled)).numbers(column, name)
        for at, number in zip(filled, numbers, strict=True):
            row = body.rows[at]
            if number < 0:
                raise row.place.unexpected(row.cell(column), f"zero or more for {name}")
            values[at][role] = number / 100 if "%" in name and "%" not in row.cell(column) else number
    for row, found in zip(body.rows, values, strict=True):
        for role in {"capacity", "count"} & names.keys() - found.keys():
            raise row.place.unexpected("an empty cell", f"a number for {names[role]}")
    notices = [*table.notices]
    if unused:
        notices.append(Notice("model", f"{table.path}: These columns are not used: {', '.join(unused)}."))
    return list(zip(body.rows, values, strict=True)), notices


def _element(values: Values) -> Element:
    deratings = []
    if any(values.get(role) for role in _OF_DERATING):
        if not all(values.get(role) for role in _OF_DERATING) or values["derating"] > values["capacity"]:
            raise ModelError(
                "Give a derating as the capacity that is lost, at most the unit's own, with a derating mttf and a "
                "derating mttr above zero."
            )
        lost, life, repair = (values[role] for role in _OF_DERATING)
        deratings.append((lost / values["capacity"], Element(Exponential(1 / life), Exponential(1 / repair))))
    life, repair = _mean_times(values)
    units: Any = values.get("count", 1)
    return Element(Exponential(1 / life), Exponential(1 / repair), units=units, deratings=deratings)


def _mean_times(values: Values) -> tuple[float, float]:
    life, repair, rate = (values.get(role) for role in ("mttf", "mttr", "for"))
    if rate is not None and rate >= 1:
        raise ModelError(f"The forced outage rate is {rate:g}. Give a share below 1, or mark it with %.")
    if rate == 0 and not (life and repair):
        return math.inf, 1.0
    if rate and (life is None) != (repair is None):
        life, repair = life or (repair or 0) * (1 - rate) / rate, repair or (life or 0) * rate / (1 - rate)
    if not life or not repair:
        raise ModelError(
            "A unit needs two of mttf, mttr and for, above zero; or for=0, if it never fails. With a forced outage "
            "rate, any mttr gives the same lole and eens from a steady start without storage."
        )
    if rate is not None and not math.isclose(rate, implied := repair / (life + repair), rel_tol=_AGREEMENT):
        raise ModelError(
            f"The forced outage rate is {rate:g}, but mttf and mttr give {implied:.3g}. Leave one out."
        )
    return life, repair


def _store(values: Values) -> Storage:
    if any(values.get(role) for role in ("mttf", "mttr", "for", *_OF_DERATING)):
        raise ModelError(
            "A row with an energy is storage, whose outages are not supported. Leave those cells empty."
        )
    count = values.get("count", 1)
    return Storage(count * values["capacity"], count * values["energy"], values.get("efficiency", 1.0))


def _storage(stores: list[tuple[Place, Storage]], settings: Mapping[str, Any]) -> Storage | None:
    """Stores of one duration and efficiency act as their sum."""
    stores, fields = [(place, each) for place, each in stores if each.power], {}
    if stores:
        first = stores[0][1]
        for place, each in stores:
            lasts_alike = math.isclose(each.energy / each.power, first.energy / first.power)
            if not lasts_alike or each.efficiency != first.efficiency:
                raise place.error(
                    f"This storage differs from that on line {stores[0][0].line} in its hours or its efficiency. "
                    "Several kinds of storage are not supported: keep one."
                )
        fields = {name: sum(getattr(each, name) for _, each in stores) for name in ("power", "energy")}
        fields["efficiency"] = first.efficiency
    fields |= {name: value for name in _OF_STORAGE if (value := settings[f"storage_{name}"]) is not None}
    if fields and not {"power", "energy"} <= fields.keys():
        raise ModelError("Storage needs both storage_power and storage_energy. Set them.")
    return Storage(**fields) if fields else None


def _demand(place: Place, paths: Sequence[Path], settings: Mapping[str, Any]) -> Demand:
    for name in ("load", "peak"):
        value = settings[name]
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf
        ):
            raise place.error(f"The parameter {name} must be a number above zero, not {value!r}.")
    for name in ("periodic", "daily"):
        if settings[name] not in (True, False):
            raise place.error(f"The parameter {name} must be true or false, not {settings[name]!r}.")
    if len(paths) + (settings["load"] is not None) != 1:
        raise place.error(
            "Give one load: a second CSV file after the units, or a constant one as in load=2850."
        )
    if not paths:
        return Demand(settings["peak"] or settings["load"])
    columns = (settings[name] for name in ("column", "time_column"))
    column, time_column = (str(each).split(",") if isinstance(each, str | int) else each for each in columns)
    demand = load_demand(paths[0], column, time_column, end=settings["end"], periodic=settings["periodic"])
    levels, times = demand.levels[0], demand.times[0]
    if settings["peak"]:
        if not levels.max() > 0:
            raise Place(paths[0]).error(
                "The load is never above zero, so it has no peak to scale. Drop peak."
            )
        levels = levels * (settings["peak"] / levels.max())
    if settings["daily"]:
        days = (times * HOUR / DAY + 1e-9).astype(int)
        firsts = np.flatnonzero(np.diff(days, prepend=-1))
        if not np.allclose(times[firsts], days[firsts] * DAY / HOUR):
            raise Place(paths[0]).error(
                "With daily=true, a row must begin every 24 hours. Add the missing rows."
            )
        levels, times = np.maximum.reduceat(levels, firsts), times[firsts]
    return Demand(levels, times, end=demand.end, periodic=demand.periodic)
