"""`plot`: picks the chart for a result. Matplotlib is imported only when something is drawn."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from jaxrare.errors import InputError, unknown_name
from jaxrare.result import Estimate
from jaxrare.result_tables import ANALYSES
from jaxrare.saving import check_folder
from jaxrare.studies.results import Results

FORMATS = (".png", ".svg", ".pdf")
KINDS = ("convergence", "comparison", "curve", "heat-map", "rarity")


def plot(
    subject: Estimate | Iterable[Estimate],
    file: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
) -> Any:
    """Draw a result or several, and return the Matplotlib figure. `file` ends in .png, .svg or .pdf.

    For one result, `kind` is "curve", "ranking", "causes", "sensitivity", "uncertainty" or "convergence". By default
    it draws all the analyses that the result has, or else its convergence.
    For several it is "comparison" (for `compare`), "curve" or "heat-map" (for `sweep`), or "rarity": each method's
    relative error against the size of the answer. A list of results that have curves is drawn as those curves.
    """
    if file is not None:
        check_target(file)
    if not isinstance(subject, Estimate | Iterable) or isinstance(subject, str):
        raise InputError(f"Expected the result of estimate, sweep, tune or compare, not {subject!r}.")
    results = Results([subject] if isinstance(subject, Estimate) else subject)
    if not results:
        raise InputError("There is no result to plot.")
    check_kind(kind, (*KINDS, *ANALYSES))
    analyses = _analyses(subject, results, kind)
    from jaxrare.studies import analysis_charts, canvas, run_charts, sweep_charts

    charts = {
        "convergence": run_charts.convergence,
        "comparison": run_charts.comparison,
        "curve": sweep_charts.curve,
        "heat-map": sweep_charts.heat_map,
        "rarity": sweep_charts.rarity,
    }
    with canvas.style():
        usual = "convergence" if isinstance(subject, Estimate) else sweep_charts.best_kind(results)
        figure = analysis_charts.chart(results, analyses) if analyses else charts[kind or usual](results)
        if file is not None:
            canvas.save(figure, file)
    return figure


def check_target(file: str | os.PathLike[str]) -> None:
    """Refuse a file that a plot could not be saved to."""
    if not isinstance(file, str | os.PathLike) or Path(file).suffix.lower() not in FORMATS:
        raise InputError(f"Cannot draw to {file}. Give a file name that ends in {', '.join(FORMATS)}.")
    check_folder(file)


def check_kind(kind: str | None, known: Sequence[str] = KINDS) -> None:
    if kind is not None and kind not in known:
        raise InputError(unknown_name("kind of plot", kind, dict.fromkeys(known)))


def _analyses(subject: Any, results: Results, kind: str | None) -> list[str]:
    """Those to draw. The curve of a study is against what the study varied."""
    if kind is None and isinstance(subject, Estimate):
        return [name for name in ANALYSES if name in subject.details]
    if kind in (None, "curve"):
        are_curves = all("curve" in each.details for each in results)
        is_study = not isinstance(subject, Estimate) and any("point" in each.details for each in results)
        return ["curve"] if are_curves and not is_study else []
    if kind not in ANALYSES:
        return []
    if len(results) > 1:
        raise InputError(f"The {kind} is drawn for one result, and there are {len(results)}. Pick one.")
    return [results[0].table(kind).name]
