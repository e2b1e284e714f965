"""What cannot be had says why, and what is cut short keeps what was found."""

import json

import pytest
from accuracy import warning_codes
from explained_systems import repaired

import jaxrare as jr
from jaxrare.cli.main import main


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("run mars --rank", "does not say what its components are"),
        ("run voting --causes", "does not say what its components are"),
        ("run power --causes", "changes with the demand"),
        ("run tandem1 --causes", "needs a mission time"),
        ("run tandem1 --measure mttf --time 1,2", "has no time"),
        ("run bridge --time 1,2", "do not depend on time"),
        ("run safety --time 0,10", "above zero"),
        ("run safety --time 1,soon", "not 'soon'"),
        ("run safety --time 1:10:2000", "from 1 to 1,000 times"),
        ("run safety --time 1:10", "LOW:HIGH:COUNT"),
        ("run safety --uncertain file", "no random deviates"),
        ("run safety --uncertain beta", "NAME=lognormal"),
        ("run safety --uncertain betta=uniform(0,0.1)", "Did you mean 'beta'"),
        ("run safety --uncertain beta=lognorm(1,3)", "Did you mean 'lognormal'"),
        ("run safety --uncertain beta=lognormal(0.1,0.5)", "a factor of 1 or more"),
        ("run safety --uncertain beta=uniform(0.1)", "uniform(LOW, HIGH)"),
        ("run safety --uncertain beta=uniform(2,3)", "refuses beta=2.5"),
        ("run safety --uncertain beta=beta(1,9) --uncertain beta=beta(1,8)", "two distributions"),
        ("run safety --uncertain beta=beta(1,9) --checkpoint kept.json", "no checkpoint holds"),
        ("sweep safety --over beta=0.1,0.2 --causes", "belongs to `jaxrare run`"),
        ("compare safety --time 1,2", "belongs to `jaxrare run`"),
    ],
)
def test_a_refusal_says_why(command, reason, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 2
    assert reason in capsys.readouterr().err


def test_a_model_with_no_real_parameter_has_no_sensitivities():
    with pytest.raises(jr.InputError, match="no real-valued parameter"):
        jr.estimate(jr.system(jr.Component("unit", failure=1)), jr.MTTF(), sensitivity=True)


@pytest.mark.parametrize(
    "asked", [{"rank": "yes"}, {"times": []}, {"times": 5}, {"times": [-1]}, {"uncertain": 3}]
)
def test_bad_keywords(asked):
    with pytest.raises(jr.InputError):
        jr.estimate(repaired(), jr.Unreliability(1), **asked)


def test_a_range_of_times_from_the_command(capsys):
    assert main(["run", "tandem1", "--time", "1:1000:4:log", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [row["time"] for row in result["details"]["curve"]] == [1, 10, 100, 1000]
    assert (result["time"], result["estimate"]) == (1000, result["details"]["curve"][-1]["estimate"])


def test_an_interrupted_analysis_loses_neither_the_answer_nor_its_own_first_rows():
    class Interrupted(jr.Auto):
        def run(self, *request):
            calls.append(request)
            if len(calls) == 4:
                raise KeyboardInterrupt
            return super().run(*request)

    calls = []
    result = jr.estimate(repaired(), jr.Unreliability(10), Interrupted(), sensitivity=True, causes=True)
    assert (len(calls), warning_codes(result), result.converged) == (4, {"interrupted"}, False)
    assert result.estimate == jr.estimate(repaired(), jr.Unreliability(10)).estimate
    assert [row["elasticity"] is None for row in result.details["sensitivity"]] == [False] + [True] * 5
