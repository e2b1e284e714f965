import jax
import numpy as np
import pytest

import jaxrare as jr
from jaxrare.engine.staging import over_rows


@pytest.mark.parametrize(
    ("classes", "units", "kinds", "modes"), [(3, 2, 3, 1), (12, 100, 2, 1), (70, 4, 3, 1), (8, 3, 2, 2)]
)
def test_multiples_are_the_rates(float64, classes, units, kinds, modes):
    random = np.random.default_rng(classes)
    repair = {"repair": 0.5} if modes == 1 else {"modes": [jr.Mode(0.3, 1.0), jr.Mode(0.7, 2.0)]}
    rates = random.choice(random.random(kinds), classes)
    parts = [jr.Component(f"c{n}", units=units, failure=rate, **repair) for n, rate in enumerate(rates)]
    chain = jr.system(jr.series(*parts), repair="unit")
    states = random.integers(0, units // modes + 1, (20, classes * modes)).astype(chain.start.dtype)
    events = random.integers(0, classes * modes, 20)

    def read(state, event):
        return [(each.total(), each.at(event)) for each in chain.multiples(state) if each]

    found = jax.jit(over_rows(read))(states, events)
    assert len(found) == (2 if modes == 1 else 1)
    for (totals, entries), dense in zip(found, chain.rates(states), strict=False):
        np.testing.assert_allclose(totals, dense.sum(axis=1), rtol=1e-14)
        np.testing.assert_allclose(entries, dense[np.arange(20), events], rtol=1e-14)
