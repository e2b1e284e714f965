"""Demand systems in which an easy way to fall short hides others that matter as much."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from accuracy import assert_close, warning_codes
from demand_systems import deviation, run
from hypothesis import given, settings
from hypothesis import strategies as st
from random_demand import Classes, random_classes
from scipy.stats import binom

import jaxrare as jr
from jaxrare.methods.demand.cut_search import cut_sets_at

PAIR, SEVEN = (2, 2, 1), (7, 7, 1)


def unit(failure, repair=1, units=1):
    return jr.Element(jr.Exponential(failure), jr.Exponential(repair), units=units)


@settings(max_examples=10)
@given(st.lists(st.frozensets(st.integers(0, 11), min_size=1, max_size=6), min_size=1, max_size=5))
def test_the_search_finds_just_the_minimal_cut_sets(sets):
    members = np.array([[each in chosen for each in range(12)] for chosen in (sets * 5)[:5]])
    system = jr.DemandSystem(
        [unit(1, units=12)], lambda working: 1.0 * (working & members).any(axis=1).all(), 1
    )
    with jax.enable_x64():
        found = cut_sets_at(system, np.ones(1))
    minimal = {each for each in sets if not any(other < each for other in sets)}
    assert {frozenset(np.flatnonzero(row).tolist()) for row in found.members} == minimal


def test_thousands_of_elements_are_searched_in_blocks(float64):
    system = jr.DemandSystem([unit(1), unit(1, units=2047)], [500, 1], 2047 + 500 - 99.5)
    sizes = cut_sets_at(system, system.demand.levels[0]).members.sum(axis=1)
    assert set(sizes) <= {2, 100} and 100 in sizes


@pytest.mark.parametrize(
    ("rows", "mission", "additive"),
    [
        pytest.param([PAIR, SEVEN, SEVEN], 1000, False, id="deep"),
        pytest.param([(1, 1, 1), (5, 5, 1), (5, 5, 1)], 10, False, id="short"),
        pytest.param([PAIR, (20, 8, 1)], 1000, False, id="voting"),
        pytest.param([PAIR, (4, 4, 100)], 100, False, id="quick"),
        pytest.param([PAIR, (3, 3, 0.01)], 3000, False, id="slow"),
        pytest.param([(1, 1, 1), (12, 6, 1)], 1000, True, id="capacities"),
    ],
)
def test_auto_heads_for_every_mode(rows, mission, additive):
    classes = Classes(rows, mission, 1e-9, additive)
    result = run(classes.system, mission, "auto", 30_000)
    assert_close(result, classes.unreliability())
    assert result.converged and deviation(result) < 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_and_so_in_random_systems(seed):
    classes = random_classes(seed)
    result = jr.estimate(
        classes.system, jr.Unreliability(classes.mission), rel_error=0.035, seed=1, threads=1
    )
    assert_close(result, classes.unreliability())
    assert result.converged


def test_banks_that_share_an_element_each_get_a_mode():
    def performance(working):
        return 1.0 * (working[0] & (working[1] | working[2:].reshape(4, 6).any(axis=1).all()))

    shared, rate, mission = 1e-2, 1e-2, 50
    exact = 4 * 7 * (mission - 2.6) * (shared / (1 + shared)) * (rate / (1 + rate)) ** 6
    system = jr.DemandSystem([unit(exact / mission), unit(shared), unit(rate, units=24)], performance, 1)
    assert_close(run(system, mission, "auto", 30_000), 2 * exact, 0.01 * exact)


def test_outages_that_must_outlast_a_battery_are_made_to():
    rate, lasting, mission = 1e-3, 10, 100
    drained = 2 * (mission - lasting - 1) * (rate / (1 + rate)) ** 2 * math.exp(-2 * lasting)
    system = jr.DemandSystem(
        [unit(drained / mission, 1e-3), unit(rate, units=2)],
        lambda working: jnp.where(working[0], 1.0 + 2 * working[1:].any(), 0.0),
        2,
        storage=jr.Storage(power=1, energy=lasting),
    )
    result = run(system, mission, "auto", 300_000)
    assert_close(result, 2 * drained, 0.005 * drained)
    assert result.converged and deviation(result) < 6


def test_lookback_heads_for_every_mode():
    classes = Classes([PAIR, SEVEN, SEVEN, SEVEN], 1000, 1e-9, start="steady")
    exact = binom.sf(classes.fatal - 1, classes.units, classes.failures / (1 + classes.failures)).sum()
    result = jr.estimate(classes.system, jr.AverageUnavailability(1000), paths=20_000, seed=1)
    assert_close(result, exact)
    assert result.converged and deviation(result) < 2


@pytest.mark.parametrize("weighted", [True, False])
def test_the_analytic_method_warns_of_modes_beyond_its_reach(weighted):
    system = Classes([(1, 1, 1), (6, 6, 1)], 10, 1e-12).system
    assert "starved" in warning_codes(run(system, 10, jr.Analytic(weighted=weighted), 4096))


def test_but_not_of_those_that_are_too_light_to_matter():
    def performance(working):
        return 1.0 * (working[0] & working[1:].any())

    system = jr.DemandSystem([unit(1e-9), unit(1e-3, units=6)], performance, 1)
    result = run(system, 10, jr.Analytic(weighted=True), 4096)
    assert_close(result, 1e-8, 1e-14)
    assert result.converged and result.details["audit"].startswith("2 minimal cut sets")


def test_more_sets_than_there_are_modes_for_are_warned_of(monkeypatch):
    monkeypatch.setattr("jaxrare.methods.demand.failure_modes._MOST_ALLOWED", 2)
    system = Classes([SEVEN] * 8, 1000, 1e-9).system
    assert "starved" in warning_codes(run(system, 1000, "auto", 4096))
