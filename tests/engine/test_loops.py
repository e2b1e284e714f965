"""What each loop hands back, and how often it traces a walker."""

import math
from dataclasses import asdict, dataclass

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrare.engine.jobs import EndlessPathsError, Job
from jaxrare.engine.kernels import Kernel
from jaxrare.engine.tables import summary_of
from jaxrare.engine.walk import Paths, Score, Walk
from jaxrare.errors import ModelError
from jaxrare.statistics.moments import Moments


@dataclass(frozen=True)
class Tosses:
    """Tosses until the first head, and errs at the toss `data["fatal"]`."""

    def start(self, draws, data):
        return jnp.int32(0)

    def step(self, tosses, draws, data):
        tosses += 1
        values = tosses % 2 * draws.exponential(), tosses
        error = (tosses == data["fatal"]).astype(jnp.int32)
        score = Score(values, (data["log"] * tosses, None), error, notes=jnp.stack([tosses, -tosses]))
        return tosses, draws.uniform() < data["heads"], score


def kernel_of(walker=Tosses(), **data):
    walk = Walk(walker, {"heads": 0.3, "log": -1000.0, "fatal": -1} | data, ["Too many tails."])
    return Kernel(walk, jax.devices()[0], lanes=8)


@pytest.fixture(params=["tuned", "plain", "accelerator"])
def loop(request, monkeypatch, float64):
    monkeypatch.setenv("JAXRARE_LOOP", request.param)


def test_shapes_and_types(loop):
    paths = kernel_of().run(Job(np.uint64(1), 5, 42, 10**6, ordered=True))
    scores = paths.scores
    chex.assert_shape([*scores.value, scores.log_weight[0], paths.cut], (37,))
    chex.assert_shape([scores.notes, paths.values().T], (37, 2))
    chex.assert_type(
        [*scores.value, scores.log_weight[0], paths.cut], [np.float64, np.int32, np.float64, np.bool_]
    )
    assert paths.steps == scores.value[1].sum()


def test_moments_beyond_floats_and_notes_are_those_of_the_listed_paths(loop, monkeypatch):
    paths = kernel_of().run(Job(np.uint64(1), 0, 2500, 9))
    monkeypatch.setenv("JAXRARE_LOOP", "plain")
    listed = kernel_of().run(Job(np.uint64(1), 0, 2500, 9, ordered=True))
    found, expected = paths.moments(), listed.moments()
    assert expected.exponent[0] < -1400 and listed.cut_count > 0
    assert (paths.steps, paths.cut_count) == (listed.steps, listed.cut_count)
    chex.assert_trees_all_close(
        *((each._in_units(expected.exponent).mantissas.mean, each.hits) for each in (found, expected)),
        rtol=1e-12,
    )
    assert sorted(paths.scores.notes[:, 0]) == sorted(listed.scores.notes[:, 0])


def test_errors_and_endless_paths(loop, monkeypatch):
    with pytest.raises(ModelError, match="tails"):
        kernel_of(fatal=5).run(Job(np.uint64(1), 0, 100, 10**6))
    monkeypatch.setattr("jaxrare.engine.jobs._MOST_WASTED_STEPS", 10_000)
    with pytest.raises(EndlessPathsError):
        kernel_of(heads=0.0).run(Job(np.uint64(1), 0, 100, 1000))


def test_other_data_and_other_jobs_need_no_new_trace(loop):
    @dataclass(frozen=True)
    class Counted(Tosses):
        # The plain loop traces once more, for the form of the score.
        step = staticmethod(chex.assert_max_traces(lambda *given: Tosses().step(*given), n=2))

    chex.clear_trace_counter()
    for count, heads in enumerate((0.2, 0.5, 0.9), 1):
        kernel_of(Counted(), heads=heads).run(Job(np.uint64(count), 0, 10 * count, 100 * count, count == 2))


@pytest.mark.parametrize("log", [0.0, -700.0, -5000.0, 900.0])
def test_the_devices_summary_is_the_hosts(float64, log):
    random = np.random.default_rng(0)
    values = random.normal(size=(2, 400)) * (random.random((2, 400)) < 0.8) * (np.arange(400) < 350)
    scores = Score(tuple(values), (log + random.normal(size=400), None))
    is_finite, *fields = summary_of(scores, 350)
    expected = Paths(jax.tree.map(lambda each: each[:350], scores), np.zeros(350, bool), 0).moments()
    found, expected = asdict(Moments(350, *fields)), asdict(expected)
    assert is_finite and np.all(found.pop("exponent") == expected.pop("exponent"))
    chex.assert_trees_all_close(found, expected, rtol=1e-11)
    assert not summary_of(scores._replace(log_weight=(np.full(400, math.inf), None)), 350)[0]
