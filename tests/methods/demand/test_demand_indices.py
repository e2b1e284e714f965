"""The samplers of the downtime, the unserved demand and the failure frequency."""

import math
from functools import cache

import jax
import numpy as np
import pytest
from accuracy import approx, assert_close
from demand_systems import deviation
from gridded_storage import gridded
from plain_demand import exponential, simulated

import jaxrare as jr

LEVELS = [4, 3, 3, 5, 7, 8, 8, 6, 7, 9, 8, 5] * 3
AMOUNTS, FREQUENCY = (jr.Downtime(), jr.Unserved()), jr.FailureFrequency()
# Power, energy, efficiency, charging power, and charge at the start.
STORES = {
    "usual": (2, 4, 0.5, 2, 1),
    "brief": (6, 3, 1, 6, 1),
    "lasting": (3, 16, 1, 3, 1),
    "slow to fill": (3, 6, 0.5, 1, 0),
    "never filled": (4, 8, 0, 4, 0.5),
}


def classes_of(life):
    return [(3, 2, life, 3), (2, 3, 2 * life, 6)]


def fleet(life, store, start="steady"):
    """All with a store and the same start share their kernels."""
    classes = classes_of(life)
    elements = [
        jr.Element(jr.Exponential(1 / up), jr.Exponential(1 / down), units=units)
        for units, _, up, down in classes
    ]
    storage = store and jr.Storage(*STORES[store])
    return jr.DemandSystem(
        elements, [each[1] for each in classes], jr.Demand(LEVELS), start=start, storage=storage
    )


@cache
def exact(life, store, start="steady", stops=False):
    """Extrapolated to a tick of zero."""
    fields = STORES.get(store, (0, 0, 1, 0, 0))
    coarse, fine = (
        gridded(
            classes_of(life),
            LEVELS,
            fields,
            tick=tick,
            cell=tick * (fields[2] or 1),
            start=start,
            stops=stops,
        )
        for tick in (1 / 8, 1 / 16)
    )
    return {label: 2 * fine[label] - coarse[label] for label in fine}


def sample(system, measure, method="auto", **more):
    goal = {} if "paths" in more else {"rel_error": 0.035, "seconds": math.inf}
    return jr.estimate(system, measure, method, seed=1, threads=1, **goal, **more)


def assert_efficient(result, expected, most_deviation):
    assert_close(result, expected)
    assert deviation(result) < most_deviation
    assert result.converged, result


def most_deviation(store, measure):
    """A store that hardly recharges is also drained by separate outages, which no one window holds."""
    return (7 if measure == FREQUENCY else 5) * (1.7 if store in ("slow to fill", "never filled") else 1)


@pytest.mark.parametrize("life", [40, 1e6])
@pytest.mark.parametrize("store", STORES)
def test_hours_and_energy_with_storage_cost_little_at_any_rarity(store, life):
    system = fleet(life, store)
    for measure in AMOUNTS:
        result = sample(system, measure)
        assert result.details["chosen"] == "lookback"
        assert_efficient(result, exact(life, store)[measure.label], most_deviation(store, measure))


@pytest.mark.parametrize("life", [40, 1e6])
@pytest.mark.parametrize("store", STORES)
def test_the_frequency_with_storage_costs_little_at_any_rarity(store, life):
    result = sample(fleet(life, store), FREQUENCY)
    assert_efficient(result, exact(life, store)[FREQUENCY.label], most_deviation(store, FREQUENCY))


@pytest.mark.parametrize("store", STORES)
def test_crude_follows_the_store(store):
    system = fleet(10, store)
    for measure in (*AMOUNTS, FREQUENCY):
        assert_close(sample(system, measure, "crude"), exact(10, store)[measure.label])


def test_a_checkpoint_is_extended_and_notices_another_store(tmp_path):
    path, system = tmp_path / "run", fleet(1e6, "usual")
    sample(system, jr.Downtime(), paths=10_000, checkpoint=path)
    resumed, fresh = (sample(system, jr.Downtime(), paths=20_000, checkpoint=each) for each in (path, None))
    assert (resumed.paths, resumed.estimate) == approx((fresh.paths, fresh.estimate), rel=1e-12)
    for other in (fleet(1e6, "brief"), fleet(1e6, "usual", "new"), fleet(1e6, None)):
        with pytest.raises(jr.InputError, match="model"):
            sample(other, jr.Downtime(), checkpoint=path)


@pytest.mark.parametrize("measure", [*AMOUNTS, FREQUENCY], ids=lambda each: each.label)
@pytest.mark.parametrize("life", [40, 1e6])
@pytest.mark.parametrize("store", STORES)
def test_a_new_start_with_storage(store, life, measure):
    result = sample(fleet(life, store, "new"), measure)
    assert_efficient(result, exact(life, store, "new")[measure.label], most_deviation(store, measure))


@pytest.mark.parametrize("measure", [*AMOUNTS, FREQUENCY], ids=lambda each: each.label)
@pytest.mark.parametrize("life", [40, 1e6])
@pytest.mark.parametrize("start", ["steady", "new"])
def test_without_storage_lookback_meets_the_convolution(start, life, measure):
    system = fleet(life, None, start)
    assert_efficient(sample(system, measure, "lookback"), jr.estimate(system, measure).estimate, 4)


@cache
def worn(start):
    """Times with memory, deratings and a store; and its plain simulation."""
    derating = 0.5, jr.Element(jr.Exponential(1 / 20), jr.Exponential(1 / 2))
    elements = [
        jr.Element(jr.Weibull(3, 30), jr.Uniform(2, 6), units=3),
        jr.Element(jr.Weibull(0.7, 50), jr.Weibull(2, 6), units=2, deratings=[derating]),
    ]
    first = 2, lambda rng, size: 30 * rng.weibull(3, size), lambda rng, size: rng.uniform(2, 6, size)
    second = 3, lambda rng, size: 50 * rng.weibull(0.7, size), lambda rng, size: 6 * rng.weibull(2, size)
    units = [first] * 3 + [(*second, (0.5, exponential(20), exponential(2)))] * 2
    store, warm_up = STORES["usual"], 600.0 * (start == "steady")
    return (
        jr.DemandSystem(elements, [2, 3], jr.Demand(LEVELS), start=start, storage=jr.Storage(*store)),
        simulated(units, range(len(LEVELS) + 1), LEVELS, store, missions=10_000, warm_up=warm_up),
    )


@pytest.mark.parametrize("method", ["lookback", "crude"])
@pytest.mark.parametrize("start", ["steady", "new"])
def test_times_with_memory_and_deratings_meet_plain_simulation(start, method):
    system, plain = worn(start)
    for measure in (*AMOUNTS, FREQUENCY):
        assert_close(sample(system, measure, method), *plain[measure.label])


@pytest.mark.parametrize("store", [None, "usual", "slow to fill"])
def test_the_chance_of_any_shortfall_from_a_steady_start(store):
    result = sample(fleet(1e4, store), jr.Unreliability())
    assert result.details["chosen"] == "aimed"
    assert_efficient(result, exact(1e4, store, stops=True)["unreliability"], 25 if store else 5)


def test_the_chance_of_any_shortfall_with_storage_meets_plain_simulation():
    system, plain = worn("steady")
    assert_close(sample(system, jr.Unreliability(), "crude"), *plain["unreliability"])


def test_a_function_and_a_drawn_demand_meet_the_mean_of_their_convolutions():
    solved, scales = fleet(1e4, None), np.array([0.7, 1.0])
    elements, levels = solved.elements, np.array(LEVELS, float)
    demand = jr.Demand(lambda key: levels * jax.random.choice(key, scales))
    system = jr.DemandSystem(elements, lambda up: up @ solved.given_performance, demand, start="steady")
    tabled = [
        jr.DemandSystem(elements, solved.given_performance, jr.Demand(levels * each), start="steady")
        for each in scales
    ]
    for measure in (*AMOUNTS, FREQUENCY):
        expected = np.mean([jr.estimate(each, measure).estimate for each in tabled])
        assert_efficient(sample(system, measure), expected, 7)
