"""A request and its answer, with what several analyses of it share."""

import dataclasses
import math
from functools import cached_property
from typing import TYPE_CHECKING

from jaxrare.errors import Notice
from jaxrare.explaining.asking import Asker
from jaxrare.explaining.parameters import Request
from jaxrare.methods.findings import Findings, Watchlist
from jaxrare.methods.method import Answer
from jaxrare.methods.structural.structural import Structural
from jaxrare.planning import registry

if TYPE_CHECKING:
    from jaxrare.explaining.static import StaticStudy

# Two answers to one question that are this many standard errors apart cannot both be right.
_APART = 6.0
# A solved answer's causes are not worth a long run.
_ROUGHER = 2.0


class Study:
    def __init__(self, asker: Asker, request: Request, watchlist: Watchlist, answer: Answer) -> None:
        self.asker, self.request, self.watchlist, self.answer = asker, request, watchlist, answer
        self.model, self.measure = request

    @property
    def has_size(self) -> bool:
        """Whether the answer has a logarithm."""
        return 0 < abs(self.answer.figures.estimate) < math.inf

    @cached_property
    def on_paths(self) -> Findings:
        """What the structural sampler finds: in the main run if it made that, and else in one of its own."""
        if self.answer.findings.is_from_paths:
            return self.answer.findings
        if registry.refusal(Structural(), self.model, self.measure):
            return Findings()
        watchlist, rougher = (
            dataclasses.replace(self.watchlist, times=()),
            1.0 if self.answer.paths else _ROUGHER,
        )
        return self.confirmed(self.asker.ask(self.request, rougher, Structural(), watchlist))

    @cached_property
    def static(self) -> "StaticStudy":
        from jaxrare.explaining.static import StaticStudy

        return StaticStudy(self)

    def confirmed(self, other: Answer) -> Findings:
        """The findings of another run, whose answer should be the same."""
        own = self.answer
        if abs(own.estimate - other.estimate) > _APART * math.hypot(
            own.std_error, other.std_error, 1e-6 * own.estimate
        ):
            message = (
                f"A second run gave {other.estimate:.3g} for the answer, so one of the two has missed a way to fail. "
                "Do not trust the figures; compare methods on a less reliable variant of the system."
            )
            self.asker.doubt(Notice("starved", message))
        return other.findings
