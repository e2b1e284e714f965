"""Models that are only functions, in which an easy way to fail hides others that matter more."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from accuracy import approx, assert_close, warning_codes
from hypothesis import given
from hypothesis import strategies as st

import jaxrare as jr
from jaxrare.methods.cut_sets import Stepper, View, find_cut_sets


class Banks:
    """An easy pair, and `count` banks of `size`. Each unit is mended at rate 1, and a whole bank is a cut set."""

    def __init__(self, pair_rate, count, size, rate, easy_size=2):
        self.sizes, self.rates = (
            np.array([easy_size] + [size] * count),
            np.array([pair_rate] + [rate] * count),
        )
        self.chances = (self.rates / (1 + self.rates)) ** self.sizes
        self.unavailability, self.frequency = self.chances.sum(), self.chances @ self.sizes
        count += 1
        self.chain = jr.MarkovChain(
            np.zeros(count, np.int8),
            lambda failed: (self.rates * (self.sizes - failed), 1.0 * failed),
            lambda failed, event: (
                failed + (jnp.arange(count) == event % count) * jnp.where(event < count, 1, -1)
            ),
            lambda failed: (failed >= self.sizes).any(),
            distance=lambda failed: (self.sizes - failed).min(),
            rewards={"cost": lambda failed: (failed[0] > 0) + 1e15 * (failed >= self.sizes)[1:].any()},
        )

    def prism(self):
        rows = list(enumerate(zip(self.sizes, self.rates, strict=True)))
        modules = [
            f"module bank{at} x{at} : [0..{size}]; [] x{at}<{size} -> {rate}*({size}-x{at}) : (x{at}'=x{at}+1);"
            f" [] x{at}>0 -> x{at} : (x{at}'=x{at}-1); endmodule"
            for at, (size, rate) in rows
        ]
        down = " | ".join(f"x{at}={size}" for at, (size, _) in rows)
        return "\n".join(["ctmc", *modules, f'label "down" = {down};'])

    def process(self, score):
        """One cycle of the chain."""

        def step(state, key):
            failed = state["failed"]
            event = jax.random.categorical(key, jnp.log(jnp.concatenate(self.chain.rates(failed))))
            return {"failed": self.chain.jump(failed, event), "begun": True}

        return jr.Process(
            lambda key: {"failed": jnp.zeros(len(self.sizes), int), "begun": False},
            step,
            lambda state: self.chain.down(state["failed"]),
            stop=lambda state: state["begun"] & ~state["failed"].any(),
            score=lambda state: score(state["failed"]),
        )

    def net(self):
        places = [f"failed{at}" for at in range(len(self.sizes))]
        net = jr.ActivityNetwork(
            dict.fromkeys(places, 0),
            down=lambda m: (m.counts(places) >= self.sizes).any(),
            score=lambda m: (m.counts(places) - self.sizes).max(),
        )
        for place, size, rate in zip(places, self.sizes, self.rates, strict=True):
            life = lambda m, place=place, size=size, rate=rate: jr.Exponential(rate * (size - m[place]))  # noqa: E731
            net.timed(f"{place}.fail", life, gives=place, role="failure")
            net.timed(
                f"{place}.mend",
                lambda m, place=place: jr.Exponential(1.0 * m[place]),
                takes=place,
                role="repair",
            )
        return net


DEEP = Banks(1e-12, 20, 7, 1e-3)
BUSY = Banks(1e-12, 12, 7, 0.05)
FEW_STATES = jr.Auto(state_limit=300)


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    """So that small models are too large to explore."""
    monkeypatch.setattr("jaxrare.planning.chain._STOPS", (300,))


def run(model, measure, method="auto", **goal):
    return jr.estimate(model, measure, method, seed=1, threads=1, **(goal or {"rel_error": 0.035}))


def assert_warned(result):
    assert "starved" in warning_codes(result) and not result.converged


@given(st.lists(st.frozensets(st.integers(0, 11), min_size=1, max_size=6), min_size=1, max_size=5))
def test_the_search_finds_just_the_minimal_cut_sets(sets):
    members = np.array([[unit in each for unit in range(12)] for each in sets])

    def step(failed, events):
        failed = failed | (np.arange(12) == events[:, None])
        down = (failed[:, None] >= members).all(axis=2).any(axis=1)
        return View(failed, 1.0 - failed, np.zeros(len(failed), bool), 1.0 * down)

    found = find_cut_sets(
        Stepper(step, np.zeros(12, bool), np.ones(12, bool), takes_rows=True), is_reward=False
    )
    minimal = {each for each in sets if not any(other < each for other in sets)}
    assert {frozenset(row[row >= 0].tolist()) for row in found.events} == minimal


def test_sets_that_were_never_found_are_counted():
    def step(failed, events):
        failed = failed | (np.arange(30) == events[:, None])
        return View(failed, 1.0 - failed, np.zeros(len(failed), bool), 1.0 * (failed.sum(axis=1) >= 4))

    found = find_cut_sets(
        Stepper(step, np.zeros(30, bool), np.ones(30, bool), takes_rows=True), is_reward=False
    )
    assert len(found) < math.comb(30, 4) / 10 and 0.3 < found.multiples.sum() / math.comb(30, 4) < 2


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        (jr.Unavailability(), DEEP.unavailability),
        (jr.MTTF(), 1 / DEEP.frequency),
        (jr.Reward("cost", "steady"), 1e15 * DEEP.chances[1:].sum() + 2e-12),
    ],
)
def test_auto_heads_for_deep_cut_sets_behind_an_easy_pair(measure, exact):
    result = run(DEEP.chain, measure, FEW_STATES)
    assert_close(result, exact)
    assert result.converged and not result.warnings
    assert (result.std_error / result.estimate) ** 2 * result.steps < 1000


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        (jr.Unavailability(), BUSY.unavailability),
        (jr.MTTF(), 1 / BUSY.frequency),
        (jr.Reward("cost", "steady"), 1e15 * BUSY.chances[1:].sum()),
    ],
)
def test_so_it_does_in_a_busy_chain_whose_cycles_are_long(measure, exact):
    result = run(BUSY.chain, measure, FEW_STATES)
    assert_close(result, exact)
    assert result.converged and (result.std_error / result.estimate) ** 2 * result.steps < 1000


def test_and_over_a_mission_of_that_chain():
    bank = jr.system(jr.Component("bank", units=7, needed=1, failure=0.05, repair=1), repair="unit")
    exact = 12 * jr.estimate(bank, jr.Unreliability(40), "exact").estimate
    result = run(BUSY.chain, jr.Unreliability(40), FEW_STATES)
    assert_close(result, exact)
    assert result.converged and (result.std_error / result.estimate) ** 2 * result.steps < 10_000


def test_a_full_stack_of_branches_starves_no_cut_set(monkeypatch):
    monkeypatch.setattr("jaxrare.methods.chain.weight_window._DEPTHS", (3,))
    assert_close(run(BUSY.chain, jr.Unavailability(), FEW_STATES), BUSY.unavailability)


def test_and_in_a_prism_file(tmp_path):
    (path := tmp_path / "banks.sm").write_text(DEEP.prism())
    result = run(jr.load(path, property='S=? [ "down" ]'), None, FEW_STATES)
    assert_close(result, DEEP.unavailability)
    assert result.converged


def test_many_like_cut_sets_that_exploring_does_not_reach():
    units, rate, time = 300, 1e-7, 10
    chain = jr.MarkovChain(
        np.zeros(units, bool),
        lambda failed: rate * ~failed,
        lambda failed, event: failed | (jnp.arange(units) == event),
        lambda failed: (failed[::2] & failed[1::2]).any(),
    )
    result = run(chain, jr.Unreliability(time), jr.Auto(state_limit=50))
    assert_close(result, units / 2 * (rate * time) ** 2)
    assert result.converged


def test_one_event_may_both_fail_a_unit_and_mend_it():
    banks = Banks(1e-12, 6, 7, 1e-3)
    rates = np.repeat(banks.rates, banks.sizes)
    chain = jr.MarkovChain(
        np.zeros(len(rates), bool),
        lambda failed: jnp.where(failed, 1.0, rates),
        lambda failed, event: failed ^ (jnp.arange(len(rates)) == event),
        lambda failed: failed[:2].all() | failed[2:].reshape(-1, 7).all(axis=1).any(),
    )
    result = run(chain, jr.MTTF(), FEW_STATES)
    assert_close(result, 1 / banks.frequency)
    assert result.converged and result.details["audit"].startswith("7 minimal cut sets")


def test_a_learnt_importance_function_that_starves_them_warns(monkeypatch):
    monkeypatch.setattr("jaxrare.planning.window_samplers.WindowSamplers.by_cut_sets", lambda _: None)
    assert_warned(run(DEEP.chain, jr.Unavailability(), FEW_STATES, paths=2000))


@pytest.mark.parametrize(("method", "measure"), [("dsfb", jr.MTTF()), ("crude", jr.Reward("cost", "steady"))])
def test_a_named_sampler_that_starves_them_warns(method, measure):
    banks = DEEP if method == "dsfb" else Banks(1e-3, 20, 7, 1e-2)
    assert_warned(run(banks.chain, measure, method, paths=20_000))


def test_cut_sets_that_are_too_light_to_matter_raise_no_warning():
    banks = Banks(1e-4, 20, 7, 1e-5)
    for method in (FEW_STATES, "dsfb"):
        result = run(banks.chain, jr.MTTF(), method)
        assert_close(result, 1 / banks.frequency, 3e-4 / banks.frequency)
        assert not result.warnings
    assert result.details["audit"].startswith("21 minimal cut sets")


def test_splitting_on_a_score_that_ignores_them_warns():
    assert_warned(
        run(
            Banks(0.05, 4, 3, 1e-3, easy_size=8).chain,
            jr.MTTF(),
            jr.Splitting(score=lambda failed: failed[0]),
            paths=2000,
        )
    )


@pytest.mark.parametrize("method", ["auto", "governor"])
def test_a_net_warns_of_them(method, net=Banks(1e-9, 12, 7, 1e-2).net()):  # noqa: B008
    assert_warned(run(net, jr.Unreliability(1), method, paths=4000))


def test_plain_simulation_of_a_net_warns_of_a_rare_large_reward():
    net = jr.ActivityNetwork({"failed": 0})
    net.timed("fail", jr.Exponential(0.01), when=lambda m: m["failed"] < 6, gives="failed", role="failure")
    net.timed("mend", jr.Exponential(1), takes="failed", role="repair")
    net.reward("cost", rate=lambda m: m["failed"] + 1e12 * (m["failed"] == 6))
    assert_warned(run(net, jr.Reward("cost", "steady"), "crude", paths=20_000))


def queue(short_cut):
    """It overflows at 30 with a chance of 1e-9, or else at any step by a short cut."""

    def step(jobs, key):
        arrival, surge = jax.random.uniform(key, (2,))
        return jnp.where(surge < short_cut, 30, jobs + jnp.where(arrival < 1 / 3, 1, -1))

    return jr.Process(
        lambda key: 1, step, lambda jobs: jobs >= 30, stop=lambda jobs: jobs == 0, score=lambda jobs: jobs
    )


def test_a_process_warns_of_a_short_cut_by_its_weight():
    result = run(queue(1e-9), None, rel_error=0.1)
    assert_warned(result)
    worth = float(result.warnings[0].message.split("worth about ")[1].split()[0])
    assert worth * result.estimate == approx(3e-9, rel=0.2)
    assert not run(queue(1e-13), None, rel_error=0.1).warnings


def test_a_process_warns_of_sets_along_which_its_score_is_flat():
    banks = Banks(0.03, 4, 5, 0.02, easy_size=7)
    assert_warned(run(banks.process(lambda failed: failed[0]), None, rel_error=0.3))
    result = run(banks.process(lambda failed: (failed / banks.sizes).max()), None, rel_error=0.3)
    assert not result.warnings
    assert_close(result, banks.frequency / (banks.sizes @ banks.rates), max_rel_std_error=0.2)
