import networkx
import numpy as np
import pytest
from accuracy import approx, assert_close
from static_structures import all_states, chances_of, exact

import jaxrare as jr
from jaxrare.systems.fingerprint import fingerprint

BRIDGE = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]


def test_the_direction_of_a_bridge_counts():
    q = 0.1
    model = jr.StaticStructure.from_graph(networkx.DiGraph(BRIDGE), q, ["s", "t"])
    two_way = jr.StaticStructure.from_graph(BRIDGE, q, ["s", "t"])
    assert exact(model) - exact(two_way) == approx(q**2 * (1 - q) ** 3)
    assert exact(jr.StaticStructure.from_graph(BRIDGE, q, ["t", "s"], directed=True)) == 1
    assert "a->b" in model.components


def test_a_checkpoint_sees_a_change_of_direction():
    first, second = (
        fingerprint(jr.StaticStructure.from_graph(BRIDGE, 0.1, ["s", "t"], directed), jr.Unreliability())
        for directed in (True, [True, True, False, True, True])
    )
    assert not first.matches(second)


@pytest.mark.parametrize("terminals", [[5, 0], [2, 0, 1, 3, 4, 5]])
def test_sampling_beyond_the_listed_cuts_agrees_with_enumeration(terminals):
    links = [*((each, (each + 1) % 6) for each in range(6)), (0, 2), (2, 4), (4, 0), (5, 3), (3, 1), (1, 5)]
    q, states = np.linspace(1e-4, 4e-4, len(links)), all_states(len(links))
    reached = np.tile(np.arange(6) == terminals[0], (len(states), 1))
    for _ in range(6):
        for (tail, head), failed in zip(links, states.T, strict=True):
            reached[:, head] |= reached[:, tail] & ~failed
    expected = chances_of(states, q)[~reached[:, terminals].all(axis=1)].sum()
    model = jr.StaticStructure.from_graph(links, q, terminals, directed=True)
    assert exact(model) == approx(expected, 1e-12)
    result = jr.estimate(model, method=jr.Guided(cut_limit=2), paths=50_000, seed=1, threads=1)
    assert result.converged and result.details["unlisted_hits"]
    assert_close(result, expected)
    assert (result.std_error / expected) ** 2 * result.paths < 10
