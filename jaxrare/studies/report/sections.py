"""The sections of a page that show a result's analyses: a finding in words, a chart and a table."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from scipy import special

from jaxrare.result import Estimate
from jaxrare.result_tables import cut_set_text
from jaxrare.result_text import Wording
from jaxrare.studies import analysis_charts, run_charts
from jaxrare.studies.report.listings import Listing, listing, names_text
from jaxrare.tables import Rows, counted, shown

_FEW_ROWS, _MOST_BARS, _MOST_TIMES = 8, 20, 21
# An elasticity is lost if it is within so many standard errors of 0, and surely under this share of the largest.
_RESOLVED, _SMALL = 3.0, 0.1
_UNSEEN_ERROR = 5e-6
_STATIC_COLUMNS = {
    "probability": "probability",
    "fussell_vesely": "FV",
    "birnbaum": "Birnbaum",
    "risk_achievement": "RAW",
    "risk_reduction": "RRW",
}
_ESTIMATORS = {"solver": "solver", "likelihood": "likelihood ratio", "differences": "differences"}


class Bar(NamedTuple):
    """A cell that is drawn. Its ends, and those of its interval, are percentages of the column's width."""

    start: float
    end: float
    low: float
    high: float
    zero: float


class Finding(NamedTuple):
    """A line for the head of the page."""

    label: str
    subject: str
    remark: str


class Section(NamedTuple):
    """`text` says how to read the rest."""

    name: str
    heading: str
    text: str
    finding: Finding | None = None
    chart: Figure | None = None
    listings: Sequence[Listing] = ()


def sections_of(result: Estimate) -> list[Section]:
    found = [make(result) for name, make in _ANALYSES.items() if name in result.details]
    return [*found, _convergence(result)]


def elasticities_of(result: Estimate) -> dict[str, float]:
    """By component. Those that are small, and lost in their errors, are 0."""
    rows = [row for row in result.details.get("ranking", ()) if row.get("elasticity") is not None]
    lost = {row["component"]: 0.0 for row in _lost(result, rows)}
    return {row["component"]: row["elasticity"] for row in rows} | lost


def _lost(result: Estimate, rows: Rows) -> Rows:
    small = _SMALL * max((abs(row["elasticity"] or 0) for row in rows), default=0.0)
    return [
        row
        for row in rows
        if row["elasticity"] is not None and (reach := _reach(result, row))
        if abs(row["elasticity"]) < min(_RESOLVED * row["std_error"], small - reach)
    ]


def _ranking(result: Estimate) -> Section:
    rows = _by_size(result.details["ranking"], "elasticity")
    is_static = any("probability" in row for row in rows)
    text = (
        "An elasticity of 2 says that the answer moves by 2 % when the component's failure rate moves by 1 %"
    )
    text += ", or its probability if it has no rate." if is_static else "."
    # Where the probabilities are constants, it only repeats the elasticity.
    has_own = any(_figure(row.get("fussell_vesely")) != _figure(row["elasticity"]) for row in rows)
    columns = {name: label for name, label in _STATIC_COLUMNS.items() if has_own or name != "fussell_vesely"}
    if is_static:
        text += (
            " FV is the Fussell-Vesely importance."
            if has_own
            else " Here it is the Fussell-Vesely importance."
        )
    if any("birnbaum" in row for row in rows):
        text += " The answer is RAW times higher if the component is failed, and RRW times lower if it never fails."

    def more(row: Mapping[str, Any]) -> dict[str, Any]:
        cells = {label: _figure(row.get(name)) for name, label in columns.items()}
        return cells | {"RRW": "∞"} if row.get("in_every_cut") else cells

    lost = _lost(result, rows) if len(rows) > _FEW_ROWS else []
    names = {row["component"] for row in lost}
    listed = [row for row in rows if row["component"] not in names]
    table = _bars(result, listed, lambda row: {"component": row["component"]}, "elasticity", more)
    if lost:
        bound = max(abs(row["elasticity"]) + _reach(result, row) for row in lost)
        text += f" Not listed: {counted(len(lost), 'component')} that the run cannot tell from 0, "
        text += f"all within ± {bound:.2g}."
    finding = _leaders(
        result, rows, "elasticity", lambda row: shown(row["component"]), "Component that matters most"
    )
    return Section("ranking", "What to improve", text + _key(result, rows), finding, None, [table])


def _causes(result: Estimate) -> Section:
    rows = _by_size(result.details["causes"], "share")
    whole = sum(row["share"] or 0 for row in rows)
    text = "Each minimal cut set is a least set of failures that takes the system down."
    text += " Arrows give the likeliest order, and a share counts all orders." * any(
        row.get("ordered") for row in rows
    )
    text += f" Those listed make up {100 * whole:.3g} % of the answer." * bool(rows)
    if rows and not any(row.get("ordered") for row in rows):
        text += " Shares overlap, since several cut sets can be failed at once."
    table = _bars(result, rows, lambda row: {"cut set": cut_set_text(row)}, "share", percent=True)
    finding = _leaders(result, rows, "share", cut_set_text, "Likeliest way to fail", percent=True)
    return Section("causes", "How it fails", text + _key(result, rows), finding, None, [table])


def _sensitivity(result: Estimate) -> Section:
    rows = _by_size(result.details["sensitivity"], "elasticity")
    text = (
        "The elasticity is the relative change in the answer over that in the parameter, for a small change."
    )

    def more(row: Mapping[str, Any]) -> dict[str, Any]:
        by = row.get("note") or _ESTIMATORS.get(row.get("by") or "", row.get("by"))
        return {"derivative": _figure(row["derivative"]), "found by": by}

    def name(row: Mapping[str, Any]) -> dict[str, Any]:
        return {"parameter": row["parameter"], "value": row.get("value")}

    table = _bars(result, rows, name, "elasticity", more)
    label = "Parameter that matters most" if rows[1:] else "The only real parameter"
    finding = _leaders(result, rows, "elasticity", lambda row: shown(row["parameter"]), label)
    return Section("sensitivity", "Sensitivity", text + _key(result, rows), finding, None, [table])


def _curve(result: Estimate) -> Section:
    table = result.table("curve")
    kept, is_sampled = table.spread(_MOST_TIMES), Wording(result).is_sampled
    if table[1:] and len({row["estimate"] for row in table}) == 1 and table[0]["estimate"] is not None:
        span = f"from {table[0]['time']:g} to {table[-1]['time']:g}"
        return Section("curve", "Over time", f"The answer is the same at each of {len(table)} times {span}.")
    interval = f"{100 * result.confidence:g} % interval"

    def row(point: Mapping[str, Any]) -> dict[str, Any]:
        middle, low, high = (point[name] for name in ("estimate", "ci_low", "ci_high"))
        digits = 3 if is_sampled else 6
        if is_sampled and middle and low is not None and high is not None and 0 < high - low < abs(middle):
            digits = min(max(1 - math.floor(math.log10((high - low) / abs(middle))), digits), 6)
        middle, low, high = (
            "unknown" if each is None else f"{each:.{digits - 1}e}" for each in (middle, low, high)
        )
        return {"time": point["time"], "answer": middle, interval: f"{low} to {high}" * is_sampled}

    text = "The answer at each time." + " The band is each time's own interval." * is_sampled
    points = listing("", kept, row)._replace(total=len(table))
    return Section("curve", "Over time", text, None, analysis_charts.bare(result, "curve"), [points])


def _uncertainty(result: Estimate) -> Section:
    spread = result.details["uncertainty"]
    low, middle, high = (_figure(spread["percentiles"][key], "unknown") for key in ("5", "50", "95"))
    finding = Finding(
        "Given the uncertain data", f"{low} to {high}", f"5th to 95th percentile; median {middle}"
    )
    text = (
        "The answer at the head of the page is the mean over these distributions, and its interval is the error of "
        "that mean alone. The percentiles say how far the answer itself may lie."
    )
    percentiles = [
        {"percentile": row["percentile"], result.measure: _figure(row["value"], "unknown")}
        | {"standard error": _figure(row["std_error"] or None, digits=2)}
        for row in result.table("uncertainty")
    ]
    given = [{"parameter": name, "distribution": text} for name, text in spread["parameters"].items()]
    tables = [listing("", percentiles), listing("Uncertain parameters", given)]
    return Section(
        "uncertainty", "Uncertainty", text, finding, analysis_charts.bare(result, "uncertainty"), tables
    )


def _convergence(result: Estimate) -> Section:
    def module(row: Mapping[str, Any]) -> dict[str, Any]:
        sizes = {name: f"{row[name]:,}" if row.get(name) else "" for name in ("states", "nodes", "paths")}
        named = {name: row.get(name) for name in ("module", "components", "copies")}
        return named | {"by": row.get("chosen")} | sizes | {"estimate": _figure(row.get("estimate"))}

    modules = result.details.get("modules", ())
    tables = [listing("Independent modules", modules, module)] if modules[1:] else []
    chart = None
    if spread := result.details.get("uncertainty"):
        text = f"The mean and the percentiles come from {counted(spread['evaluations'], 'evaluation')} of the model"
        text += (
            f", with {counted(result.paths, 'path')} in all." if result.paths else ", each of them solved."
        )
    elif result.paths:
        text = f"The estimate comes from {counted(result.paths, 'path')}"
        text += (
            f", of which {hits:,} saw the event."
            if isinstance(hits := result.details.get("hits"), int)
            else "."
        )
        if len(result.details.get("history", ())) > 1:
            text += " As they grow in number, a sound estimate stays within its earlier intervals, and those narrow."
            chart = run_charts.convergence([result], bare=True)
    elif result.converged:
        text = "The answer was solved, not sampled. "
        text += f"Its numerical error is within {Wording(result).solved_error()}."
        if any(_reach(result, row) for name in ("ranking", "causes") for row in result.details.get(name, ())):
            text += " The figures that have margins were sampled."
    else:
        text = "No path was sampled."
    return Section("convergence", "Convergence", text, None, chart, tables)


def sequences_section(results: Sequence[Estimate]) -> Section:
    known = sorted(results, key=lambda each: -each.estimate if math.isfinite(each.estimate) else math.inf)
    rows = [
        each.details["point"] | {"value": _value(each), "status": Wording(each).status()} for each in known
    ]
    text = "Each sequence's probability, times the frequency of its initiating event if it has one."
    return Section("sequences", "Sequences", text, None, None, [Listing("", rows, len(rows))])


def _value(result: Estimate) -> str:
    wording = Wording(result)
    return (
        wording.figure() + f", in {dict(wording.facts())['interval']}" if result.paths else wording.figure()
    )


def _by_size(rows: Rows, key: str) -> Rows:
    """The largest first. Rounded, so that equals keep their order."""
    return sorted(rows, key=lambda row: math.inf if row.get(key) is None else -float(f"{abs(row[key]):.9e}"))


def _reach(result: Estimate, row: Mapping[str, Any]) -> float:
    """The half-width of a row's interval, or 0 if it is as small as a solver's error."""
    reach = (row.get("std_error") or 0.0) * float(special.ndtri((1 + result.confidence) / 2))
    return reach if reach > _UNSEEN_ERROR else 0.0


def _key(result: Estimate, rows: Rows) -> str:
    has_errors = any(_reach(result, row) for row in rows)
    text = f" The margins and the thin lines are {100 * result.confidence:g} % intervals." * has_errors
    return text + " This is at the parameters' own values, and not a mean." * (
        "uncertainty" in result.details
    )


def _bars(
    result: Estimate,
    rows: Rows,
    name: Callable[[Any], dict[str, Any]],
    key: str,
    more: Callable[[Any], dict[str, Any]] = lambda _: {},
    percent: bool = False,
) -> Listing:
    """The largest rows, and those that have no figure, since they might be larger."""
    kept = [*rows[:_MOST_BARS], *(row for row in rows[_MOST_BARS:] if row.get(key) is None)]
    spans = [(row[key], _reach(result, row)) for row in kept if row.get(key) is not None]
    least = min([0.0, *(value - reach for value, reach in spans if value < 0)])
    most = max([0.0, *(value + reach for value, reach in spans if value > 0)])

    def at(value: float) -> float:
        return round(100 * (min(max(value, least), most) - least) / (most - least or 1), 2)

    def cells(row: Mapping[str, Any]) -> dict[str, Any]:
        value, reach, bar = row.get(key), _reach(result, row), None
        if value is not None:
            bar = Bar(at(min(value, 0)), at(max(value, 0)), at(value - reach), at(value + reach), at(0))
        return name(row) | {key: _with_error(value, reach, percent), "": bar} | more(row)

    return listing("", kept, cells)._replace(total=len(rows))


def _leaders(
    result: Estimate, rows: Rows, key: str, name: Callable[[Any], str], label: str, percent: bool = False
) -> Finding | None:
    """Names the first row, and with it those that the run cannot tell from it."""
    if not rows or not (top := rows[0]).get(key):
        return None

    def is_level(row: Mapping[str, Any]) -> bool:
        gap = abs(top[key]) - abs(row[key])
        return gap <= math.hypot(_reach(result, top), _reach(result, row)) + 1e-9 * abs(top[key])

    level = [name(row) for row in rows[1:] if row.get(key) and is_level(row)]
    figure = _with_error(top[key], _reach(result, top), percent)
    remark = f"{figure} of the answer" if percent else f"elasticity {figure}"
    if level:
        others = names_text(level, "; ", 2) if percent else names_text(level, most=4)
        remark += f"; {'within the sampling error of' if _reach(result, top) else 'level with'} {others}"
    if unknown := [name(row) for row in rows if row.get(key) is None]:
        remark += f"; not known for {names_text(unknown, most=4)}"
    return Finding(label, name(top), remark)


def _with_error(value: float | None, reach: float, percent: bool) -> str:
    """To the digits that the error leaves."""
    if value is None:
        return "unknown"
    value, reach, unit = (100 * value, 100 * reach, " %") if percent else (value, reach, "")
    if not reach:
        return f"{value:#.3g}".rstrip(".") + unit if value else f"0{unit}"
    places = max(1 - math.floor(math.log10(reach)), 0)
    return f"{value:z.{places}f} ± {reach:.{places}f}{unit}"


def _figure(value: float | None, unknown: str = "", digits: int = 3) -> str:
    if value is None:
        return unknown
    return (
        f"{value:.{digits}g}" if not value or 0.01 <= abs(value) < 10**digits else f"{value:.{digits - 1}e}"
    )


_ANALYSES = {
    "ranking": _ranking,
    "causes": _causes,
    "curve": _curve,
    "sensitivity": _sensitivity,
    "uncertainty": _uncertainty,
}
