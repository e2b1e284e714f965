"""The estimators of Jun and Ross: exact moments from a walker driven through every state, then sampling."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from accuracy import approx, assert_close, warning_codes
from hypothesis import given, settings
from jaxrare.models import bridge, triangle
from static_structures import (
    MONOTONE_KINDS,
    all_states,
    chances_of,
    exact,
    grid,
    networks,
    trees,
    unreliability,
)

import jaxrare as jr
from jaxrare.methods.static.cut_walk import CutData, CutWalker
from jaxrare.methods.static.distributions import Distributions
from jaxrare.methods.static.importance import BiasedWalker
from jaxrare.methods.static.logic import tables_of
from jaxrare.methods.static.next_cut import FoundCuts, cut_finder

OVERLAPPING = [(1, 2), (1, 3)]


class Fated:
    """Draws under which exactly the given components fail."""

    def __init__(self, failed):
        self.failed = failed

    def uniform(self, shape):
        return jnp.where(self.failed, 0.0, 1.0)


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.vmap, in_axes=(None, None, 0))
def score_of(walker, data, failed):
    def step(carry):
        state, ended, score = walker.step(carry[0], Fated(failed), data)
        value, *log_weight = jax.tree.leaves((score.value, score.log_weight))
        return state, ended, value * jnp.exp(sum(log_weight, 0.0))

    return jax.lax.while_loop(lambda carry: ~carry[1], step, (walker.start(None, data), False, 0.0))[2]


def outcomes(model, name, bias=None, finder=None):
    """Each state's score, and its probability under the sampling distribution."""
    q = model.probabilities()
    distribution, states = Distributions.of(np.full(len(q), bias) if bias else q, q), all_states(len(q))
    if name == "importance":
        walker, data = BiasedWalker(), (tables_of(model.logic), distribution)
    else:
        finder = finder or cut_finder(model.logic, q, "smallest")
        walker, data = (
            CutWalker(name == "hazard"),
            CutData(finder, q, np.log(np.where(q > 0, q, 1)), distribution),
        )
    with jax.enable_x64():
        return np.asarray(score_of(walker, data, states)), chances_of(states, distribution.chances[0])


def moments(scores, chances):
    return chances @ scores, chances @ (scores - chances @ scores) ** 2


@pytest.mark.parametrize(
    ("model", "biases", "variances"),
    [
        (bridge(0.001), (0.4, 0.56), (5.3516e-11, 1.5586e-11, 1.9960e-12)),
        (bridge(0.01), (0.4, 0.56), (5.0439e-7, 1.4941e-7, 1.9599e-8)),
        (bridge(0.1), (0.4, 0.56), (2.8428e-3, 9.9599e-4, 1.6069e-4)),
        (bridge(0.5), (0.4, 0.56), (0.55886, 0.17219, 0.046875)),
        (triangle(0.001), (2 / 9, 2 / 9), (2.2795e-10, 4.9591e-11, 1.9990e-15)),
        (triangle(0.1), (2 / 9, 2 / 9), (6.8478e-3, 4.0246e-3, 1.9842e-5)),
    ],
)
def test_exact_means_and_variances(model, biases, variances):
    for name, bias, variance in zip(
        ("importance", "cut-importance", "hazard"), (*biases, None), variances, strict=True
    ):
        found = moments(*outcomes(model, name, bias))
        assert found[0] == approx(exact(model), rel=1e-12, abs=0)
        assert found[1] == approx(variance, rel=5e-5, abs=0), name


@pytest.mark.parametrize(("model", "size"), [(bridge, 5), (triangle, 9)])
@pytest.mark.parametrize("q", [0.001, 0.1])
def test_importance_keeps_the_bound_of_proposition_1(model, size, q):
    bias = 2 / size
    largest = (q / bias) ** 2 * ((1 - q) / (1 - bias)) ** (size - 2)
    scores, chances = outcomes(model(q), "importance", bias)
    mean, variance = moments(scores, chances)
    assert scores.max() == approx(largest, rel=1e-12, abs=0)
    assert variance <= mean * (largest - mean) <= largest**2 / 4


def test_the_rules_differ_as_in_example_2a():
    model = jr.StaticStructure.from_cuts([[1], [2]], {1: 0.1, 2: 0.3})
    for rule, (first, second) in {"smallest": (0.1, 0.3), "likeliest": (0.3, 0.1)}.items():
        finder = cut_finder(model.logic, model.probabilities(), rule)
        variance = moments(*outcomes(model, "hazard", finder=finder))[1]
        assert variance == approx(second**2 * first * (1 - first))


@settings(max_examples=8)
@given(trees(MONOTONE_KINDS) | networks())
def test_cuts_found_from_the_structure_give_an_unbiased_hazard(case):
    model, down = case
    finder = FoundCuts(tables_of(model.logic), 1.0 + np.arange(len(model.components)))
    mean = moments(*outcomes(model, "hazard", finder=finder))[0]
    assert mean == approx(unreliability(down, model.probabilities()), rel=1e-10, abs=0)


def test_a_found_cut_is_minimal(float64):
    # Priced by each use, the cheapest choice is {a, b, c}, of which b is not needed.
    top = jr.Gate("and", "a", jr.Gate("or", "b", "c"), jr.Gate("or", "c", "d"))
    finder = FoundCuts(tables_of(jr.StaticStructure.from_gates(top, 0.1).logic), np.array([1.0, 1, 2, 3]))
    cut, possible = jax.jit(FoundCuts.next_cut)(finder, np.zeros(4, bool), np.zeros(4, bool))
    assert possible
    assert cut.tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    ("method", "variance"),
    [
        (jr.Crude(), 0.02152 * (1 - 0.02152)),
        (jr.Importance(), 2.8428e-3),
        (jr.CutImportance(bias=0.56), 9.9599e-4),
        (jr.Hazard(), 1.6069e-4),
    ],
)
def test_sampled_runs_are_right_and_draw_no_warning(method, variance):
    results = [jr.estimate(bridge(0.1), method=method, paths=2e5, seed=seed, threads=1) for seed in range(10)]
    assert_close(results[0], 0.02152)
    assert np.mean([each.variance for each in results]) == approx(variance, rel=0.04)
    assert all(each.converged for each in results)


def test_the_default_bias_is_the_smallest_cut_over_the_size():
    assert jr.estimate(bridge(), method="importance", paths=100, threads=1).options == {"bias": 0.4}


def test_a_tiny_answer_has_an_interval():
    assert_close(jr.estimate(bridge(1e-100), method="cut-importance", paths=1e5, seed=1, threads=1), 2e-200)


def test_cuts_too_many_to_list_are_found_on_the_way():
    model = grid(5, 0.1)
    result = jr.estimate(model, method="hazard", paths=5000, seed=1, threads=1)
    assert result.details["listed_cuts"] is None
    assert_close(result, exact(model))
    assert result.variance < exact(model) / 10


@pytest.mark.parametrize("model", [triangle(0.001), jr.StaticStructure.from_cuts(OVERLAPPING, 1e-7)])
def test_a_starved_hazard_is_covered_or_warned_of(model):
    answer = exact(model)
    results = [jr.estimate(model, method="hazard", paths=1e5, seed=seed, threads=1) for seed in range(20)]
    assert sum(each.ci_low <= answer <= each.ci_high or not each.converged for each in results) >= 19
    assert any("starved" in warning_codes(each) for each in results)


@pytest.mark.parametrize("method", ["hazard", "cut-importance"])
def test_methods_that_need_a_monotone_structure_refuse_others(method):
    model = jr.StaticStructure.from_gates(jr.Gate("xor", "a", "b"), 0.1)
    with pytest.raises(jr.InputError, match=r"monotone.*Methods that apply: .*guided"):
        jr.estimate(model, method=method)


def test_an_unknown_rule_is_refused():
    with pytest.raises(jr.InputError, match="Did you mean 'smallest'"):
        jr.Hazard(rule="small")
