"""Assertions shared by the estimators' tests."""

import math

import jax
import pytest

from jaxrare.engine.lanes import Batch
from jaxrare.engine.programs import program_of
from jaxrare.engine.tables import summary_of


def approx(expected, rel=1e-6, abs=0):
    """`pytest.approx` without its absolute tolerance of 1e-12, which any two rare probabilities would pass."""
    return pytest.approx(expected, rel=rel, abs=abs)  # noqa: TID251


def assert_close(result, exact, reference_error=0.0, *, max_rel_std_error=0.02):
    """The estimate is within four standard errors of `exact`, and those are small enough to mean something.

    At 2 %, a bias of about 8 % shows. A test passes a wider bound only where that would take too many paths.
    """
    error = math.hypot(result.std_error, reference_error)
    assert abs(result.estimate - exact) <= 4 * error + 1e-12 * abs(exact), f"{result}\nexact {exact:.9e}"
    assert result.std_error <= max_rel_std_error * abs(exact), f"{result}\nis too noisy to test"


def warning_codes(result):
    return {warning.code for warning in result.warnings}


def assert_lowers_for_cuda(walk):
    with jax.enable_x64():
        program = program_of(walk)
        shape = program.shape_for(on_cpu=False)
        arguments = program.constants(walk.data), Batch(), program.idle_loop(shape)
        table = arguments[-1].rows
        exported = jax.export.export(jax.jit(program.function(shape)), platforms=("cuda",))(*arguments)
        jax.export.export(summary_of, platforms=("cuda",))(table.score, 1)
    assert exported.platforms == ("cuda",)
    assert shape.lanes >= 256
    assert "xla_cpu" not in exported.mlir_module()
