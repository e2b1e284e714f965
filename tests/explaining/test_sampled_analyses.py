"""Curves, elasticities and shares from paths, against exact values."""

import pytest
from accuracy import approx
from explained_systems import CASES, errors_in, figures_in

import jaxrare as jr
from jaxrare.systems.components.shifts import shift_between

# The lifetimes of worn units are run without bias, and so have scores that are some times noisier.
NOISIER = {"worn mttf": 2.0, "steep and busy": 1.5}


@pytest.mark.parametrize("title", CASES)
def test_every_figure_is_right_and_the_largest_elasticity_is_sharp(title):
    case = CASES[title]
    result = case.run(rel_error=0.02, seed=1)
    errors = errors_in(result, case.exact())
    assert result.converged
    assert max(map(abs, errors.values())) < 4, errors
    for row in result.details.get("ranking", ())[:1]:
        assert row["std_error"] < 0.1 * NOISIER.get(title, 1) * abs(row["elasticity"])
    assert all(row["by"] == "likelihood" for row in result.details.get("sensitivity", ()))
    for row in result.details.get("curve", ()):
        assert row["std_error"] <= 0.1 * row["estimate"]


def test_a_long_missions_curve_takes_no_further_run(monkeypatch):
    monkeypatch.delattr("jaxrare.explaining.asking.Asker.ask")
    case = CASES["long mission"]
    errors = errors_in(case.run(rel_error=0.02, seed=2), case.exact())
    assert max(abs(error) for key, error in errors.items() if key[0] == "time") < 4


def test_threads_change_no_figure():
    one, two = (figures_in(CASES["short mission"].run(paths=9000, seed=2, threads=each)) for each in (1, 2))
    assert one.keys() == two.keys()
    assert [*one.values()] == [approx(each, 1e-9) for each in two.values()]


def test_causes_are_in_order_and_name_what_brought_others_down(tmp_path):
    (path := tmp_path / "tree.dft").write_text(
        """toplevel T; T or P G; P pand B A; G and C D; F fdep power C D;
        A lambda=2e-4; B lambda=1e-4; C lambda=1e-4; D lambda=3e-4; power lambda=2e-8;"""
    )
    result = jr.estimate(jr.load(path), jr.Unreliability(1), causes=True, seed=1)
    rows = result.details["causes"]
    assert result.paths == 0
    assert [sorted(rows[0]["events"]), rows[1]["events"], rows[2]["events"]] == [
        ["C", "D"],
        ["power"],
        ["B", "A"],
    ]
    for row, exact in zip(rows, [3 / 6, 2 / 6, 1 / 6], strict=True):
        assert abs(row["share"] - exact) < 4 * row["std_error"] < 0.1 * exact + 0.02


def test_a_common_cause_is_a_cut_set_alone():
    rows = CASES["proof tests"].run(paths=20_000, seed=1).details["causes"]
    assert [sorted(row["events"]) for row in rows] == [
        ["the common cause of l"],
        ["spare", "switch"],
        ["l", "r"],
    ]


@jr.model(measure=jr.Unavailability())
def pair(rate=1e-3, hours=5.0, shape=1.5):
    life = jr.Weibull(shape, 1 / rate)
    return jr.system(
        jr.Component("pair", units=2, failure=life, repair=jr.Deterministic(hours)), repair="shared"
    )


def test_a_fixed_time_and_the_shape_of_a_life_are_differenced():
    rows = {
        row["parameter"]: row for row in jr.estimate(pair(), sensitivity=True, seed=1).details["sensitivity"]
    }
    # The unavailability is 2 r² / (1 + 2 r + 2 r²), where r is the repair over the mean life.
    ratio = 5e-3 / 0.902745
    depth = 2 - (2 * ratio + 4 * ratio**2) / (1 + 2 * ratio + 2 * ratio**2)
    for name, by, exact in (
        ("rate", "likelihood", depth),
        ("hours", "differences", depth),
        ("shape", "differences", 0.121177 * depth),
    ):
        assert rows[name]["by"] == by
        assert abs(rows[name]["elasticity"] - exact) < 4 * rows[name]["std_error"] < 0.2


@pytest.mark.parametrize(("name", "is_followed"), [("rate", True), ("hours", False), ("shape", False)])
def test_which_parameters_a_likelihood_follows(name, is_followed):
    own, lower, upper = (pair(**{name: pair().parameters[name] * each}).description for each in (1, 0.9, 1.1))
    assert (shift_between(own, lower, upper, 0.2) is not None) == is_followed
