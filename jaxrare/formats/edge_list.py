"""Networks from tables with the columns source, target and optionally q and the direction."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxrare.errors import Notice
from jaxrare.formats.lookalikes import lookalikes
from jaxrare.formats.tables import Table, read_table
from jaxrare.formats.text import Place, composed, with_defaults
from jaxrare.systems.static.structure import StaticStructure, checked_probability

_DEFAULTS = dict.fromkeys(("source", "target", "terminals", "q", "directed"))
_ENDS = ("source", "target")
_HOW_TO_NAME = "Set source=A and target=B; or terminals=A,B,C; or terminals=all"
_HOW_TO_NAME_DIRECTED = "With one-way links, set source=A, and then target=B, terminals=B,C or terminals=all"
_DIRECTIONS = ("directed", "oneway", "one-way", "one_way", "one way", "type")
_IS_ONE_WAY = {
    **dict.fromkeys(("directed", "true", "yes", "y", "1"), True),
    **dict.fromkeys(("undirected", "false", "no", "n", "0", ""), False),
}


def read(paths: Sequence[Path], parameters: Mapping[str, Any]) -> StaticStructure:
    """The network in the one file of `paths`."""
    (path,) = paths
    settings = with_defaults(path, parameters, _DEFAULTS)
    columns, table = read_table(path).under_header(_ENDS)
    links, q = _links(table, columns), _probabilities(table, columns, settings["q"])
    ends = ((name, row.place) for row, link in zip(table.rows, links, strict=True) for name in link)
    notices = [*table.notices, *lookalikes("vertices", ends)]
    marking = _direction_column(table, columns)
    one_way = _one_way(table, columns, marking, settings["directed"])
    if unused := [name for name in columns if name not in (*_ENDS, "q", marking)]:
        notices.append(Notice("model", f"{path}: These columns are not used: {', '.join(unused)}."))
    vertices = list(dict.fromkeys(name for link in links for name in link))
    model = StaticStructure.from_graph(
        links, q, _terminals(Place(path), settings, vertices, any(one_way)), one_way
    )
    return model.described(parameters=settings, notices=tuple(notices))


def _links(table: Table, columns: Mapping[str, int]) -> list[tuple[str, ...]]:
    if not table.rows:
        raise Place(table.path).error("There are no links under the header.")
    for row in table.rows:
        for end in _ENDS:
            if not row.cell(columns[end]):
                raise row.place.unexpected("an empty cell", f"the name of the link's {end}")
    return [tuple(row.cell(columns[end]) for end in _ENDS) for row in table.rows]


def _direction_column(table: Table, columns: Mapping[str, int]) -> str | None:
    """A column `type` counts only if it speaks of direction, as Gephi's does."""
    names = [name for name in _DIRECTIONS if name in columns]
    if "type" in names and not any(
        row.cell(columns["type"]).casefold().endswith("directed") for row in table.rows
    ):
        names.remove("type")
    if len(names) > 1:
        raise Place(table.path).error(
            f"The columns {names[0]!r} and {names[1]!r} both give directions. Remove one."
        )
    return names[0] if names else None


def _one_way(table: Table, columns: Mapping[str, int], marking: str | None, override: Any) -> list[bool]:
    if override not in (None, True, False):
        raise Place(table.path).error(f"The parameter directed must be true or false, not {override!r}.")
    if override is not None or marking is None:
        return [bool(override)] * len(table.rows)
    cells = [row.cell(columns[marking]) for row in table.rows]
    for row, cell in zip(table.rows, cells, strict=True):
        if cell.casefold() not in _IS_ONE_WAY:
            raise row.place.unexpected(
                f"{cell!r} in the column {marking!r}", "yes or no, or directed or undirected"
            )
    return [_IS_ONE_WAY[cell.casefold()] for cell in cells]


def _probabilities(table: Table, columns: Mapping[str, int], override: Any) -> list[float]:
    if override is not None:
        return [checked_probability(override, "The parameter q")] * len(table.rows)
    if "q" not in columns:
        raise Place(table.path).error(
            "The links have no probability of failure. Add a column q, or set the parameter q, as in q=0.001."
        )
    values = table.numbers(columns["q"], "q")
    return [
        checked_probability(value, f"{row.place}: q") for row, value in zip(table.rows, values, strict=True)
    ]


def _terminals(
    place: Place, settings: Mapping[str, Any], vertices: list[str], is_directed: bool
) -> list[str]:
    given = [name for name in (*_ENDS, "terminals") if settings[name] is not None]
    if given == list(_ENDS):
        return [_vertex(place, settings[end], vertices) for end in _ENDS]
    if given != ["source", "terminals"] and (is_directed or given != ["terminals"]):
        found = f"Only {' and '.join(given)} cannot name the terminals" if given else "No terminals are named"
        raise place.error(f"{found}. {_HOW_TO_NAME_DIRECTED if is_directed else _HOW_TO_NAME}.")
    names = settings["terminals"]
    if isinstance(names, str):
        names = vertices if names.casefold() == "all" else names.split(",")
    sources = [settings["source"]] if "source" in given else []
    others = names if isinstance(names, list | tuple | set) else [names]
    return [_vertex(place, name, vertices) for name in (*sources, *others)]


def _vertex(place: Place, name: Any, vertices: list[str]) -> str:
    """The command line turns "007" into 7 and "TRUE" into True, so those are matched by value."""
    if (text := composed(str(name)).strip()) in vertices:
        return text
    alike = [] if isinstance(name, str) else [each for each in vertices if _reads_as(each, name)]
    if len(alike) != 1:
        raise place.unknown("vertex", text, vertices)
    return alike[0]


def _reads_as(text: str, value: Any) -> bool:
    if isinstance(value, bool):
        return text.casefold() == str(value).casefold()
    try:
        return float(text) == value
    except ValueError:
        return False
