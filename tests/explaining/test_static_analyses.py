"""The analyses of static structures, against trying every state and against changed files."""

import math
from functools import partial

import numpy as np
import pytest
from accuracy import approx
from explained_systems import elasticity
from hypothesis import given
from open_psa_text import define, element, events, refer, tree
from static_structures import all_states, chances_of, trees

import jaxrare as jr
from jaxrare import models

NOW = "<system-mission-time/>"
NAMES = ("a", "b", "c", "d", "rate", "period")


@pytest.fixture
def load(tmp_path):
    def load(a=1.0, b=1.0, c=1.0, d=1.0, rate=1.0, period=1.0):
        def own(factor):
            return element("mul", refer("rate", tag="parameter"), factor)

        formula = element("or", element("and", refer("a", "b")), element("and", refer("a", "c", "d")))
        given = events(
            a=element("exponential", own(a), NOW),
            b=element("periodic-test", own(3 * b), refer("period", tag="parameter"), 100, NOW),
            c=element("Weibull", 4000 / c, 2, 0, NOW),
            d=0.3 * d,
        )
        named = define("parameter", "rate", 1e-4 * rate), define("parameter", "period", 350 * period)
        (path := tmp_path / "tree.xml").write_text(element("opsa-mef", tree(formula, given, *named)))
        return jr.load(path)

    return load


@pytest.mark.parametrize(
    "measure", [jr.Unreliability(1000), jr.AverageUnavailability(1000), jr.FailureFrequency(1000)]
)
def test_elasticities_are_in_the_rates_and_in_the_named_parameters(load, measure):
    def answer(name, factor):
        return jr.estimate(load(**{name: factor}), measure).estimate

    details = jr.estimate(load(), measure, rank=True, sensitivity=True).details
    found = {row["component"]: row["elasticity"] for row in details["ranking"]}
    found |= {row["parameter"]: row["elasticity"] for row in details["sensitivity"]}
    assert found == approx({name: elasticity(partial(answer, name)) for name in NAMES}, 1e-5)


@pytest.mark.parametrize("measure", [jr.Unreliability(1000), jr.Downtime(1000), jr.FailureFrequency(1000)])
def test_a_cut_sets_share_is_its_own_measure_over_the_whole(load, measure):
    result = jr.estimate(load(), measure, causes=True)
    alone = [jr.estimate(load(**{name: 0}), measure).estimate / result.estimate for name in "db"]
    rows = result.details["causes"]
    assert [(sorted(row["events"]), row["share"], row["ordered"]) for row in rows] == [
        (["a", "b"], approx(alone[0]), False),
        (["a", "c", "d"], approx(alone[1]), False),
    ]


@given(trees())
def test_shares_agree_with_trying_every_state(case):
    model, down = case
    states = all_states(len(model.components))
    chances = chances_of(states, model.probabilities()) * down
    result = jr.estimate(model, causes=True, rank=True)
    assert ("causes" in result.details) or not (chances.sum() and model.logic.monotone)
    for row in result.details.get("causes", ()):
        members = np.isin(model.components, row["events"])
        assert down[(states == members).all(axis=1)].all()
        assert row["share"] == approx(chances[states[:, members].all(axis=1)].sum() / chances.sum(), 1e-9)
    for row in result.details.get("ranking", ()):
        assert row["elasticity"] == (row["fussell_vesely"] or 0)


def test_a_networks_cuts_and_its_parameter():
    result = jr.estimate(models.bridge(1e-4), causes=True, sensitivity=True)
    assert [len(row["events"]) for row in result.details["causes"]] == [2, 2, 3, 3]
    assert math.fsum(row["share"] for row in result.details["causes"]) == approx(1, 1e-6)
    assert result.details["sensitivity"][0]["elasticity"] == approx(2 + 1e-4, 1e-6)
