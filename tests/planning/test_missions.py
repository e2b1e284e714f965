"""Time down and failures over a mission where failures are rare, and curves that jump."""

import json
import math

import numpy as np
import pytest
from accuracy import approx, assert_close
from every_source import FILES
from scipy import integrate

import jaxrare as jr
from jaxrare.cli.main import main
from jaxrare.solvers.bdd.circuit_diagram import circuit_diagram
from jaxrare.solvers.curves import Piecewise
from jaxrare.solvers.joining import Parts, accumulated

FAILURE, REPAIR, TIME, UNITS = 1e-5, 0.5, 20.0, 3


def unit_down(time):
    return -FAILURE / (FAILURE + REPAIR) * math.expm1(-(FAILURE + REPAIR) * time)


def area(function):
    return integrate.quad(function, 0, TIME, epsabs=0, epsrel=1e-12)[0]


DOWNTIME = area(lambda time: unit_down(time) ** UNITS)
EXACT = {
    jr.Downtime(TIME): DOWNTIME,
    jr.AverageUnavailability(TIME): DOWNTIME / TIME,
    jr.FailureFrequency(TIME): area(lambda time: unit_down(time) ** 2 * (1 - unit_down(time)))
    * UNITS
    * FAILURE
    / TIME,
}


def built(life=FAILURE):
    return jr.system(jr.Component("unit", units=UNITS, failure=life, repair=REPAIR), repair="unit")


def aging():
    return built(jr.Weibull(1, 1 / FAILURE))


def chain():
    return jr.MarkovChain(
        np.zeros(1, int),
        lambda state: ((UNITS - state) * FAILURE, state * REPAIR),
        lambda state, event: state + 1 - 2 * event,
        down=lambda state: state[0] == UNITS,
    )


def net():
    net = jr.ActivityNetwork({"up": UNITS, "out": 0}, down=lambda m: m["up"] == 0)
    net.timed(
        "fail", jr.Exponential(FAILURE), takes="up", gives="out", role="failure", speed=lambda m: m["up"]
    )
    net.timed(
        "mend", jr.Exponential(REPAIR), takes="out", gives="up", role="repair", speed=lambda m: m["out"]
    )
    return net


@pytest.mark.parametrize("model", [built, chain])
def test_solved(model):
    for measure, exact in EXACT.items():
        for method in ("auto", "exact"):
            result = jr.estimate(model(), measure, method)
            assert result.converged and not result.paths
            assert result.estimate == approx(exact, 1e-9)


@pytest.mark.parametrize("measure", EXACT, ids=lambda each: each.label)
@pytest.mark.parametrize(
    ("model", "method"),
    [(built, "structural"), (aging, "auto"), (chain, "fb"), (chain, jr.Auto(state_limit=1)), (net, "auto")],
)
def test_sampled(model, method, measure):
    result = jr.estimate(model(), measure, method, rel_error=0.03, seed=1, threads=1)
    assert result.converged and result.paths
    assert_close(result, EXACT[measure])
    assert result.variance < 1000 * EXACT[measure] ** 2


@pytest.mark.parametrize("time", [0.01, 300.0])
def test_what_a_truncated_chain_leaves_out_is_in_the_interval(time):
    queue = jr.MarkovChain(
        np.zeros(1, int),
        lambda state: (0.2 * (state < 400), 1.0 * (state > 0)),
        lambda state, event: state + 1 - 2 * event,
        down=lambda state: state[0] >= 3,
    )
    for measure in (jr.Downtime(time), jr.AverageUnavailability(time)):
        result = jr.estimate(queue, measure, jr.Auto(state_limit=40))
        assert result.converged and not result.paths and result.details["states"] < 400
        assert_close(result, jr.estimate(queue, measure, "exact").estimate)


def test_a_sweep_over_time_keeps_its_measure():
    results = jr.sweep(built(), jr.Downtime(1), over={"time": [TIME / 2, TIME]})
    assert results[1].measure == "downtime" and results[1].estimate == approx(DOWNTIME, 1e-9)


def test_a_mission_needs_a_time():
    with pytest.raises(jr.InputError, match="no mission time of its own"):
        jr.estimate(built(), jr.AverageUnavailability())


def test_a_measure_is_asked_of_a_property_s_goal(tmp_path, capsys):
    (path := tmp_path / "pair.sm").write_text(FILES["pair.sm"])
    assert not main(["run", str(path), "--property", 'P=? [ F<=3 "down" ]', "--measure", "pfd-avg", "--json"])
    by_reward = jr.estimate(jr.load(path), jr.Reward("downtime", "average", 3))
    assert json.loads(capsys.readouterr().out)["estimate"] == approx(by_reward.estimate, 1e-10)


def stepping(before, after):
    def curve(times):
        down = np.where(times < 1, before, after)
        return np.array([down, 1 - down, 0 * down]), 0.0

    return Piecewise(curve, lambda _: np.array([1.0]))


@pytest.mark.parametrize(
    ("steps", "failures"),
    [
        ([(0.1, 0.3), (0.2, 0.7), (0.0, 0.5)], 0.3 * 0.7 * 0.5),
        ([(0.1, 0.3), (0.2, 0.7), (0.5, 0.5)], (0.3 * 0.7 - 0.1 * 0.2) * 0.5),
        ([(0.1, 0.3), (0.9, 0.2), (1.0, 1.0)], (0.3 - 0.1) * 0.2),
        ([(0.3, 0.1), (0.9, 0.2), (1.0, 1.0)], 0.0),
    ],
)
def test_chances_that_fall_at_a_jump_do_so_before_others_rise(steps, failures):
    diagram = circuit_diagram(jr.StaticStructure.from_cuts([[0, 1, 2]], 0.5).logic, 1000)
    parts = Parts([stepping(*each) for each in steps], np.arange(3))
    assert accumulated(diagram, parts, True, 2.0)[0] == approx(failures, 1e-10)
    assert accumulated(diagram, parts, False, 2.0)[0] == approx(np.prod(steps, axis=0).sum(), 1e-10)
