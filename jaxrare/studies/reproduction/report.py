"""A finished reproduction, as rows, as a summary and as one self-contained page."""

import base64
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jaxrare
from jaxrare.printing import printable
from jaxrare.studies.reproduction.readings import Reading
from jaxrare.studies.reproduction.rows import (
    AGREES,
    CONFIDENCE,
    DISAGREES,
    SHORT,
    WARNS,
    Paper,
    Row,
    Stated,
    Table,
)
from jaxrare.tables import as_html, as_text

PAGE_FILE, CSV_FILE = "index.html", "reproduction.csv"
_MOST_DIGITS = 7


@dataclass(frozen=True, repr=False)
class Reproduction:
    """Each paper with its tables."""

    sections: Sequence[tuple[Paper, Sequence[Table]]]
    seed: int
    quick: bool
    seconds: float
    folder: Path | None = None

    @property
    def agrees(self) -> bool:
        return not self._disagreements()

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"paper": paper.name, "table": table.name, **row.cells()} for paper, table, row in self._all()
        ]

    def page(self) -> str:
        import jinja2

        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters |= {"stated": _stated_text, "reading": _reading_text, "embedded": _embedded}
        template = environment.from_string(
            resources.files(__package__).joinpath("page.html").read_text("utf-8")
        )
        return template.render(
            run=self, summary=self._summary(), conclusion=self._conclusion(), version=jaxrare.__version__
        )

    def __repr__(self) -> str:
        lines = [as_text(self._summary()), "", *self._disagreements(), self._conclusion()]
        if self.folder is not None:
            lines.append(
                f"Wrote {self.folder / PAGE_FILE} and {self.folder / CSV_FILE} in {self.seconds:.0f} s."
            )
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        return as_html(self._summary(), self._conclusion())

    def _all(self) -> Iterator[tuple[Paper, Table, Row]]:
        return (
            (paper, table, row) for paper, tables in self.sections for table in tables for row in table.rows
        )

    def _summary(self) -> list[dict[str, Any]]:
        summary = []
        for paper, tables in self.sections:
            rows = [row for table in tables for row in table.rows]
            ours, theirs = [row.ours_verdict for row in rows], [row.paper_verdict for row in rows]
            counts = {
                "rows": len(rows),
                "ours agrees": ours.count(AGREES),
                "beyond sampling": ours.count(WARNS) + ours.count(SHORT),
                "ours disagrees": ours.count(DISAGREES),
                "paper holds": theirs.count("holds"),
                "paper differs": theirs.count("differs"),
            }
            summary.append({"paper": paper.name, **counts})
        return summary

    def _disagreements(self) -> list[str]:
        return [
            f"{paper.name}, {table.name}, {row.case}, {row.quantity}: ours is {_reading_text(row.ours)}, "
            f"and the exact value {_stated_text(row.exact)}."
            for paper, table, row in self._all()
            if row.ours_verdict == DISAGREES
        ]

    def _conclusion(self) -> str:
        if count := len(self._disagreements()):
            return f"jaxrare DISAGREES with {count} of the exact values."
        return "No figure of jaxrare disagrees with an exact value."


def _stated_text(figure: Stated | None, error: bool = True) -> str:
    if figure is None:
        return ""
    text = _number(figure.value, min(figure.significant, _MOST_DIGITS))
    return f"{figure.bound} {text}".strip() + (
        f" ± {_number(figure.error, 2)}" if error and figure.error else ""
    )


def _reading_text(reading: Reading) -> str:
    if not reading.value or not math.isfinite(reading.value):
        return f"{reading.value:g}"
    share = reading.reach(CONFIDENCE) / abs(reading.value)
    digits = 2 - math.floor(math.log10(share)) if 0 < share < 1 else 3
    return f"{_number(reading.value, min(digits, _MOST_DIGITS))} ± {_number(100 * share, 2)} %"


def _number(value: float, digits: int) -> str:
    if not value or not math.isfinite(value):
        return f"{value:g}"
    if 1e-3 <= abs(value) < 1e8:
        places = digits - 1 - math.floor(math.log10(abs(value)))
        return f"{round(value, places):,.{max(places, 0)}f}"
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    return f"{mantissa}e{int(exponent)}"


def _embedded(picture: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"
