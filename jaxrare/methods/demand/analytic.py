"""The analytical-statistical method for the failure of a system under a varying demand."""

from dataclasses import dataclass

from jaxrare.engine.walk import Walk
from jaxrare.measures import Measure, Unreliability
from jaxrare.methods.audits import audited, tolerance
from jaxrare.methods.demand.audit import out_of_reach
from jaxrare.methods.demand.load import MODEL_ERRORS
from jaxrare.methods.demand.survivor import Bias, SurvivorWalker
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.plan import Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.methods.sampling import AUDIT_PATHS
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
            plan = Plan([Stratum(wide)], remedy="use the method crude if it can see the event")
        else:
            plan = Plan([Stratum(Walk(SurvivorWalker(model), (mission, None), MODEL_ERRORS), audit=wide)])
        answer = run.sample(plan)
        if not mission:
            return answer
        paths = answer.paths if self.weighted else min(answer.paths, AUDIT_PATHS)
        return audited(
            answer,
            run,
            lambda: out_of_reach(model, mission, run, paths, answer.estimate, tolerance(answer)),
            "use the method auto",
        )


def biased_walk(system: DemandSystem, mission: float, audits: bool = False) -> Walk:
    return Walk(SurvivorWalker(system, audits), (mission, Bias.of(system, mission)), MODEL_ERRORS)
