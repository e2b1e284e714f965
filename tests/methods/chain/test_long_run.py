"""The long run of chains that are too large to solve, and that leave their start for good or start at random."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from accuracy import approx, assert_close, warning_codes
from chains import bundled, from_matrix, ladder
from scipy import stats

import jaxrare as jr
from jaxrare.cli.main import main
from jaxrare.solvers.chain.expanding import expander_of
from jaxrare.solvers.chain.regeneration import regeneration_of
from jaxrare.systems.questions import Question

UNITS, FAILURE = 10, 0.02
OUT = stats.binom(UNITS, FAILURE / (1 + FAILURE))
FEW_STATES = jr.Auto(state_limit=20)
DOWN = 'S=? [ "down" ]'


def fleet(folder, site="", down="out>=4", guard="true", count=UNITS):
    units = [
        f"module u{n} d{n} : [0..1]; [] d{n}=0 & {guard} -> {FAILURE} : (d{n}'=1);"
        f" [] d{n}=1 -> 1 : (d{n}'=0); endmodule"
        for n in range(count)
    ]
    lines = [
        "ctmc",
        *units,
        f"formula out = {'+'.join(f'd{n}' for n in range(count))};",
        f"module site {site} endmodule" * bool(site),
        f'label "down" = {down};',
        'rewards "shortfall" out>=4 : out-3; endrewards',
    ]
    (path := folder / "fleet.sm").write_text("\n".join(lines))
    return path


def found(chain):
    return regeneration_of(expander_of(chain, Question("steady")))


def test_a_site_that_is_lost_for_good_is_down_in_the_long_run(tmp_path, capsys):
    path = fleet(tmp_path, "lost : bool; [] !lost & out>=9 -> 0.01 : (lost'=true);", "out>=4 | lost")
    assert main(["run", str(path), "--property", DOWN, "--option", "state_limit=20", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["estimate"] == approx(1, 1e-9)


@pytest.mark.parametrize("method", [FEW_STATES, "fb"], ids=str)
def test_a_start_that_is_never_seen_again(tmp_path, method):
    path = fleet(tmp_path, "phase : [0..2]; [] phase<2 -> 3 : (phase'=phase+1);", guard="phase=2")
    result = jr.estimate(jr.load(path, property=DOWN), method=method, rel_error=0.03, seed=1)
    assert result.converged and result.paths
    assert_close(result, OUT.sf(3))


def test_a_reward_of_a_chain_that_returns_raises_no_doubt(tmp_path):
    model = jr.load(fleet(tmp_path), property='R{"shortfall"}=? [ S ]')
    result = jr.estimate(model, method=FEW_STATES, rel_error=0.03, seed=1)
    assert result.converged and result.paths
    assert_close(result, OUT.expect(lambda out: np.maximum(out - 3, 0)))


@pytest.mark.parametrize(
    ("kind", "span", "paths", "max_steps"),
    [("S", 1, 8192, 2000), pytest.param("C<=100", 100 - 1.5, 256, 60_000, marks=pytest.mark.slow)],
)
def test_a_path_that_its_bias_keeps_from_returning_ends_with_its_weight(
    tmp_path, kind, span, paths, max_steps
):
    model = jr.load(fleet(tmp_path, count=24), property=f'R{{"shortfall"}}=? [ {kind} ]')
    result = jr.estimate(model, method="fb", paths=paths, seed=1, max_steps=max_steps)
    exact = span * stats.binom(24, FAILURE / (1 + FAILURE)).expect(lambda out: np.maximum(out - 3, 0))
    assert_close(result, exact, 0.005 * exact)
    assert "step-limit" not in warning_codes(result)


@pytest.mark.parametrize(
    "site",
    [
        "fate : [0..2]; [] fate=0 & out>=8 -> 1 : (fate'=1) + 1 : (fate'=2);",
        "a : bool; b : bool; [] !(a & b) & out>=8 -> 1 : (a'=true) & (b'=true);"
        " [] a != b -> 1 : (a'=false) & (b'=false);",
        "lost : bool; n : [0..900]; [] n<900 -> 1 : (n'=n+1); [] n>0 -> 2 : (n'=n-1); [] n=900 -> 1 : (lost'=true);",
    ],
    ids=["two fates", "two variables", "beyond the walks"],
)
def test_a_way_to_leave_for_good_that_cannot_be_followed_is_doubted(tmp_path, site):
    (notice,) = found(jr.load(fleet(tmp_path, site), property=DOWN)).notices
    assert notice.code == "no-return" and notice.doubts_interval


def by_hand(start, loss=0.0):
    """The fleet, with a last entry that says that it is lost."""

    def rates(state):
        out = state[:-1]
        return jnp.append(FAILURE * (1 - out), loss * (out.sum() >= 9) * (1 - state[-1])), 1.0 * out

    def jump(state, event):
        return state ^ (jnp.arange(UNITS + 1) == event % (UNITS + 1))

    return jr.MarkovChain(start, rates, jump, lambda state: (state.sum() >= 4) | (state[-1] > 0))


def test_a_hand_written_chain_that_may_be_lost_warns():
    chain = by_hand(np.zeros(UNITS + 1, int), loss=0.01)
    for method in (FEW_STATES, "fb"):
        result = jr.estimate(chain, jr.Unavailability(), method, paths=4096, seed=1)
        assert "no-return" in warning_codes(result) and not result.converged


def test_a_random_start_is_forgotten():
    chain = by_hand(jr.Outcomes([0.5, 0.3, 0.2], np.tri(UNITS + 1, dtype=int)[:3]))
    result = jr.estimate(chain, jr.Unavailability(), FEW_STATES, rel_error=0.03, seed=1)
    assert result.converged and result.paths
    assert_close(result, OUT.sf(3))


def test_closed_classes_count_by_their_chances():
    rates = [[0, 1, 0, 3, 0], [0, 0, 1, 0, 0], [0, 4, 0, 0, 0], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0]]
    chain = from_matrix(rates, [2, 4], jr.Outcomes([0.6, 0.4], [0, 1]))
    first = 0.4 + 0.6 / 4
    assert jr.estimate(chain, jr.Unavailability()).estimate == approx(first / 5 + (1 - first) / 2, 1e-12)
    assert "no-return" in warning_codes(
        jr.estimate(chain, jr.Unavailability(), jr.Auto(state_limit=1), paths=100)
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: bundled("large"),
        lambda: bundled("database"),
        lambda: bundled("series", 200),
        lambda: ladder(2000, 0.5),
    ],
    ids=["large", "database", "series", "ladder"],
)
def test_a_chain_that_returns_keeps_its_start(build, float64):
    chain = build()
    assert found(chain) == (chain, ())


def test_a_way_back_that_first_leads_away(tmp_path):
    """Each repair has to be begun, and the one crew has more work than it can do."""
    (path := tmp_path / "shop.sm").write_text(
        """ctmc module shop out : [0..400]; busy : bool; called : bool;
        [] out<400 -> (400-out)*0.01 : (out'=out+1);
        [] out>0 & !busy -> 10 : (busy'=true) & (called'=true);
        [] busy -> 2 : (out'=max(out-1,0)) & (busy'=false) & (called'=false); endmodule"""
    )
    assert found(jr.load(path, property="S=? [ out>300 ]")).notices == ()


def test_an_endless_queue(tmp_path):
    (path := tmp_path / "queue.sm").write_text(
        "ctmc module jobs n : int init 0; [] true -> 0.5 : (n'=n+1); [] n>0 -> 1 : (n'=n-1); endmodule"
    )
    result = jr.estimate(jr.load(path, property="S=? [ n>=40 ]"))
    assert result.converged and result.estimate == approx(0.5**40, 1e-9)
