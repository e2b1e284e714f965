"""Plain simulation of an activity network: the mean of what independent paths, or cycles, earn."""

from dataclasses import dataclass
from typing import Any

from jaxrare.engine.randomness import Draws
from jaxrare.engine.walk import Score, Walk
from jaxrare.measures import Measure
from jaxrare.methods.audits import audited, is_only_functions
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.network.scoring import Scoring, refusal, require_regeneration, sample
from jaxrare.methods.network.surveying import Survey
from jaxrare.methods.run import Run
from jaxrare.systems.network.description import ActivityNetwork
from jaxrare.systems.network.model_errors import possible_error
from jaxrare.systems.questions import horizon

__all__ = ["answer", "refusal"]


@dataclass(frozen=True)
class CrudeWalker:
    """Its data is the horizon."""

    scoring: Scoring

    def start(self, draws: Draws, data: Any) -> Any:
        return self.scoring.start(), self.scoring.nothing() if self.scoring.accumulates else ()

    def step(self, state: Any, draws: Draws, data: Any) -> tuple[Any, Any, Score]:
        net, totals = state
        move = self.scoring.dynamics.step(net, draws, data)
        amounts, ended, error = self.scoring.earned(move)
        if totals:
            amounts = totals = tuple(old + new for old, new in zip(totals, amounts, strict=True))
        return (move.after, totals), ended, Score(amounts, error=possible_error(error))


def answer(method: Method, net: ActivityNetwork, measure: Measure, run: Run) -> Answer:
    scoring = Scoring.of(net, measure)
    walk = Walk(CrudeWalker(scoring), horizon(measure), scoring.errors)
    require_regeneration(scoring, walk, run)
    remedy = 'mark the failures and repairs with role="failure" and role="repair", and use the method auto'
    settings = {} if net.dynamics.has_role("failure") else {"remedy": remedy}
    found = sample(measure, scoring, walk, run, None, True, **settings)
    if scoring.question.failures_score_alike or not is_only_functions(net):
        # All failures score alike, so those that were too rare to be met add less than the interval's width.
        return found
    return audited(found, run, lambda: Survey(scoring, measure, run).missed_by_crude(found), remedy)
