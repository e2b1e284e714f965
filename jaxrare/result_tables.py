"""The analyses in a result's `details`, as tables."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxrare.errors import InputError, unknown_name
from jaxrare.tables import Rows, Tabular, as_html, as_text, shown

Row = Mapping[str, Any]

_SHORT_ROWS = 10
_LISTED_PARAMETERS = 4
_UNSEEN_ERROR = 1e-6


def cut_set_text(row: Row) -> str:
    """Arrows give the likeliest order of failure, where that is known."""
    return (" → " if row.get("ordered") else ", ").join(map(shown, row["events"])) or "no failure is needed"


def distributions_in(uncertainty: Row) -> str:
    given = [shown(f"{name} ~ {text}") for name, text in uncertainty["parameters"].items()]
    more = len(given) - _LISTED_PARAMETERS
    return ", ".join(given[:_LISTED_PARAMETERS]) + f" and {more:,} more" * (more > 0)


def _percentiles(uncertainty: Row) -> Rows:
    errors = uncertainty.get("std_errors", {})
    return [
        {"percentile": int(key), "value": value, "std_error": errors.get(key)}
        for key, value in uncertainty["percentiles"].items()
    ]


def _ranked(row: Row) -> Row:
    """A static tree's measures come first, where programs that read the text look for them."""
    last = {name: row[name] for name in ("elasticity", "std_error") if name in row}
    return {name: value for name, value in row.items() if name not in last} | last


def _is_exact(row: Row) -> bool:
    """Whether the error lies beyond the digits that are shown. An elasticity or a share is judged beside 1."""
    size = 1.0 if "elasticity" in row or "share" in row else row.get("estimate", row.get("value")) or 0.0
    width = (row.get("ci_high") or 0.0) - (row.get("ci_low") or 0.0)
    return max(row.get("std_error") or 0.0, width) <= _UNSEEN_ERROR * abs(size)


def _cause(row: Row) -> Row:
    return {"cut set": cut_set_text(row), "share": row["share"], "std_error": row["std_error"]}


class Analysis(NamedTuple):
    """`keyword` and `flag` ask for it. `rows` takes its entry in `details`, and `readable` one of those rows."""

    caption: str
    keyword: str
    flag: str
    rows: Callable[[Any], Rows] = list
    readable: Callable[[Row], Row] = dict


ANALYSES = {
    "curve": Analysis("The answer at each time", "times=[...]", "--time 10,100,1000"),
    "ranking": Analysis("Components, by elasticity", "rank=True", "--rank", readable=_ranked),
    "causes": Analysis("The likeliest minimal cut sets", "causes=True", "--causes", readable=_cause),
    "sensitivity": Analysis("Sensitivity to each parameter", "sensitivity=True", "--sensitivity"),
    "uncertainty": Analysis(
        "Percentiles over the uncertain parameters", "uncertain={...}", "--uncertain", _percentiles
    ),
}


class Table(Tabular, Sequence[dict[str, Any]]):
    """A sequence of rows that prints whole, and displays in a notebook. A slice of it is a table too."""

    def __init__(self, name: str, rows: Rows) -> None:
        self.name, self._rows = name, rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        return Table(self.name, self._rows[index]) if isinstance(index, slice) else dict(self._rows[index])

    def rows(self) -> list[dict[str, Any]]:
        return [dict(row) for row in self._rows]

    def __str__(self) -> str:
        return as_text(self._readable()) if self else f"{self.name}: none"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        caption = ANALYSES[self.name].caption
        return as_html(self._readable(), caption) if self else f"<p>{html.escape(caption)}: none</p>"

    def spread(self, count: int) -> "Table":
        """At most `count` rows, evenly spaced from the first to the last."""
        places = dict.fromkeys(round(at * (len(self) - 1) / (count - 1)) for at in range(count * bool(self)))
        return Table(self.name, [self._rows[at] for at in places])

    def short(self) -> str:
        """The first rows; or of a curve, rows from all along it."""
        more = len(self) - _SHORT_ROWS
        if more <= 2:
            return str(self)
        kept = self.spread(_SHORT_ROWS) if self.name == "curve" else self[:_SHORT_ROWS]
        return f"{kept}\n… and {more:,} more rows, in --json or table({self.name!r})"

    def _readable(self) -> Rows:
        """Standard errors have two digits, and a column that says nothing is left out."""
        rows = [dict(ANALYSES[self.name].readable(row)) for row in self._rows]
        idle = set() if any(row.get("note") for row in rows) else {"note"}
        if all(map(_is_exact, rows)):
            idle |= {"std_error", "ci_low", "ci_high"}
        for row in rows:
            if row.get("std_error"):
                row["std_error"] = f"{row['std_error']:.2g}"
        return [{name: value for name, value in row.items() if name not in idle} for row in rows]


def table_of(name: str, details: Mapping[str, Any]) -> Table:
    if not isinstance(name, str) or name not in ANALYSES:
        raise InputError(unknown_name("table", name, ANALYSES))
    analysis = ANALYSES[name]
    if name not in details:
        raise InputError(
            f"This result has no {name}. Ask for it with {analysis.keyword}, or {analysis.flag}; if you did, "
            "see the result's warnings."
        )
    return Table(name, analysis.rows(details[name]))


def tables_in(details: Mapping[str, Any]) -> list[Table]:
    return [table_of(name, details) for name in ANALYSES if name in details]
