"""Random combinations of the maintenance features, against a plain simulator.

JAXRARE_PLANTS sets how many are drawn for each test.
"""

import math
import os

import pytest
from accuracy import assert_close
from plain_maintenance import Kind, long_run, missions, within
from random_maintenance import built, random_plant

import jaxrare as jr
from jaxrare.methods.structural.structural import Structural

SEEDS = range(int(os.environ.get("JAXRARE_PLANTS", 6)))
EACH_SEED = pytest.mark.parametrize(
    "seed", SEEDS, ids=lambda seed: f"{'more' if seed > 1 else 'first'}-{seed}"
)
TIME, PATHS = 5.0, 1500


def simulated(top, seed):
    """By measure, the mean and its standard error. One more path or batch could have seen what none did."""
    found = {
        jr.MTTF() if name == "MTTF" else getattr(jr, name)(TIME): each
        for name, each in missions(top, TIME, PATHS, seed, longest=150).items()
    }
    found |= {getattr(jr, name)(): each for name, each in long_run(top, 80, 40, seed).items()}
    return {measure: (mean, math.hypot(error, 1 / PATHS)) for measure, (mean, error) in found.items()}


def assert_agrees(result, mean, error):
    assert result.converged, result
    assert abs(result.estimate - mean) <= 4 * math.hypot(error, result.std_error), (str(result), mean, error)


def in_turn(model, measures, seed, count):
    """Each seed takes the next few of those that `structural` gives, as each costs a compilation."""
    offered = [each for each in measures if not Structural().refusal(model, each)]
    return [offered[(seed * count + at) % len(offered)] for at in range(count)]


@EACH_SEED
def test_solved(seed):
    top = random_plant(seed, solvable=True)
    model = built(top)
    for measure, reference in simulated(top, seed).items():
        assert_agrees(jr.estimate(model, measure, seed=1), *reference)


@EACH_SEED
def test_sampled(seed):
    top = random_plant(seed, solvable=False)
    model, references = built(top), simulated(top, seed)
    for measure in in_turn(model, references, seed, 1):
        result = jr.estimate(
            model, measure, "structural", rel_error=0.03, seed=1, threads=1, seconds=math.inf
        )
        assert_agrees(result, *references[measure])


@EACH_SEED
def test_rare_failures_are_sampled_as_they_are_solved(seed):
    top = random_plant(seed, solvable=True)
    for kind in (each for each in within(top) if isinstance(each, Kind)):
        kind.failure = ("Exponential", kind.failure[1] / 1000)
        kind.wear = kind.wear and ("Exponential", kind.wear[1] / 100)
    model = built(top)
    kinds = jr.Unreliability, jr.Unavailability, jr.AverageUnavailability, jr.FailureFrequency
    measures = [*(kind(TIME) for kind in kinds), jr.Unavailability(), jr.MTTF(), jr.FailureFrequency()]
    for measure in in_turn(model, measures, seed, 1):
        solved = jr.estimate(model, measure, seed=1)
        result = jr.estimate(
            model, measure, "structural", rel_error=0.03, seed=1, threads=1, seconds=math.inf
        )
        assert result.converged, result
        assert_close(result, solved.estimate, solved.std_error)
