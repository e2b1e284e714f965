"""The tables and plots of a result's analyses."""

import csv
import dataclasses
import io
import sys

import pytest
from accuracy import approx

import jaxrare as jr
from jaxrare.cli.main import main
from jaxrare.result_tables import ANALYSES
from jaxrare.studies import canvas

NAMES = [f"pump {number}" for number in range(1, 41)]
ODD = ["=<script>$\\bad{$\x1b[2J", "W" * 300, "_泵 &amp;"]


def test_a_result_prints_the_first_rows_and_counts_the_rest(analysed):
    summary, curve, ranking, causes, sensitivity, uncertainty = str(analysed(NAMES)).split("\n\n")
    assert "mean over pump 1 ~ lognormal(0.1, 3)" in summary
    assert [line.split()[0] for line in curve.splitlines()][1::9] == ["1", "20"]
    assert ranking.splitlines()[1].split() == ["pump", "1", "2", "0.012"]
    assert ranking.splitlines()[10:] == [
        "pump 10    0.0039062   0.012",
        "… and 30 more rows, in --json or table('ranking')",
    ]
    assert "pump 1 → pump 40" in causes
    assert "pump 40, pump 1" in causes
    assert sensitivity.splitlines()[1].split(None, 2) == ["interval", "720", "It moves a fixed time."]
    assert uncertainty.splitlines()[3].split() == ["95", "1.9e-06", "3e-09"]


def test_a_table_is_whole_in_every_form(analysed, tmp_path):
    result = analysed(NAMES)
    table = result.table("ranking")
    assert table.rows() == list(table) == result.details["ranking"]
    assert len(str(table).splitlines()) == 41
    assert table._repr_html_().count("<tr>") == 41
    assert table._repr_html_() in result._repr_html_()
    assert str(table[:2]).splitlines()[-1].startswith("pump 2")
    assert table.to_frame()["elasticity"].sum() == approx(4)
    table.to_csv(tmp_path / "ranking.csv")
    assert (tmp_path / "ranking.csv").read_text().splitlines()[1] == "pump 1,2.0,0.01234"
    assert str(jr.Estimate.from_json(result.to_json())) == str(result)


def test_a_solved_table_shows_no_errors_but_a_bound_from_no_hits_stays(made_up):
    def header(**point):
        result = dataclasses.replace(made_up(0.0), details={"curve": [{"time": 1.0, **point}]})
        return str(result.table("curve")).splitlines()[0].split()

    assert header(estimate=1e-9, std_error=1e-20, ci_low=1e-9, ci_high=1e-9) == ["time", "estimate"]
    assert "ci_high" in header(estimate=0.0, std_error=0.0, ci_low=0.0, ci_high=1e-9)
    assert "std_error" in header(estimate=1e-9, std_error=1e-12, ci_low=None, ci_high=None)


def test_what_was_not_asked_for_says_how_to_ask(made_up, analysed):
    with pytest.raises(jr.InputError, match="causes=True, or --causes"):
        made_up(0.5).table("causes")
    with pytest.raises(jr.InputError, match="rank=True"):
        jr.plot(made_up(0.5), kind="ranking")
    with pytest.raises(jr.InputError, match="Did you mean 'ranking'"):
        analysed(NAMES).table("rankings")
    with pytest.raises(jr.InputError, match="one result"):
        jr.plot([analysed(NAMES)] * 2, kind="causes")


def test_names_stay_text(analysed):
    result = analysed(ODD)
    assert "\x1b" not in str(result)
    assert "<script>" not in result._repr_html_()
    for name in ("ranking", "causes", "sensitivity"):
        cells = [cell for row in csv.reader(io.StringIO(result.table(name).to_csv())) for cell in row]
        assert {cell[0] for cell in cells if cell.lstrip("'").startswith("=")} == {"'"}


def test_a_static_ranking_is_short_in_a_terminal_and_whole_for_a_program(tmp_path, capsys, monkeypatch):
    links = "".join(f"v{at},v{at + 1},0.01\n" for at in range(30))
    (tmp_path / "line.csv").write_text(f"source,target,q\n{links}")
    words = ["run", str(tmp_path / "line.csv"), "--set", "terminals=all", "--rank"]
    for is_terminal, rows in ((False, 30), (True, 10)):
        monkeypatch.setattr(sys.stdout, "isatty", lambda answer=is_terminal: answer)
        assert main(words) == 0
        assert capsys.readouterr().out.count("\nv") == rows


def test_bars_are_the_largest_rows_and_an_unknown_is_not_zero(analysed):
    axes = jr.plot(analysed(NAMES), kind="ranking").axes[0]
    assert [bar.get_width() for bar in axes.patches] == [2 * 0.5**at for at in range(15)]
    assert [label.get_text() for label in axes.get_yticklabels()] == NAMES[:15]
    assert "the largest 15 of 40" in axes.get_xlabel()
    axes = jr.plot(analysed(NAMES), kind="sensitivity").axes[0]
    assert [label.get_text() for label in axes.child_axes[0].get_yticklabels()] == ["-2", "unknown"]


def test_several_curves_share_a_chart(analysed):
    results = [dataclasses.replace(analysed(NAMES), parameters={"crews": count}) for count in (1, 2)]
    [axes] = jr.plot(results).axes
    assert [line.get_label().strip() for line in axes.lines] == ["crews=1", "crews=2"]
    assert list(axes.lines[1].get_ydata()) == approx([5e-8 * time for time in range(1, 21)])


@pytest.mark.filterwarnings("error")
def test_a_plot_draws_all_that_was_asked_within_its_edges(analysed, tmp_path):
    figure = jr.plot(analysed(ODD, warning="few-hits"), tmp_path / "all.svg")
    assert len(figure.axes) == len(ANALYSES)
    assert "NOT CONVERGED" in figure.get_suptitle()
    assert "<script>" not in (tmp_path / "all.svg").read_text()
    with canvas.style():
        drawn = figure.get_tightbbox()
    assert figure.bbox_inches.padded(0.01).contains(*drawn.min)
    assert figure.bbox_inches.padded(0.01).contains(*drawn.max)


@pytest.mark.filterwarnings("error")
def test_empty_tables_print_and_draw(made_up, tmp_path):
    result = dataclasses.replace(made_up(0.0), details={"curve": [], "ranking": [], "causes": []})
    assert str(result).endswith("ranking: none\n\ncauses: none")
    assert len(jr.plot(result, tmp_path / "none.png").axes) == 3
