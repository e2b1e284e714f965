"""Curves, rankings and sensitivities of what is solved, against plain solutions of changed models."""

import math
from functools import partial

import numpy as np
import pytest
from accuracy import approx
from explained_systems import elasticity, figures_in, proof_tested, repaired, worn
from random_systems import random_design, random_forest

import jaxrare as jr
from jaxrare import models
from jaxrare.measures import at_time
from jaxrare.systems.components.building import model_of
from jaxrare.systems.components.shifts import with_paces
from jaxrare.systems.components.symmetry import like_classes

MEASURES = [
    jr.Unreliability(0.4),
    jr.Unavailability(0.7),
    jr.FailureFrequency(),
    jr.MTTF(),
    jr.Unavailability(),
    jr.Downtime(1.5),
    jr.FailureFrequency(2),
]
PRISM = """ctmc
const double life; const double rate = 1 / life; const double mending = 0.5; const double T = 10; const int n = 2;
module pair x : [0..n] init 0;
  [] x < n -> (n - x) * rate : (x' = x + 1);
  [] x > 0 -> mending : (x' = x - 1);
endmodule"""


def random_model(seed):
    if seed % 2:
        return model_of(random_forest(seed)[1], "forest")
    top, policy = random_design(seed)
    return jr.system(top, repair=policy)


@pytest.mark.parametrize("seed", range(42))
def test_each_elasticity_is_that_of_one_class_alone(seed):
    model, measure = random_model(seed), MEASURES[seed % len(MEASURES)]
    result = jr.estimate(model, measure, rank=True)
    if not 0 < result.estimate < math.inf:
        assert "ranking" not in result.details
        assert "cannot be had" in result.warnings[-1].message
        return

    def answer(name, pace):
        return jr.estimate(model_of(with_paces(model.description, [name], pace), "changed"), measure).estimate

    exact = {str(name): elasticity(partial(answer, name)) for name in model.description.components}
    rows = result.details["ranking"]
    assert {row["component"]: row["elasticity"] for row in rows} == approx(exact, 1e-5, 1e-6)
    assert abs(rows[0]["elasticity"]) == approx(max(map(abs, exact.values())), 1e-5, 1e-6)
    assert max(row["std_error"] for row in rows) < 1e-5


def test_the_elasticities_of_a_known_system():
    parts = [jr.Component(name, failure=rate) for name, rate in (("a", 1e-3), ("b", 2e-3), ("c", 5e-3))]
    result = jr.estimate(jr.system(jr.series(*parts)), jr.MTTF(), rank=True)
    assert [(row["component"], row["elasticity"]) for row in result.details["ranking"]] == [
        ("c", approx(-5 / 8)),
        ("b", approx(-2 / 8)),
        ("a", approx(-1 / 8)),
    ]


def test_a_fixed_life_has_an_elasticity_though_it_has_no_density():
    parts = jr.Component("battery", failure=jr.Deterministic(10)), jr.Component("grid", failure=1e-9)
    rows = jr.estimate(jr.system(jr.parallel(*parts)), jr.Downtime(20), rank=True).details["ranking"]
    # The downtime is λ (20² − 10²) / 2.
    assert {row["component"]: row["elasticity"] for row in rows} == approx(
        {"grid": 1, "battery": 2 / 3}, 1e-5
    )


def test_only_classes_that_can_change_places_are_alike():
    crew = jr.Repairer(1)
    a, b, c, d, e = (jr.Component(name, failure=1e-3, repair=1, repairer=crew) for name in "abcde")
    top = jr.series(
        jr.parallel(a, b), jr.parallel(c, d), jr.standby(e, jr.Component("f", failure=1e-3, repair=1))
    )
    assert like_classes(jr.system(top).description) == [["a", "b", "c", "d"], ["e"], ["f"]]
    shared = jr.series(jr.parallel(a, b), jr.parallel(b, c), jr.parallel(c, d))
    assert ["b"] in like_classes(jr.system(shared).description)


@pytest.mark.parametrize(
    ("build", "measure"),
    [
        (repaired, jr.Unreliability(100)),
        (repaired, jr.FailureFrequency(100)),
        (repaired, jr.Reward("downtime", "average", 100)),
        (worn, jr.Unavailability(100)),
        (worn, jr.Downtime(100)),
        (proof_tested, jr.AverageUnavailability(1000)),
    ],
)
def test_a_curve_is_the_answer_at_each_time(build, measure):
    times = [measure.time * each for each in (1, 0.01, 0.3)]
    result = jr.estimate(build(), measure, times=times)
    rows = result.details["curve"]
    assert [row["time"] for row in rows] == sorted(times)
    assert (rows[-1]["estimate"], result.time) == (result.estimate, measure.time)
    for row in rows:
        assert row["estimate"] == approx(jr.estimate(build(), at_time(measure, row["time"])).estimate, 1e-9)
        assert row["ci_low"] <= row["estimate"] <= row["ci_high"]


def test_the_curve_of_a_truncated_chain_holds_the_whole_chains():
    model, times = models.tandem2(), [0.1, 1, 10]
    cut, whole = (jr.estimate(model, None, jr.Auto(state_limit=each), times=times) for each in (40, 10**5))
    assert (cut.details["chosen"], whole.details["chosen"]) == ("core", "exact")
    for own, exact in zip(cut.details["curve"], whole.details["curve"], strict=True):
        assert own["ci_low"] <= exact["estimate"] <= own["ci_high"] < 1.01 * own["ci_low"]


def test_every_real_constant_of_a_prism_model_has_a_derivative(tmp_path):
    (path := tmp_path / "pair.sm").write_text(PRISM)
    result = jr.estimate(jr.load(path, life=1000, property="P=? [F<=T x=n]"), sensitivity=True)

    def answer(old, value, factor):
        path.write_text(PRISM.replace(old, f"{old} * {factor!r}"))
        return jr.estimate(jr.load(path, life=1000, property="P=? [F<=T x=n]")).estimate

    exact = {
        name: elasticity(partial(answer, old, 0))
        for name, old in (("rate", "1 / life"), ("mending", "0.5"), ("T", "T = 10"))
    }
    rows = {row["parameter"]: row for row in result.details["sensitivity"]}
    assert {name: row["elasticity"] for name, row in rows.items()} == approx(exact | {"life": -exact["rate"]})
    assert rows["life"]["derivative"] == approx(-exact["rate"] * result.estimate / 1000)


def test_a_test_interval_has_a_derivative():
    @jr.model(measure=jr.Unavailability())
    def loop(interval: float = 100, rate=1e-9, units=2):
        return jr.system(jr.Component("valves", units=units, failure=rate, test=jr.ProofTest(interval)))

    found = figures_in(jr.estimate(loop(), sensitivity=True))
    assert {key[1]: value for key, (value, _) in found.items() if key[0] == "slope"} == approx(
        {"interval": 2, "rate": 2}, 1e-5
    )


def test_bounds_zeros_corners_and_steps_are_told_apart():
    @jr.model(measure=jr.Unreliability(1))
    def odd(share=1.0, extra=0.0, corner=1.0, step=1.0, peak=1.0, idle=3.0):
        if not (share <= 1 and extra >= 0):
            raise ValueError("out of range")
        rate = 1e-9 * share**2 * max(corner, 1) * (1 + (step >= 1)) * (2 - (peak - 1) ** 2) + extra
        return jr.system(jr.Component("unit", failure=rate))

    rows = {row["parameter"]: row for row in jr.estimate(odd(), sensitivity=True).details["sensitivity"]}
    assert rows["share"]["elasticity"] == approx(2)
    assert (rows["extra"]["derivative"], rows["extra"]["elasticity"]) == (approx(1, 0.01), None)
    assert (rows["peak"]["elasticity"], rows["idle"]["elasticity"]) == (approx(0, abs=1e-6), 0)
    assert (rows["corner"]["elasticity"], rows["corner"]["std_error"]) == approx((0.5, 0.5), 1e-4)
    assert rows["corner"]["note"] == "a corner: 0 below, 1 above"
    assert (rows["step"]["derivative"], rows["step"]["note"]) == (None, "the answer has a step at this value")


def test_the_slope_in_a_load_is_taken_over_many_of_its_steps():
    @jr.model(measure=jr.Downtime(2000))
    def grid(peak=400.0):
        unit = jr.Element(jr.Exponential(1 / 950), jr.Exponential(1 / 50), units=4)
        load = jr.Demand(peak * np.linspace(0.5, 1, 2000))
        return jr.DemandSystem([unit] * 4, [11, 23, 37, 53], load, start="steady")

    (row,) = jr.estimate(grid(), sensitivity=True).details["sensitivity"]
    below, above = (jr.estimate(grid(400 * math.exp(each))).estimate for each in (-0.04, 0.04))
    assert row["elasticity"] == approx(math.log(above / below) / 0.08, 0.05)


def test_the_elements_of_a_demand_system_are_ranked():
    def system(small=1.0, large=1.0):
        unit = partial(jr.Element, repair=jr.Exponential(0.1))
        elements = [unit(jr.Exponential(1e-3 * small), units=3), unit(jr.Exponential(2e-3 * large))]
        return jr.DemandSystem(elements, [10, 30], 35, start="steady")

    def answer(name, factor):
        return jr.estimate(system(**{name: factor}), jr.Downtime(100)).estimate

    rows = jr.estimate(system(), jr.Downtime(100), rank=True).details["ranking"]
    assert [(row["component"], row["elasticity"]) for row in rows] == [
        ("element 1", approx(elasticity(partial(answer, "large")), 1e-4)),
        ("element 0", approx(elasticity(partial(answer, "small")), 1e-2)),
    ]
