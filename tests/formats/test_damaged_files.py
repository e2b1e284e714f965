"""A damaged file gets an answer, or an `InputError` that names the place. A new reader adds a row to `SAMPLES`."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pytest
from accuracy import approx
from mutations import damaged

import jaxrare as jr

SEEDS = range(400)
# How many of a sample's damaged files are estimated where each takes a compilation. Of the others, all are.
COMPILED_ESTIMATES = 1

GALILEO = """param x;
toplevel "T";
"T" or V P S F; // note
V 2of3 A B C;
P pand A O;
O por B D;
S csp E G;
G and H I;
F fdep V E;
R pdep=0.2 A H I;
Q seq B C;
M mutex D O;
A lambda=2*x dorm=0;
B lambda=1e-3 phases=2;
C prob=0.5;
D prob=0.1;
E lambda=(1/3) cov=1;
H lambda=0;
I lambda=1 dorm=0.5;
J lambda=1 repair=2;
"""
INSPECTED = """toplevel T;
T or P S;
P pand A B;
S csp C D;
I 2insp4 P A B;
J insp0.5 C D;
A lambda=0.1 phases=3 interval=1;
B lambda=0.2 repair=5;
C lambda=0.3 phases=2 interval=1 repair=2;
D lambda=0.1 dorm=0;
"""
FIG = """toplevel T;
T 2of3 S C D;
S wsp A B;
F fdep C D;
R repairbox_priority A B;
Q repairbox_fcfs C;
A EXT_failPDF=weibull(1.5,20) EXT_repairPDF=lognormal(-1,0.6);
B EXT_failPDF=erlang(2,0.1) EXT_dormPDF=rayleigh(90) EXT_repairPDF=uniform(0.1,2);
C shape=2 rate=30 EXT_repairPDF=dirac(1);
D mean=3 stddev=0.5;
"""
STORM_JSON = """{"toplevel": "0", "parameters": ["x"], "nodes": [
{"data": {"id": "0", "name": "T", "type": "vot", "voting": 2, "children": ["1", "2", "3"]}, "position": {"x": 1}},
{"data": {"id": "1", "name": "P", "type": "pand", "inclusive": true, "children": ["2", "4"]}},
{"data": {"id": "2", "name": "A", "type": "be", "rate": "2*x", "dorm": "0.5", "repair": "0.0"}},
{"data": {"id": "3", "name": "K\\u00fc", "type": "be", "rate": 1, "transient": true}},
{"data": {"id": "4", "name": "C", "type": "be", "distribution": "erlang", "rate": "1", "phases": 2}},
{"data": {"id": "5", "name": "D", "type": "pdep", "probability": "0.2", "children": ["3", "4"]}}]}
"""
PRISM = """ctmc
const int N;
const double mu = 1/N;
global g : bool init true;
formula low = x < ceil(N/2);
module a
  x : [0..N] init 1;
  [go] low & g -> mu*x : (x'=min(x+1, N)) + 2 : (g'=!g); // note
  [] x>0 => g -> (x'=mod(x*2, N));
endmodule
module b = a [x=y, go=run] endmodule
label "top" = x+y = N | !g;
rewards "r"
  low : (g ? pow(x, 2) : 0.5);
  [go] true : 1;
endrewards
"""
PROPERTY = 'P=? [ y<N\nU<=2*N "top" & x!=1 ]'
PROPERTIES = """const double T = 2; // note
const int k;
label "half" = x>=k & !"top";
"first": P>0.5 [ X "half" ]
"qos": filter(state, P=? [ !"half" U[T/2,T] "top" ], "init");
R{"r"}=? [ F "half" ]
"""
OPEN_PSA = """<?xml version="1.0" encoding="UTF-8"?>
<opsa-mef><define-fault-tree name="T">
<label>Kühlung</label>
<define-gate name="top"><or><gate name="vote"/><and><event name="h"/><not><event name="a"/></not><event name="d"/></and></or></define-gate>
<define-gate name="vote"><atleast min="2"><event name="a"/><event name="b"/><event name="c"/><event name="x"/><event name="y"/></atleast></define-gate>
<define-house-event name="h"><constant value="true"/></define-house-event>
<define-parameter name="r" unit="years-1"><lognormal-deviate><float value="-3"/><float value="1"/></lognormal-deviate></define-parameter>
<define-basic-event name="a"><exponential><parameter name="r"/><system-mission-time/></exponential></define-basic-event>
<define-basic-event name="b"><periodic-test><float value="1e-5"/><float value="0.1"/><int value="720"/><int value="24"/><system-mission-time/></periodic-test></define-basic-event>
<define-basic-event name="c"><Weibull><float value="1e5"/><float value="2"/><float value="10"/><system-mission-time/></Weibull></define-basic-event>
<define-basic-event name="d"><div><mod><int value="7"/><floor><float value="4.5"/></floor></mod><pow><int value="10"/><int value="3"/></pow></div></define-basic-event>
<define-CCF-group name="G" model="alpha-factor">
<members><basic-event name="x"/><basic-event name="y"/></members>
<distribution><float value="0.01"/></distribution>
<factor level="1"><float value="0.9"/></factor>
<factor level="2"><float value="0.1"/></factor>
</define-CCF-group>
</define-fault-tree></opsa-mef>
"""  # noqa: E501
EVENT_TREE = """<opsa-mef><define-initiating-event name="I" event-tree="E"/>
<define-rule name="R"><set-house-event name="h"><constant value="true"/></set-house-event></define-rule>
<define-event-tree name="E"><define-functional-event name="F"/>
<define-sequence name="S"/><define-sequence name="L"><event-tree name="N"/></define-sequence>
<define-branch name="B"><if><test-functional-event name="F" state="no"/><block><rule name="R"/></block></if><sequence name="L"/></define-branch>
<initial-state><collect-expression><float value="2.5"/></collect-expression><fork functional-event="F">
<path state="yes"><collect-formula><not><event name="a"/></not></collect-formula><branch name="B"/></path>
<path state="no"><collect-formula><event name="a"/></collect-formula><collect-expression><float value="0.1"/></collect-expression><branch name="B"/></path>
</fork></initial-state></define-event-tree>
<define-event-tree name="N"><initial-state><collect-formula><gate name="g"/></collect-formula><sequence name="S"/></initial-state></define-event-tree>
<define-fault-tree name="T"><define-gate name="g"><or><event name="h"/><event name="b"/></or></define-gate><define-house-event name="h"/>
<define-basic-event name="a"><float value="0.1"/></define-basic-event><define-basic-event name="b"><float value="0.2"/></define-basic-event>
</define-fault-tree></opsa-mef>
"""  # noqa: E501
EDGE_LIST = """# Backbone
source,target,q
A,B,0.1
A,"Köln, Süd",1e-3
B,"Köln, Süd",20%
B,C,0.5
C,A,0.25
"""
ARCS = "source;target;oneway;q\nA;B;yes;0,1\nC;B;no;0,2\nC;A;yes;0,3\nA;C;1;0,5\n"
DATES = """Time;Load (MW)
02.11.2025 00:00 EDT;1.250,5
02.11.2025 01:00 EDT;900
02.11.2025 01:00 EST;80
02.11.2025 02:00 EST;85,5
"""
HOURS = """Date,Hour Ending,Interval,Demand
11/1/25,24,2,100
11/2/25,1,1,110
11/2/25,1,2,120.5
11/2/25,1,1,115
11/2/25,1,2,90
"""
NUMBERS = "day,hour,demand\n1,0,100\n1,12,180\n2,0,200\n2,12,150\n"
UNITS = """Name,Count,Capacity (MW),MTTF,MTTR,FOR,Derating,Derating MTTF,Derating MTTR,Energy,Efficiency
coal,2,300,960,40,4%,75,500,20
gas,3,120.5,,25,0.05
tie,1,50,,,0
battery,0,100,,,,,,,400,85%
"""


def supplied(path):
    source = jr.Element(jr.Exponential(0.01), jr.Exponential(1))
    return jr.DemandSystem([source] * 2, [1000, 500], jr.load_demand(path, periodic=True))


def asked(path):
    (model := path.with_suffix(".sm")).write_text(PRISM, "utf-8")
    return jr.load(model, property=path.read_text("utf-8", "replace"), N=4)


def among_properties(path):
    (model := path.with_suffix(".sm")).write_text(PRISM, "utf-8")
    return jr.load(model, path, property="qos", N=4, k=3)


class Sample(NamedTuple):
    """`measure` is None for the file's own."""

    text: str
    load: Callable
    measure: object = None
    method: str = "auto"
    compiles: bool = True


SAMPLES = {
    "tree.dft": Sample(GALILEO, partial(jr.load, x=0.1), jr.Unreliability(1)),
    "inspected.dft": Sample(INSPECTED, jr.load, jr.Unavailability(1.2), compiles=False),
    "boxes.dft": Sample(FIG, jr.load, jr.Unreliability(1), "crude"),
    "tree.json": Sample(STORM_JSON, partial(jr.load, x=0.1, transients="passing"), jr.Unreliability(1)),
    "model.sm": Sample(PRISM, partial(jr.load, property=PROPERTY, N=4)),
    "property.csl": Sample(PROPERTY, asked),
    "model.props": Sample(PROPERTIES, among_properties, compiles=False),
    "tree.xml": Sample(OPEN_PSA, jr.load, compiles=False),
    "plant.xml": Sample(EVENT_TREE, partial(jr.load, sequence="S"), compiles=False),
    "links.csv": Sample(EDGE_LIST, partial(jr.load, source="A", target="C"), compiles=False),
    "arcs.csv": Sample(ARCS, partial(jr.load, source="A", terminals="all")),
    "units.csv": Sample(UNITS, partial(jr.load, load=800), jr.Unserved(24), "exact", compiles=False),
    "dates.csv": Sample(DATES, supplied, jr.Unreliability(4), "crude"),
    "hours.csv": Sample(HOURS, supplied, jr.Unreliability(4), "crude"),
    "numbers.csv": Sample(NUMBERS, supplied, jr.Unreliability(4), "crude"),
}


def outcome(path, data, estimates):
    """Whether the file is "refused", "loaded" or "estimated"."""
    sample = SAMPLES[path.name]
    path.write_bytes(data)
    try:
        model = sample.load(path)
        if not estimates:
            return "loaded"
        result = jr.estimate(
            model, sample.measure, sample.method, paths=200, max_steps=1000, seed=1, threads=1
        )
    except jr.InputError as error:
        assert re.search(rf"{re.escape(path.name)}(, line \d+|: )|In the property", str(error))
        return "refused"
    assert result.estimate >= 0 or (math.isnan(result.estimate) and result.warnings and not result.converged)
    return "estimated"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gets_an_answer_or_an_error_with_its_place(name, tmp_path):
    sample, outcomes = SAMPLES[name], []
    for seed in SEEDS:
        data = damaged(sample.text, seed)
        estimates = not sample.compiles or outcomes.count("estimated") < COMPILED_ESTIMATES
        try:
            outcomes.append(outcome(tmp_path / name, data, estimates))
        except Exception as error:
            error.add_note(f"Seed {seed} gives {data!r}")
            raise
    assert {"refused", "estimated"} <= set(outcomes)


def test_the_largest_rate_gets_an_answer_or_an_error(tmp_path):
    (tmp_path / "tree.dft").write_text("toplevel T; T pand A B; A lambda=1e308; B lambda=1e-3;")
    tree = jr.load(tmp_path / "tree.dft")
    assert jr.estimate(tree, jr.Unreliability(1)).estimate == approx(-math.expm1(-1e-3))
    with pytest.raises(jr.InputError, match="Lower the largest rates"):
        jr.estimate(tree, jr.Unreliability(1000))
