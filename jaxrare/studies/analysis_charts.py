"""Charts of a result's curve, ranking, causes, sensitivities and uncertainty."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from jaxrare.result import Estimate
from jaxrare.result_tables import cut_set_text
from jaxrare.studies import canvas, merit
from jaxrare.studies.canvas import INK, finite, literal
from jaxrare.studies.results import described, points, title
from jaxrare.studies.run_charts import estimate_label
from jaxrare.tables import shown

_MOST_BARS = 15
_MOST_MARKERS = 40
# Characters in a line of a bar's label, and lines in it.
_LABEL_WIDTH, _LABEL_LINES = 40, 3
# In inches.
_PLAIN_HEIGHT, _LINE_HEIGHT, _AXIS_HEIGHT, _HEADING_HEIGHT = 3.0, 0.16, 0.8, 0.5


def chart(results: Sequence[Estimate], names: Sequence[str]) -> Figure:
    """A panel for each analysis named, one above the other. Only curves are drawn for several results."""
    figure = canvas.Chart(layout="constrained")
    grid = figure.add_gridspec(len(names), 1)
    # Each in a figure of its own, so that the long labels of one take no room from another.
    heights = [
        _PANELS[name](figure.add_subfigure(grid[at]).subplots(), results) for at, name in enumerate(names)
    ]
    grid.set_height_ratios(heights)
    figure.set_size_inches(7.2, sum(heights) + _HEADING_HEIGHT)
    figure.suptitle(
        literal(title(results))
        + "\nNOT CONVERGED: see the warnings" * any(not each.converged for each in results)
    )
    return figure


def bare(result: Estimate, name: str) -> Figure:
    """One analysis, for a page that has its own headings."""
    figure, (axes,) = canvas.panels(1, None)
    _PANELS[name](axes, [result])
    if name == "curve":
        axes.set_ylabel(result.measure)
    return figure


def _curve(axes: Axes, results: Sequence[Estimate]) -> float:
    columns = ("time", "estimate", "ci_low", "ci_high")
    curves = [finite([[row[name] for name in columns] for row in each.table("curve")]) for each in results]
    labels = [described(each) for each in points(results)]
    for index, (result, curve) in enumerate(zip(results, curves, strict=True)):
        times, values, low, high = curve.reshape(-1, 4).T
        own = canvas.look(index)
        if merit.doubts(result):
            own["markerfacecolor"] = "white"
        axes.fill_between(times, low, high, color=own["color"], alpha=0.2, linewidth=0)
        every = 1 + len(times) // _MOST_MARKERS
        axes.plot(times, values, linewidth=1.3, markevery=every, label=f" {literal(labels[index])}", **own)
    times, values = np.concatenate([each.reshape(-1, 4) for each in curves]).T[:2]
    steps = np.diff(np.unique(times))
    is_even = not steps.size or steps.max() < 3 * steps.min()
    axes.set(
        xscale="linear" if is_even else canvas.scale_for(times),
        yscale=canvas.scale_for(values, 1000) if is_even else canvas.scale_for(values),
        xlabel="time",
        ylabel=estimate_label(results) if any(each.paths for each in results) else results[0].measure,
    )
    if results[1:]:
        axes.legend()
    return _PLAIN_HEIGHT


def _ranking(axes: Axes, results: Sequence[Estimate]) -> float:
    (result,) = results
    return _bars(
        axes, result, "ranking", lambda row: row["component"], "elasticity", "elasticity in failure rate"
    )


def _causes(axes: Axes, results: Sequence[Estimate]) -> float:
    (result,) = results
    return _bars(axes, result, "causes", cut_set_text, "share", "share of the answer")


def _sensitivity(axes: Axes, results: Sequence[Estimate]) -> float:
    (result,) = results
    return _bars(
        axes, result, "sensitivity", lambda row: row["parameter"], "elasticity", "elasticity in parameter"
    )


def _bars(axes: Axes, result: Estimate, name: str, label: Callable[[Any], str], key: str, what: str) -> float:
    """The largest first. A row with no number says so, since no bar would read as 0."""
    every = sorted(result.table(name), key=lambda row: np.inf if row[key] is None else -abs(row[key]))
    rows = every[:_MOST_BARS]
    values, places = finite([row[key] for row in rows]), np.arange(len(rows))
    reach = finite([row["std_error"] for row in rows]) * special.ndtri((1 + result.confidence) / 2)
    axes.barh(places, np.nan_to_num(values), 0.62, color=INK, zorder=2)
    if has_errors := bool(result.paths and (reach > 0).any()):
        axes.errorbar(values, places, xerr=reach, linestyle="none", color="#e08a2e", capsize=2.5, zorder=3)
    axes.axvline(0, color="0.2", linewidth=0.8)
    labels = [_wrapped(label(row)) for row in rows]
    axes.set_yticks(places, labels)
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(places, ["unknown" if np.isnan(each) else f"{each:.3g}" for each in values])
    figures.spines["right"].set_visible(False)
    figures.tick_params(length=0)
    what += f", with {100 * result.confidence:g} % interval" * has_errors
    what += f"\nthe largest {len(rows)} of {len(every):,}" * (len(every) > len(rows))
    # At the right, so that long names, which narrow the axes, do not push it off the page.
    axes.set_xlabel(what if rows else f"{what}: none", loc="right")
    axes.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=6)
    lines = max((each.count("\n") + 1 for each in labels), default=1)
    return _AXIS_HEIGHT + max(len(rows), 2) * _LINE_HEIGHT * (lines + 0.5)


def _wrapped(text: str) -> str:
    lines = textwrap.wrap(shown(text), _LABEL_WIDTH, max_lines=_LABEL_LINES, placeholder=" …")
    return "\n".join(map(literal, lines))


def _uncertainty(axes: Axes, results: Sequence[Estimate]) -> float:
    (result,) = results
    marked = finite([[row["value"], row["percentile"]] for row in result.table("uncertainty")])
    quantiles = finite(result.details["uncertainty"]["quantiles"])
    axes.plot(quantiles, np.arange(1, len(quantiles) + 1), color=INK, linewidth=1.5)
    words = ", ".join(f"{each:g}" for each in marked[:, 1])
    axes.plot(*marked.T, "o", color=INK, label=f"percentiles {words}")
    if np.isfinite(result.estimate):
        axes.axvline(result.estimate, color=canvas.look(1)["color"], linestyle="--", label="mean")
    axes.set(xscale=canvas.scale_for(quantiles), xlabel=result.measure, ylabel="percentile", ylim=(0, 100))
    axes.legend(loc="lower right")
    return _PLAIN_HEIGHT


# Each draws on the axes, and returns the height that it needs.
_PANELS = {
    "curve": _curve,
    "ranking": _ranking,
    "causes": _causes,
    "sensitivity": _sensitivity,
    "uncertainty": _uncertainty,
}
