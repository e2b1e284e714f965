"""What a method is asked to look out for beside the answer, and what it finds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxrare.statistics.figures import Figures

if TYPE_CHECKING:
    from jaxrare.systems.components.shifts import Shift


# A solved answer is differentiated over this step in a logarithm, to each side. Rounding and curvature each add 1e-8.
STEP = 1e-4
MOST_CAUSES = 20


class Figure(NamedTuple):
    value: float
    std_error: float


class Cause(NamedTuple):
    """A minimal cut set and its share of the answer. If `ordered`, the events are in their likeliest order."""

    events: tuple[str, ...]
    share: Figure
    ordered: bool


@dataclass(frozen=True)
class Watchlist:
    """`times` are those before the measure's own. `shifts` are by parameter."""

    times: tuple[float, ...] = ()
    elasticities: bool = False
    causes: bool = False
    shifts: Mapping[str, "Shift"] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.times or self.elasticities or self.causes or self.shifts)


@dataclass(frozen=True)
class Findings:
    """A method leaves out what it cannot tell. What a solver could tell is a function, and costs nothing until called.

    Attributes:
        earlier: The answer at those of some earlier times for which it is known.
        elasticities: By class, in its rate of failure. It is None where unknown, and 0 for a class that is left out.
        slopes: Of the answer's logarithm, along each shift.
        causes: The likeliest first.
        is_from_paths: Whether the structural sampler followed the watchlist.
    """

    earlier: Callable[[Sequence[float]], Mapping[float, Figures]] | None = None
    elasticities: Callable[[], Mapping[Any, Figure | None]] | None = None
    slopes: Mapping[Any, Figure] = field(default_factory=dict)
    causes: Sequence[Cause] | None = None
    is_from_paths: bool = False
