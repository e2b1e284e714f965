"""What a method is: a frozen dataclass of options that answers a measure on a model."""

import dataclasses
import importlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxrare.errors import InputError, Notice
from jaxrare.measures import Measure
from jaxrare.methods.findings import Findings
from jaxrare.statistics.figures import SMALLEST, Figures

if TYPE_CHECKING:
    from jaxrare.methods.run import Run

UNDERFLOW = Notice(
    "underflow",
    "The answer is below 2e-308, where this method cannot tell it from 0. For its logarithm use a biasing "
    "scheme such as fb on a chain, governor on a net, or exact or guided on a static structure.",
)


@dataclass(frozen=True)
class Range:
    """The values that a numeric option may take: strictly between the ends, or whole and from `low` on."""

    low: float
    high: float
    whole: bool
    several: bool = False

    def checked(self, name: str, value: Any) -> Any:
        if self.several and isinstance(value, Mapping):
            return {key: self.checked(name, each) for key, each in value.items()}
        if self.several and isinstance(value, tuple | list | np.ndarray):
            return tuple(self.checked(name, each) for each in value)
        if isinstance(value, Real) and not isinstance(value, bool):
            if (
                self.whole
                and self.low <= float(value) < self.high
                and (isinstance(value, Integral) or value % 1 == 0)
            ):
                return int(float(value))
            if not self.whole and self.low < float(value) < self.high:
                return float(value)
        start = f"a whole number, {self.low:g} or more" if self.whole else f"a number above {self.low:g}"
        end = f" and below {self.high:g}" if self.high < math.inf else ""
        raise InputError(f"The option {name} must be {start}{end}, not {value!r}.")


def option(
    default: Any,
    low: float = 0,
    high: float = math.inf,
    *,
    whole: bool = False,
    several: bool = False,
    words: tuple[str, ...] = (),
) -> Any:
    """A field that holds a number in a range (or `several`), one of `words`, or None if that is its default."""
    return field(default=default, metadata={"range": Range(low, high, whole, several), "words": words})


@dataclass(frozen=True)
class Answer:
    """What a method found. `options` replaces options whose default depended on the model.

    An answer that is beyond the range of a float is kept in `scaled`. The four numbers are then the nearest floats.
    """

    estimate: float
    std_error: float
    low: float
    high: float
    paths: int = 0
    steps: int = 0
    reached: bool = True
    notices: tuple[Notice, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    scaled: Figures | None = None
    findings: Findings = field(default_factory=Findings)

    @classmethod
    def of(cls, figures: Figures, **fields: Any) -> "Answer":
        return cls(*figures.in_units(0)[:4], scaled=figures if figures.is_beyond_floats else None, **fields)

    @classmethod
    def solved(cls, value: float, error: float, **details: Any) -> "Answer":
        """An answer found without sampling, good to within the absolute `error`."""
        if math.isinf(value):
            notice = Notice(
                "infinite",
                "The system may never go down, so its mean time to failure, or reward until then, is infinite.",
            )
            return cls(value, 0.0, value, value, notices=(notice,), details=details)
        return cls(value, error, value - error, value + error, details=details)

    @property
    def figures(self) -> Figures:
        return self.scaled or Figures(self.estimate, self.std_error, self.low, self.high)

    def with_figures(self, figures: Figures) -> "Answer":
        new = Answer.of(figures)
        numbers = {name: getattr(new, name) for name in ("estimate", "std_error", "low", "high", "scaled")}
        return dataclasses.replace(self, **numbers)

    def unless_underflowed(self, is_never_zero: Callable[[], bool]) -> "Answer":
        """For an answer found in plain floats: a warning if it has vanished, though the model says that it cannot."""
        if self.scaled or not abs(self.estimate) < SMALLEST or not is_never_zero():
            return self
        bounds = dataclasses.replace(self, low=min(self.low, 0.0), high=max(self.high, SMALLEST))
        return bounds.with_notices([UNDERFLOW])

    def with_notices(self, notices: Iterable[Notice]) -> "Answer":
        """Those whose codes it does not have yet are added."""
        codes = {each.code for each in self.notices}
        added = (each for each in notices if each.code not in codes)
        return dataclasses.replace(self, notices=(*self.notices, *added))

    def times(self, factor: float) -> "Answer":
        """For a `factor` of 0 or more."""
        details = {**self.details, "factor": factor}
        if "history" in details:
            details["history"] = [
                [paths, *(each and each * factor for each in numbers)]
                for paths, *numbers in details["history"]
            ]
        return dataclasses.replace(self.with_figures(self.figures.times(factor)), details=details)

    def with_findings(self, **findings: Any) -> "Answer":
        return dataclasses.replace(self, findings=Findings(**findings))

    def with_details(self, **details: Any) -> "Answer":
        return dataclasses.replace(self, details={**details, **self.details})


@dataclass(frozen=True)
class Method:
    """The base of all methods. `name` is the method's name on the command line and in results.

    JAX is started before a method runs, unless it `may_solve` the model without, and then starts JAX itself.
    """

    name: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]]
    may_solve: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for each in dataclasses.fields(self):
            value = getattr(self, each.name)
            if isinstance(each.default, bool) and not isinstance(value, bool | np.bool_):
                raise InputError(f"The option {each.name} must be true or false, not {value!r}.")
            if "range" not in each.metadata or (value is None and each.default is None):
                continue
            if not (isinstance(value, str) and value in each.metadata["words"]):
                object.__setattr__(self, each.name, each.metadata["range"].checked(each.name, value))

    def refusal(self, model: Any, measure: Measure) -> str | None:
        """Why the method cannot answer this for a model of one of its `kinds`, as a clause; else None."""
        return None

    def run(self, model: Any, measure: Measure, run: "Run") -> Answer:
        raise NotImplementedError


@dataclass(frozen=True)
class PerKind(Method):
    """A method with a `module` for each model kind, which has `answer` and may have `refusal`."""

    module: ClassVar[str]
    kinds = ("chain", "network", "process", "static", "demand")

    def refusal(self, model: Any, measure: Measure) -> str | None:
        refusal = getattr(self._module(model), "refusal", None)
        return refusal(model, measure) if refusal else None

    def run(self, model: Any, measure: Measure, run: "Run") -> Answer:
        return self._module(model).answer(self, model, measure, run)

    def _module(self, model: Any) -> ModuleType:
        return importlib.import_module(self.module.format(kind=model.kind))
