"""Uncertain values in a static tree whose BDD fits: each draw of them is solved, thousands at a time."""

import dataclasses
import math

import numpy as np

from jaxrare.explaining.asking import Asker
from jaxrare.explaining.parameters import event_terms
from jaxrare.explaining.percentiles import LEVELS, REPORTED, uncertainty_details
from jaxrare.explaining.unknowns import Unknowns, refusal_notice
from jaxrare.measures import Unreliability
from jaxrare.methods.ledger import Ledger
from jaxrare.methods.method import Answer
from jaxrare.methods.plan import Plan, Stratum, Tally
from jaxrare.methods.progress import CUT_SHORT
from jaxrare.solvers.bdd.building import diagram_of
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.statistics.diagnostics import doubts
from jaxrare.statistics.intervals import Formula
from jaxrare.statistics.moments import Moments
from jaxrare.systems.expressions.evaluation import Evaluator
from jaxrare.watch import tick

# With fewer uncertain values than this, a surrogate is far quicker than draws that cost so many nodes each.
_FEW_UNKNOWNS, _MANY_NODES = 4, 2000
_MOST_ENTRIES, _MOST_KEPT = 2**22, 2**21
_REMEDY = "use the percentiles"


def drawn_answer(
    asker: Asker, unknowns: Unknowns, rougher: float, generator: np.random.Generator
) -> Answer | None:
    """None unless the request is one for this. Each draw counts as a path."""
    (model, measure), method = unknowns.request, asker.method
    if model.kind != "static" or not method.may_solve or not isinstance(measure, Unreliability):
        return None
    if not unknowns.priors.keys() <= event_terms(model).named.keys():
        return None
    moved = set(event_terms(model).users([*unknowns.priors, *unknowns.deviates]))
    sure = tuple(each for each in model.sure_events if each[0] not in moved)
    diagram = diagram_of(model.logic, method.node_limit, sure)  # type: ignore[attr-defined]
    if diagram is None or (unknowns.size < _FEW_UNKNOWNS and diagram.size > _MANY_NODES):
        return None
    goal = dataclasses.replace(
        asker.goal, rel_error=asker.goal.rel_error and min(asker.goal.rel_error * rougher, 0.5)
    )
    ledger = Ledger(Plan([Stratum(None)], Formula(bounds=(0.0, math.inf))), goal)  # type: ignore[arg-type]
    kept, drawn, notices = list[np.ndarray](), 0, []
    try:
        while ledger.open_round():
            while (
                count := min(
                    ledger.round_end - ledger.paths,
                    _MOST_ENTRIES // (len(model.components) + unknowns.size) + 1,
                )
            ) > 0:
                values = _solved(unknowns, diagram, generator.standard_normal((unknowns.size, count)))
                values, drawn = values[np.isfinite(values)], drawn + count
                kept += [values] * (ledger.paths < _MOST_KEPT)
                if len(values):
                    ledger.add(0, Tally(Moments.of(values[None]), len(values), 0))
                if ledger.paths < drawn:
                    notices = [refusal_notice("the draws of its uncertain values", 1 - ledger.paths / drawn)]
                tick(ledger.paths / ledger.round_end)
            ledger.close_round()
    except CUT_SHORT as cause:
        if not ledger.paths:
            raise
        asker.doubt(asker.run.cut_short(cause))
    result, sample = ledger.interval(), np.concatenate(kept)
    # The quantiles a standard deviation of the count to each side.
    spans = (level + np.array([-1, 1]) * math.sqrt(level * (1 - level) / len(sample)) for level in REPORTED)
    errors = [float(np.diff(np.quantile(sample, each.clip(0, 1)))[0]) / 2 for each in spans]
    details = uncertainty_details(unknowns, np.quantile(sample, LEVELS), errors, ledger.paths)
    reason = f"each draw of the uncertain values is solved on a BDD of {diagram.size:,} nodes"
    return Answer.of(
        result.figures,
        paths=ledger.paths,
        steps=ledger.paths,
        reached=result.relative_error <= (goal.rel_error or math.inf),
        notices=(*notices, *doubts(ledger.terms, result, _REMEDY)),
        details=details | {"history": ledger.history, "chosen": "exact", "reason": reason},
    )


def _solved(unknowns: Unknowns, diagram: Diagram, scores: np.ndarray) -> np.ndarray:
    """NaN where an expression is undefined. A probability that is drawn beyond 0 or 1 is taken as that, as in SCRAM."""
    model, measure = unknowns.request
    events, values, time = event_terms(model), unknowns.values(scores), measure.time or 0.0
    places, nodes = events.users(values), events.terms.nodes
    roots = [events.roots[each] for each in places]
    inner = [nodes[each].arguments[0] if nodes[each].operator == "probability" else each for each in roots]
    table = np.append(model.probabilities(measure.time), model.factor(measure.time))[:, None].repeat(
        scores.shape[1], 1
    )
    for place, row in zip(places, Evaluator(events.terms, inner, values)(np, [time], values), strict=True):
        table[place] = row
    q = table[:-1].clip(0, 1)
    return diagram.chances_down(q, 1 - q, q)[0] * table[-1]
