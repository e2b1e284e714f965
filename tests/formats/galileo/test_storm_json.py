import json
import math

import pytest
from accuracy import approx

import jaxrare as jr


def event(name, rate="1", **more):
    return {"id": name, "name": name, "type": "be", "rate": rate, **more}


def gate(name, kind, children, **more):
    return {"id": name, "name": name, "type": kind, "children": list(children), **more}


def text_of(*nodes, **more):
    """The first node is the top, and stands on line 2."""
    lines = ",\n".join(json.dumps({"data": each, "position": {"x": 1, "y": 2}}) for each in nodes)
    return f'{json.dumps({"toplevel": nodes[0]["id"], **more})[:-1]}, "nodes": [\n{lines}]}}'


@pytest.fixture
def read(tmp_path):
    def read(text, name="tree.JSON", encoding="utf-8", **parameters):
        (tmp_path / name).write_text(text, encoding=encoding)
        return jr.load(tmp_path / name, **parameters)

    return read


def at_one(model):
    return jr.estimate(model, jr.Unreliability(1)).estimate


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_kind_of_node_means_what_it_does_in_galileo(read, encoding):
    written = text_of(
        gate("T", "VOT", "PSOX", voting=3),
        gate("P", "pand", "ab", inclusive=True),
        gate("S", "spare", "cd"),
        gate("O", "por", "ef", label="Kühlung"),
        gate("X", "and", "Yg"),
        gate("Y", "or", "hi"),
        gate("F", "fdep", "ae"),
        gate("D", "pdep", "bc", probability="0.3"),
        gate("Q", "seq", "gb"),
        gate("M", "mutex", "fa"),
        {"id": "box", "name": "box", "type": "compound", "width": 3},
        event("a", "2*x", dorm="1", repair="0.0", transient=False),
        event("b", 1.5, type="be_exp"),
        event("c", distribution="exp"),
        event("d", dorm=0.25),
        event("e", "1e-1"),
        event("f"),
        event("g", "3", distribution="erlang", phases=2),
        {"id": "h", "name": "h", "type": "be", "distribution": "probability", "prob": "0.4"},
        {"id": "i", "name": "i", "type": "be", "distribution": "const", "failed": False},
        parameters=["x"],
    )
    galileo = """param x; toplevel T; T vot3 P S O X; P pand a b; S wsp c d; O por e f; X and Y g; Y or h i; F fdep a e;
        D pdep=0.3 b c; Q seq g b; M mutex f a; a lambda=2*x; b lambda=1.5; c lambda=1; d lambda=1 dorm=0.25;
        e lambda=0.1; f lambda=1; g lambda=3 phases=2; h prob=0.4; i prob=0;"""
    model = read(written, encoding=encoding, x=0.4)
    assert not model.notices
    assert 0 < at_one(model) == approx(at_one(read(galileo, "tree.dft", x=0.4)), 1e-12)


def test_ids_tell_nodes_of_one_name_apart_and_may_be_numbers(read):
    pumps = (event(number, repair=2) | {"name": "Pümpe"} for number in (1, 2))
    model = read(text_of(gate(0, "and", [1, "2"]), *pumps))
    assert list(model.description.components) == ["Pümpe (1)", "Pümpe (2)"]
    assert jr.estimate(model, jr.Unavailability()).estimate == approx(1 / 9)


def test_a_transient_event_lasts_with_a_warning_or_passes_on_request(read):
    model = read(text_of(gate("T", "and", "ab"), event("a", transient=True), event("b", "2")))
    assert at_one(model) == approx(math.expm1(-1) * math.expm1(-2))
    assert "'a' (line 3), are read as lasting" in model.notices[0].message
    passing = model.with_parameters(transients="passing")
    assert at_one(passing) == approx(1 - 2 * math.exp(-1) + math.exp(-2)) and not passing.notices
    with pytest.raises(jr.InputError, match="line 3: The transient event 'a' is under the pand 'T'"):
        read(text_of(gate("T", "pand", "ab"), event("a", transient=True), event("b")), transients="passing")


def test_a_key_that_is_not_used_is_mentioned(read):
    assert "'phases' (line 2)" in read(text_of(event("a", phases=3))).notices[0].message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (text_of(gate("T", "xor", "a"), event("a")), "line 2: Unknown type 'xor'"),
        (text_of(gate("T", "or", "ab"), event("a")), "line 2: Unknown id 'b'"),
        (text_of(gate("T", "or", "T")), "line 2: The gates form a cycle"),
        (text_of(gate("T", "vot", "a"), event("a")), "line 2: This object needs the key 'voting'"),
        (text_of(gate("T", "vot", "a", voting=0.5), event("a")), "line 2: .*expected a whole number"),
        (text_of(gate("T", "por", "a", inclusive=False), event("a")), "line 2: .*exclusive priority gate"),
        (text_of(event("a"), event("a")), "line 3: This id is already used on line 2"),
        (text_of(event("a", "0,5")), "line 2: Found '0,5' for 'rate'"),
        (text_of(event("a", "1; b lambda=2")), "line 2: Found '1; b lambda=2' for 'rate'"),
        (text_of(event("a", math.nan)), "line 2: Found lambda=NaN"),
        (text_of(event("a", -1)), "line 2: Found lambda=-1"),
        (text_of(event("a", [1])), "line 2: Found a list for 'rate'"),
        (text_of(event("a", children=["a"])), "line 2: A basic event cannot have children"),
        (text_of(event("a", Rate=2)), "line 2: The key 'Rate' is given twice"),
        (text_of(event("a"))[:-1], "line 2: This is not valid JSON"),
        ("[" * 10_000, "line 1: Brackets nest more than 100 deep"),
        ('{"jani-version": 1}', "line 1: This object needs the key 'nodes'"),
    ],
)
def test_errors_name_their_line(read, text, message):
    with pytest.raises(jr.InputError, match=message):
        read(text)
