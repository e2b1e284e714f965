"""Plain simulation of a chain: the mean of what independent paths, or cycles, earn."""

import numpy as np

from jaxrare.measures import Measure
from jaxrare.methods.chain.audit import at_narrowest, attempts, audited_chain
from jaxrare.methods.chain.cut_importance import FailurePaths
from jaxrare.methods.chain.cycles import sample_cycles
from jaxrare.methods.chain.missions import sample_missions
from jaxrare.methods.chain.moving import Mover
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.run import Run
from jaxrare.systems.markov import MarkovChain
from jaxrare.systems.questions import Question, cycle_refusal, horizon

_REMEDY = "use the method auto"

refusal = cycle_refusal


def answer(method: Method, chain: MarkovChain, measure: Measure, run: Run) -> Answer:
    question = Question.of(measure)
    if question.by_cycles:
        found = sample_cycles(Mover(chain), None, measure, run, shared=True, audited=False, remedy=_REMEDY)
    else:
        found = sample_missions(Mover(chain), None, measure, run, audited=False, remedy=_REMEDY)
    if question.failures_score_alike:
        # All failures score alike, so those that were too rare to be met add less than the interval's width.
        return found

    def meetings(paths: FailurePaths) -> np.ndarray:
        return at_narrowest(paths, 0.0, attempts(paths, found, horizon(measure)))

    return audited_chain(found, chain, measure, run, meetings, _REMEDY)
