import math

import numpy as np
import pytest
from accuracy import approx, assert_close, warning_codes
from random_chains import PROPERTIES, RandomChain
from scipy.linalg import expm

import jaxrare as jr
from jaxrare.cli.main import main

UNITS = """ctmc
const double lambda;
module a
  x : [0..6];
  [] x<6 -> (6-x)*lambda : (x'=x+1);
  [fix] x>0 -> 1 : (x'=x-1);
endmodule
module b = a [x=y, fix=mend] endmodule
module wear
  worn : bool;
  [] true -> 0.1 : (worn'=!worn);
endmodule
label "down" = x+y >= (worn ? 4 : 5);
rewards "cost" x>0 : 2; [fix] true : 5; endrewards
"""
DECAY = "ctmc module m x : bool; [] !x -> 1 : (x'=true); endmodule"
FOR_EVER = 1e6


@pytest.fixture
def asked(tmp_path):
    def asked(model, properties, property=None, **parameters):
        (tmp_path / "model.sm").write_text(model, encoding="utf-8")
        (tmp_path / "model.csl").write_text(properties, encoding="utf-8")
        return jr.load(tmp_path / "model.sm", tmp_path / "model.csl", property=property, **parameters)

    return asked


def by_matrices(chain):
    """The value of each of `PROPERTIES`."""
    rates, earned = np.zeros((9, 9)), np.array([(x + y / 2) * (x > 0) for x, y in chain.states])
    for source, target, rate, impulse in chain.moves:
        rates[chain.states.index(source), chain.states.index(target)] += rate
        earned[chain.states.index(source)] += rate * impulse
    generator = rates - np.diag(rates.sum(axis=1))
    goal, barred = (np.array([each in own for each in chain.states]) for own in (chain.goal, chain.barred))
    nowhere, risky = goal & ~goal, goal | [y == 2 for _, y in chain.states]

    def until(barred, goal, first, last):
        before = expm(generator * ~barred[:, None] * first)[0] * ~(barred & (first > 0))
        return before @ expm(generator * ~(barred | goal)[:, None] * (last - first)) @ goal

    ever = until(nowhere, goal, 0, FOR_EVER)
    within = expm(
        np.block([[generator, earned[:, None]], [np.zeros(10)]]) * np.append(~goal, 0)[:, None] * 1e4
    )
    return {
        "window": until(nowhere, goal, 0.7, 1.9),
        "later": until(nowhere, goal, 0.7, FOR_EVER),
        "until_window": until(barred, goal, 0.7, 1.9),
        "until_later": until(barred, goal, 0.7, FOR_EVER),
        "until_at": until(barred, goal, 0.7, 0.7),
        "safe": 1 - until(nowhere, risky, 0, 1.9),
        "safe_window": 1 - until(nowhere, goal, 0.7, 1.9),
        "safe_later": 1 - until(nowhere, goal, 0.7, FOR_EVER),
        "always": 1 - ever,
        "cost": within[0, -1] if ever > 1 - 1e-7 else math.inf,
    }


def test_random_chains_agree_with_their_matrices(asked):
    for seed in range(10):
        chain = RandomChain(seed)
        for name, exact in by_matrices(chain).items():
            result = jr.estimate(asked(chain.text(), PROPERTIES, name))
            assert result.converged and result.estimate == approx(exact, 1e-6, abs=1e-8), (seed, name)


@pytest.mark.parametrize(("seed", "name"), [(2, "until_window"), (2, "until_later"), (9, "cost")])
@pytest.mark.parametrize("method", ["crude", "fb"])
def test_samplers_agree_on_a_random_chain(asked, seed, name, method):
    chain = RandomChain(seed)
    result = jr.estimate(asked(chain.text(), PROPERTIES, name), method=method, paths=1e5, seed=1, threads=1)
    assert_close(result, by_matrices(chain)[name])


@pytest.mark.parametrize(
    "text",
    ['P=? [ F[20,22] "down" ]', 'R=? [ F "down" ]', "P=? [ !worn U>=3 x+y>=5 ]", 'P=? [ G[1,30] !"down" ]'],
    ids=["window", "reward", "later", "always"],
)
def test_auto_samples_a_rare_goal_with_few_paths(load, text):
    model = load(UNITS, text, parameters={"lambda": 1e-3})
    exact = jr.estimate(model, method="exact")
    result = jr.estimate(model, method=jr.Auto(state_limit=8), rel_error=0.03, seed=1, threads=1)
    assert result.converged and 0 < result.paths < 3e5
    if small := result.details.get("complement"):
        assert abs(small["estimate"] - exact.details["complement"]["estimate"]) < 4 * small["std_error"]
        assert small["std_error"] < 0.02 * small["estimate"]
    assert_close(result, exact.estimate)


def test_a_truncated_chain_bounds_a_window(load):
    model = load(UNITS.replace("6", "60"), 'P=? [ F[20,22] "down" ]', parameters={"lambda": 1e-4})
    exact, result = jr.estimate(model, method="exact"), jr.estimate(model, method=jr.Auto(state_limit=500))
    assert result.details["chosen"] == "core" and result.estimate == approx(exact.estimate, 1e-9)


def test_a_late_window_of_a_stiff_chain(load):
    model = load(
        DECAY.replace("endmodule", "[] x -> 1e9 : (x'=false); endmodule"), "P=? [ F[1e6,1e6+1e-6] x ]"
    )
    assert jr.estimate(model).estimate == approx(1e-9 + 1e-6, 1e-4)


def test_always_keeps_the_digits_of_whichever_side_is_small(load):
    nearly_sure = jr.estimate(load(DECAY, "P=? [ G<=1e-20 !x ]"))
    assert nearly_sure.estimate == 1 and nearly_sure.details["complement"]["estimate"] == approx(1e-20)
    assert "1.000000000e-20" in str(nearly_sure)
    assert str(jr.Estimate.from_json(nearly_sure.to_json())) == str(nearly_sure)
    for text in ("P=? [ G<=100 !x ]", "P=? [ G[50,100] !x ]"):
        unlikely = jr.estimate(load(DECAY, text))
        assert unlikely.converged and unlikely.estimate == approx(math.exp(-100), 1e-9)


def test_a_sampled_always_is_accurate_on_both_sides_or_says_so(load):
    result = jr.estimate(load(DECAY, "P=? [ G<=3 !x ]"), method="crude", rel_error=0.02, seed=1, threads=1)
    assert result.converged and result.ci_high - result.ci_low <= 0.04 * result.estimate
    assert_close(result, math.exp(-3))
    lost = jr.estimate(load(DECAY, "P=? [ G<=100 !x ]"), method="crude", seed=1, threads=1)
    assert not lost.converged and lost.ci_low <= math.exp(-100) <= lost.ci_high


def test_a_reward_until_a_goal_that_may_be_missed_is_infinite(load):
    model = DECAY + " rewards x : 1; endrewards"
    assert warning_codes(jr.estimate(load(model, "R=? [ F false ]"))) == {"infinite"}
    assert jr.estimate(load(model, "R=? [ F !x ]"), method="crude").estimate == 0


FILE = """/* Requirements; as agreed */
const double T; const int unused;
const double later = 2*unused;
label "lost" = x & !"init";
P>=0.9 [ X x ] // Not supported; and not asked
"qos" :
    P=? [ F<=T
          "lost" ]
filter(state, S=? [ "lost" ], "init"); "half": P=? [ F<=T x ]
  / 2
"""


def test_a_property_is_chosen_by_name_or_number_or_written_out(asked, tmp_path, capsys):
    for wanted in ("qos", '"qos"', 2, "2", 'P=? [ F<=T "lost" ]'):
        assert jr.estimate(asked(DECAY, FILE, wanted, T=2)).estimate == approx(-math.expm1(-2))
    assert jr.estimate(asked(DECAY, FILE, 3)).estimate == approx(1)
    only = asked(DECAY, "const double T;\nP=? [ G<=T !x ]", T=1)
    assert jr.estimate(only.with_parameters(T=3)).estimate == approx(math.exp(-3))
    command = ["run", str(tmp_path / "model.csl"), str(tmp_path / "model.sm"), "--set", "T=1"]
    assert main(command) == 0 and "6.321205588e-01" in capsys.readouterr().out
    assert main([*command, "--time", "2"]) == 2


def test_properties_may_share_a_line(asked):
    assert jr.estimate(asked(DECAY, 'S=? [ x ] "b": P=? [ G<=1 !x ] S=? [ !x ]', "b")).estimate == approx(
        1 / math.e
    )


def test_keywords_may_be_in_any_letter_case_and_valid_names_stay_names(asked):
    model = (
        "CTMC\nConst Double r = MAX(1, 2);\nMODULE m x : BOOL INIT FALSE; [] !x -> r : (x'=True); ENDMODULE"
    )
    properties = 'CONST INT T; LABEL "Const" = x;\nFILTER(STATE, P=? [ TRUE U<=T "Const" ], "init")'
    assert jr.estimate(asked(model, properties, T=1)).estimate == approx(-math.expm1(-2))
    with pytest.raises(jr.InputError, match="line 3: Found ':'"):
        asked(model.replace("r :", "r : :"), properties, T=1)
    named = DECAY.replace("ctmc", "ctmc const Init; const bool TRUE = false;")
    assert jr.estimate(asked(named, "P=? [ TRUE U<=Init x ]", Init=1)).estimate == 0
    with pytest.raises(jr.InputError, match="line 3: Found ';'"):
        asked("ctmc const int Bool = 1;\nconst Int = 2;\n;", "S=? [ true ]")


@pytest.mark.parametrize(
    ("text", "wanted", "message"),
    [
        (FILE, None, ": The file has 4 properties. Give --property one of: 1, qos, 3, half."),
        (FILE, "qso", ": Unknown property 'qso'. Did you mean 'qos'"),
        (FILE, 5, ": .* by number, from 1"),
        (FILE, 1, ", line 5: In the property .*The supported forms"),
        (FILE, "half", ", line 9: In the property .*Found '/'"),
        (FILE, "qos", ", line 2: The constant T has no value"),
        ("\nconst int x = 1; S=? [ x ]", None, ", line 2"),
        ('\nlabel "a" = "a"; S=? [ "a" ]', None, ", line 2: .*depends on itself"),
        ("\nconst int k = 0.5; P=? [ F<=k x ]", None, ", line 2: Found the type double for the constant k"),
        ('"a": S=? [ x ]\n"a": S=? [ !x ]', "a", ", line 2: The property 'a' is already declared on line 1"),
        ("filter(max, S=? [ x ])", None, ", line 1: .*only over the first state"),
        ("S=? [ x ]\n/* note", None, ", line 2: This comment is never closed"),
    ],
)
def test_errors_name_the_properties_file(asked, text, wanted, message):
    with pytest.raises(jr.InputError, match=rf"model\.csl{message}"):
        asked(DECAY, text, wanted)
