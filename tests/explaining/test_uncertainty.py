"""Means and percentiles over uncertain parameters, against formulas and quadrature."""

import json
import math
from functools import partial

import numpy as np
import pytest
from accuracy import approx, assert_close, warning_codes
from open_psa_text import define, element, loaded_tree, refer
from scipy import stats

import jaxrare as jr
from jaxrare.cli.main import main
from jaxrare.methods.method import Answer

SIGMA = math.log(3) / stats.norm.ppf(0.95)
PRIORS = {
    "lognormal(1e-9, 3)": stats.lognorm(SIGMA, scale=1e-9),
    "uniform(1e-9, 5e-9)": stats.uniform(1e-9, 4e-9),
    "normal(1e-8, 1e-9)": stats.norm(1e-8, 1e-9),
    "gamma(2.5, 1e-9)": stats.gamma(2.5, scale=1e-9),
    "beta(2, 1e9)": stats.beta(2, 1e9),
}


@jr.model(measure=jr.Unreliability(1))
def trio(rate=1e-9, other=1e-9, idle=1.0):
    return jr.system(
        jr.parallel(jr.Component("pair", units=2, failure=rate), jr.Component("one", failure=other))
    )


def assert_percentiles(result, exact):
    spread = result.details["uncertainty"]
    for key, value in spread["percentiles"].items():
        assert abs(value - exact(int(key) / 100)) <= 4 * spread["std_errors"][key] + 1e-7 * value
        assert spread["std_errors"][key] < 0.03 * value


@pytest.mark.parametrize("text", PRIORS)
def test_each_distribution(text):
    prior, result = PRIORS[text], jr.estimate(trio(), uncertain={"rate": text}, seed=1)
    assert result.converged
    assert_close(result, 1e-9 * (prior.var() + prior.mean() ** 2), 1e-6 * result.estimate)
    assert_percentiles(result, lambda level: 1e-9 * prior.ppf(level) ** 2)


def test_a_mean_that_comes_from_far_in_the_tails():
    wide, sigma = "lognormal(1e-12, 20)", math.log(20) / stats.norm.ppf(0.95) * math.sqrt(5)
    result = jr.estimate(trio(), uncertain={"rate": wide, "one": wide}, seed=1)
    exact = stats.lognorm(sigma, scale=1e-36)
    assert exact.mean() > 3 * exact.ppf(0.95)
    assert_close(result, exact.mean(), 1e-4 * exact.mean())
    assert_percentiles(result, exact.ppf)


def test_an_infinite_mean_is_warned_of():
    unit = jr.system(jr.Component("unit", failure=1.0))
    result = jr.estimate(unit, jr.MTTF(), uncertain={"unit": "gamma(0.5, 1)"}, seed=1)
    assert "heavy-tail" in warning_codes(result)


def test_values_that_the_model_refuses_are_left_out_and_told_of():
    result = jr.estimate(trio(), uncertain={"other": "normal(1e-9, 5e-10)"}, seed=1)
    assert_close(result, 1e-18 * stats.truncnorm(-2, np.inf, 1e-9, 5e-10).mean(), 1e-4 * result.estimate)
    assert "0.023 of the values of other" in result.warnings[0].message
    with pytest.raises(jr.InputError, match="refuses 16%"):
        jr.estimate(trio(), uncertain={"other": "normal(1e-9, 1e-9)"})


def test_noise_does_not_pass_for_spread():
    class Noisy(jr.Auto):
        def run(self, model, measure, run):
            error = run.goal.rel_error / 2
            value = 1e-6 * (1 + error * chance.standard_normal())
            return Answer(value, 1e-6 * error, value * (1 - 2 * error), value * (1 + 2 * error), paths=1)

    chance = np.random.default_rng(1)
    result = jr.estimate(trio(), None, Noisy(), uncertain={"idle": "uniform(0, 1)"}, rel_error=0.05, seed=1)
    low, _, high = result.details["uncertainty"]["percentiles"].values()
    # The runs' own percentiles are a fifth apart. These must be within the error that was asked for.
    assert high / low < 1.05
    assert_percentiles(result, lambda level: 1e-6)


def test_a_rate_of_a_dynamic_tree_agrees_with_quadrature(tmp_path, capsys):
    (path := tmp_path / "tree.dft").write_text("param x; toplevel T; T pand A B; A lambda=x; B lambda=0.002;")

    def down(rate, time):
        return -math.expm1(-0.002 * time) + 0.002 / (rate + 0.002) * math.expm1(-(rate + 0.002) * time)

    flags = ["--uncertain", "x=lognormal(1e-3, 10)", "--time", "30,300", "--seed", "1", "--json", "--rank"]
    assert main(["run", str(path), *flags]) == 0
    details, prior = (
        json.loads(capsys.readouterr().out)["details"],
        stats.lognorm(math.log(10) / 1.6448536, scale=1e-3),
    )
    for row in details["curve"]:
        exact = prior.expect(lambda rate: down(rate, row["time"]), ub=10)  # noqa: B023
        assert abs(row["estimate"] - exact) <= 4 * row["std_error"] + 1e-6 * exact < 0.1 * exact
    assert details["uncertainty"]["percentiles"]["95"] == approx(down(1e-2, 300), 0.01)
    assert len(details["ranking"]) == 2


@pytest.fixture
def load(tmp_path):
    return partial(loaded_tree, tmp_path)


def test_a_files_parameter_is_drawn_once_for_all_its_events(load):
    shared = define("parameter", "q", element("lognormal-deviate", 1e-4, 3, 0.95))
    own = refer("q", tag="parameter")
    model = load(element("and", refer("a", "b")), shared, a=own, b=own)
    exact = stats.lognorm(2 * SIGMA, scale=(1e-4 * math.exp(-(SIGMA**2) / 2)) ** 2)
    for method in ("auto", jr.Auto(node_limit=1)):
        result = jr.estimate(model, None, method, uncertain="file", seed=1)
        assert_close(result, exact.mean())
        assert_percentiles(result, exact.ppf)
        assert list(result.details["uncertainty"]["parameters"]) == ["q"]


@pytest.mark.parametrize(
    "deviate",
    [
        element("uniform-deviate", 0.1, 0.3),
        element("normal-deviate", 0.2, 0.01),
        element("lognormal-deviate", -5, 0.5),
        element("gamma-deviate", 3, 0.001),
        element("beta-deviate", 2, 30),
        element("histogram", 0, element("bin", 0.1, 3), element("bin", 0.2, 0), element("bin", 0.5, 1)),
        element("uniform-deviate", 0, element("uniform-deviate", 0.2, 0.4)),
    ],
)
def test_each_of_a_files_deviates_has_its_mean(load, deviate):
    model = load(element("and", refer("a", "b")), a=deviate, b=1e-3)
    result = jr.estimate(model, uncertain="file", seed=1)
    assert result.paths > 1000
    assert_close(result, jr.estimate(model).estimate)
