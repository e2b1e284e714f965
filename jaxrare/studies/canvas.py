"""The look of all plots. Series differ in marker and dash, so that colour is never needed to read them."""

import io
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxrare.saving import writing
from jaxrare.tables import shown

INK = "#1b4f8a"
BARE_SIZE = (7.2, 2.7)
_COLOURS = (INK, "#c2571a", "#1a7f5a", "#7a3e9d", "#333333", "#a3213f", "#8a6d00")
_MARKERS = "osD^vP<h>"
_DASHES = ("-", "--", "-.", ":")
_LONGEST_LABEL = 90
_LONGEST_LEGEND = 16
# Values that span this factor are drawn on a logarithmic axis.
_WIDE = 30
_STYLE: Any = {
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.titlesize": 11,
    "font.size": 9.5,
    "grid.color": "0.9",
    "legend.frameon": False,
    "lines.markersize": 5,
    "savefig.dpi": 130,
    "svg.hashsalt": "jaxrare",
    "text.usetex": False,
}


class Chart(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is no reason to alarm.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(count: int, heading: str | None, height: float = 3.6) -> tuple[Chart, list[Axes]]:
    """With no heading it is low and wide, to lie between the lines of a page."""
    size = (6.4 if count == 1 else 4.8 * count, height)
    figure = Chart(BARE_SIZE if heading is None else size, layout="constrained")
    if heading is not None:
        figure.suptitle(literal(heading))
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def literal(value: Any) -> str:
    """Text that Matplotlib will not read as mathematics."""
    text = shown(value)
    return (text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…").replace("$", r"\$")


def look(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
    }


def draw_series(
    axes: Axes, index: int, x: Sequence[float], y: Sequence[float], sound: Sequence[bool], ends: Any = None
) -> None:
    """A line through the points, hollow where not `sound`. `ends` holds each one's (low, high)."""
    xs, ys, own = np.array(x, float), finite(y), look(index)
    if ends is not None:
        low, high = finite(ends).reshape(-1, 2).T
        reach = np.maximum([ys - low, high - ys], 0)
        axes.errorbar(xs, ys, reach, linestyle="none", color=own["color"], capsize=2.5, linewidth=1)
    axes.plot(xs, ys, linewidth=1.3, **own)
    hollow = ~np.array(sound, bool)
    own |= {"linestyle": "none", "markerfacecolor": "white", "markersize": 7}
    axes.plot(xs[hollow], ys[hollow], zorder=3, **own)


def legend(
    figure: Figure, labels: Sequence[str], *more: tuple[str, dict[str, Any]], hollow: bool = False
) -> None:
    """`labels` name the series in order; `more` gives other entries with their looks."""
    entries = [(literal(label), look(index)) for index, label in enumerate(labels[:_LONGEST_LEGEND]) if label]
    if len(labels) > _LONGEST_LEGEND:
        entries.append((f"and {len(labels) - _LONGEST_LEGEND} more", {"linestyle": "none"}))
    entries += more
    if hollow:
        empty = {
            "marker": "o",
            "linestyle": "none",
            "color": "0.3",
            "markerfacecolor": "white",
            "markersize": 7,
        }
        entries.append(("hollow: has a warning", empty))
    if entries:
        columns = max(int(figure.get_figwidth() * 14.5 / (max(len(label) for label, _ in entries) + 8)), 1)
        handles = [Line2D([], [], label=label, **own) for label, own in entries]
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=3)


def frame_sound(axes: Axes, values: Any, sound: Sequence[bool]) -> None:
    """A starved run can claim any small variance. It may leave a logarithmic axis, but not stretch it."""
    kept = finite(values)[np.array(sound, bool)]
    if axes.get_yscale() == "log" and (kept > 0).any():
        floor = kept[kept > 0].min() / _WIDE
        if axes.dataLim.minposy < floor:
            axes.set_ylim(floor, 3 * axes.dataLim.y1)


def finite(values: Any) -> np.ndarray:
    numbers = np.array(values, float)
    return np.where(np.isfinite(numbers), numbers, math.nan)


def scale_for(values: Any, wide: float = _WIDE) -> str:
    numbers = finite(values)
    positive = numbers[numbers > 0]
    is_wide = positive.size and positive.max() / wide > positive.min()
    return "log" if is_wide and not (numbers < 0).any() else "linear"


def rendered(figure: Figure, form: str) -> bytes:
    data = io.BytesIO()
    undated: Any = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    with style():
        figure.savefig(data, format=form, metadata=undated)
    return data.getvalue()


def save(figure: Figure, file: str | os.PathLike[str]) -> None:
    data = rendered(figure, Path(file).suffix.lower().lstrip("."))
    with writing(file):
        Path(file).write_bytes(data)
