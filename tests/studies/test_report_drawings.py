"""What the report draws of a model."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrare as jr
from jaxrare import models
from jaxrare.studies.report import graphs, trees
from jaxrare.studies.report.structure import structure_of
from jaxrare.systems.expressions.spelling import spelt
from jaxrare.systems.expressions.terms import Terms


def boxes(*roots):
    for root in roots:
        yield root
        yield from boxes(*root.children)


def depth(box):
    return 1 + max(map(depth, box.children)) if box.children else 0


def tree_of(top, elasticities=None):
    return trees.Drawing(jr.StaticStructure.from_gates(top, 0.1).description, elasticities or {})


@st.composite
def gates(draw):
    nodes = [f"e{at}" for at in range(draw(st.integers(2, 12)))]
    for _ in range(draw(st.integers(1, 9))):
        inputs = draw(st.lists(st.sampled_from(nodes[::-1]), min_size=1, max_size=4, unique=True))
        nodes.append(jr.Gate("atleast", *inputs, least=draw(st.integers(1, len(inputs)))))
    return nodes[-1]


@given(gates(), st.randoms())
def test_a_small_drawing_fails_just_when_its_tree_does(top, random):
    drawing = tree_of(top)
    failed = {f"e{at}" for at in range(12) if random.random() < 0.5}

    def truth(node):
        return node in failed if isinstance(node, str) else sum(map(truth, node.inputs)) >= node.least

    def readings(box):
        """A transfer names a sheet and not a gate, so it may be read as any gate of its kind there."""
        if box.symbol == "event":
            return {box.name in failed}
        if box.symbol == "transfer":
            there = boxes(drawing.sheets[box.sheet - 1])
            return {False, True} if any(each.word == box.word and each.children for each in there) else set()
        least = {"OR": 1, "AND": len(box.children)}.get(box.word) or int(box.word.split()[0])
        return {sum(each) >= least for each in itertools.product(*map(readings, box.children))}

    assert not drawing.partial
    assert truth(top) in readings(drawing.sheets[0])
    drawn = {box.name for box in boxes(*drawing.sheets) if box.symbol == "event"}
    assert drawn == set(jr.StaticStructure.from_gates(top, 0.1).components)


def test_a_plant_fits_one_sheet_that_shows_its_weakest_train():
    drawing = trees.Drawing(models.plant().description, {"membranes 7": 0.5, "valve 2": 0.1})
    [sheet] = drawing.sheets
    [vote] = [box for box in boxes(sheet) if box.word == "3 of 12"]
    [train] = vote.children
    assert (train.word, train.copies, drawing.partial) == ("OR", 12, False)
    membranes = train.children[2]
    assert (membranes.name, membranes.weight, membranes.notes) == ("membranes 7", 1, ["3 of 20 units failed"])


def test_branches_that_share_different_events_are_not_one_stack():
    trains = [jr.Gate("or", f"pump {at}", f"valve {at}", "east" if at < 7 else "west") for at in range(12)]
    assert [box.copies for box in tree_of(jr.Gate("and", *trains)).sheets[0].children] == [7, 5]


def test_what_a_branch_shares_only_with_itself_does_not_keep_it_from_a_stack():
    def train(at):
        return jr.Gate("and", *(jr.Gate("or", f"{side} {at}", f"bus {at}") for side in ("left", "right")))

    assert [box.copies for box in tree_of(jr.Gate("or", *map(train, range(8)))).sheets[0].children] == [8]


def test_a_huge_tree_keeps_to_its_pages_and_reaches_what_matters():
    def grown(name, levels):
        inputs = [grown(f"{name}.{at}", levels - 1) for at in range(2)] if levels else []
        return jr.Gate(
            "and" if levels % 2 else "or", *inputs, *(f"{name}:{at}" for at in range(1 + len(name)))
        )

    weakest = "g" + ".1" * 9 + ":18"
    drawing = tree_of(grown("g", 9), {weakest: 0.9})
    assert drawing.partial
    assert len(drawing.sheets) <= trees.MOST_SHEETS
    assert max(map(depth, drawing.sheets)) <= trees.COLUMNS
    assert max(sum(not box.children for box in boxes(sheet)) for sheet in drawing.sheets) <= trees.ROWS
    assert weakest in [box.name for box in boxes(*drawing.sheets)]


def test_a_tree_of_thousands_of_levels_is_drawn():
    top = "first"
    for at in range(3000):
        top = jr.Gate("and" if at % 2 else "or", top, f"e{at}")
    undrawn = [box for box in boxes(*tree_of(top).sheets) if box.symbol == "undrawn"]
    assert [box.notes for box in undrawn] == [
        [f"{3001 - trees.MOST_SHEETS * trees.COLUMNS:,} events, not drawn"]
    ]


def test_gates_keep_their_names_and_ties_are_shown(tmp_path):
    (tmp_path / "a.xml").write_text(
        '<opsa-mef><define-fault-tree name="t"><define-gate name="dry"><and><event name="a"/><event name="b"/>'
        "</and></define-gate>"
        + "".join(
            f'<define-basic-event name="{each}"><float value="0.1"/></define-basic-event>' for each in "ab"
        )
        + "</define-fault-tree></opsa-mef>"
    )
    [sheet] = structure_of(jr.load(tmp_path / "a.xml"), 1.0, {}).tree.sheets
    assert [(box.word, box.name) for box in boxes(sheet)] == [("AND", "dry"), ("", "a"), ("", "b")]
    (tmp_path / "a.dft").write_text(
        "toplevel T; T pand B A; F fdep fire A; A lambda=1; B lambda=1; fire lambda=1;"
    )
    drawing = structure_of(jr.load(tmp_path / "a.dft"), 1.0, {}).tree
    assert [(box.name, box.notes) for box in (*drawing.sheets[0].children, *drawing.beside)] == [
        ("B", []),
        ("A", ["can be failed by fire"]),
        ("fire", ["can fail A"]),
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("count", "pairs"),
    [(1, []), (2, [(0, 1)] * 3), (4, [(0, 0), (1, 2)]), (9, [(0, at) for at in range(1, 9)])],
)
def test_vertices_lie_apart_and_on_the_page(count, pairs):
    drawn = graphs.picture(
        [graphs.Vertex(str(at)) for at in range(count)], [graphs.Edge(*each) for each in pairs]
    )
    assert all(0 < dot.x < drawn.width and 0 < dot.y < drawn.height for dot in drawn.dots)
    assert all(math.dist(a[1:3], b[1:3]) > 4 * drawn.radius for a, b in itertools.combinations(drawn.dots, 2))
    assert len({path for _, path in drawn.lines}) == sum(first != second for first, second in pairs)


def test_a_large_network_is_drawn_around_its_weakest_link(monkeypatch):
    monkeypatch.setattr(graphs, "MOST_VERTICES", 30)
    line = jr.StaticStructure.from_graph([(at, at + 1) for at in range(999)], 0.1, [0, 999])
    drawn = structure_of(line, None, {"500-501": 1.0}).picture
    assert {"0", "500", "501", "999"} <= {dot.vertex.name for dot in drawn.dots}
    assert drawn.left_out[0] == 970
    assert drawn.lines[-1][0].name == "500-501"


@given(st.randoms())
def test_a_spelt_term_has_the_value_of_the_term(random):
    terms, values = Terms(), {"x": 3.0, "y": 7.0}
    names = {terms.variable(at, "double"): name for at, name in enumerate(values)}
    known = [*zip(names, values.values(), strict=True), (terms.constant(-2), -2.0)]
    operators = {"add": np.add, "subtract": np.subtract, "multiply": np.multiply, "min": min}
    for _ in range(5):
        operator, (first, a), (second, b) = random.choice([*operators]), *random.choices(known, k=2)
        known.append((terms.apply(operator, first, second), operators[operator](a, b)))
    term, value = known[-1]
    assert eval(spelt(terms, term, names, 10_000), values) == value


def test_commands_read_as_they_were_written(tmp_path):
    (tmp_path / "a.sm").write_text(
        "ctmc const double fail = 0.1; module m x : [0..3]; on : bool init true; "
        "[go] (x<3 | on) & !(x=1 & on) -> fail/(x+1)/(2*(x+2)) : (x'=on ? 0 : min(x+1,3)); endmodule"
    )
    structure = structure_of(jr.load(tmp_path / "a.sm", property="P=? [F<=1 x=3]"), 1.0, {})
    assert structure.goal == "x=3"
    assert structure.listings[0].rows == [{"constant": "fail", "value": "0.1"}]
    assert structure.listings[2].rows == [
        {
            "action": "go",
            "guard": "(x<3 | on) & !(x=1 & on)",
            "rate": "fail/(x+1)/(2*(x+2))",
            "updates": "x'=on ? 0 : min(x+1, 3)",
        }
    ]
    [(edge, _)] = structure.picture.lines
    assert (edge.tail, edge.head, edge.directed) == (1, 0, True)
