import math
import random

import numpy as np
from accuracy import approx
from hypothesis import given, settings
from hypothesis import strategies as st
from static_structures import all_states, minimal_cuts, networks, pairs_in_series, trees, unreliability

import jaxrare as jr
from jaxrare.methods.static.logic import cheapest_cuts, cuts_that_matter, failure_costs
from jaxrare.methods.static.reduction import reduced
from jaxrare.methods.static.witnesses import witnesses
from jaxrare.solvers.bdd.building import diagram_of
from jaxrare.systems.logic.circuit import Builder
from jaxrare.systems.logic.evaluation import by_bits
from jaxrare.systems.logic.implications import with_implications


def is_down(down, failed):
    return down[failed @ (1 << np.arange(failed.shape[-1]))[::-1]]


@settings(max_examples=80)
@given(trees() | networks(), st.sampled_from([(2, 1), (3, 200), (100, 10_000)]))
def test_every_minimal_cut_below_the_floor_is_listed(case, limits):
    model, down = case
    costs = failure_costs(np.minimum(model.probabilities(), 0.9))
    found = cheapest_cuts(model.logic, costs, *limits)
    assert len(found.cuts) <= limits[0]
    for cut in found.cuts:
        assert is_down(down, np.isin(np.arange(len(costs)), cut))
    for cut in minimal_cuts(down, len(costs)):
        assert cut in found.cuts or costs[list(cut)].sum() >= found.floor - 1e-4


@settings(max_examples=80)
@given(trees())
def test_reduction_keeps_the_unreliability(case):
    model, down = case
    circuit, q = reduced(model.logic, model.probabilities())
    expected = unreliability(down, model.probabilities())
    assert diagram_of(circuit, 10_000).unreliability(q) == approx(expected, rel=1e-12, abs=0)
    assert np.all(q <= 0.5)


def test_what_the_top_implies_changes_no_state():
    states, simplified = all_states(6).T, 0
    for seed in range(300):
        draw, builder = random.Random(seed), Builder(6)
        wires = list(builder.inputs)
        for _ in range(8):
            inputs = [~each if draw.random() < 0.15 else each for each in draw.sample(wires, 2)]
            wires.append(draw.choice([builder.all, builder.any])(inputs))
        circuit = builder.circuit([wires[-1] & ~wires[-2] & draw.choice([wires[-3], ~wires[-3]])])
        simpler = with_implications(circuit)
        assert np.array_equal(by_bits(simpler, states), by_bits(circuit, states)), seed
        simplified += len(simpler.nodes) < len(circuit.nodes)
    assert simplified > 100


def test_a_success_rules_out_the_support_that_all_its_trains_need():
    def system(*trains):
        return jr.Gate("and", *(jr.Gate("or", "power", each) for each in trains))

    top = jr.Gate("and", system("a", "b"), jr.Gate("not", system("c", "d")))
    model = jr.StaticStructure.from_gates(top, 0.1)
    assert reduced(model.logic, model.probabilities())[1] == approx([0.9 * 0.1**2 * (1 - 0.1**2)])


def test_a_search_under_negations_is_made_again_if_it_left_out_too_much():
    pairs = jr.Gate("and", *(jr.Gate("xor", each, each + 1) for each in range(12)))
    logic, costs = jr.StaticStructure.from_gates(pairs, 0.1).logic, np.ones(13)
    assert cheapest_cuts(logic, costs, 100, 4).floor < 6
    assert sorted(map(len, cuts_that_matter(logic, costs, 100, 4).cuts)) == [6, 7]
    assert cuts_that_matter(logic, costs, 100, 4).floor > 7


def test_a_tree_without_shared_events_becomes_one_event():
    model = pairs_in_series(35, 1e-5)
    assert reduced(model.logic, model.probabilities())[1] == approx(
        [-math.expm1(35 * math.log1p(-1e-10))], rel=1e-12, abs=0
    )


@settings(max_examples=60)
@given(trees() | networks())
def test_a_witness_is_a_fatal_part_of_its_state(case):
    model, down = case
    states = all_states(len(model.components))[down]
    if len(states):
        cuts = witnesses(model.logic, states, np.ones(states.shape[1]))
        assert not (cuts & ~states).any()
        if model.logic.monotone:
            assert is_down(down, cuts).all()
            cuts_found = {tuple(np.flatnonzero(cut).tolist()) for cut in cuts}
            assert cuts_found <= set(minimal_cuts(down, states.shape[1]))
