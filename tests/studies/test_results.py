import csv
import dataclasses
import io
import math

import pytest
from accuracy import approx
from hypothesis import given
from hypothesis import strategies as st

import jaxrare as jr
from jaxrare.studies import merit
from jaxrare.tables import as_csv


def test_forms_agree(made_up, tmp_path):
    results = jr.Results([made_up(1e-200, q=-1), made_up(math.nan, warning="failed", q=2)])
    results.to_csv(tmp_path / "table.csv")
    first, second = csv.DictReader(io.StringIO((tmp_path / "table.csv").read_text()))
    assert (first["q"], float(first["estimate"]), float(first["work"])) == ("-1", 1e-200, approx(0.3))
    assert (second["estimate"], second["warnings"], second["converged"]) == ("", "failed", "false")
    frame = results.to_frame()
    assert list(frame.columns) == list(first)
    assert frame["estimate"][0] == 1e-200
    assert jr.Results.from_json(results.to_json()).to_json() == results.to_json()
    assert len(results[:1]) == 1
    assert "1.0000e-200" in str(results)


def test_a_parameter_named_like_a_column_hides_nothing(made_up):
    [row] = jr.Results([made_up(0.5, steps=7)]).rows()
    assert (row["model.steps"], row["steps"]) == (7, 3000)


def test_results_of_no_study_are_told_apart_by_what_differs(made_up):
    one = dataclasses.replace(made_up(0.5), details={})
    results = jr.Results([one, dataclasses.replace(one, parameters={"q": 0.2})])
    assert [next(iter(row.items())) for row in results.rows()] == [("q", 0.001), ("q", 0.2)]


def test_names_stay_text(made_up):
    result = made_up(0.5, warning="failed", **{"=1+1": "<script>\x1b[2J", "@x": "-2+3"})
    results = jr.Results([dataclasses.replace(result, model="<script>")])
    assert "<script>" not in results._repr_html_()
    assert "&lt;script&gt;" in results._repr_html_()
    assert "\x1b" not in str(results)
    names, cells = csv.reader(io.StringIO(results.to_csv()))
    assert (names[:2], cells[1]) == (["'=1+1", "'@x"], "'-2+3")


@given(st.text("=+-@ \t\r\n\",;'a1", min_size=1))
def test_no_text_becomes_a_formula_or_another_cell(text):
    header, line = csv.reader(io.StringIO(as_csv([{"name": text, "number": -1.5}])))
    assert (header, line[1:]) == (["name", "number"], ["-1.5"])
    assert not line[0].lstrip().startswith(("=", "+", "-", "@"))


def test_disagreement_allows_for_each_error(made_up):
    assert not merit.disagree(made_up(1.0), made_up(1.05))
    assert merit.disagree(made_up(1.0), made_up(1.07))
    assert not merit.disagree(made_up(math.nan), made_up(1.0))
    # No hits in 1000 paths is likely enough at 5e-3, and all but impossible at 2e-2.
    assert not merit.disagree(made_up(0.0), made_up(5e-3))
    assert merit.disagree(made_up(0.0), made_up(2e-2))


def test_a_file_that_cannot_be_written_is_bad_input(made_up, tmp_path):
    with pytest.raises(jr.InputError, match="Cannot write"):
        jr.Results([made_up(0.5)]).to_csv(tmp_path / "missing" / "table.csv")
