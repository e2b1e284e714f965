"""Every sampler gives one estimate in every loop and on every kind of worker."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
from accuracy import approx, assert_lowers_for_cuda, warning_codes
from dask.distributed import Client, LocalCluster
from every_sampler import PATHS, SAMPLERS, sampled

from jaxrare.engine.randomness import Draws
from jaxrare.engine.ties import ties_in
from jaxrare.engine.workers import Workers
from jaxrare.planning.registry import METHODS

# The rest need --slow.
QUICK = {"crude chain", "crude process", "crude static mission"}
every_sampler = pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[] if each in QUICK else [pytest.mark.slow]) for each in SAMPLERS]
)
usual = cache(sampled)


def assert_same(result, name):
    expected = usual(name)
    assert expected.estimate > 0 and expected.paths > 0
    assert (result.paths, result.steps) == (expected.paths, expected.steps)
    assert result.estimate == approx(expected.estimate, rel=1e-12)
    assert result.std_error == approx(expected.std_error, rel=1e-9, abs=1e-13 * expected.estimate)
    assert warning_codes(result) == warning_codes(expected)


def loose_ties(walk):
    """The plain loop does not guard against them."""

    def step(state, key, data):
        return walk.walker.step(state, Draws(key), data)

    with jax.enable_x64():
        key = np.uint64(0)
        state = jax.eval_shape(lambda key, data: walk.walker.start(Draws(key), data), key, walk.data)
        return ties_in(jax.make_jaxpr(step)(state, key, walk.data))


def test_every_method_has_a_row():
    named = {getattr(method, "name", method) for _, _, method in SAMPLERS.values()}
    assert named == set(METHODS) - {"exact"}


@pytest.mark.parametrize("loop", ["plain", "accelerator"])
@every_sampler
def test_another_loop(name, loop, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("JAXRARE_LOOP", loop)
        result = sampled(name, lanes=64)
    assert_same(result, name)


@every_sampler
def test_each_of_its_walks_lowers_for_cuda_and_has_no_loose_tie(name, monkeypatch):
    walks, prepare = {}, Workers.prepare
    monkeypatch.setattr(
        Workers, "prepare", lambda self, walk: walks.update({walk.walker: walk}) or prepare(self, walk)
    )
    sampled(name)
    assert walks
    for walk in walks.values():
        assert_lowers_for_cuda(walk)
        assert not loose_ties(walk)


@every_sampler
def test_a_checkpoint_is_read_back_and_extended(name, tmp_path):
    first, again = (sampled(name, checkpoint=tmp_path / "run") for _ in range(2))
    assert_same(first, name)
    assert (again.paths, again.estimate) == (first.paths, first.estimate)
    longer = sampled(name, paths=first.paths + 2 * PATHS, checkpoint=tmp_path / "run")
    assert longer.paths >= first.paths + 2 * PATHS
    assert longer.estimate == approx(first.estimate, abs=4 * first.std_error + 1e-12 * first.estimate)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster, Client(cluster) as client:
        yield client


@every_sampler
def test_on_dask(name, client):
    assert_same(sampled(name, executor=client), name)


def test_on_two_devices():
    code = (
        "import jax, json; from every_sampler import SAMPLERS, sampled; assert len(jax.devices()) == 2;"
        "print(json.dumps({name: sampled(name, threads=2).estimate for name in SAMPLERS}))"
    )
    settings = {
        "XLA_FLAGS": os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=2",
        "JAX_PLATFORMS": "cpu",
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path]),
    }
    printed = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | settings, capture_output=True, check=True
    )
    assert json.loads(printed.stdout) == approx({name: usual(name).estimate for name in SAMPLERS}, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("loop", ["plain", "accelerator"])
def test_an_observer_reads_the_same_notes_in_another_loop(loop, monkeypatch):
    expected = sampled("structural", causes=True).details["causes"]
    monkeypatch.setenv("JAXRARE_LOOP", loop)
    found = sampled("structural", causes=True, lanes=64).details["causes"]
    assert len(found) == len(expected) > 0
    # The notes are float32.
    for own, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert own == (approx(other, rel=1e-4) if isinstance(other, float) else other)
