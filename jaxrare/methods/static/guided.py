"""Importance sampling guided by the likeliest cuts, whose relative error stays bounded as failures get rarer.

A path draws from a mixture, and is weighted by the whole of it:
- a listed cut, chosen in proportion to its probability, with all else left to chance (Karp and Luby);
- distributions fitted to the families of further cuts that pilot runs meet;
- a ladder of distributions from the model's own to fair coins, under which every state has a fixed least chance.

A state that contains a listed cut weighs at most the cuts' summed probability over their share.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxrare.errors import Notice
from jaxrare.measures import Measure, Unreliability
from jaxrare.methods.method import Answer, Method, option
from jaxrare.methods.plan import Observer, Plan, Stratum
from jaxrare.methods.run import Run
from jaxrare.methods.static.cut_list import CutList, membership
from jaxrare.methods.static.distributions import ladder, temperatures, uncertain
from jaxrare.methods.static.logic import SEARCH_LIMIT, cheapest_cuts, cuts_that_matter, failure_costs
from jaxrare.methods.static.missions import Instants, guided_plan, sample_mission
from jaxrare.methods.static.reduction import reduced
from jaxrare.methods.static.survey import LADDER_SHARE, surveyed
from jaxrare.printing import as_decimal
from jaxrare.systems.logic.circuit import Circuit
from jaxrare.systems.questions import horizon, scale
from jaxrare.systems.static.structure import Logic, StaticStructure

_SURE_MEETINGS = 3
# Each kind of spell in which components peak together gets a short search, and takes this many of `cut_limit`.
_SPELL_CUTS, _SPELL_SEARCH = 32, 4096
_REMEDY = "raise the options cut_limit and search_limit of the method guided"


@dataclass(frozen=True)
class Guided(Method):
    """Samples around the `cut_limit` likeliest cuts, found in a search of about `search_limit` steps."""

    name = "guided"
    kinds = ("static",)
    cut_limit: int = option(2048, 1, 2**17, whole=True)
    search_limit: int = option(SEARCH_LIMIT, 1, whole=True)

    def run(self, model: StaticStructure, measure: Measure, run: Run) -> Answer:
        if not isinstance(measure, Unreliability):
            return self._over_mission(model, measure, run)
        logic, q = model.logic, model.probabilities(measure.time)
        if isinstance(logic, Circuit):
            logic, q = reduced(logic, q)
        return self.at_instant(logic, q, run)

    def at_instant(self, logic: Logic, q: np.ndarray, run: Run, observer: Observer | None = None) -> Answer:
        found = cuts_that_matter(logic, failure_costs(q), self.cut_limit, self.search_limit)
        if found.floor == math.inf and not (found.cuts and uncertain(q).any()):
            return Answer.solved(float(bool(found.cuts)), 0.0, listed_cuts=len(found.cuts))
        survey = surveyed(logic, q, found, self.cut_limit, run)
        plan = Plan(
            [Stratum(survey.walk)],
            remedy=_REMEDY,
            describe=lambda moments: {
                "unlisted_hits": int(moments[0].hits[1]),
                "unlisted_probability": float(moments[0].mean[1]),
            },
            observer=observer,
        )
        answer = run.sample(plan).with_details(
            listed_cuts=len(survey.listed), complete_above=math.exp(-found.floor)
        )
        return replace(answer, notices=answer.notices + _unlisted_doubts(answer, found, q))

    def _over_mission(self, model: StaticStructure, measure: Measure, run: Run) -> Answer:
        """Cuts are listed for the mean probabilities, and for the spells in which components peak together."""
        if measure.time == 0:
            return Answer.solved(0.0, 0.0)
        logic, instants = model.logic, Instants.of(model, measure)
        q = instants.mean()
        found = cheapest_cuts(logic, failure_costs(q), self.cut_limit, self.search_limit)
        if found.floor == math.inf and not (found.cuts and uncertain(q).any()):
            is_down = bool(found.cuts) and instants.failing is None
            return Answer.solved(
                is_down * horizon(measure) * scale(measure), 0.0, listed_cuts=len(found.cuts)
            )
        survey = surveyed(logic, q, found, self.cut_limit, run)
        spells = [] if found.floor == math.inf else instants.joint_peaks()
        searched, limits = self.cut_limit // _SPELL_CUTS, (_SPELL_CUTS, _SPELL_SEARCH)
        more = [
            cheapest_cuts(logic, failure_costs(each.clip(max=1 - 1e-9)), *limits).cuts
            for each in spells[:searched]
        ]
        cuts = np.unique(np.vstack([survey.listed, *(membership(each, len(q)) for each in more)]), axis=0)
        tables, mixture = survey.walk.data
        answer = sample_mission(
            guided_plan(instants, tables, measure, mixture, cuts, _REMEDY), model, measure, run
        )
        doubts = _unlisted_doubts(answer, found, q, instants.measure_per_probability(measure))
        if spells[searched:] and not doubts:
            message = (
                f"Components are likely to be down together in {len(spells):,} kinds of spell, such as shared "
                f"tests, and only {searched} were searched for cuts. Do not trust the interval; {_REMEDY}."
            )
            doubts = (Notice("starved", message),)
        answer = answer.with_details(listed_cuts=len(cuts), complete_above=math.exp(-found.floor))
        return answer.with_notices(doubts)


def _unlisted_doubts(answer: Answer, found: CutList, q: np.ndarray, unit: float = 1.0) -> tuple[Notice, ...]:
    """Warn where one cut that the search left out could matter, and the run could have missed it."""
    figures = answer.figures
    if not (answer.paths and figures.estimate > 0 and figures.high > figures.low):
        return ()
    log_material = figures.log_of((figures.high - figures.low) / 2 / unit)
    # The chance that a rung draws exactly a given cut whose probability is material.
    rungs = np.where(uncertain(q), ladder(q), 0)
    chances = np.exp(temperatures(q) * log_material + np.log1p(-np.minimum(rungs, 0.5)).sum(axis=1))
    if -found.floor <= log_material or answer.paths * LADDER_SHARE * chances.mean() >= _SURE_MEETINGS:
        return ()
    message = (
        f"The search for cuts ended early. Cuts of probability up to {as_decimal(-found.floor, 2)} may be missing, "
        f"and the run was unlikely to meet them. Do not trust the interval; {_REMEDY}."
    )
    return (Notice("starved", message),)
