"""The one result type, and its forms as text and JSON."""

import dataclasses
import json
import math
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrare.errors import InputError, Notice
from jaxrare.printing import as_decimal, printable
from jaxrare.result_tables import Table, distributions_in, table_of, tables_in


@dataclass(frozen=True)
class Estimate:
    """An answer with its interval, and all that is needed to repeat the run. See docs/results.md."""

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    confidence: float
    variance: float | None
    paths: int
    steps: int
    seconds: float
    compile_seconds: float
    converged: bool
    warnings: tuple[Notice, ...]
    model: str
    measure: str
    time: float | None
    property: str | None
    method: str
    seed: int
    device: str
    version: str
    parameters: dict[str, Any]
    options: dict[str, Any]
    details: dict[str, Any]
    log_estimate: float = math.nan

    def __post_init__(self) -> None:
        if "logs" not in self.details:
            object.__setattr__(
                self, "log_estimate", math.log(abs(self.estimate)) if self.estimate else -math.inf
            )

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values: infinity and NaN become None."""
        return plain(self)

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "Estimate":
        """Read a result saved by this or any earlier release."""
        try:
            saved = json.loads(text)
            saved = {"log_estimate": math.nan} | saved
            fields = {each.name: saved[each.name] for each in dataclasses.fields(cls)}
            fields["warnings"] = tuple(Notice(each["code"], each["message"]) for each in fields["warnings"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"This is not a saved result ({error!r}). Give the output of `--json`."
            ) from None
        infinite = any(each.code == "infinite" for each in fields["warnings"])
        missing: dict[str, Any] = {
            "estimate": math.inf if infinite else math.nan,
            "std_error": math.nan,
            "ci_low": math.inf if infinite else -math.inf,
            "ci_high": math.inf,
        }
        if "logs" in fields["details"]:
            missing |= {"estimate": math.inf, "std_error": math.inf}
        return cls(**fields | {name: value for name, value in missing.items() if fields[name] is None})

    def table(self, name: str) -> Table:
        """The "curve", "ranking", "causes", "sensitivity" or "uncertainty", if the run was asked for it."""
        return table_of(name, self.details)

    def __str__(self) -> str:
        return self._text()

    def _text(self, whole: Container[str] = ()) -> str:
        """With the first rows of each table, or all rows of those named in `whole`."""
        summary = "\n".join([self._headline(), *(f"  {label:<10}{text}" for label, text in self._rows())])
        tables = [str(each) if each.name in whole else each.short() for each in tables_in(self.details)]
        return printable("\n\n".join([summary, *tables]))

    def _repr_html_(self) -> str:
        from html import escape

        rows = "".join(
            f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>" for label, text in self._rows()
        )
        tables = "".join(each._repr_html_() for each in tables_in(self.details))
        return f"<table><caption>{escape(self._headline())}</caption>{rows}</table>{tables}"

    def _headline(self) -> str:
        asked = self.property or self.measure + ("" if self.time is None else f" at time {self.time:g}")
        if math.isnan(self.estimate):
            return f"{asked} of {self.model}: unknown"
        headline = f"{asked} of {self.model}: {self._number('estimate')}"
        if not self.paths or not math.isfinite(error := self._relative_error()):
            return headline
        return f"{headline} ± {100 * error:.{2 if error < 0.1 else 3}g} %"

    def _rows(self) -> list[tuple[str, str]]:
        method = " → ".join([self.method, *([self.details["chosen"]] if "chosen" in self.details else [])])
        rows = [("method", method + (f": {self.details['reason']}" if "reason" in self.details else ""))]
        timing = f"{self.seconds:.2f} s + {self.compile_seconds:.2f} s compiling"
        if self.paths or not self.converged:
            ends = f"[{self._number('ci_low')}, {self._number('ci_high')}]"
            rows.insert(0, ("interval", f"{ends} at {100 * self.confidence:g} %"))
            rows.append(("work", f"{self.paths:,} paths, {timing} on {self.device}, seed {self.seed}"))
        else:
            error = self._number("std_error", 1) if "logs" in self.details else f"{self.std_error:.1g}"
            rows.append(("work", f"solved to within {error}, {timing}"))
        if small := self.details.get("complement"):
            rows.insert(0, ("1 − that", self._complement(small)))
        if spread := self.details.get("uncertainty"):
            rows.append(("mean over", distributions_in(spread)))
        rows.append(("status", "converged" if self.converged else "NOT CONVERGED"))
        return rows + [("warning", f"[{each.code}] {each.message}") for each in self.warnings]

    def _complement(self, small: Mapping[str, float | None]) -> str:
        value, low, high = (small[name] for name in ("estimate", "ci_low", "ci_high"))
        if value is None or low is None or high is None:
            return "unknown"
        return f"{value:.4e}, in [{low:.3e}, {high:.3e}]" if self.paths else f"{value:.9e}"

    def _relative_error(self) -> float:
        if logs := self.details.get("logs"):
            return math.inf if logs["relative_error"] is None else logs["relative_error"]
        return (self.ci_high - self.ci_low) / 2 / abs(self.estimate) if self.estimate else math.inf

    def _number(self, field: str, digits: int | None = None) -> str:
        value, error = getattr(self, field), self._relative_error()
        needed = 2 - math.floor(math.log10(error)) if 0 < error < math.inf else (10 if error == 0 else 3)
        digits = digits or min(max(needed, 3), 10)
        if (log := self.details.get("logs", {}).get(field)) is not None:
            return "-" * (math.copysign(1, value) < 0) + as_decimal(log, digits)
        return f"{value:.{digits - 1}e}" if value else "0"


def plain(value: Any) -> Any:
    """`value` made of JSON's types. An object with no such form is named by its type or function."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {each.name: plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist())
    return getattr(value, "__qualname__", type(value).__name__)
