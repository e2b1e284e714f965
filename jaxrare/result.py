"""The one result type, and its forms as text and JSON."""

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrare.errors import InputError, Notice
from jaxrare.result_tables import Table, table_of
from jaxrare.result_text import Wording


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
        return Wording(self).as_text()

    def _repr_html_(self) -> str:
        return Wording(self).as_html()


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
