import pytest
from accuracy import approx

import jaxrare as jr

QUEUE = """ctmc
const int N; const double rate_in; const bool on;
module queue
  jobs : [0..N];
  [in] on & jobs<N -> rate_in : (jobs'=jobs+1);
endmodule
label "full" = jobs=N;
rewards "length" true : jobs; endrewards
"""
GIVEN = {"N": 3, "rate_in": 2, "on": True}


def module(body):
    return f"ctmc\nmodule m\nx : [0..2]; b : bool;\n{body}\nendmodule\n"


def test_open_constants(load):
    queue = load(QUEUE, 'T=? [ F "full" ]', N=3.0, rate_in=2, on=True)
    assert queue.parameters == GIVEN
    assert jr.estimate(queue.with_parameters(N=200), method="exact").estimate == approx(100)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"on": True}, "line 2: The constant N has no value. Give --set N=VALUE --set rate_in=VALUE"),
        (GIVEN | {"n": 1}, "Unknown open constant 'n'. Did you mean 'N'"),
        (GIVEN | {"N": 2.5}, "line 2: The constant N must be a whole number, not 2.5"),
        (GIVEN | {"rate_in": "fast"}, "must be a number, not 'fast'"),
        (GIVEN | {"on": 1}, "must be true or false"),
        (GIVEN | {"K": 1}, "The constant K has a value in the file"),
    ],
)
def test_bad_constants(load, parameters, message):
    with pytest.raises(jr.InputError, match=message):
        load(QUEUE + "const K = 2;", **parameters)


@pytest.mark.parametrize(
    ("text", "measure"),
    [
        ('P=?[F<=10"full"]', jr.Unreliability(10)),
        ('"named": Pmax=? [ F<2*N (jobs=N) ];', jr.Unreliability(6)),
        ("P=? [ F<=(min(N, 2)) jobs>1 ]", jr.Unreliability(2)),
        ("P=? [ jobs<2 U[0,1.5] jobs=3 ]", jr.Unreliability(1.5)),
        ("P=? [ F<=0 jobs=3 ]", jr.Unreliability(0)),
        ("P=? [ F=4 jobs=3 ]", jr.Unavailability(4)),
        ("P=? [ F jobs=3 ]", jr.Unreliability()),
        ("S=? [ jobs=3 ]", jr.Unavailability()),
        ('R{"length"}=? [ C<=N/2 ]', jr.Reward("length", "accumulated", 1.5)),
    ],
)
def test_forms_of_property(load, text, measure):
    assert load(QUEUE, text, **GIVEN).default_measure == measure


@pytest.mark.parametrize(
    "time", ["10^1", "100*10^-1", "10^1^2", "min(10, 20)", "2*pow(5, 1)", "func(floor, 10.5)"]
)
def test_times_are_expressions(load, time):
    assert load(module(""), f"P=? [ F<={time} (x=1) ]").default_measure == jr.Unreliability(10)


@pytest.mark.parametrize(
    ("text", "usual"),
    [
        ("LRA=? [ jobs=1 ];;", "S=? [ jobs=1 ]"),
        ("P max=? [ F jobs=1 ]", "P=? [ F jobs=1 ]"),
        ("Rmin=? [ LRA ]", "R=? [ S ]"),
    ],
)
def test_other_spellings_of_a_property(load, text, usual):
    assert load(QUEUE, text, **GIVEN).default_measure == load(QUEUE, usual, **GIVEN).default_measure


def test_a_chain_of_implications_binds_to_the_right_with_a_warning(load):
    chain = load(module("y : bool init false => false => false;"))
    assert chain.start.tolist() == [0, 0, 1]
    assert "as on line 4, is read as a => (b => c)" in chain.notices[0].message
    assert "in the property" in load(module(""), "S=? [ b => b => b ]").notices[0].message
    assert load(module("y : bool init false => (false => false);")).notices == ()


def test_a_property_may_have_constants_of_its_own(load):
    assert load(QUEUE, 'P=? [ F<=T "full" ]', T=2.5, **GIVEN).default_measure == jr.Unreliability(2.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('P=? [ F<=1 "ful" ]', "Unknown label 'ful'. Did you mean 'full'"),
        ("P=? [ F<=1 full ]", 'full is a label. Write "full"'),
        ("P=? [ F<=1 job=1 ]", "Unknown name 'job'. Did you mean 'jobs'"),
        ("P=? [ F<=1 jobs ]", "Found the type int for a condition, but expected bool"),
        ("P=? [ F<=jobs jobs=1 ]", "Found a variable in the time"),
        ("P=? [ F<=(-1) jobs=1 ]", "Found the time -1"),
        ("P=? [ F[2,1] jobs=1 ]", "window ends at 1, before"),
        ("P=? [ F G jobs<3 ]", "The operator G is not supported"),
        ("P=? [ X jobs<3 ]", "The operator X is not supported"),
        ("P>0.5 [ F<=1 jobs=3 ]", "The supported forms are"),
        ("R=? [ C ]", "Found '].*The supported forms are"),
        ('R{"len"}=? [ S ]', "Unknown reward structure 'len'. Did you mean 'length'"),
        ("R{2}=? [ S ]", "no reward structure 2"),
        ("", "Found the end"),
    ],
)
def test_bad_properties(load, text, message):
    with pytest.raises(jr.InputError, match=f"In the property .*{message}"):
        load(QUEUE, text, **GIVEN)


def test_with_no_property_only_rewards_can_be_asked(load):
    queue = load(QUEUE, **GIVEN)
    with pytest.raises(jr.InputError, match=r"""--property 'P=\? \[ F<=10 "full" \]'.*length"""):
        jr.estimate(queue)
    assert queue.resolved(jr.Reward(time=1)) == jr.Reward("length", time=1)


@pytest.mark.parametrize(
    "kind", ["dtmc", "probabilistic", "mdp", "nondeterministic", "pta", "pomdp", "ma", "smg"]
)
def test_other_model_types_are_refused_by_name(load, kind):
    with pytest.raises(jr.InputError, match=f"line 2: The model type {kind} is not supported"):
        load(f"// A model\n{kind}\nmodule m x : clock; <> true -> 1 : true; endmodule")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (module("").replace("ctmc", ""), "No model type is given, which in PRISM means mdp"),
        ("ctmc", "no module"),
        ("ctmc\nmodel m", "line 2: Found 'model', but expected the end, 'const', 'ctmc', .* or 'stochastic'"),
        (module("") + "system m endsystem", "line 6: The system block is not supported"),
        (module("[] x<2 -> (x'=x+1)"), "line 5: Found 'endmodule', but expected '&' or ';'"),
        (module("[] x<2 -> 1 : (x=1);"), "line 4: Found 'x', but expected a primed name"),
        (module("[] xx<2 -> true;"), "line 4: Unknown name 'xx'. Did you mean 'x'"),
        (module("[] true -> (bb'=true);"), "line 4: Unknown variable 'bb'. Did you mean 'b'"),
        (module("[] x -> true;"), "line 4: Found the type int for a guard, but expected bool"),
        (module("[] x+b>0 -> true;"), r"line 4: Found '\+' on int and bool, but expected numbers"),
        (module("[] b -> (x'=x/2);"), "line 4: Found the type double for x', but expected int. Use floor"),
        (module("[] b -> (x'=1) & (x'=2);"), "sets x twice"),
        (module("[] b -> sqrt(2) : true;"), "Unknown function 'sqrt'"),
        (module("[] b -> pow(2) : true;"), "Found 1 arguments of pow, but expected 2"),
        (
            module("[go] b -> -2 : true;"),
            r"line 4: Found the negative rate -2 in the command \[go\] of module m",
        ),
        (module("[go] b -> 1/0 : true;"), "Found the rate inf"),
        (module('[] "low" -> true;') + 'label "low" = x=0;', "belong in properties"),
        (module("y : [0..2] init 3;"), r"line 4: Found the initial value 3 of y, but .* range \[0..2\]"),
        (module("y : [3..2];"), r"Found \[3..2\] as the range of y"),
        (module("y : [0..x];"), "Found a variable in the range of y"),
        (module("x : bool;"), "line 4: The name 'x' is already declared on line 3"),
        (module("") + "module n [] true -> (x'=1); endmodule", "Module n sets x, which belongs to m"),
        (module("") + "module n = m [x=y] endmodule", "line 6: The copy n declares b again"),
        (module("") + "module n = k [x=y] endmodule", "Unknown module to copy 'k'"),
        (module("") + "module n = k [x=y] endmodule module k = n [y=x] endmodule", "is a copy of itself"),
        (
            module("[] b -> min(1, 2) : true;") + "module n = m [x=y, b=c, min=sum] endmodule",
            "function 'sum'",
        ),
        (module("") + "formula f = x; module n = m [x=y, b=c, f=g] endmodule", "formula f cannot be renamed"),
        (module("") + "const p = q; const q = p + 1;", "line 6: The definition of [pq] depends on itself"),
        (module("") + "formula f = 1 + f;", "depends on itself"),
        (module("") + "const int half = 5/2;", "Found the type double for the constant half"),
        (module("") + "rewards [og] true : 1; endrewards", "Unknown action 'og'"),
        (module("") + "init x<2 & b endinit", "Several initial states are not supported"),
        (
            module("[a] true -> (g'=true);") + "global g : bool; module n = m [x=y, b=c] endmodule",
            "set g at once",
        ),
        (module("[] " + "(" * 101 + "b" + ")" * 101 + " -> true;"), "nest more than 100 deep"),
        (
            module("[a] true -> 1:true + 2:true;")
            + "".join(f"module m{n} = m [x=x{n}, b=b{n}] endmodule " for n in range(40)),
            r"The commands for \[a\] combine to over 20,000 events",
        ),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(jr.InputError, match=f"model.sm.*{message}"):
        load(text)


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (module("größe : [-3..4]; ma : [1..2] init 2; n : int;"), [0, 0, -3, 2, 0]),
        (module("") + "init x=2 & b endinit", [2, 1]),
        (module("").replace("ctmc", "") + "stochastic global g : bool init true;", [1, 0, 0]),
    ],
)
def test_starts(load, text, start):
    assert load(text).start.tolist() == start


def test_long_chains_of_definitions_load(load, float64):
    constants = "".join(f"const c{n} = c{n + 1} + 1;" for n in range(10_000)) + "const c10000 = 0;"
    doubling = "".join(f"formula f{n} = f{n + 1} + f{n + 1};" for n in range(60)) + "formula f60 = x + 1;"
    chain = load(module("[] !b -> f0 : (b'=true); y : [0..c0] init c0;") + constants + doubling)
    assert chain.start.tolist() == [0, 0, 10_000]
    assert chain.rates(chain.start).tolist() == [2.0**60]
