"""The page that `jr.report` and `jaxrare report` write."""

import base64
import dataclasses
import errno
import hashlib
import json
import os
import re
import shlex
import tempfile
from html.parser import HTMLParser
from pathlib import Path

import every_source
import pytest
from accuracy import approx
from open_psa_text import element, events, refer, tree

import jaxrare as jr
from jaxrare import models
from jaxrare.cli.main import main
from jaxrare.errors import Notice
from jaxrare.studies import canvas
from jaxrare.studies.report import reporting
from jaxrare.studies.report.repeating import Origin

ODD = ["</td><script>alert(1)</script>", '"><img src=//x onerror=1>', "{{ 7*7 }} &amp; $x^$ 泵"]
LIFE = '<exponential><parameter name="rate"/><system-mission-time/></exponential>'
TREE = element(
    "opsa-mef",
    tree(element("or", refer("C"), element("and", refer("A", "B")))),
    events(A=LIFE, B=0.2, C=1e-5),
    '<model-data><define-parameter name="rate"><float value="0.01"/></define-parameter></model-data>',
)
WORDS = ["report", "tree.xml", "--time", "10"]


class Page(HTMLParser):
    """`text` has each section's words, and `tags` each tag with its attributes."""

    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self._section = {}, [], None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._section = dict(attributes)["id"] if tag == "section" else self._section

    def handle_data(self, data):
        self.text[self._section] = " ".join(f"{self.text.get(self._section, '')} {data}".split())

    def links(self):
        return [own[name] for _, own in self.tags for name in ("href", "src") if name in own]

    def result(self):
        [link] = [each for each in self.links() if each.startswith("data:application/json")]
        return json.loads(base64.b64decode(link.partition(",")[2]))


@pytest.fixture
def quick(monkeypatch, tmp_path):
    """In a folder with a tree, and with charts that are made but not rendered, which takes most of the time."""
    monkeypatch.setattr(canvas, "rendered", lambda figure, form: b"")
    monkeypatch.chdir(tmp_path)
    Path("tree.xml").write_text(TREE)


def page_of(model, result):
    return Page(reporting.report_of(model, result, {}, Origin("", {}), None).html)


def test_the_command_writes_every_analysis_and_how_to_repeat_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("tree.xml").write_text(TREE)
    assert main([*WORDS, "--out", "my tree.html", "--json"]) == 0
    result, page = json.loads(capsys.readouterr().out), Page(Path("my tree.html").read_text("utf-8"))
    assert page.result() == result
    assert [row["time"] for row in result["details"]["curve"]] == approx([at / 2 for at in range(1, 21)])
    assert f"{result['estimate']:.9e}" in page.text["answer"]
    assert "Component that matters most B" in page.text["findings"]
    assert "rate 0.01" in page.text["sensitivity"]
    assert "A 0.095163 exponential(rate, t)" in page.text["model"]
    assert {"structure", "ranking", "causes", "curve", "convergence", "model"} < page.text.keys()
    assert shlex.join(["jaxrare", *WORDS, "--out", "my tree.html"]) in page.text["repeat"]
    assert hashlib.sha256(TREE.encode()).hexdigest() in page.text["repeat"]
    targets = {f"#{own['id']}" for _, own in page.tags if "id" in own}
    assert [each for each in page.links() if not each.startswith("data:") and each not in targets] == []


def test_a_sampled_report_can_be_repeated_from_its_page(quick):
    assert main(["report", "bridge", "--method", "crude", "--paths", "100"]) == 1
    page = Page(Path("report.html").read_text("utf-8"))
    assert "NOT CONVERGED" in page.text["answer"]
    assert all(each["message"] in page.text["warnings"] for each in page.result()["warnings"])
    command = re.search(r"jaxrare (report .* --seed \d+)", page.text["repeat"])[1]
    assert command.endswith(f" {page.result()['seed']}")
    main(shlex.split(command))
    assert Page(Path("report.html").read_text("utf-8")).result()["ci_high"] == page.result()["ci_high"]


def test_the_call_on_the_page_repeats_a_report_from_python(quick):
    model = jr.load("tree.xml")
    first = jr.report(model, jr.Unreliability(3), jr.Exact(state_limit=99), times=range(1, 4), causes=False)
    page = Page(first.html)
    again = eval(re.search(r"jr\.report\(.*?\) parameters", page.text["repeat"])[0][:-11])
    assert (again.result.options, again.result.details) == (first.result.options, first.result.details)
    assert "causes It was left out on request." in page.text["absent"]
    assert Page(Page(first._repr_html_()).tags[0][1]["srcdoc"]).text == page.text


def test_what_cannot_be_had_is_explained_or_refused(quick):
    Path("pair.sm").write_text(every_source.FILES["pair.sm"])
    words = ["report", "pair.sm", "--property", 'T=? [F "down"]']
    assert main(words) == 0
    page = Page(Path("report.html").read_text("utf-8"))
    assert re.search("curve .*time.* ranking, causes .*component", page.text["absent"])
    assert main([*words, "--rank"]) == 2


def test_event_trees_get_their_table_and_one_sequence_a_full_report(quick):
    paths = (
        f'<path state="{state}"><collect-formula>{formula}</collect-formula><sequence name="{state}"/></path>'
        for state, formula in (("ok", element("not", refer("A"))), ("lost", refer("A")))
    )
    trees = f"""<define-initiating-event name="leak" event-tree="after"/><define-event-tree name="after">
        <define-functional-event name="cool"/><define-sequence name="ok"/><define-sequence name="lost"/>
        <initial-state><fork functional-event="cool">{"".join(paths)}</fork></initial-state></define-event-tree>"""
    Path("tree.xml").write_text(element("opsa-mef", trees, events(A=0.25)))
    assert main(["report", "tree.xml"]) == 0
    text = Page(Path("report.html").read_text("utf-8")).text["sequences"]
    assert "leak ok 7.500000000e-01 converged leak lost 2.500000000e-01 converged" in text
    page = Page(jr.report(jr.load("tree.xml", sequence="lost")).html)
    assert "Likeliest way to fail A 100 %" in page.text["findings"]


def test_names_stay_text(quick, analysed):
    result = dataclasses.replace(analysed(ODD), warnings=(Notice(ODD[0], ODD[1]),), property=ODD[1])
    line = jr.StaticStructure.from_graph([ODD[:2], ODD[1:]], 0.1)
    net = jr.ActivityNetwork({ODD[0]: 1})
    net.timed(ODD[1], jr.Exponential(1), takes=ODD[0])
    for model in (jr.system(jr.series(*(jr.Component(each, failure=1) for each in ODD))), line, net):
        page = page_of(model.described(name=ODD[0], parameters={ODD[1]: ODD[0]}), result)
        assert not [tag for tag, own in page.tags if tag == "script" or "onerror" in own]
        assert all(each in page.text["ranking"] for each in ODD)
        assert all(
            ODD[1] in page.text[each] for each in ("answer", "warnings", "structure", "model", "repeat")
        )


def test_a_title_that_is_not_unicode_is_written(quick):
    assert main([*WORDS, "--title", "caf\udce9\x1b"]) == 0
    assert "<h1>caf\\udce9\\x1b</h1>" in Path("report.html").read_text("utf-8")


def test_findings_claim_no_more_than_the_run_shows(quick, analysed):
    result = analysed(["a", "b", "c"], warning="few-hits")
    result.details["ranking"][1]["elasticity"] = 1.99
    page = page_of(models.pair(), result)
    assert "elasticity 2.000 ± 0.024; within the sampling error of b Likeliest" in page.text["findings"]
    assert "not known for interval" in page.text["findings"]
    assert "did not converge" in page.text["findings"]
    assert "interval 720 unknown It moves a fixed time." in page.text["sensitivity"]
    assert "1 5.00e-08 unknown to 6.00e-08" in page.text["curve"]


def test_noise_is_not_ranked_but_a_large_and_rough_elasticity_is(quick, analysed):
    result = analysed([f"part{at}" for at in range(12)])
    result.details["ranking"][-1] |= {"elasticity": 0.4, "std_error": 0.4}
    text = page_of(models.pair(), result).text["ranking"]
    assert re.findall(r"part(\d+)", text) == ["0", "1", "2", "11", "3", "4", "5"]
    assert "5 components that the run cannot tell from 0, all within ± 0.055" in text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", every_source.SOURCES)
def test_every_kind_of_model_has_a_page_even_with_no_answer(name, quick, made_up, tmp_path):
    nothing = dict.fromkeys(("estimate", "std_error"), float("nan")) | {"ci_high": float("inf"), "time": 2.0}
    result = dataclasses.replace(made_up(1.0, warning="interrupted"), **nothing, paths=0)
    page = page_of(every_source.model_from(name, tmp_path), result)
    assert "unknown" in page.text["answer"]
    assert "cut short" in page.text["repeat"]
    assert len(page.text["structure"]) > len("Structure 1 component")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "no/where.html"], "no folder"),
        (["--out", "tree.xml"], "would overwrite"),
        (["--out", "a.html", "--checkpoint", "a.html"], "would overwrite"),
        (["--out", "a.pdf"], "print it from a browser"),
        (["--without", "rankings"], "Did you mean 'ranking'"),
        (["--without", "ranking", "--rank"], "both asked for and left out"),
    ],
)
def test_a_mistake_is_refused_before_the_run(words, message, quick, capsys, monkeypatch):
    monkeypatch.setattr(reporting, "estimate", None)
    assert main([*WORDS, *words]) == 2
    assert message in capsys.readouterr().err
    assert os.listdir() == ["tree.xml"]


def test_a_failed_write_loses_nothing(quick, capsys, monkeypatch, tmp_path_factory):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("report.html").write_text("older")
    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("rescue")))
    assert main(WORDS) == 2
    printed = capsys.readouterr()
    assert printed.out.startswith("unreliability at time 10")
    assert "ranking" in Page(Path(re.search(r"kept in (.*)\.", printed.err)[1]).read_text("utf-8")).text
    with pytest.raises(jr.InputError, match="No space left") as caught:
        jr.report(models.bridge(), out="report.html")
    assert caught.value.result.converged
    assert sorted(os.listdir()) == ["report.html", "tree.xml"]
    assert Path("report.html").read_text() == "older"
