import json

import networkx
import numpy as np
import pytest
from accuracy import approx
from hypothesis import given, settings
from jaxrare.models import bridge, triangle
from static_structures import MONOTONE_KINDS, exact, grid, minimal_cuts, networks, trees, unreliability

import jaxrare as jr
from jaxrare.solvers.bdd.building import diagram_of


@pytest.mark.parametrize(
    ("model", "q", "answer"),
    [
        (bridge, 0.001, 2.0019950e-6),
        (bridge, 0.01, 2.0195020e-4),
        (bridge, 0.1, 2.1520000e-2),
        (bridge, 0.5, 0.5),
        (bridge, 1e-100, 2e-200),
        (triangle, 0.001, 2.0000050e-6),
        (triangle, 0.1, 2.0395963e-2),
    ],
)
def test_bundled_unreliabilities(model, q, answer):
    result = jr.estimate(model(q))
    assert result.estimate == approx(answer, rel=3e-8, abs=0)
    assert (result.details["chosen"], result.paths, result.converged) == ("exact", 0, True)


@settings(max_examples=100)
@given(trees() | networks())
def test_the_diagram_and_the_ranking_agree_with_trying_every_state(case):
    model, down = case
    q = model.probabilities()
    total = unreliability(down, q)
    assert exact(model) == approx(total, rel=1e-12, abs=0)
    rows = {row["component"]: row for row in jr.rank(model)}
    for index, name in enumerate(model.components):
        working, failed = (
            unreliability(down, np.where(np.arange(len(q)) == index, each, q)) for each in (0, 1)
        )
        row = rows[name]
        assert row["birnbaum"] == approx(failed - working, abs=1e-13 * max(failed, working))
        assert row["risk_reduction"] == (approx(total / working) if working else None)
        assert row["risk_achievement"] == (approx(failed / total) if total else None)
        assert row["fussell_vesely"] == (approx(1 - working / total, abs=1e-9) if total else None)


@settings(max_examples=60)
@given(trees(MONOTONE_KINDS) | networks())
def test_minimal_cuts_are_read_from_the_diagram(case):
    model, down = case
    assert diagram_of(model.logic, 10_000).minimal_cuts(1000) == minimal_cuts(down, len(model.components))


def test_an_event_in_every_cut_has_infinite_risk_reduction():
    rows = jr.rank(jr.StaticStructure.from_cuts([(1, 2), (1, 3)], 1e-7))
    assert [(row["component"], row["in_every_cut"]) for row in rows] == [
        ("1", True),
        ("2", False),
        ("3", False),
    ]
    assert json.loads(json.dumps(rows, allow_nan=False))[0]["risk_reduction"] is None


def test_a_huge_but_finite_risk_reduction_is_not_lost_to_rounding():
    rows = jr.rank(jr.StaticStructure.from_cuts([["a"], ["b"]], {"a": 0.1, "b": 1e-30}))
    assert rows[0]["risk_reduction"] == approx(1e29)


def test_only_static_structures_are_ranked():
    with pytest.raises(jr.InputError, match="Only the components of a fault tree"):
        jr.rank("bridge")


def test_a_complete_graph_is_cut_at_its_terminals():
    model = jr.StaticStructure.from_graph(networkx.complete_graph(10), 1e-6, [0, 9])
    assert exact(model) == approx(2e-54, rel=1e-12, abs=0)


@pytest.mark.parametrize("model", [bridge(), grid(4, 0.1)])
def test_the_node_limit_is_honoured(model):
    nodes = jr.estimate(model, method="exact").details["nodes"]
    assert jr.estimate(model, method=jr.Exact(node_limit=10 * nodes)).converged
    with pytest.raises(jr.TooLargeError, match="Raise node_limit"):
        jr.estimate(model, method=jr.Exact(node_limit=nodes - 1))
    with pytest.raises(jr.TooLargeError, match="rank=True"):
        jr.rank(model, node_limit=nodes - 1)


def test_a_diagram_that_explodes_is_given_up():
    # The first input fixes an order in which the second needs 2^40 nodes.
    pairs = jr.Gate("or", *(jr.Gate("and", each, each + 40) for each in range(40)))
    model = jr.StaticStructure.from_gates(jr.Gate("and", jr.Gate("or", *range(80)), pairs), 0.1)
    with pytest.raises(jr.TooLargeError):
        jr.estimate(model, method=jr.Exact(node_limit=50_000))
