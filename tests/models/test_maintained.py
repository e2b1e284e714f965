import math

import pytest
from accuracy import approx, assert_close
from jaxrare.models import pipeline, safety, storage

import jaxrare as jr

SAMPLING = {"rel_error": 0.04, "seed": 1, "threads": 1, "seconds": math.inf}


@pytest.mark.parametrize(("interval", "beta"), [(8760, 0.05), (4380, 0.1)])
def test_the_safety_loop_is_near_its_first_order_terms(interval, beta):
    def single(rate, early, wait, repair):
        """The share `early` of its failures is found after that mean wait, and the rest at the proof test."""
        return rate * (early * wait + (1 - early) * interval / 2 + repair)

    transmitter, valve = single(1.5e-6, 0.8, 0, 8), single(2e-6, 0.6, 1095, 24)
    pairs = 4 / 3 * (1 - beta) ** 2 * (3 * transmitter**2 + valve**2)
    result = jr.estimate(safety(interval, beta))
    assert not result.paths
    assert result.estimate == approx(beta * (transmitter + valve) + pairs + single(1e-6, 0.99, 0, 8), 0.015)


def test_a_store_with_one_parity_disk_is_near_its_first_order_terms():
    failures, rebuild = 4 * (87_600 / 460_000) ** 1.12, 20 * math.exp(0.125)
    exact = failures * (3e-5 * (336 / 2 + rebuild) + 3 * failures / 4 / 87_600 * rebuild)
    assert_close(jr.estimate(storage(3, 1), **SAMPLING), exact, 0.01 * exact, max_rel_std_error=0.025)


@pytest.mark.parametrize(("n", "k", "simulated", "error"), [(20, 3, 1.522e-5, 8e-8), (60, 5, 3.2e-7, 1.4e-8)])
def test_the_pipeline_agrees_with_long_plain_simulations(n, k, simulated, error):
    assert_close(jr.estimate(pipeline(n, k), **SAMPLING), simulated, error, max_rel_std_error=0.025)


def test_a_pipeline_has_as_many_stations_as_may_fail():
    with pytest.raises(jr.InputError, match="k from 1 to n"):
        pipeline(2, 3)
