import math

import pytest
from accuracy import approx
from open_psa_text import define, element, events, refer, tree
from static_structures import exact

import jaxrare as jr

ABC = events(a=0.1, b=0.2, c=0.3)
BOTH = tree(element("and", refer("a", "b")), ABC)
INCLUDE = (
    '<xi:include xmlns:xi="http://www.w3.org/2001/XInclude" href="{}" xpointer="xpointer(/opsa-mef/*)"/>'
)


@pytest.mark.parametrize(
    ("formula", "answer"),
    [
        (element("and", refer("a", "b")), 0.02),
        (element("OR", refer("a", "b", tag="basic-event")), 0.28),
        (element('atleast min="2"', refer("a", "b", "c")), 0.098),
        (element('cardinality min="1" max="2"', refer("a", "b", "c")), 1 - 0.504 - 0.006),
        (element("not", refer("a")), 0.9),
        (element("xor", refer("a", "b")), 0.26),
        (element("nand", refer("a", "b")), 0.98),
        (element("nor", refer("a", "b")), 0.72),
        (element("iff", refer("a", "b")), 0.74),
        (element("imply", refer("a", "b")), 0.92),
        (element("and", refer("a"), element("or", refer("b"), '<constant value="true"/>')), 0.1),
        ('<constant value="false"/>', 0),
        ('<event name="c" type="basic-event"/>', 0.3),
        (
            f"<label>Any <b>text</b></label><and><attributes><attribute/></attributes>{refer('a')}</and>",
            0.1,
        ),
    ],
)
def test_formulas(load, formula, answer):
    assert exact(load(tree(formula, ABC))) == approx(answer)


@pytest.mark.parametrize(("constant", "answer"), [("", 0.1), ('<constant value="true"/>', 1)])
def test_house_events_are_constants_and_false_by_default(load, constant, answer):
    model = load(
        tree(element("or", refer("a", "h")), define("house-event", "h", constant))
        + element("model-data", ABC)
    )
    assert (exact(model), model.components) == (answer, ("a",))


def test_q_overrides_every_basic_event(load):
    model = load(tree(element("and", refer("a", "b")), events(a=0.1), define("basic-event", "b")), q=0.5)
    assert exact(model) == 0.25
    assert (model.parameters, model.default_measure) == ({"top": "top", "q": 0.5}, jr.Unreliability(8760))


def test_top_gates_are_unreferenced_within_their_own_tree(load):
    text = tree(element("and", refer("a", "other")), ABC) + define(
        "fault-tree", "U", define("gate", "other", refer("b"))
    )
    with pytest.raises(jr.InputError, match="top=NAME to one of: top, other"):
        load(text)
    assert exact(load(text, top="top")) == approx(0.02)
    assert exact(load(text, top="U.other")) == 0.2
    with pytest.raises(jr.InputError, match="Did you mean 'other'"):
        load(text, top="othr")


def test_names_resolve_locally_then_publicly(load):
    inner = define("component", "D", events(a=0.7), define("basic-event", "open", 0.9, more='role="public"'))
    gate = define("gate", "g", element("and", refer("a", "b")))
    component = define("component", "C", gate, events(a=0.5), inner, more='role="private"')
    model = load(tree(element("and", refer("C.g", "a", "T.C.D.a", "open")), ABC, component))
    assert model.components == ("T.C.a", "b", "a", "T.C.D.a", "open")
    assert exact(model) == approx(0.5 * 0.2 * 0.1 * 0.7 * 0.9)
    with pytest.raises(jr.InputError, match=r"private. Refer to it as 'T\.C\.g'"):
        load(tree(refer("g"), ABC, component))


def test_a_model_may_span_files_or_include_them(load, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/data.xml").write_text(element("opsa-mef", element("model-data", ABC)))
    (tmp_path / "parts/all.xml").write_text(element("opsa-mef", INCLUDE.format("data.xml")))
    (tmp_path / "tree.xml").write_text(element("opsa-mef", tree(refer("b"))))
    assert exact(jr.load(tmp_path / "tree.xml", tmp_path / "parts/data.xml")) == 0.2
    assert exact(load(tree(refer("c")) + INCLUDE.format("parts/all.xml"))) == 0.3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_other_ways_of_saving(tmp_path, encoding):
    body = element('opsa-mef xmlns="urn:mef"', tree(refer("насос"), events(насос=0.25)))
    path = tmp_path / "model.XML"
    path.write_bytes(
        f'\r\n<?xml version="1.0" encoding="windows-1251"?>\r\n<!DOCTYPE opsa-mef>{body}'.encode(encoding)
    )
    model = jr.load(path)
    assert (model.components, exact(model)) == (("насос",), 0.25)


def test_a_chain_of_ten_thousand_gates(load):
    gates = (define("gate", f"g{at}", element("or", refer(f"e{at}", f"g{at + 1}"))) for at in range(10_000))
    model = load(tree(refer("g0"), *gates, events(g10000=1e-6, **{f"e{at}": 1e-6 for at in range(10_000)})))
    assert exact(model) == approx(-math.expm1(10_001 * math.log1p(-1e-6)), rel=1e-10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            tree(refer("pmup"), events(pump=0.1)),
            r"model\.xml, line 2: Unknown event 'pmup'. Did you mean 'pump'",
        ),
        (tree(refer("a", tag="gate"), ABC), "Found the basic-event 'a', but expected a gate"),
        (tree(refer("g"), "\n", define("gate", "g", refer("top"))), "line 3: .*cycle: top -> g -> top"),
        (BOTH + "\n" + events(a=0.1), "line 3: The event 'a' is already defined at .*line 2"),
        (BOTH + BOTH, "'T' is already defined"),
        (tree(element("or", refer("a", "a")), ABC), "'a' is repeated"),
        (tree(element('atleast min="3"', refer("a", "b")), ABC), "line 2: .*from 0 to its 2 inputs"),
        (tree(element("atleast", refer("a", "b")), ABC), "needs the attribute 'min'"),
        (tree(element('or min="2"', refer("a", "b")), ABC), "attribute of <or> 'min'"),
        (tree(element("pand", refer("a", "b")), ABC), "unsupported element 'pand'"),
        (tree(refer("a", "b"), ABC), "Found 2 elements in <define-gate>"),
        (tree(refer("a"), define("basic-event", "a")), "'a' has no probability"),
        (tree(refer("a"), define("basic-event", "a", "0.1")), "Found the text '0.1'"),
        (BOTH + "\n" + define("substitution", "s"), "line 3: .*unsupported element 'define-substitution'"),
        (BOTH + define("alignment", "s"), "unsupported element 'define-alignment'"),
        (BOTH + events(**{"x.y": 0.1}), "holds a dot"),
        (ABC, "no gate"),
        (BOTH + "\n<model-data>", "line 4: This is not well-formed XML.*<model-data>"),
        (tree("<not>" * 200 + refer("a") + "</not>" * 200, ABC), "nested more than 100"),
        (INCLUDE.format("model.xml"), "includes itself"),
        (INCLUDE.format("absent.xml"), "line 2: There is no file"),
        (INCLUDE.format("file:data.xml"), "a relative path"),
        (INCLUDE.format("data.xml").replace("*", "model-data"), "but expected 'xpointer"),
    ],
)
def test_errors_name_their_line_and_cause(load, text, message):
    with pytest.raises(jr.InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE opsa-mef [<!ENTITY p "0.1">]><opsa-mef/>', "entities"),
        ('<!DOCTYPE opsa-mef SYSTEM "mef.dtd"><opsa-mef/>', "external definitions"),
        ("<html/>", "expected <opsa-mef>"),
    ],
)
def test_other_xml_is_refused(tmp_path, text, message):
    (tmp_path / "model.xml").write_text(text)
    with pytest.raises(jr.InputError, match=message):
        jr.load(tmp_path / "model.xml")
