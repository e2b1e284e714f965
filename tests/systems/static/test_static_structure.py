import math

import cloudpickle
import networkx
import numpy as np
import pytest
from accuracy import approx
from static_structures import exact

import jaxrare as jr
from jaxrare import Gate, StaticStructure

RING = [("a", "b"), ("b", "c"), ("c", "a")]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Gate("adn", "a"), "Did you mean 'and'"),
        (lambda: Gate("or"), "1 or more"),
        (lambda: Gate("not", "a", "b"), "must be 1, not 2"),
        (lambda: Gate("or", ["a", "b"]), "Spread"),
        (lambda: Gate("or", (each for each in "ab")), "Spread"),
        (lambda: Gate("or", "a", least=1), "takes no `least`"),
        (lambda: Gate("atleast", "a", "b"), "whole number from 0 to its 2"),
        (lambda: Gate("atleast", "a", "b", least=3), "whole number from 0 to its 2"),
        (lambda: Gate("atleast", "a", "a", least=2), "count twice"),
        (lambda: Gate("atleast", *range(2000), least=1000), "too large"),
        (lambda: Gate("cardinality", "a", "b", least=2, most=1), "above the most"),
        (lambda: StaticStructure.from_gates("a", 0.1), "must be a gate"),
        (lambda: StaticStructure.from_cuts([], 0.1), "empty"),
        (lambda: StaticStructure.from_cuts(["ab"], 0.1), "A cut must be a collection"),
        (lambda: StaticStructure.from_cuts([[1]], 1.5), "from 0 to 1, not 1.5"),
        (lambda: StaticStructure.from_cuts([[1]], math.nan), "from 0 to 1, not nan"),
        (lambda: StaticStructure.from_cuts([["pump"]], {"pumps": 0.1}), "Did you mean 'pumps'"),
        (lambda: StaticStructure.from_cuts([["pump"]], {"pump": "0.1"}), "probability of 'pump'"),
        (lambda: StaticStructure.from_graph(networkx.DiGraph(RING), 0.1), "the source first"),
        (lambda: StaticStructure.from_graph(RING, 0.1, {"a", "b"}, True), "the source first"),
        (lambda: StaticStructure.from_graph(RING, 0.1, "ab", [True]), "for each of the 3 links"),
        (lambda: StaticStructure.from_graph(networkx.Graph(RING), 0.1, directed=True), "Drop `directed`"),
        (lambda: StaticStructure.from_graph([(1, 2)], {(2, 1): 0.1}, [1, 2], True), "no probability in q"),
        (lambda: StaticStructure.from_graph(networkx.Graph(RING)), "no attribute 'q'"),
        (lambda: StaticStructure.from_graph(RING), "from 0 to 1"),
        (lambda: StaticStructure.from_graph([("a", "b", 0.1)], 0.1), "pair of vertices"),
        (lambda: StaticStructure.from_graph(RING, [0.1]), "3 links but 1"),
        (lambda: StaticStructure.from_graph(RING, 0.1, ["a", "z"]), "Unknown vertex 'z'"),
        (lambda: StaticStructure.from_graph(RING, 0.1, ["a", "a"]), "two different terminals"),
    ],
)
def test_bad_structures_are_refused(build, message):
    with pytest.raises(jr.ModelError, match=message):
        build()


def test_link_probabilities_may_come_in_any_form():
    graph = networkx.Graph()
    graph.add_weighted_edges_from([("a", "b", 0.1), ("b", "c", 0.2), ("c", "a", 0.3)], "risk")
    by_name = {("b", "a"): 0.1, ("b", "c"): 0.2, ("a", "c"): 0.3}
    for links, q in [
        (graph, "risk"),
        (RING, [0.1, 0.2, 0.3]),
        (RING, np.array([0.1, 0.2, 0.3])),
        (RING, by_name),
    ]:
        assert exact(StaticStructure.from_graph(links, q, ["a", "b"])) == approx(0.1 * (1 - 0.8 * 0.7))


def test_all_vertices_are_terminals_by_default():
    assert exact(StaticStructure.from_graph(RING, 0.1)) == approx(3 * 0.01 * 0.9 + 0.001)


def test_parallel_links_get_names_of_their_own():
    assert StaticStructure.from_graph([(1, 2), (1, 2)], 0.1).components == ("1-2", "1-2 (2)")


def test_probabilities_may_depend_on_time():
    model = StaticStructure.from_cuts([["a", "b"]], {"a": lambda time: time / 10, "b": 0.5})
    assert exact(model, 2) == approx(0.1)
    with pytest.raises(jr.InputError, match="Give a time"):
        exact(model)
    with pytest.raises(jr.ModelError, match="'a' at time 20"):
        exact(model, 20)


def test_a_time_that_would_be_ignored_is_refused():
    with pytest.raises(jr.InputError, match="do not depend on time"):
        exact(StaticStructure.from_cuts([[1]], 0.1), 5)


def test_a_deep_tree_survives_pickling():
    top = Gate("or", 0)
    for index in range(1, 3000):
        top = Gate("or", top, index)
    model = cloudpickle.loads(cloudpickle.dumps(StaticStructure.from_gates(top, 1e-6)))
    assert exact(model) == approx(-math.expm1(3000 * math.log1p(-1e-6)), rel=1e-11)
