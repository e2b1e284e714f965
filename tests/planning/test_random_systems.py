"""Random systems: the plan by modules, the whole chain and a plain reading of the rules all agree.

JAXRARE_DRAWS sets how many are drawn of each kind.
"""

import os
import random

import pytest
from accuracy import approx
from plain_fault_tree import PlainTree, State, listed
from plain_system import listed_design, plain_answers
from random_systems import random_design, random_forest, random_tree

import jaxrare as jr
from jaxrare.systems.components.building import model_of
from jaxrare.systems.description import Description, vote

SEEDS = range(int(os.environ.get("JAXRARE_DRAWS", 50)))
TIME = 1.3
MEASURES = [
    *(
        kind(time)
        for kind in (jr.Unreliability, jr.Unavailability, jr.FailureFrequency)
        for time in (TIME, None)
    ),
    jr.MTTF(),
    jr.AverageUnavailability(TIME),
    jr.Reward("downtime", time=TIME),
]


def assert_all_agree(model, story, plain=None):
    """Returns whether `auto` split the system for some measure."""
    split = False
    for measure in MEASURES:
        if isinstance(measure, jr.Reward) and not model.description.rewards:
            continue
        whole, found = (jr.estimate(model, measure, method) for method in ("exact", "auto"))
        assert found.converged and not found.paths, (story, measure)
        assert found.estimate == approx(whole.estimate, rel=1e-9), (story, measure)
        if plain:
            assert whole.estimate == approx(plain[measure], rel=1e-7, abs=1e-10), (story, measure)
        split |= sum(each["copies"] for each in found.details.get("modules", ())) > 1
    return split


def test_built_systems():
    split = 0
    for seed in SEEDS:
        top, policy = random_design(seed)
        plain = plain_answers(*listed_design(top, policy)[:3], TIME)
        split += assert_all_agree(jr.system(top, repair=policy), (seed, top, policy), plain)
    assert split > len(SEEDS) / 4


@pytest.mark.parametrize("draw", [random_tree, random_forest])
def test_galileo_files(draw, tmp_path):
    split = 0
    for seed in SEEDS:
        text, description = draw(seed)
        (path := tmp_path / f"{seed}.dft").write_text(text)
        plain = None
        if len(description.components) <= 5:
            tree = PlainTree(description)
            plain = plain_answers(*listed(tree.start, tree.moves, State.key)[:3], TIME)
        split += assert_all_agree(jr.load(path), text, plain)
    assert split > len(SEEDS) / 10


def test_descriptions_with_crews_beside_dynamic_gates():
    split = 0
    for seed in SEEDS:
        chance, (text, tree), (top, policy) = (
            random.Random(seed),
            random_tree(seed, 3),
            random_design(seed, 3),
        )
        built = jr.system(top, repair=policy).description
        children = [tree.top, built.top, *chance.sample(["e0", "a"], chance.randint(0, 2))]
        gate = vote("top", chance.randint(1, len(children)), children)
        both = Description(
            {**tree.components, **built.components},
            {**tree.gates, **built.gates, "top": gate},
            "top",
            tree.dependencies,
            tree.restrictions,
            tree.spares,
            built.pools,
            built.rewards,
        )
        split += assert_all_agree(model_of(both, "both"), (seed, text, top, policy, gate))
    assert split > len(SEEDS) / 4
