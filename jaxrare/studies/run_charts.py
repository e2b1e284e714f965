"""Charts of how runs converged, how a search went, and how methods compare."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrare.result import Estimate
from jaxrare.studies import canvas, merit
from jaxrare.studies.canvas import INK, finite, literal
from jaxrare.studies.results import described, points, title

WORK_LABEL = "relative variance × steps per path"


def estimate_label(results: Sequence[Estimate]) -> str:
    measure = next((each.measure for each in results if each.device), "estimate")
    return literal(f"{measure}, with {100 * results[0].confidence:g} % interval")


def has_hollow(results: Sequence[Estimate]) -> bool:
    return any(merit.doubts(each) and np.isfinite(each.estimate) for each in results)


def convergence(results: Sequence[Estimate], bare: bool = False) -> Figure:
    tuning = results[0].details.get("tuning") if len(results) == 1 else None
    figure, (*search, axes) = canvas.panels(2 if tuning else 1, None if bare else title(results))
    if not any(each.paths for each in results):
        _draw_rows(axes, results)
        return figure
    for index, result in enumerate(results):
        rows = result.details.get("history") or [
            [result.paths, result.estimate, result.ci_low, result.ci_high]
        ]
        # The last round may have been cut short, and a step limit voids the interval.
        last = [result.paths, result.estimate, result.ci_low, result.ci_high]
        paths, estimates, *ends = finite([row for row in rows if row[0] < result.paths] + [last]).T
        if not result.paths:
            axes.axhline(result.estimate, **canvas.look(index))
            continue
        axes.fill_between(paths, *ends, color=canvas.look(index)["color"], alpha=0.15, linewidth=0)
        sound = (paths < result.paths) | (not merit.doubts(result))
        canvas.draw_series(axes, index, paths, estimates, sound, np.transpose(ends))
    is_short = bare and axes.dataLim.x1 < 10 * axes.dataLim.x0
    axes.set(
        xscale="linear" if is_short else "log",
        xlabel="paths",
        ylabel=results[0].measure if bare else estimate_label(results),
    )
    more = _draw_search(search[0], tuning) if tuning else []
    labels = [described(each) for each in points(results)] if len(results) > 1 else []
    canvas.legend(figure, labels, *more, hollow=has_hollow(results))
    return figure


def comparison(results: Sequence[Estimate]) -> Figure:
    gains = finite([each.details.get("gain") for each in results])
    has_gains = bool((gains > 0).any())
    figure, (left, *right) = canvas.panels(1 + has_gains, title(results), 1.7 + 0.3 * min(len(results), 100))
    _draw_rows(left, results)
    for axes in right:
        rows = np.arange(len(results))
        bars = axes.barh(rows, np.nan_to_num(gains, nan=1.0) - 1, 0.6, left=1, color=INK, zorder=2)
        words = [_gain_label(each, gain) for each, gain in zip(results, gains, strict=True)]
        axes.bar_label(bars, words, padding=4)
        reach = np.log10([np.nanmin([*gains, 1]), np.nanmax([*gains, 10])])
        room = 0.22 * np.diff(reach)[0]
        axes.set(xscale="log", xlim=10 ** (reach + np.array([-room if reach[0] < 0 else 0, room])))
        axes.set(xlabel="gain over crude in variance × time", ylim=left.get_ylim(), yticks=[])
    canvas.legend(figure, [], hollow=has_hollow(results))
    return figure


def _gain_label(result: Estimate, gain: float) -> str:
    if gain > 0:
        return f"{gain:.3g}"
    return "solved" if result.converged and not result.paths else ", ".join(merit.doubts(result)[-2:])


def _draw_rows(axes: Axes, results: Sequence[Estimate]) -> None:
    """One result to a row. A useless interval runs off the edge, so that the useful ones can be seen."""
    estimates = finite([each.estimate for each in results])
    ends = finite([(each.ci_low, each.ci_high) for each in results])
    for row, (result, estimate, (low, high)) in enumerate(zip(results, estimates, ends, strict=True)):
        face = "white" if merit.doubts(result) else INK
        reach = np.maximum([[estimate - low], [high - estimate]], 0)
        axes.errorbar(estimate, row, xerr=reach, marker="o", color=INK, markerfacecolor=face, capsize=3)
    narrow = np.array([merit.relative_error(each) < 0.5 for each in results])
    if narrow.any():
        low, high = ends[narrow].min(), ends[narrow].max()
        room = max(0.15 * (high - low), 1e-3 * abs(high))
        axes.set_xlim(low - room, high + room)
        for row in np.flatnonzero(~((low - room <= estimates) & (estimates <= high + room))).tolist():
            words = (
                "unknown" if np.isnan(results[row].estimate) else f"off scale: {results[row].estimate:.3g}"
            )
            place = axes.get_yaxis_transform()
            axes.text(0.5, row, words, transform=place, ha="center", va="center", backgroundcolor="white")
    labels = [literal(described(each)) for each in points(results)]
    axes.set_yticks(range(len(results)), labels)
    axes.set(xlabel=estimate_label(results), ylim=(len(results) - 0.4, -0.6))
    axes.locator_params(axis="x", nbins=5)


def _draw_search(axes: Axes, tuning: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    trials = tuning["trials"]
    numbers, work = np.arange(1, len(trials) + 1), finite([each["work"] for each in trials])
    rejected = np.array([bool(each["rejected"]) for each in trials], bool)
    looks: dict[str, dict[str, Any]] = {
        "trusted trial": {"marker": ".", "linestyle": "none", "color": INK},
        "rejected trial, its bias included": {"marker": "x", "linestyle": "none", "color": "0.4"},
    }
    for picked, own in zip((~rejected, rejected), looks.values(), strict=True):
        axes.plot(numbers[picked], work[picked], **own)
    if tuning["work"]:
        looks["chosen setting"] = {"linestyle": "--", "color": "black", "linewidth": 1}
        axes.axhline(tuning["work"], **looks["chosen setting"])
    axes.set(xlabel="trial", ylabel=WORK_LABEL, yscale=canvas.scale_for(work))
    return list(looks.items())
