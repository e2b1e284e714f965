import dataclasses
import json
import os
import pty
import signal
import subprocess
import sys

import pytest
from accuracy import approx

import jaxrare as jr
from jaxrare.cli.main import main

PUMPS = """
import jaxrare as jr
print("noise")

@jr.model(measure=jr.Unavailability())
def pumps(rate=0.5):
    return jr.system(jr.Component("pump", failure=rate, repair=1))

spare = pumps(3)
"""


def run_json(capsys, *words, status=0):
    assert main(["run", *words, "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_json_holds_the_fields_of_the_result(capsys):
    result = run_json(
        capsys, "pair", "--method", "fb", "--option", "failure_bias=0.6", "--paths", "1e4", "--seed", "1"
    )
    assert list(result) == [each.name for each in dataclasses.fields(jr.Estimate)]
    assert (result["paths"], result["parameters"], result["options"]["failure_bias"]) == (
        10_000,
        {"epsilon": 1e-6},
        0.6,
    )
    assert result["variance"] == approx(result["std_error"] ** 2 * 1e4)


def test_a_run_that_did_not_converge_is_printed_and_exits_1(capsys):
    assert main(["run", "pair", "--method", "crude", "--paths", "1e4"]) == 1
    assert "NOT CONVERGED" in capsys.readouterr().out


def test_the_time_cap_warns(capsys):
    result = run_json(capsys, "pair", "--method", "fb", "--rel-error", "1e-9", "--seconds", "0.05", status=1)
    assert "time-limit" in [each["code"] for each in result["warnings"]]


@pytest.mark.parametrize(
    ("suffix", "words", "measure", "value"),
    [
        (":pumps", [], "unavailability", 1 / 3),
        (":pumps", ["--set", "rate=1", "--measure", "mttf"], "mttf", 1),
        (":spare", ["--time", "100"], "unavailability", 0.75),
        (":spare", ["--reward", "downtime", "--reward-kind", "instant", "--time", "100"], "reward", 0.75),
    ],
)
def test_a_model_in_a_python_file(capsys, tmp_path, suffix, words, measure, value):
    (tmp_path / "plant.py").write_text(PUMPS)
    result = run_json(capsys, f"{tmp_path / 'plant.py'}{suffix}", *words)
    assert (result["measure"], result["estimate"]) == (measure, approx(value))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rnu pair", "Did you mean 'run'"),
        ("run lrage", "Did you mean 'large'"),
        ("run pair --set epsilom=1", "Did you mean 'epsilon'"),
        ("run pair --set epsilon=abc", "must be a number"),
        ("run pair --set epsilon=-1", "zero or more"),
        ("run pair --set epsilon", "NAME=VALUE"),
        ("run pair --method sbfs", "Did you mean 'sfbs'"),
        ("run pair --method fb --option failure_bais=0.5", "Did you mean 'failure_bias'"),
        ("run pair --method fb --option failure_bias=1", "above 0 and below 1"),
        ("run pair --method fb --option balanced=maybe", "true or false"),
        ("run pair --method hazard", "Methods that apply: auto, crude"),
        ("run pair --measure mtff", "Did you mean 'mttf'"),
        ("run pair --measure mttf --time 3", "has no time"),
        ("run pair --time -1", "zero or more"),
        ("run pair --pahts 10", "Did you mean '--paths'"),
        ("run pair --paths 0.5", "whole number"),
        ("run pair --paths 10 --rel-error 0.1", "not both"),
        ("run pair --rel-error 5%", "'5%' is not a number. Write it with no unit"),
        ("run pair --time 1y", "'1y' is not a number. Write it with no unit"),
        ("run pair --confidence 95", "below 1"),
        ("run pair --reward uptime", "Choose from: downtime"),
        ("run pair --property x", "for PRISM files"),
        ("run pair --checkpoint no/such/folder", "Cannot write"),
        ("run missing.py", "no file missing.py"),
    ],
)
def test_bad_input_exits_2_with_one_message(capsys, words, message):
    assert main(words.split()) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)


def test_an_error_in_the_users_file_gives_its_line(capsys, tmp_path):
    (tmp_path / "plant.py").write_text("x = 1\nmodel = y\n")
    assert main(["run", str(tmp_path / "plant.py")]) == 2
    assert "line 2: NameError" in capsys.readouterr().err


def test_list_shows_models_and_methods(capsys):
    assert main(["list"]) == 0
    assert {"large", "epsilon=1e-05", "sfbp", "failure_bias=0.7", "mttf"} <= set(
        capsys.readouterr().out.split()
    )


def test_ctrl_c_on_a_terminal_prints_the_result_so_far(tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "jaxrare", "run", "pair", "--method", "fb", "--paths", "1e13", "--json"]
    settings = os.environ | {"TERM": "xterm", "JAXRARE_CACHE": str(tmp_path / "cache")}
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=settings,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)
        bar = b""
        while b"paths" not in bar:
            bar += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.stdout.read())
    os.close(ours)
    assert (process.returncode, result["warnings"][0]["code"]) == (1, "interrupted")
    assert result["estimate"] == approx(2e-12, rel=0.2)
    assert (tmp_path / "cache").stat().st_mode & 0o777 == 0o700
    assert list((tmp_path / "cache").glob("*/jit_*"))
