"""Rows of named cells as terminal text, CSV and HTML. Whatever a cell says, it stays text."""

import csv
import html
import io
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

from jaxrare.errors import InputError
from jaxrare.printing import printable
from jaxrare.saving import write_text

Rows = Sequence[Mapping[str, Any]]

_FORMULA_STARTS = ("=", "+", "-", "@")


def shown(value: Any) -> str:
    """A cell for a reader: numbers to five digits, and no character that could steer a terminal."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.5g}"
    if isinstance(value, Mapping):
        return ",".join(f"{shown(name)}:{shown(each)}" for name, each in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(shown, value))
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(value))


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def as_text(rows: Rows) -> str:
    lines = [[printable(shown(cell)) for cell in line] for line in _grid(rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def as_html(rows: Rows, caption: str) -> str:
    def line(tag: str, cells: list[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(shown(each))}</{tag}>' for each in cells)}</tr>"

    names, *body = _grid(rows)
    return (
        f"<table><caption>{html.escape(caption)}</caption><thead>{line('th', names)}</thead>"
        f"<tbody>{''.join(line('td', each) for each in body)}</tbody></table>"
    )


def as_csv(rows: Rows) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_csv_cell, line) for line in _grid(rows)])
    return text.getvalue()


class Tabular:
    """The forms for other programs of anything that has `rows`."""

    def rows(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def to_csv(self, file: str | os.PathLike[str] | None = None) -> str:
        """The rows as CSV, which is also written to `file` if one is given."""
        text = as_csv(self.rows())
        if file is not None:
            write_text(file, text)
        return text

    def to_frame(self) -> Any:
        """The rows as a pandas data frame."""
        try:
            import pandas
        except ImportError:
            raise InputError(
                "A data frame needs pandas. Install it, or give `rows()` to another library."
            ) from None
        return pandas.DataFrame(self.rows())


def _grid(rows: Rows) -> list[list[Any]]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    return [names, *([row.get(name) for name in names] for row in rows)]


def _csv_cell(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return "" if math.isnan(value) else value
    text = shown(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
