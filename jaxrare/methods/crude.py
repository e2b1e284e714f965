"""Plain simulation. Each model kind's package has a module `crude` that does it."""

from dataclasses import dataclass
from typing import Any

from jaxrare.measures import Measure
from jaxrare.methods.method import Answer, PerKind
from jaxrare.methods.run import Run
from jaxrare.methods.structural.structural import Structural


@dataclass(frozen=True)
class Crude(PerKind):
    """Plain simulation, with no biasing."""

    name = "crude"
    module = "jaxrare.methods.{kind}.crude"

    def refusal(self, model: Any, measure: Measure) -> str | None:
        return Structural().refusal(model, measure) if model.lacks_net else super().refusal(model, measure)

    def run(self, model: Any, measure: Measure, run: Run) -> Answer:
        if model.lacks_net:
            return Structural().sampler(model, measure, run, forces=False).answer()
        return super().run(model, measure, run)
