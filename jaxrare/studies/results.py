"""The results of a sweep or a comparison, and their forms as a table."""

import html
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

from jaxrare.errors import InputError
from jaxrare.printing import as_decimal, printable
from jaxrare.result import Estimate
from jaxrare.studies import merit
from jaxrare.tables import Tabular, as_html, as_text, shown

_MOST_REMARKS = 12


class Results(Tabular, Sequence[Estimate]):
    """A sequence of `Estimate`s that prints as a table. `details["point"]` tells each from the rest."""

    def __init__(self, estimates: Iterable[Estimate]) -> None:
        self._estimates = tuple(estimates)
        if not all(isinstance(each, Estimate) for each in self._estimates):
            raise InputError("Results holds what `estimate` returns. Give it a list of those.")

    def __len__(self) -> int:
        return len(self._estimates)

    def __getitem__(self, index: Any) -> Any:
        return Results(self._estimates[index]) if isinstance(index, slice) else self._estimates[index]

    def rows(self) -> list[dict[str, Any]]:
        """One flat dictionary for each result: its point, then the figures listed in docs/studies.md."""
        return [_joined(point, _figures(each)) for point, each in zip(points(self), self, strict=True)]

    def to_json(self) -> str:
        return json.dumps([each.to_dict() for each in self], allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "Results":
        try:
            saved = json.loads(text)
        except ValueError:
            saved = None
        if not isinstance(saved, list):
            raise InputError("This is not a saved list of results. Give the output of `--json`.")
        return cls(Estimate.from_json(json.dumps(each)) for each in saved)

    def __str__(self) -> str:
        lines = [self._headline(), "", as_text(self._summary()), "", *self._remarks()]
        return printable("\n".join(lines).rstrip())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        remarks = "".join(f"<p>{html.escape(each)}</p>" for each in self._remarks())
        return f"<div>{as_html(self._summary(), self._headline())}{remarks}</div>"

    def _headline(self) -> str:
        if not self:
            return "no results"
        return f"{title(self)}, {100 * self[0].confidence:g} % intervals, seed {self[0].seed}"

    def _summary(self) -> list[dict[str, Any]]:
        compared = any("gain" in each.details for each in self)
        return [
            _joined(point, _readable(each, compared)) for point, each in zip(points(self), self, strict=True)
        ]

    def _remarks(self) -> list[str]:
        """What went wrong at each point, and one example of every other warning."""
        remarks: dict[Any, str] = {}
        for point, result in zip(points(self), self, strict=True):
            for warning in result.warnings:
                key = (
                    (warning.code, warning.message)
                    if warning.code in ("failed", "disagrees")
                    else warning.code
                )
                remarks.setdefault(key, shown(f"[{warning.code}] {described(point)}: {warning.message}"))
        more = len(remarks) - _MOST_REMARKS
        return [*remarks.values()][:_MOST_REMARKS] + [f"The JSON holds {more} more warnings."] * (more > 0)


def points(results: Sequence[Estimate]) -> list[dict[str, Any]]:
    """What tells each result from the rest. For results that no study made, that is whatever differs."""
    if all("point" in each.details for each in results):
        return [each.details["point"] for each in results]
    requests = [
        {"model": each.model, "time": each.time, **each.parameters, "method": each.method} for each in results
    ]
    if len({each.method for each in results}) == 1:
        requests = [request | each.options for request, each in zip(requests, results, strict=True)]
    names = dict.fromkeys(name for request in requests for name in request)
    varied = [name for name in names if any(each.get(name) != requests[0].get(name) for each in requests)]
    return [{name: request.get(name) for name in varied or ["method"]} for request in requests]


def described(point: dict[str, Any]) -> str:
    """A point in words. A method's name speaks for itself."""
    return ", ".join(
        shown(value) if name == "method" else f"{name}={shown(value)}" for name, value in point.items()
    )


def title(results: Sequence[Estimate]) -> str:
    """What all the results have in common."""
    known = [each for each in results if each.device] or results

    def common(field: str) -> Any:
        values = {getattr(each, field) for each in known}
        return values.pop() if len(values) == 1 else None

    time, method = common("time"), common("method")
    asked = common("property") or (common("measure") or "measures") + (
        "" if time is None else f" at time {time:g}"
    )
    return shown(f"{asked} of {common('model') or 'several models'}" + (f" by {method}" if method else ""))


def _joined(point: dict[str, Any], figures: dict[str, Any]) -> dict[str, Any]:
    """A parameter that is named like a column, such as `steps`, keeps a column of its own."""
    own = {
        f"model.{name}" if name in figures and name not in ("method", "time", "model") else name: value
        for name, value in point.items()
    }
    return own | {name: value for name, value in figures.items() if name not in own}


def _figures(result: Estimate) -> dict[str, Any]:
    fields = "estimate", "std_error", "ci_low", "ci_high", "variance", "paths", "steps", "seconds"
    return {
        **{name: getattr(result, name) for name in fields},
        **({"log_estimate": result.log_estimate} if "logs" in result.details else {}),
        "rel_error": merit.relative_error(result),
        "work": merit.work(result),
        **_complement(result),
        **({"gain": result.details["gain"]} if "gain" in result.details else {}),
        "converged": result.converged,
        "warnings": " ".join(each.code for each in result.warnings),
        **{name: getattr(result, name) for name in ("model", "measure", "time", "method", "seed")},
    }


def _readable(result: Estimate, compared: bool) -> dict[str, Any]:
    error, gain, sampled = merit.relative_error(result), result.details.get("gain"), bool(result.paths)
    if not sampled:
        interval = "solved" if result.converged else ""
    elif error < 1:
        interval = f"± {100 * error:.2g} %"
    else:
        interval = f"[{result.ci_low:.2g}, {result.ci_high:.2g}]"
    work = math.nan if merit.doubts(result) else merit.work(result)
    codes = [each.code for each in result.warnings] or ["ok" if result.converged else "not converged"]
    chosen = [f"chose {result.details['chosen']}"] if "chosen" in result.details else []
    return {
        "estimate": "" if math.isnan(result.estimate) else _estimate(result),
        **_complement(result),
        "interval": interval,
        "variance": f"{result.variance:.3e}" if sampled and result.variance else "",
        "paths": f"{result.paths:,}" if sampled else "",
        "seconds": f"{result.seconds:.3f}" if result.device else "",
        **({"gain": gain and _rounded(gain)} if compared else {"work": _rounded(work)}),
        "status": ", ".join(codes + chosen),
    }


def _estimate(result: Estimate) -> str:
    if "logs" not in result.details:
        return f"{result.estimate:.4e}"
    return "-" * (math.copysign(1, result.estimate) < 0) + as_decimal(result.log_estimate, 5)


def _complement(result: Estimate) -> dict[str, Any]:
    return {"complement": result.details["complement"]["estimate"]} if "complement" in result.details else {}


def _rounded(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.3g}"
