"""A float that a step compares with its own minimum must equal it, however XLA fuses the step."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from accuracy import approx, assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

import jaxrare as jr
from jaxrare.arrays import first_least
from jaxrare.engine.ties import ties_in

RATES = np.linspace(0.7, 1.9, 5)


def is_least(values):
    return values == values.min()


@pytest.mark.parametrize(
    ("function", "is_tie"),
    [
        (lambda x: is_least(x * RATES + 1), True),
        (lambda x: is_least(x / RATES), True),
        (jax.jit(lambda x: is_least(jnp.where(x > 0, -jnp.log(x), jnp.inf))), True),
        (lambda x: (lambda due: jnp.minimum(due[0], due[1]) >= due[1])(x * RATES + 1), True),
        (lambda x: (lambda due: due[0] < due[1])(x * RATES + 1), False),
        (lambda x: is_least((x + 1) * RATES), False),
        (lambda x: jnp.isnan(x * RATES + 1), False),
        (lambda x: jnp.log(x) < jnp.log(x + 1), False),
    ],
)
def test_only_loose_values_that_meet_themselves_are_ties(float64, function, is_tie):
    assert bool(ties_in(jax.make_jaxpr(function)(RATES))) == is_tie


@pytest.mark.parametrize("wrapped", [lambda step: step, jax.jit], ids=["bare", "jitted"])
def test_a_users_race_always_has_a_winner(wrapped):
    """The wins are a Poisson process. A race in which no clock equalled the least would be missing from it."""

    def step(state, key):
        time, wins, _ = state
        racing, other = jax.random.split(key)
        due = time - jnp.log(jax.random.uniform(racing, RATES.shape)) / RATES
        return due.min(), wins + is_least(due), jax.random.uniform(other)

    process = jr.Process(
        lambda key: (jnp.zeros(()), jnp.zeros(len(RATES), int), jnp.zeros(())),
        wrapped(step),
        down=lambda state: state[1].sum() >= 12,
        time=lambda state: state[0],
    )
    result = jr.estimate(process, jr.Unreliability(2.0), "crude", paths=2e4, seed=1)
    assert_close(result, poisson.sf(11, 2 * RATES.sum()))
    assert not result.warnings


@given(st.lists(st.sampled_from([0.0, -0.0, 1e-300, 0.1, 0.3, 7.0, 1e300, np.inf]), min_size=1, max_size=9))
def test_the_first_least_is_numpys(values):
    with jax.enable_x64():
        least, place = first_least(jnp.array(values))
    assert int(place) == np.argmin(values)
    assert float(least) == approx(min(values), rel=1e-14)
