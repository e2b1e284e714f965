"""The analytical-statistical method for the failure of a system under a varying demand."""

from dataclasses import dataclass

from jaxrare.engine.walk import Walk
from jaxrare.measures import Measure, Unreliability
from jaxrare.methods.demand.fleet import habits_of
from jaxrare.methods.demand.load import MODEL_ERRORS
from jaxrare.methods.demand.survivor import Bias, SurvivorWalker
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.systems.demand import DemandSystem


@dataclass(frozen=True)
class Analytic(Method):
    """Draws paths on which the system does not fail, and scores each 1 − Π(1 − p).

    Each p is the probability of a fatal failure from one state. The next state is drawn given that there was
    none, so Π(1 − p) is the likelihood ratio of a surviving path, and its mean the reliability.

    Reference: N. Yu. Kuznetsov, Kibernetika i Sistemnyi Analiz, no. 4, 1991. See docs/demand.md for where this
    corrects the printed method.

    With `weighted`, paths have more of the harmless failures that lead to a fatal one, and are weighted.
    """

    name = "analytic"
    kinds = ("demand",)
    weighted: bool = False

    def refusal(self, model: DemandSystem, measure: Measure) -> str | None:
        if not isinstance(measure, Unreliability):
            return "it follows paths only until their first shortfall"
        if model.start != "new" or model.storage:
            return "it needs a new start and no storage"
        for index, element in enumerate(model.elements):
            low, high = element.lifetime.support
            if low == high:
                return (
                    f"element {index} has a fixed lifetime, and the method needs failure times that never tie"
                )
        return None

    def run(self, model: DemandSystem, measure: Measure, run: Run) -> Answer:
        mission = measure.time or 0.0
        wide = biased_walk(model, mission, audits=not self.weighted)
        if self.weighted:
            return run.sample(Plan([Stratum(wide)], remedy="use the method crude if it can see the event"))
        return run.sample(
            Plan([Stratum(Walk(SurvivorWalker(model), (mission, None), MODEL_ERRORS), audit=wide)])
        )


def biased_walk(system: DemandSystem, mission: float, audits: bool = False) -> Walk:
    """Each kind of rare step is made to happen about once a path or less, however long the mission is."""
    failures = max(float(habits_of(system, mission).failures.sum()), 1.0)
    bias = Bias(failures=1.0, overlap=0.3 / failures, pile_up=0.3 / failures, loss=min(1 / failures, 0.3))
    return Walk(SurvivorWalker(system, audits), (mission, bias), MODEL_ERRORS)
