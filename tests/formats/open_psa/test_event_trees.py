import csv
import json
import math

import pytest
from accuracy import approx, assert_close
from open_psa_text import define, element, events, refer
from random_event_trees import RandomPlant

import jaxrare as jr
from jaxrare.cli.main import main
from jaxrare.solvers.bdd.circuit_diagram import Functions

DATA = element("model-data", events(a=0.1, b=0.2), define("house-event", "h"))
END = refer("S", tag="sequence")


def formula(text):
    return element("collect-formula", refer(text) if text.isalnum() else text)


def expression(value):
    return element("collect-expression", value)


def fork(*paths):
    inner = (element(f'path state="p{index}"', each) for index, each in enumerate(paths))
    return element('fork functional-event="F"', *inner)


def event_tree(start, *parts, name="E"):
    named = define("functional-event", "F"), define("sequence", "S"), define("sequence", "other")
    return define("event-tree", name, *named, *parts, element("initial-state", start))


def value(model, time=None):
    return jr.estimate(model, jr.Unreliability(time)).estimate


def by_name(table):
    return {(row["initiator"], row["sequence"]): row["estimate"] for row in table.rows()}


@pytest.mark.parametrize("kinds", [["formula"], ["expression"], ["formula", "formula", "expression"]])
def test_random_trees_give_the_sum_over_their_paths(load, kinds):
    for seed in range(12):
        plant = RandomPlant(seed, kinds)
        model, exact = load(plant.text()), plant.values()
        assert by_name(jr.sequences(model)) == approx(exact, 1e-11), seed
        assert not model.notices
        initiator, sequence = key = max(exact)
        assert value(model.with_parameters(initiator=initiator, sequence=sequence)) == approx(
            exact[key], 1e-11
        )


def test_sequences_that_do_not_fit_are_sampled(load):
    plant = RandomPlant(1, ["formula", "formula", "expression"])
    exact, model = plant.values(), load(plant.text(), initiator="i1")
    table = jr.sequences(model, method=jr.Auto(node_limit=1), seed=1, threads=1, rel_error=0.02)
    assert any(each.paths and "factor" in each.details for each in table)
    for each in table:
        assert each.converged and each.ci_low <= each.estimate <= each.ci_high
        assert_close(each, exact["i1", each.parameters["sequence"]])


def test_the_table_builds_no_gate_twice(load, monkeypatch):
    built, build = [], Functions._function
    monkeypatch.setattr(Functions, "_function", lambda *given: built.append(given[1]) or build(*given))
    model = load(RandomPlant(2, ["formula"]).text())
    table = jr.sequences(model)
    assert len(table) > 3 and len(built) == len(model.circuit()[0].nodes)


@pytest.mark.parametrize("node_limit", [3, 6, 10])
def test_a_tight_limit_changes_no_solved_row(load, node_limit):
    for seed in range(4):
        plant = RandomPlant(seed, ["formula"])
        model, exact = load(plant.text()), plant.values()
        for row in jr.sequences(model, method=jr.Exact(node_limit=node_limit + 4)).rows():
            if row["warnings"] != "failed":
                assert row["estimate"] == approx(exact[row["initiator"], row["sequence"]], 1e-11)


def test_a_frequency_may_exceed_one_and_vary_with_time(load):
    growing = element("mul", 3, "<system-mission-time/>")
    model = load(event_tree(expression(growing) + formula("a") + END) + DATA, sequence="S")
    result = jr.estimate(model, jr.Unreliability(10))
    assert 1 < result.ci_low <= result.estimate == approx(3) and result.ci_high == approx(3)
    assert [(row["component"], row["birnbaum"]) for row in jr.rank(model, jr.Unreliability(10))] == [
        ("a", 30)
    ]


def test_weighed_paths_keep_their_digits_and_rank_only_basic_events(load):
    never = element("and", refer("a"), refer("h"))
    paths = expression(1) + formula(never) + END, expression(1e-30) + formula("b") + END
    model = load(event_tree(fork(*paths, expression(0) + formula("a") + END)) + DATA, sequence="S")
    assert value(model) == approx(2e-31, 1e-12)
    assert {row["component"] for row in jr.rank(model)} == {"a", "b"}


def test_paths_that_overlap_count_once_with_a_warning(load):
    model = load(event_tree(fork(formula("a") + END, formula("b") + END)) + DATA, sequence="S")
    assert value(model) == approx(0.28)
    assert "line 2: The paths 'p0' and 'p1' lead to one sequence" in model.notices[0].message


def test_rules_and_conditions_see_the_path_and_the_initiator(load):
    house = element('set-house-event name="h"', '<constant value="true"/>')
    after_failure = element("if", '<test-functional-event name="F" state="p1"/>', refer("R", tag="rule"))
    if_second = element("if", refer("J", tag="test-initiating-event"), expression(0.5), element("block"))
    last = define("branch", "B", after_failure, if_second, formula(element("or", refer("h", "b"))), END)
    paths = (formula(each) + refer("B", tag="branch") for each in (element("not", refer("a")), "a"))
    initiators = "".join(define("initiating-event", name, more='event-tree="E"') for name in "IJ")
    model = load(initiators + define("rule", "R", house) + event_tree(fork(*paths), last) + DATA)
    assert by_name(jr.sequences(model)) == approx({("I", "S"): 0.28, ("J", "S"): 0.14})
    with pytest.raises(jr.InputError, match="Set initiator=NAME to one of: I, J"):
        model.with_parameters(sequence="S")


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ('<test-functional-event name="F" state="P0"/>', "Did you mean 'p0'"),
        ('<test-functional-event name="G" state="p0"/>', "Unknown functional event 'G'"),
        ('<test-initiating-event name="I"/>', "Unknown initiating event 'I'"),
    ],
)
def test_a_test_of_what_the_model_lacks_is_false_with_a_warning(load, test, message):
    model = load(event_tree(fork(element("if", test, formula("a"), formula("b")) + END)) + DATA, sequence="S")
    assert value(model) == approx(0.2)
    assert (
        "line 2: This test is always false" in model.notices[0].message
        and message in model.notices[0].message
    )


def test_sequences_of_one_name_in_linked_trees_stay_apart(load):
    link = define("sequence", "L", refer("N", tag="event-tree"))
    first = event_tree(fork(expression(0.3) + END, expression(0.7) + refer("L", tag="sequence")), link)
    table = jr.sequences(load(first + event_tree(END, name="N")))
    assert by_name(table) == approx({("E", "E.S"): 0.3, ("E", "N.S"): 0.7})


def test_paths_that_meet_are_followed_once(load):
    count = 1200
    branches = [
        define(
            "branch",
            f"b{at}",
            fork(*(expression(each) + refer(f"b{at + 1}", tag="branch") for each in (0.5, 0.499))),
        )
        for at in range(count)
    ]
    last = define("branch", f"b{count}", formula("a"), END)
    model = load(event_tree(refer("b0", tag="branch"), *branches, last) + DATA, sequence="S")
    assert value(model) == approx(0.1 * math.pow(0.999, count))


def test_rules_that_multiply_are_refused(load, monkeypatch):
    monkeypatch.setattr("jaxrare.formats.open_psa.paths.MOST_STEPS", 1000)
    rules = "".join(
        define("rule", f"r{at}", refer(f"r{at + 1}", f"r{at + 1}", tag="rule")) for at in range(60)
    )
    with pytest.raises(jr.InputError, match="unfold into more than 1,000 steps"):
        load(rules + define("rule", "r60", formula("a")) + event_tree(refer("r0", tag="rule") + END) + DATA)


LINKED = refer("L", tag="sequence")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (event_tree(formula("a")), "must end in a <fork>"),
        (event_tree(END + formula("a") + END), "<sequence> can only come last"),
        (event_tree(refer("s", tag="sequence")), "Did you mean 'S'"),
        (event_tree(expression(-1) + END), "-1 in <collect-expression>"),
        (event_tree(element('set-gate name="g"', refer("a")) + END), "unsupported element 'set-gate'"),
        (event_tree('<set-house-event name="h" direction="both"/>' + END), "the direction 'both'"),
        (
            event_tree(element('set-house-event name="a"', '<constant value="1"/>') + END),
            "expected a house-event",
        ),
        (event_tree(fork(END, END).replace("p1", "p0")), "two paths with the state 'p0'"),
        (event_tree(END, define("branch", "unused", formula("c"), END)), "Unknown event 'c'"),
        (event_tree(LINKED, define("sequence", "L", refer("E", tag="event-tree"))), "cycle: E -> L -> E"),
        (
            event_tree(refer("N", tag="event-tree") + END) + event_tree(END, name="N"),
            "only be in a <define-seq",
        ),
        (
            event_tree(LINKED, define("sequence", "L", refer("N", tag="event-tree"), formula("a")))
            + event_tree(END, name="N"),
            "comes after a link",
        ),
        (
            event_tree(element("if", "<system-mission-time/>", formula("a")) + END),
            "depend on the mission time",
        ),
        (define("parameter", "p", refer("I", tag="test-initiating-event")), "only in the instructions"),
        (define("initiating-event", "I", refer("a")) + event_tree(END), "Give its frequency as"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name_and_line(load, text, message):
    with pytest.raises(jr.InputError, match=f"line 2: .*{message}"):
        load(text + DATA)


def test_the_command_gives_a_table_or_one_sequence(load, tmp_path, capsys):
    paths = formula("a") + END, formula(element("not", refer("a"))) + refer("other", tag="sequence")
    model = load(event_tree(fork(*paths)).replace('"other"', '"=1+1"') + DATA)
    with pytest.raises(jr.InputError, match="Set sequence=NAME to one of: S, =1"):
        jr.estimate(model)
    command = ["run", str(tmp_path / "model.xml"), "--json"]
    assert main([*command, "--csv", str(tmp_path / "table.csv")]) == 0
    assert [each["estimate"] for each in json.loads(capsys.readouterr().out)] == approx([0.1, 0.9])
    rows = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert [row["sequence"] for row in rows] == ["S", "'=1+1"]
    assert main([*command, "--set", "sequence=S"]) == 0
    assert json.loads(capsys.readouterr().out)["estimate"] == approx(0.1)
    assert main([*command, "--rank"]) == main([*command, "--set", "sequence=S", "--csv", "table.csv"]) == 2


def test_events_that_are_sure_take_no_room_in_a_bdd(load):
    # The first formula fixes an order in which the pairs need 2^12 nodes.
    names = [f"e{index}" for index in range(24)]
    pairs = element("or", *(element("and", refer(*names[index::12])) for index in range(12)))
    switched = element("or", element("and", refer("off"), pairs), element("and", refer("on", "a")))
    start = formula(element("or", refer(*names))) + formula(switched) + END
    data = element("model-data", events(a=0.1, off=0, on=1, **dict.fromkeys(names, 0.5)))
    model, exact = load(event_tree(start) + data), 0.1 * (1 - 0.5**24)
    one = model.with_parameters(sequence="S")
    for method in (jr.Auto(node_limit=100), jr.Exact(node_limit=100)):
        for result in (*jr.sequences(model, method=method), jr.estimate(one, method=method)):
            assert not result.paths and result.estimate == approx(exact)
    birnbaum = {row["component"]: row["birnbaum"] for row in jr.rank(one)}
    assert birnbaum["off"] == approx(0.9 * (1 - 0.75**12))
