"""The likeliest minimal cut sets, and their shares of the answer."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxrare.explaining.study import Study
from jaxrare.measures import FailureFrequency
from jaxrare.methods.findings import MOST_CAUSES, Cause, Figure
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.curves import ACCURACY, DOWN_ROW, integral_to
from jaxrare.solvers.event_curves import event_parts
from jaxrare.solvers.joining import Parts, accumulated
from jaxrare.systems.description import Unnamed
from jaxrare.systems.questions import scale

Cut = tuple[int, ...]

# Cut sets are searched for by their probabilities at one time or in the mean, and more are weighed than are kept.
_WEIGHED = 3 * MOST_CAUSES
# A share that is fewer standard errors than this from 0 may have come first by luck.
_RESOLVED = 3.0


def fill_causes(rows: list[dict[str, Any]], study: Study) -> None:
    causes = _of_structure(study) if study.model.kind == "static" else study.on_paths.causes or []
    rows += (
        {"events": list(events), "share": share.value, "std_error": share.std_error, "ordered": ordered}
        for events, share, ordered in causes
    )
    if causes and causes[0].share.value < _RESOLVED * causes[0].share.std_error:
        study.asker.tell(
            "the failures are spread over so many cut sets that those listed are only examples. Rank the components."
        )


def _of_structure(study: Study) -> list[Cause]:
    """A share is the part of the answer in which all of the cut set's events hold. Such parts may overlap."""
    from jaxrare.methods.static.logic import cheapest_cuts, failure_costs

    model, static = study.model, study.static
    q = model.probabilities(study.measure.time) if static.is_instant else _mean_chances(study)
    costs = failure_costs(q)
    found = cheapest_cuts(model.logic, costs, _WEIGHED)
    named = (
        tuple(each for each in cut if not isinstance(model.components[each], Unnamed)) for cut in found.cuts
    )
    cuts = list(dict.fromkeys(named))
    shares = (
        (_at_instant(study, cuts, q) if static.is_instant else _over_mission(study, cuts)) if cuts else []
    )
    if found.cuts and found.floor < costs[list(found.cuts[:MOST_CAUSES][-1])].sum() - 0.01:
        study.asker.tell(
            f"the search ended early, so cut sets of probability up to {math.exp(-found.floor):.2g} may be missing."
        )
    causes = [
        Cause(tuple(str(model.components[each]) for each in cut), share, ordered=False)
        for cut, share in zip(cuts, shares, strict=False)
    ]
    return sorted(causes, key=lambda each: -float(f"{each.share.value:.10e}"))[:MOST_CAUSES]


def _at_instant(study: Study, cuts: Sequence[Cut], q: np.ndarray) -> list[Figure]:
    diagram, figures, model = study.static.diagram, study.answer.figures, study.model
    is_whole = model.logic.monotone and not any(isinstance(each, Unnamed) for each in model.components)
    if not is_whole and diagram is None:
        return study.static.given_failure(partial(_holds, cuts))
    if diagram:
        log_total, error = diagram.log_chance_down(q, 1 - q), ACCURACY
    else:
        log_total = figures.log_of(figures.estimate / model.factor(study.measure.time))
        error = figures.std_error / figures.estimate
    shares = []
    for cut in map(list, cuts):
        given = (
            1.0
            if is_whole or not diagram
            else diagram.unreliability(np.where(np.isin(range(len(q)), cut), 1.0, q))
        )
        shares.append(given * math.exp(np.log(q[cut]).sum() - log_total))
    return [Figure(each, each * error) for each in shares]


def _holds(cuts: Sequence[Cut], failed: np.ndarray) -> np.ndarray:
    return np.stack([failed[:, list(cut)].all(axis=1) for cut in cuts], axis=1)


def _mean_chances(study: Study) -> np.ndarray:
    parts, time = event_parts(study.model, False), study.measure.time or 0.0
    means = [integral_to(each, DOWN_ROW, time)[0] / time for each in parts.curves]
    return np.array(means)[parts.sources].clip(max=1.0)


def _over_mission(study: Study, cuts: Sequence[Cut]) -> list[Figure]:
    counts, time = isinstance(study.measure, FailureFrequency), study.measure.time or 0.0
    parts, answer = event_parts(study.model, counts), study.answer
    total = answer.estimate / scale(study.measure)

    def alone(cut: Cut) -> tuple[float, float]:
        own = Parts([parts.curves[parts.sources[each]] for each in cut], np.arange(len(cut)))
        return accumulated(Diagram.parallel(len(cut)), own, counts, time) if cut else (time, 0.0)

    def with_the_rest(cut: Cut) -> tuple[float, float]:
        def both(down: np.ndarray, up: np.ndarray, failing: np.ndarray) -> np.ndarray:
            is_in = np.isin(range(len(down)), cut)[:, None]
            given = diagram.chances_down(np.where(is_in, 1.0, down), np.where(is_in, 0.0, up), failing)
            return given * down[list(cut)].prod(axis=0)

        diagram = study.static.mission_diagram()
        return integral_to(parts.joined(both, diagram.relative_error), DOWN_ROW, time)

    found = map(alone if study.model.logic.monotone else with_the_rest, cuts)
    return [
        Figure(own / total, (error + own * answer.std_error / answer.estimate) / total)
        for own, error in found
    ]
