"""Systems that no solver takes, against the product form of `large_systems`."""

import math

import pytest
from accuracy import approx, assert_close, warning_codes
from large_systems import Plant, Units, Vote, random_plant

import jaxrare as jr


def sampled(model, measure, rel_error=0.035, **settings):
    result = jr.estimate(model, measure, rel_error=rel_error, seed=1, threads=1, seconds=math.inf, **settings)
    assert result.converged, result
    return result


def work(result):
    """The relative variance of one step."""
    return (result.std_error / result.estimate) ** 2 * result.steps


def unlike(count, life, repair):
    return [Units(1, 1, life * (1 + index / count), repair * (1 + index % 3)) for index in range(count)]


def test_the_product_form_agrees_with_the_chain():
    plant = Plant(
        Vote(2, [Units(3, 2, 50, 2), Vote(1, unlike(2, 30, 1)), Units(2, 1, 20, 3)]), 2, repairs="exponential"
    )
    solved = [
        jr.estimate(plant.model(), each, "exact").estimate
        for each in (jr.Unavailability(), jr.FailureFrequency())
    ]
    assert plant.exact() == approx(solved)


@pytest.mark.parametrize("seed", range(2))
def test_random_plants(seed):
    plant = random_plant(seed, most=70)
    result = sampled(
        plant.model(), [jr.Unavailability(), jr.FailureFrequency()][seed % 2], method="structural"
    )
    assert_close(result, plant.exact()[seed % 2])
    assert work(result) < 1000


def test_deep_cut_sets_behind_an_easy_one_with_one_repairer():
    pair = Units(2, 1, 1e7, 1)
    plant = Plant(
        Vote(7, [pair, *(Vote(1, unlike(6, 2000 + 100 * group, 4)) for group in range(6))]),
        1,
        repairs="exponential",
    )
    assert plant.exact()[0] > 50 * Plant(Vote(1, [pair]), 1).exact()[0]
    result = sampled(plant.model(), jr.Unavailability())
    assert result.details["chosen"] == "structural"
    assert_close(result, plant.exact()[0])
    assert work(result) < 600


BUSY = Plant(Vote(4, [Units(12, 7, 200 + 20 * group, 12) for group in range(4)]), 6, "weibull")


def test_a_busy_system_that_wears_out_has_forgotten_its_start(monkeypatch):
    assert BUSY.load > 2
    model = BUSY.model()
    first = sampled(model, jr.Unavailability())
    assert_close(first, BUSY.exact()[0])
    assert work(first) < 1000
    monkeypatch.setattr(
        "jaxrare.methods.structural.loads.Loads.warm_up", lambda *_: 2 * first.details["warm_up"]
    )
    assert_close(sampled(model, jr.Unavailability()), BUSY.exact()[0])


def test_a_long_run_begins_with_the_units_that_were_under_repair_new():
    """If all began at the ages of working units, each would fail 3 % too often until its first renewal."""
    plant = Plant(Vote(1, [Units(4, 2, 100, 3)]), 2, "steep weibull", "fixed")
    assert_close(
        sampled(plant.model(), jr.Unavailability(), 0.015), plant.exact()[0], max_rel_std_error=0.008
    )


def test_the_warm_up_waits_for_slow_repairs_that_only_hold_up_the_crew():
    plant = Plant(Vote(2, [Units(3, 1, 1000, 1), Units(24, 1, 1e5, 1000)]), 1, repairs="exponential")
    assert plant.exact()[0] > 2 * Plant(Vote(1, plant.top.of[:1]), 1).exact()[0]
    assert_close(sampled(plant.model(), jr.Unavailability(), method="structural"), plant.exact()[0])


def test_quick_repairs_that_make_many_failures_and_little_downtime():
    plant = Plant(Vote(2, [Units(2, 1, 1e6, 0.1), Units(3, 1, 1e6, 300)]), 5)
    assert_close(sampled(plant.model(), jr.FailureFrequency(), method="structural"), plant.exact()[1])


def test_a_minor_cut_set_of_far_quicker_repairs_is_seen_where_it_matters():
    plant = Plant(Vote(2, [Units(3, 1, 2e3, 0.05), Units(3, 1, 3e6, 300)]), 6)
    alone = plant._replace(top=Vote(1, plant.top.of[1:])).exact()[0]
    assert 0.01 < 1 - alone / plant.exact()[0] < 0.02
    result = jr.estimate(plant.model(), jr.Unavailability(), "structural", rel_error=0.005, seed=1)
    assert_close(result, plant.exact()[0], max_rel_std_error=0.003)
    assert result.converged


@pytest.mark.parametrize("lives", ["steep weibull", "fixed"])
def test_wear_adds_little_variance_to_a_deep_cut_set(lives):
    plant = Plant(Vote(1, [Units(1, 1, 1e4 + 100 * each, 10) for each in range(6)]), 6)
    worn, steady = (
        sampled(plant._replace(lives=each).model(), jr.Unavailability(), method="structural")
        for each in (lives, "exponential")
    )
    assert_close(worn, plant.exact()[0])
    assert work(worn) < 2 * work(steady)


def test_too_short_a_warm_up_is_warned_of(monkeypatch):
    monkeypatch.setattr("jaxrare.methods.structural.loads.Loads.warm_up", lambda *_: 4.0)
    result = jr.estimate(BUSY.model(), jr.Unavailability(), paths=30_000, seed=1, threads=1)
    assert "unsettled" in warning_codes(result) and not result.converged


def test_repairs_that_are_a_billionth_of_an_ageing_life():
    life, repair, time = jr.Weibull(2, 1.0), jr.Uniform(1e-9, 3e-9), 1500.0
    pair = jr.system(jr.Component("unit", units=2, failure=life, repair=repair), repair="unit")
    result = sampled(pair, jr.Unreliability(time))
    assert_close(result, 2 * time / life.mean * repair.mean / life.mean)
    assert work(result) < 100


def vaults(count):
    disks = jr.Component("disks", units=20, needed=17, failure=0.01 / 8760, repair=jr.Deterministic(156))
    return jr.system(disks, repair="unit").replicate(count)


@pytest.mark.parametrize("time", [1500, 8760, 1e9])
def test_copies_are_sampled_once_over_short_and_very_long_missions(time):
    """With three of the disks failed a fourth fails at a rate that grows as t³ until the first repair is due."""
    rate = 0.01 / 8760
    frequency = math.comb(20, 3) * (156 * rate) ** 3 * 17 * rate / (1 + 156 * rate) ** 20
    result = sampled(vaults(1000), jr.Unreliability(time), 0.01)
    assert_close(result, -math.expm1(-1000 * frequency * (time - 0.75 * 156)), max_rel_std_error=0.006)
    assert [each["copies"] for each in result.details["modules"]] == [1000]
    assert work(result) < 30
