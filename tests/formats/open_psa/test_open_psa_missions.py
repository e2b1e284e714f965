"""Measures over a mission of trees whose events move with time, against answers worked out another way."""

import itertools
import math
import random
from functools import partial

import numpy as np
import pytest
from accuracy import approx, assert_close, warning_codes
from open_psa_text import define, element, loaded_tree, refer
from scipy import integrate, linalg

import jaxrare as jr

NOW = "<system-mission-time/>"
LOOPS = {"1oo1": (1, 1), "1oo2": (2, 2), "2oo3": (2, 3)}
# Arguments of periodic-test: λ, τ, θ; λ, μ, τ, θ; and λ, λ*, μ, τ, θ, γ, π, x, σ, ω.
FORMS = {
    "instant": (2e-5, 700, 300),
    "repaired": (2e-5, 0.125, 700, 300),
    "full": (2e-5, 1e-3, 0.125, 700, 300, 0.01, 4, 1, 0.9, 0.05),
    "offline": (2e-5, 1e-3, 0.125, 700, 300, 0.01, 4, 0, 0.9, 0.05),
}
MISSION = 2000.0


@pytest.fixture
def load(tmp_path):
    return partial(loaded_tree, tmp_path)


def vote(least, *inputs):
    return element("or" if least == 1 else f'atleast min="{least}"', *inputs)


def loop(load, least, channels):
    values = {f"c{index}": element("periodic-test", *each, NOW) for index, each in enumerate(channels)}
    formula = element("and", refer(*values)) if least == len(values) > 1 else vote(least, refer(*values))
    return load(formula if len(values) > 1 else refer("c0"), **values)


def staggered(form, count, step):
    first = 2 if len(form) == 3 else 3 if len(form) == 4 else 4
    return [(*form[:first], form[first] + index * step, *form[first + 1 :]) for index in range(count)]


def plain_channel(given, mission):
    """States: working, failed, in repair, in test, failed in test. Its generator, down states and timed moves."""
    if len(given) == 3:
        rate, period, first = given
        renew = np.eye(5)[[0] * 5]
        moves, test_rate, repair, available, bad = [(0, renew)], 0, 0, 1, 0
    else:
        full = given if len(given) > 4 else (given[0], 0, *given[1:], 0, 0, 1, 1, 0)
        rate, test_rate, repair, period, first, breaks, length, available, finds, bad = full
        begin, end = np.eye(5), np.eye(5)
        begin[:2] = [0, 0, 0, 1 - breaks, breaks], [0, 0, 0, 0, 1]
        end[3:] = [1, 0, 0, 0, 0], [0, 1 - finds, finds, 0, 0]
        moves = [(0, begin), (length, end)]
    rates = np.zeros((5, 5))
    rates[0, 1], rates[3, 4], rates[2, 0], rates[2, 1] = rate, test_rate, repair * (1 - bad), repair * bad
    timed = [(start + after, move) for start in np.arange(first, mission, period) for after, move in moves]
    return rates - np.diag(rates.sum(axis=1)), np.array([0, 1, 1, not available, 1]), timed


def plain_loop(least, channels, mission):
    """The time down and the number of failures, from the joint chain of all channels."""
    parts = [plain_channel(each, mission) for each in channels]

    def lifted(index, matrix):
        return np.kron(np.kron(np.eye(5**index), matrix), np.eye(5 ** (len(parts) - index - 1)))

    generator = sum(lifted(index, each[0]) for index, each in enumerate(parts))
    down = np.array([sum(each) >= least for each in itertools.product(*(each[1] for each in parts))])
    size = len(down)
    counting = np.zeros((size + 2, size + 2))
    counting[:size] = np.column_stack([generator, down, ~down * (generator @ down)])
    timed = [(time, index, move) for index, each in enumerate(parts) for time, move in each[2]]
    state, now = np.eye(size + 2)[0], 0.0
    for time, index, move in [*sorted(timed, key=lambda each: each[0]), (mission, 0, np.eye(5))]:
        state, now, move = state @ linalg.expm(counting * (time - now)), time, lifted(index, move)
        state[-1] += (state[:size] * ~down) @ move @ down
        state[:size] = state[:size] @ move
    return {
        jr.Downtime(mission): state[-2],
        jr.AverageUnavailability(mission): state[-2] / mission,
        jr.FailureFrequency(mission): state[-1] / mission,
    }


@pytest.mark.parametrize("step", [0, 2, 150])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", LOOPS)
def test_a_proof_tested_loop_is_solved(name, form, step, load):
    least, count = LOOPS[name]
    channels = staggered(FORMS[form], count, step)
    for measure, exact in plain_loop(least, channels, MISSION).items():
        result = jr.estimate(loop(load, least, channels), measure)
        assert result.converged and not result.paths and not result.warnings
        assert result.estimate == approx(exact, 1e-8), measure


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["guided", "crude"])
@pytest.mark.parametrize("name", LOOPS)
def test_a_proof_tested_loop_is_sampled(name, method, form, load):
    least, count = LOOPS[name]
    given = FORMS[form] if method == "guided" else (4e-4, *FORMS[form][1:])
    channels = staggered(given, count, 2)
    for measure, exact in plain_loop(least, channels, MISSION).items():
        result = jr.estimate(loop(load, least, channels), measure, method, rel_error=0.02, seed=1, threads=1)
        assert result.converged and result.paths
        assert_close(result, exact)
        assert method == "crude" or result.variance < 2 * exact**2


@pytest.mark.parametrize(("method", "error"), [("auto", 1e-8), ("guided", 0.01)])
def test_thousands_of_tests_and_a_tiny_answer(method, error, load):
    rate, period = 1e-6, 17.52
    model, mission = loop(load, 3, [(rate, period, period)] * 3), 5000 * period
    area = integrate.quad(lambda time: math.expm1(-rate * time) ** 3, period, 0, epsrel=1e-13, epsabs=0)[0]
    failures = -(math.expm1(-rate * period) ** 3)
    for measure, exact in {jr.AverageUnavailability: area, jr.FailureFrequency: failures}.items():
        result = jr.estimate(model, measure(mission), method, seed=1, threads=1)
        assert_close(result, exact / period, max_rel_std_error=error)


def test_quick_repairs_beside_a_renewed_channel_are_not_overlooked(load):
    channels = [(1e-4, 2.0, 4000, 4000), (1e-4, 4000, 4000)]
    for measure, exact in plain_loop(2, channels, 40_000.0).items():
        assert jr.estimate(loop(load, 2, channels), measure).estimate == approx(exact, 1e-9)


def test_the_file_has_a_mission_of_a_year(load):
    result = jr.estimate(loop(load, 1, [(2e-6, 4380, 4380)]), jr.AverageUnavailability())
    assert result.time == 8760
    assert result.estimate == approx(1 + math.expm1(-2e-6 * 4380) / (2e-6 * 4380), 1e-9)


@pytest.mark.parametrize(("shape", "shift"), [(1.5, 100), (1, 100), (0.2, 0), (0.9, 0), (3000, 7)])
def test_events_that_are_never_repaired_fail_the_system_once(shape, shift, load):
    model = load(
        element("or", element("and", refer("worn", "spare", "demand")), refer("linear")),
        worn=element("Weibull", 900, shape, shift, NOW),
        spare=element("mul", 0.5, element("exponential", 1e-3, NOW)),
        demand=0.1,
        linear=element("mul", 1e-6, NOW),
    )
    once = jr.estimate(model, jr.Unreliability(1000)).estimate
    assert jr.estimate(model, jr.FailureFrequency(1000)).estimate == approx(once / 1000, 1e-8)


@pytest.mark.parametrize("method", ["guided", "crude"])
def test_infant_mortality_is_sampled(method, load):
    model = load(vote(2, refer(*"abc")), **dict.fromkeys("abc", element("Weibull", 1e5, 0.3, 0, NOW)))
    result = jr.estimate(model, jr.FailureFrequency(1000), method, seed=1, threads=1)
    assert result.converged
    assert_close(result, jr.estimate(model, jr.Unreliability(1000)).estimate / 1000)


def test_a_common_cause_takes_its_share_of_the_failures(load):
    tested = element("periodic-test", 1e-4, 500, 500, NOW)
    parts = element("members", refer("a", "b", tag="basic-event")), element("distribution", tested)
    group = define("CCF-group", "g", *parts, element("factor", 0.1), more='model="beta-factor"')
    model = load(element("and", refer("a", "b")), group)
    once = jr.estimate(model, jr.Unreliability(500)).estimate
    assert jr.estimate(model, jr.FailureFrequency(2000)).estimate == approx(once / 500, 1e-9)


@pytest.mark.parametrize(
    ("condition", "hours"),
    [
        (element("lt", element("mod", NOW, 720), 1), 13),
        (element("and", element("gt", NOW, 5000), element("lt", element("div", NOW, 2), 2500.005)), 0.01),
        (element("eq", element("floor", element("sub", element("mul", NOW, 4), 0.5)), 77), 0.25),
    ],
)
def test_a_short_spell_in_an_expression_counts(condition, hours, load):
    result = jr.estimate(load(refer("a"), a=element("ite", condition, 0.5, 0)), jr.Downtime())
    assert result.estimate == approx(hours / 2, 1e-5) and not result.warnings


def test_a_function_is_searched_for_its_steps_and_the_result_says_so():
    model = jr.StaticStructure.from_graph([(0, 1), (0, 1)], lambda time: 1e-6 * (time % 730))
    result = jr.estimate(model, jr.AverageUnavailability(7300))
    assert result.estimate == approx(730e-6**2 / 3, 1e-8)
    assert result.converged and warning_codes(result) == {"model"}


def test_a_function_is_sampled():
    model = jr.StaticStructure.from_graph([(0, 1), (0, 1)], lambda time: 1e-6 * (time % 730))
    result = jr.estimate(model, jr.Downtime(7300), "guided", seed=1, threads=1)
    assert_close(result, 7300 * 730e-6**2 / 3)
    assert warning_codes(result) == {"model"}


def test_modules_are_integrated_where_the_whole_diagram_does_not_fit(load):
    names = [[f"e{group}{each}" for each in range(4)] for group in range(8)]
    values = {
        name: element("periodic-test", 1e-4, 700, 100 * (1 + group % 3), NOW)
        for group, members in enumerate(names)
        for name in members
    }
    modules = [element("and", vote(2, refer(*each[:3])), vote(1, refer(*each[2:]))) for each in names]
    model = load(vote(3, *modules), **values)
    whole, split = (jr.estimate(model, jr.Downtime(), jr.Auto(node_limit=limit)) for limit in (10**6, 60))
    assert "modules" not in whole.details and len(split.details["modules"]) == 3
    assert split.estimate == approx(whole.estimate, 1e-9)


def test_a_cut_set_that_counts_only_in_a_shared_test_is_found(load):
    offline = element("periodic-test", 1e-9, 0, 1, 1000, 500, 0, 0.01, 0, 1, 0, NOW)
    together, others = [f"t{each}" for each in range(6)], [f"o{each}" for each in range(12)]
    values = dict.fromkeys(together, offline) | dict.fromkeys(others, 1e-6) | {"rare": 1e-5}
    model = load(element("or", element("and", refer(*together, "rare")), vote(2, refer(*others))), **values)
    result = jr.estimate(model, jr.Downtime(), jr.Guided(cut_limit=32), seed=1, rel_error=0.02, threads=1)
    assert_close(result, jr.estimate(model, jr.Downtime()).estimate)
    unsearched = jr.estimate(model, jr.Downtime(), jr.Guided(cut_limit=31), seed=1, paths=4096, threads=1)
    assert "starved" in warning_codes(unsearched) and not unsearched.converged


@pytest.mark.parametrize("seed", range(6))
def test_random_trees_are_sampled_as_they_are_solved(seed, load):
    chance, names = random.Random(seed), "abcdef"
    models = [
        lambda: element(
            "periodic-test", *staggered(chance.choice([*FORMS.values()]), 2, chance.random() * 9)[1], NOW
        ),
        lambda: element("GLM", chance.choice([0, 1e-3]), 1e-5, 0.1, NOW),
        lambda: element("Weibull", 1e5, chance.uniform(1, 3), chance.choice([0, 700]), NOW),
    ]
    gates = [vote(chance.choice([2, 3]), refer(*chance.sample(names, 4))) for _ in range(2)]
    last = element("not", refer("a")) if seed % 2 else refer("a")
    formula = element("or", *gates, element("and", last, refer(*names[1:])))
    model = load(formula, **{name: chance.choice(models)() for name in names})
    measure = (jr.AverageUnavailability if seed % 2 else jr.FailureFrequency)(MISSION)
    result = jr.estimate(model, measure, "guided", seed=1, rel_error=0.02, threads=1)
    assert result.converged
    assert_close(result, jr.estimate(model, measure).estimate)


@pytest.mark.parametrize(
    ("formula", "value", "reason"),
    [
        (refer("a"), 0.1, "are constants"),
        (element("not", refer("a")), element("exponential", 1e-3, NOW), "negates events"),
        (refer("a"), element("tanh", NOW), "'a' does not say how often"),
        (refer("a"), element("sub", 1, element("exponential", 1e-3, NOW)), "'a' does not say how often"),
        (refer("a"), element("Weibull", 1e5, 0.5, 10, NOW), "shape 1 or more"),
    ],
)
def test_a_frequency_is_refused_where_the_probabilities_do_not_give_one(formula, value, reason, load):
    with pytest.raises(jr.InputError, match=reason):
        jr.estimate(load(formula, a=value), jr.FailureFrequency(100))


def test_requests_that_cannot_be_met(load):
    model = loop(load, 1, [(1e-6, 1, 1)])
    with pytest.raises(jr.InputError, match="shorter time"):
        jr.estimate(model, jr.Downtime(1e12))
    with pytest.raises(jr.InputError, match="ranked by Unreliability"):
        jr.rank(model, jr.Downtime(10))
    assert {jr.estimate(model, jr.Downtime(0), each).estimate for each in ("auto", "crude", "guided")} == {0}
