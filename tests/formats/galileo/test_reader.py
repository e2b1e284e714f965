import numpy as np
import pytest
from accuracy import approx

import jaxrare as jr

CLEAN = 'toplevel "T";\n"T" wsp "A" "B";\n"A" lambda=0.5 dorm=1;\n"B" lambda=0.002 dorm=0.25;\n'
AB = "\nA lambda=1;\nB lambda=1;"


def first_rates(chain):
    return np.concatenate(chain.rates(chain.start)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace('"', ""),
        CLEAN.upper(),
        CLEAN.replace(";\n", "; // T or A;\n/* and\nmore; */"),
        CLEAN.replace("\n", "").replace("=", " = "),
        CLEAN.replace('"A"', "pump-1'").replace('"B"', '"насос 2; // spare"'),
        CLEAN.replace('"A"', "“A”", 1),
        CLEAN.replace('"A"', '"param"').replace('"B"', "and"),
        CLEAN.replace("0.5 dorm=1", "1/2").replace("0.002", "2*10^-3").replace("0.25", "(1-.5)/2."),
        CLEAN.replace("dorm=1", "cov=1 res=0 repl=1 phases=1 interval=1 repair=0"),
        *(CLEAN.replace("wsp", keyword) for keyword in ("csp", "hsp", "spare")),
    ],
)
def test_spellings_of_one_tree(load, float64, text):
    assert first_rates(load(text)) == approx([0.5, 0.0005], rel=1e-15)


def test_parameters(load, float64):
    tree = load("param x; param d;" + CLEAN.replace("0.002", "4*x").replace("0.25", "d"), x=2, d=0.5)
    assert tree.parameters == {"x": 2, "d": 0.5}
    assert first_rates(tree) == [0.5, 4]
    assert first_rates(tree.with_parameters(x=3)) == [0.5, 6]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "line 1: The parameter rate has no value.*--set rate="),
        ({"rate": "fast"}, "must be a finite number, not 'fast'"),
        ({"rate": True}, "must be a finite number"),
        ({"rate": -1}, "line 2: Found lambda=-1, but expected 0 or more"),
        ({"rate": 1, "rat": 1}, "Unknown parameter 'rat'. Did you mean 'rate'"),
    ],
)
def test_bad_parameters(load, parameters, message):
    with pytest.raises(jr.InputError, match=message):
        load("param rate; toplevel A;\nA lambda=rate;", **parameters)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T and A Bb;" + AB, "line 2: Unknown element 'Bb'. Did you mean 'B'"),
        ("T nand A B;" + AB, "line 2: Unknown gate type 'nand'"),
        ("T and A B" + AB, "line 3: Found lambda=, but expected a child of 'T', or the ';'"),
        ("T and A G\nG or A B;" + AB, "line 2: Found 'or' among the children of 'T'.*';'"),
        ("T lambda=1", "line 2: Found the end, but expected .*';'"),
        ('T and "A B;' + AB, "line 2: Found '\"A B;'"),
        ("T and A G;\nG or T B;" + AB, "line [23]: The gates form a cycle: (T → G → T|G → T → G)"),
        ("T and A B;" + AB + "\nA lambda=2;", "line 5: 'A' is already defined on line 3"),
        ("T and A B;\ntoplevel A;" + AB, "line 3: A toplevel is already named on line 1"),
        ("T fdep A B;" + AB, "line 1: The toplevel 'T' cannot fail"),
        ("T and;", "line 2: The gate 'T' has no child"),
        ("T 2of3 A B;" + AB, "Found 2 children of the 2of3 gate 'T', but expected 3"),
        ("T vot3 A B;" + AB, "expected a threshold from 1 to its 2 children"),
        ("T vot0 A B;" + AB, "expected a threshold from 1"),
        ("T and A B; S seq A B A;" + AB, "'S' lists 'A' twice"),
        ("T vot3 A B F G; F fdep A B; G fdep B A;" + AB, "from 1 to its 2 children that can fail"),
        ("T and A B; F fdep A T;" + AB, "the gate 'T' as a dependent of 'F', but expected a basic event"),
        ("T and A B; F fdep A;" + AB, "expected two or more"),
        ("T and A B; F pdep=1.2 A B;" + AB, "Found pdep=1.2, but expected a value from 0 to 1"),
        ("T and A B; F pdep A B;" + AB, "expected pdep=NUMBER"),
        (
            "T and A B; F rdep=2 A B;" + AB,
            r"line 2: 'F' is a rate dependency \(rdep\), which is not supported",
        ),
        ("T and A B; I 2insp A B;" + AB, "the inspection '2insp'"),
        ("T pand-excl A B;" + AB, "exclusive priority gate"),
        ("T lambda=-1;", "line 2: Found lambda=-1, but expected 0 or more"),
        ("T lambda=1/0;", "not a finite number"),
        ("T lambda=1e999;", "not a finite number"),
        ("T lambda=0,5;", "Write decimals with a point"),
        ("T lambda=x;", "expected a number, or the statement `param x;`"),
        ("T lambda=1 lambda=2;", "lambda= twice"),
        ("T lambda=1 drom=0;", "Unknown attribute 'drom'. Did you mean 'dorm'"),
        ("T lambda=1 dorm=-1;", "Found dorm=-1, but expected 0 or more"),
        ("T prob=1.5;", "Found prob=1.5, but expected a value from 0 to 1"),
        ("T prob=0.5 lambda=1;", "both lambda= and prob="),
        ("T dorm=0;", "neither lambda= nor prob="),
        ("T lambda=1 phases=2.5;", "expected a whole number"),
        ("T lambda=1 phases=1e9;", "expected a value from 1 to 10000"),
        ("T lambda=1 cov=0.9;", "cov=0.9 asks for imperfect coverage of 'T', which is not supported"),
        ("T lambda=1 cov=2;", "Found cov=2, but expected a value from 0 to 1"),
        ("T lambda=1 res=0.5;", "restoration"),
        ("T lambda=1 res=-1;", "Found res=-1"),
        ("T lambda=1 repl=3;", "replication"),
        ("T shape=2;", "only one of shape= and rate="),
        ("T lambda=" + "(" * 101 + "1" + ")" * 101 + ";", "nest more than 100 deep"),
        (
            "T and A G; G or C B; S seq A G; C lambda=1 repair=1;" + AB,
            "The seq 'S' has a gate among its children",
        ),
        ("T and G H; G wsp A B; H wsp A B;" + AB, "'A' is the first child of both"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(jr.InputError, match=f"tree.dft, .*{message}"):
        load("toplevel T;\n" + text)


def test_the_top_must_be_named(load):
    with pytest.raises(jr.InputError, match="No top event"):
        load(AB)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T csp A B;" + AB, "Under csp but without dorm=0, and so failing while in reserve: 'B' (line 4)."),
        ("T hsp A B; A lambda=1; B lambda=1 dorm=0;", "Under hsp but with dorm below 1"),
        ("T or G B; G hsp A B;" + AB, "Active from the start"),
        ("T and A B; F pdep=0.5 C A B; C lambda=1;" + AB, "Drawn for each dependent"),
        ("T or A;" + AB, "not a part of the top event: 'B'"),
        ("T wsp A B; A lambda=1;\nB lambda=1 dorm=3;", "faster in reserve than in use: 'B' (line 3)."),
        ("T lambda=1 cov=0;", "With cov=0, which is ignored"),
        ("T lambda=1 interval=720;", "With an interval= that is not a phase"),
        ("T 3of3 A B F; F fdep A B;" + AB, "A vote that lists a dependency or a restriction"),
        ("T or A G; G or F; F fdep B A;" + AB, "no child that can fail, and so never failing: 'G'"),
        ("T vot2 A A B;" + AB, "listed twice, which counts each time: 'T'"),
        ("T hsp A B B;" + AB, "listed twice, which counts once: 'T'"),
        ("T wsp A B;" + AB, "Spares with no dorm="),
        ("T or A; F fdep B A A;" + AB, "listed twice, which counts once: 'F'"),
        ("T hsp A B; G or B X; F fdep G A; X lambda=1 dorm=0;" + AB, "joins them to its module: 'X'"),
    ],
)
def test_notices(load, text, message):
    (notice,) = load("toplevel T;\n" + text).notices
    assert message in notice.message
    assert not notice.doubts_interval


def test_a_cold_spare_with_dorm_0_gives_no_notice(load):
    assert load("toplevel T; T csp A B; A lambda=1; B lambda=1 dorm=0;").notices == ()


def test_a_chain_of_10000_gates_loads_and_solves(load):
    gates = "".join(
        f"G{n} {'and' if n % 2 else 'or'} G{n + 1} {'A' if n % 2 else 'B'};" for n in range(10_000)
    )
    tree = load(f"toplevel G0; {gates} G10000 lambda=1;" + AB)
    # B, or else both A and the last event.
    assert jr.estimate(tree, method="exact").estimate == approx(1 / 3 + 2 / 3 / 2, rel=1e-9)
