"""A result in words, for the terminal, a notebook and the report."""

import html
import math
from collections.abc import Container, Mapping
from typing import TYPE_CHECKING

from jaxrare.printing import as_decimal, printable
from jaxrare.result_tables import distributions_in, tables_in
from jaxrare.tables import shown

if TYPE_CHECKING:
    from jaxrare.result import Estimate


class Wording:
    """Numbers have the digits that the interval leaves."""

    def __init__(self, result: "Estimate") -> None:
        self._result = result
        # A mean over uncertain parameters has a sampling error even if each of its runs was solved.
        self.is_sampled = bool(result.paths) or "uncertainty" in result.details

    def as_text(self, whole: Container[str] = ()) -> str:
        """With the first rows of each table, or all rows of those named in `whole`."""
        summary = "\n".join([self._headline(), *(f"  {label:<10}{text}" for label, text in self._rows())])
        tables = [
            str(each) if each.name in whole else each.short() for each in tables_in(self._result.details)
        ]
        return printable("\n\n".join([summary, *tables]))

    def as_html(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(label)}</th><td>{html.escape(text)}</td></tr>"
            for label, text in self._rows()
        )
        tables = "".join(each._repr_html_() for each in tables_in(self._result.details))
        return f"<table><caption>{html.escape(self._headline())}</caption>{rows}</table>{tables}"

    def question(self) -> str:
        result = self._result
        return result.property or result.measure + (
            "" if result.time is None else f" at time {result.time:g}"
        )

    def figure(self) -> str:
        if math.isnan(self._result.estimate):
            return "unknown"
        if not self.is_sampled or not math.isfinite(error := self._relative_error()):
            return self._number("estimate")
        return f"{self._number('estimate')} ± {100 * error:.{2 if error < 0.1 else 3}g} %"

    def facts(self) -> list[tuple[str, str]]:
        """The interval, the method and the work, each with its label."""
        result, details = self._result, self._result.details
        method = " → ".join([result.method, *([details["chosen"]] if "chosen" in details else [])])
        rows = [("method", method + (f": {details['reason']}" if "reason" in details else ""))]
        timing = f"{result.seconds:.2f} s + {result.compile_seconds:.2f} s compiling"
        if self.is_sampled or not result.converged:
            ends = f"[{self._number('ci_low')}, {self._number('ci_high')}]"
            rows.insert(0, ("interval", f"{ends} at {100 * result.confidence:g} %"))
            work = f"{result.paths:,} paths"
            if not result.paths and "uncertainty" in details:
                work = f"{details['uncertainty']['evaluations']:,} solutions"
            rows.append(("work", f"{work}, {timing} on {result.device}, seed {result.seed}"))
        else:
            rows.append(("work", f"solved to within {self.solved_error()}, {timing}"))
        if small := details.get("complement"):
            rows.insert(0, ("1 − that", self._complement(small)))
        if spread := details.get("uncertainty"):
            rows.append(("mean over", distributions_in(spread)))
        return rows

    def solved_error(self) -> str:
        return (
            self._number("std_error", 1)
            if "logs" in self._result.details
            else f"{self._result.std_error:.1g}"
        )

    def status(self) -> str:
        return "converged" if self._result.converged else "NOT CONVERGED"

    def _headline(self) -> str:
        return f"{self.question()} of {shown(self._result.model)}: {self.figure()}"

    def _rows(self) -> list[tuple[str, str]]:
        warnings = [("warning", f"[{each.code}] {each.message}") for each in self._result.warnings]
        return [*self.facts(), ("status", self.status()), *warnings]

    def _complement(self, small: Mapping[str, float | None]) -> str:
        value, low, high = (small[name] for name in ("estimate", "ci_low", "ci_high"))
        if value is None or low is None or high is None:
            return "unknown"
        return f"{value:.4e}, in [{low:.3e}, {high:.3e}]" if self._result.paths else f"{value:.9e}"

    def _relative_error(self) -> float:
        result = self._result
        if logs := result.details.get("logs"):
            return math.inf if logs["relative_error"] is None else logs["relative_error"]
        return (result.ci_high - result.ci_low) / 2 / abs(result.estimate) if result.estimate else math.inf

    def _number(self, field: str, digits: int | None = None) -> str:
        value, error = getattr(self._result, field), self._relative_error()
        needed = 2 - math.floor(math.log10(error)) if 0 < error < math.inf else (10 if error == 0 else 3)
        digits = digits or min(max(needed, 3), 10)
        if (log := self._result.details.get("logs", {}).get(field)) is not None:
            return "-" * (math.copysign(1, value) < 0) + as_decimal(log, digits)
        return f"{value:.{digits - 1}e}" if value else "0"
