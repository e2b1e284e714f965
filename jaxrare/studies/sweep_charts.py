"""Charts of a sweep: curves, heat maps, and relative error against rarity."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrare.errors import InputError
from jaxrare.result import Estimate
from jaxrare.studies import canvas, merit
from jaxrare.studies.canvas import finite, literal
from jaxrare.studies.results import described, points, title
from jaxrare.studies.run_charts import WORK_LABEL, estimate_label, has_hollow
from jaxrare.tables import shown

DEVIATION_LABEL = "relative error of one path"
_MOST_CURVES = 4
_MOST_TICKS = 8

Series = dict[str, list[tuple[dict[str, Any], Estimate]]]


def best_kind(results: Sequence[Estimate]) -> str:
    axes = _axes(results)
    numeric = [name for name, values in axes.items() if _are_numbers(values)]
    if not numeric:
        return "comparison"
    is_grid = len(numeric) == len(axes) == 2 and min(map(len, axes.values())) > _MOST_CURVES
    return "heat-map" if is_grid else "curve"


def curve(results: Sequence[Estimate]) -> Figure:
    """Against the longest numeric axis, with a series for each combination of the others."""
    axes = _axes(results)
    name = max(axes, key=lambda each: (_are_numbers(axes[each]), len(axes[each])))
    numeric = _are_numbers(axes[name])
    work = finite([merit.work(each) for each in results])
    figure, panels = canvas.panels(1 + bool((work > 0).any()), title(results))

    def place(point: dict[str, Any]) -> float:
        return point[name] if numeric else axes[name].index(point[name])

    series = _series(results, lambda other: other != name)
    for index, members in enumerate(series.values()):
        members.sort(key=lambda each: place(each[0]))
        x, own = [place(point) for point, _ in members], [result for _, result in members]
        sound = [not merit.doubts(each) for each in own]
        # A run with no hits has only a bound, which would dwarf the estimates.
        ends = [(each.ci_low, each.ci_high) if each.estimate else (0, 0) for each in own]
        canvas.draw_series(panels[0], index, x, [each.estimate for each in own], sound, ends)
        for panel in panels[1:]:
            canvas.draw_series(panel, index, x, [merit.work(each) for each in own], sound)
    quantities = (estimate_label(results), finite([each.estimate for each in results])), (WORK_LABEL, work)
    for panel, (label, values) in zip(panels, quantities, strict=False):
        panel.set(xlabel=literal(name), ylabel=label)
        if canvas.scale_for(values) == "log":
            panel.set_yscale("log", nonpositive="mask" if 0 in values else "clip")
            canvas.frame_sound(panel, values, [not merit.doubts(each) for each in results])
        if numeric:
            panel.set_xscale(_spacing(axes[name]))
        else:
            panel.set_xticks(range(len(axes[name])), [*map(literal, axes[name])])
    canvas.legend(figure, list(series), hollow=has_hollow(results))
    return figure


def heat_map(results: Sequence[Estimate]) -> Figure:
    axes = _axes(results)
    if len(axes) != 2:
        raise InputError(f"A heat map needs a sweep over two things, and this has {len(axes)}. Draw a curve.")
    axes = {name: sorted(values) if _are_numbers(values) else values for name, values in axes.items()}
    cells = np.array([[axes[name].index(point[name]) for name in axes] for point in points(results)])
    doubted = np.array([bool(merit.doubts(each)) for each in results])
    work = finite([merit.work(each) for each in results])
    # Where only options vary, the estimates differ by noise alone.
    shows_work = bool((work > 0).any())
    shows_estimates = not shows_work or not all(_is_option(name, results) for name in axes)
    quantities = [
        (results[0].measure or "estimate", finite([each.estimate for each in results]))
    ] * shows_estimates
    quantities += [(WORK_LABEL, work)] * shows_work
    figure, panels = canvas.panels(len(quantities), title(results), 4.2)
    cross: dict[str, Any] = {"marker": "X", "linestyle": "none", "color": "white", "markeredgecolor": "black"}
    marks: list[tuple[str, dict[str, Any]]] = [("has a warning", cross | {"markersize": 7})] * int(
        doubted.any()
    )
    for panel, (label, values) in zip(panels, quantities, strict=True):
        _draw_cells(panel, axes, cells, values, label)
        panel.plot(*cells[doubted].T, **cross, markersize=7)
    if (work[~doubted] > 0).any():
        marks.append(("least variance × cost", cross | {"marker": "*", "markersize": 13}))
        panels[-1].plot(*cells[np.nanargmin(np.where(doubted, np.nan, work))], **marks[-1][1])
    canvas.legend(figure, [], *marks)
    return figure


def rarity(results: Sequence[Estimate]) -> Figure:
    """A level line is a bounded relative error. There is a series for each setting of the method."""
    figure, (axes,) = canvas.panels(1, title(results))
    drawn = [each for each in results if 0 < each.estimate < np.inf and merit.relative_deviation(each) > 0]
    if not drawn:
        raise InputError(
            "No result has a sampling error to plot against rarity. Choose a method that samples."
        )
    series = _series(drawn, lambda name: name == "method" or _is_option(name, drawn))
    for index, members in enumerate(series.values()):
        own = sorted((result for _, result in members), key=lambda each: each.estimate)
        sound = [not merit.doubts(each) for each in own]
        x = [each.estimate for each in own]
        canvas.draw_series(axes, index, x, [*map(merit.relative_deviation, own)], sound)
    measure, sizes = drawn[0].measure, [each.estimate for each in drawn]
    more: list[tuple[str, dict[str, Any]]] = []
    if measure in ("cycle-failure", "unreliability"):
        chances = np.geomspace(min(sizes), min(max(sizes), 0.99), 50)
        more.append(("crude, in theory", {"color": "0.45", "linestyle": (0, (1, 1)), "linewidth": 2}))
        axes.plot(chances, np.sqrt((1 - chances) / chances), **more[0][1])
    axes.set(
        xscale="log", yscale="log", xlabel=literal(f"{measure} (rarer to the right)"), ylabel=DEVIATION_LABEL
    )
    canvas.frame_sound(
        axes, [*map(merit.relative_deviation, drawn)], [not merit.doubts(each) for each in drawn]
    )
    axes.xaxis.set_inverted(measure != "mttf")
    labels = [label or drawn[0].method for label in series]
    canvas.legend(figure, labels, *more, hollow=any(map(merit.doubts, drawn)))
    return figure


def _axes(results: Sequence[Estimate]) -> dict[str, list[Any]]:
    """The distinct values of each thing that was varied."""
    axes: dict[str, list[Any]] = {}
    for point in points(results):
        for name, value in point.items():
            if value not in axes.setdefault(name, []):
                axes[name].append(value)
    return axes


def _series(results: Sequence[Estimate], separates: Callable[[str], bool]) -> Series:
    series: Series = {}
    for point, result in zip(points(results), results, strict=True):
        label = described({name: value for name, value in point.items() if separates(name)})
        series.setdefault(label, []).append((point, result))
    return series


def _is_option(name: str, results: Sequence[Estimate]) -> bool:
    return any(name.removeprefix("method.").partition(".")[0] in each.options for each in results)


def _are_numbers(values: list[Any]) -> bool:
    return all(isinstance(each, Real) and not isinstance(each, bool) for each in values)


def _spacing(values: list[float]) -> str:
    """Logarithmic where that spreads the values more evenly."""
    ordered = np.sort(values).astype(float)
    if len(ordered) < 3 or ordered[0] <= 0 or ordered[-1] < 10 * ordered[0]:
        return "linear"
    unevenness = [np.diff(each).std() / np.ptp(each) for each in (ordered, np.log(ordered))]
    return "log" if unevenness[1] < unevenness[0] else "linear"


def _draw_cells(
    panel: Axes, axes: dict[str, list[Any]], cells: np.ndarray, values: np.ndarray, label: str
) -> None:
    grid = np.full([len(each) for each in axes.values()], np.nan)
    grid[tuple(cells.T)] = values
    norm = colors.LogNorm() if canvas.scale_for(values, wide=10) == "log" else None
    image = panel.imshow(grid.T, origin="lower", aspect="auto", cmap="viridis", norm=norm)
    panel.figure.colorbar(image, ax=panel, label=literal(label))
    panel.grid(False)
    for axis, (name, ticks) in zip((panel.xaxis, panel.yaxis), axes.items(), strict=True):
        places = range(0, len(ticks), -(-len(ticks) // _MOST_TICKS))
        words = [
            f"{ticks[each]:.3g}" if isinstance(ticks[each], float) else shown(ticks[each]) for each in places
        ]
        axis.set_ticks(places, [*map(literal, words)])
        axis.set_label_text(literal(name))
