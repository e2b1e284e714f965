"""Every source of a model with every measure and every method: each cell is right, or is refused by name.

A sampled cell costs a compilation, so only enough of them run to meet each pair of a source, a kind of measure and
a method. With JAXRARE_CROSSING=full they all do.
"""

import itertools
import os

import numpy as np
import pytest
from accuracy import assert_close
from every_source import FAILURE, GENERATOR, MAINTAINED, REPAIR, SOURCES, TIME, Q, model_from
from plain_system import plain_answers

import jaxrare as jr
from jaxrare.measures import MEASURES
from jaxrare.planning.registry import METHODS, applicable

EXACT = plain_answers(np.eye(3)[0], GENERATOR, np.arange(3) == 2, TIME)
del EXACT[jr.Unreliability()]
EXACT |= {
    jr.CycleFailure(): FAILURE / (FAILURE + REPAIR),
    jr.Reward("downtime", "instant", TIME): EXACT[jr.Unavailability(TIME)],
    jr.Reward("downtime", "average", TIME): EXACT[jr.Reward("downtime", time=TIME)] / TIME,
    jr.Reward("downtime"): EXACT[jr.Unavailability()],
    jr.Unserved(TIME): EXACT[jr.Downtime(TIME)],
}


def static_cell(model, measure):
    """What a static structure is asked, and the answer. An Open-PSA file's own mission is a year."""
    if model.name != "repaired.xml":
        if isinstance(measure, jr.Unreliability):
            return jr.Unreliability(), Q**2
        return measure, Q**2 * (TIME if isinstance(measure, jr.Downtime) else 1)
    if measure == jr.FailureFrequency():
        return measure, plain_answers(np.eye(3)[0], GENERATOR, np.arange(3) == 2, 8760)[
            jr.FailureFrequency(8760)
        ]
    return measure, EXACT[jr.Unavailability(TIME) if isinstance(measure, jr.Unreliability) else measure]


def is_offered(model, measure):
    if model.kind == "static" and model.name != "repaired.xml":
        over_mission = (jr.AverageUnavailability, jr.Downtime) if model.name == "pair.xml" else ()
        return isinstance(measure, (jr.Unreliability, *over_mission))
    is_known = not isinstance(measure, jr.Reward) or model.lacks_net or bool(getattr(model, "rewards", ()))
    return isinstance(measure, model.measures) and is_known


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    models = {source: model_from(source, folder) for source in SOURCES + MAINTAINED}
    for model in models.values():
        jr.check(model)
    return models


@pytest.fixture(scope="module")
def cells(models):
    """Those that are not refused, and whether each is run. The maintained are slow, and stand in for no others."""
    usual, maintained = ({source: models[source] for source in own} for own in (SOURCES, MAINTAINED))
    return cells_of(usual) | cells_of(maintained)


def cells_of(models):
    solved, sampled = [], []
    for (source, model), measure in itertools.product(models.items(), EXACT):
        for method in applicable(model, measure) if is_offered(model, measure) else ():
            is_solved = method.may_solve and (model.kind in ("chain", "static") or source in MAINTAINED)
            (solved if is_solved else sampled).append((source, measure, method.name))
    chosen, met = set(solved), set()

    def unmet(cell):
        # An average unavailability is sampled as the downtime is.
        kind = jr.Downtime if isinstance(cell[1], jr.AverageUnavailability) else type(cell[1])
        return set(itertools.combinations((cell[0], kind, cell[2]), 2)) - met

    for cell in solved:
        met |= unmet(cell)
    # Among equals, a form of the measure that has been sampled least goes first.
    counts = dict.fromkeys(EXACT, 0)
    while unmet(best := max(sampled, key=lambda cell: (len(unmet(cell)), -counts[cell[1]]))):
        met |= unmet(best)
        chosen.add(best)
        counts[best[1]] += 1
    return {cell: cell in chosen or os.environ.get("JAXRARE_CROSSING") == "full" for cell in solved + sampled}


def test_every_measure_is_asked_and_every_method_is_run(cells):
    assert set(map(type, EXACT)) == set(MEASURES.values())
    assert {method for (_, _, method), is_run in cells.items() if is_run} == set(METHODS)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("source", SOURCES + MAINTAINED)
def test_a_cell_is_right_or_refused_by_name(source, method, models, cells, subtests):
    model = models[source]
    for measure, exact in EXACT.items():
        is_static = model.kind == "static" and is_offered(model, measure)
        asked, exact = static_cell(model, measure) if is_static else (measure, exact)
        if (source, measure, method) not in cells:
            named = (
                f"method {method} cannot give the {measure.label}"
                if is_offered(model, measure)
                else measure.label
            )
            with pytest.raises(jr.InputError, match=named):
                jr.estimate(model, asked, method)
        elif cells[source, measure, method]:
            with subtests.test(repr(measure)):
                result = jr.estimate(model, asked, method, rel_error=0.03, seed=1, threads=1)
                assert result.converged, result
                assert_close(result, exact)
