import pytest
from accuracy import approx
from static_structures import exact

import jaxrare as jr

CLEAN = "source,target,q\nA,B,0.1\nA,B,0.5\nB,Köln,0.2\nKöln,A,0.3\n"
ANSWER = 0.3 * (1 - 0.95 * 0.8)
ENDS = {"source": "A", "target": "Köln"}


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **parameters):
        path = tmp_path / "links.CSV"
        path.write_bytes(text.encode(encoding))
        return jr.load(path, **parameters)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ",").replace("\n", "\r\n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", ",,\n,,\n\n"),
        "Backbone; links, as built\n\n" + CLEAN.replace("source,target,q", " Source , TARGET , Q"),
        CLEAN.replace("0.1", '"10%"').replace("B,", '"B" , '),
        "q,target,source,owner\n0.1,A,B,x\n0.5,B,A\n0.2,B,Köln,y\n0.3,A,Köln,z",
    ],
)
def test_spreadsheet_forms_read_alike(load, text, encoding):
    assert exact(load(text, encoding, **ENDS)) == approx(ANSWER)


def test_q_overrides_the_column(load):
    model = load(CLEAN, q=0.5, **ENDS)
    assert exact(model) == approx(0.5 * (1 - 0.75 * 0.5))
    assert model.parameters == {**ENDS, "terminals": None, "q": 0.5, "directed": None}
    assert exact(model.with_parameters(q=None)) == approx(ANSWER)


@pytest.mark.parametrize("terminals", ["all", "A, B,Köln", ["A", "B", "Köln"]])
def test_many_terminals(load, terminals):
    expected = 0.05 * 0.2 + 0.05 * 0.3 + 0.2 * 0.3 - 2 * 0.05 * 0.2 * 0.3
    assert exact(load(CLEAN, terminals=terminals)) == approx(expected)


@pytest.mark.parametrize(
    ("column", "yes", "no"),
    [("Type", "Directed", "Undirected"), ("directed", "TRUE", ""), ("One-way", "1", "no")],
)
def test_a_column_marks_the_one_way_links(load, column, yes, no):
    text = f"source,target,q,{column}\nB,A,0.1,{no}\nB,A,0.5,{yes}\nB,Köln,0.2,{yes}\nKöln,A,0.3,{yes}\n"
    assert exact(model := load(text, **ENDS)) == approx(1 - 0.9 * 0.8) and not model.notices
    assert exact(load(text, directed=False, **ENDS)) == approx(ANSWER)


def test_a_source_must_reach_all_terminals(load):
    assert exact(load(CLEAN, directed=True, source="B", terminals="all")) == approx(1 - 0.8 * 0.7)


def test_vertices_that_the_command_line_reads_as_numbers(load):
    assert exact(load("source,target\n0,007\n", source=0, target=7, q=0.25)) == 0.25


def test_an_unused_column_is_mentioned(load):
    assert "reliability" in load("source,target,reliability\nA,Köln,0.9", q=0.1, **ENDS).notices[0].message


@pytest.mark.parametrize(
    ("text", "parameters", "message"),
    [
        (CLEAN, {}, "No terminals are named"),
        (CLEAN, {"source": "A"}, "Set source=A and target=B"),
        (CLEAN, {"source": "A", "target": "Koln"}, "Did you mean 'Köln'"),
        (CLEAN, {"source": "A", "target": "A"}, "two different terminals"),
        (CLEAN, {"sorce": "A"}, "Did you mean 'source'"),
        (CLEAN, {**ENDS, "q": 2}, "parameter q must be a number from 0 to 1"),
        (CLEAN.replace("0.2", "1.2"), ENDS, "line 4: q must be a number from 0 to 1"),
        (CLEAN.replace("0.2", "0,2"), ENDS, "line 4: Found 4 cells"),
        (CLEAN.replace("0.2", ""), ENDS, "line 4: Found an empty cell"),
        (CLEAN + "Total\n", ENDS, "line 6: Found an empty cell, but expected the name of the link's target"),
        (CLEAN.replace("source", "from"), ENDS, "line 1: .* a header with the columns source, target"),
        (CLEAN.replace(",q", ",q,Q"), ENDS, "appears twice"),
        ("source,target\nA,Köln", ENDS, "Add a column q"),
        ("source,target,q\n", ENDS, "no links"),
        ("Source,Target,Type,q\nA,Köln,Directed,0.1", {"terminals": "all"}, "With one-way links, set source"),
        ("source,target,oneway,q\nA,Köln,-1,0.1", ENDS, "line 2: Found '-1' in the column 'oneway'"),
        ("source,target,oneway,directed,q\nA,Köln,1,0,0.1", ENDS, "both give directions"),
        (CLEAN, {**ENDS, "directed": "maybe"}, "directed must be true or false"),
    ],
)
def test_errors_name_their_cause(load, text, parameters, message):
    with pytest.raises(jr.InputError, match=message):
        load(text, **parameters)
