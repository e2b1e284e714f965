"""Galileo's inspections, repair under dynamic gates, and dialects."""

import math
import os

import pytest
from accuracy import approx, assert_close
from inspected_trees import cabinets, processors
from plain_fault_tree import PlainTree, State, listed
from plain_system import plain_answers
from random_systems import random_repaired_tree
from scipy import integrate, stats

import jaxrare as jr

SEEDS = range(int(os.environ.get("JAXRARE_DRAWS", 25)))
SAMPLING = {"rel_error": 0.03, "seed": 1, "threads": 1, "seconds": math.inf}


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "tree.dft").write_text(text)
        return jr.load(tmp_path / "tree.dft")

    return load


def solved(model, measure, method="auto"):
    result = jr.estimate(model, measure, method)
    assert result.converged and not result.paths
    return result


def plain(description):
    tree = PlainTree(description)
    answers = plain_answers(*listed(tree.start, tree.moves, State.key)[:3], 1.3)
    return {measure: each for measure, each in answers.items() if not isinstance(measure, jr.Reward)}


def test_random_trees_agree_with_the_plain_rules(load):
    for seed in SEEDS:
        text, description = random_repaired_tree(seed, 3)
        model = load(text)
        for measure, exact in plain(description).items():
            assert solved(model, measure).estimate == approx(exact, 3e-6, abs=1e-10), (seed, text, measure)


@pytest.mark.parametrize("seed", range(len(SEEDS) // 6))
def test_random_trees_are_sampled(load, seed):
    text, description = random_repaired_tree(seed, 3)
    measure = (jr.Unreliability, jr.Downtime, jr.FailureFrequency, jr.Unavailability)[seed % 4](1.3)
    exact = plain(description)[measure]
    settings = SAMPLING if exact > 1e-10 else {"paths": 1000, "seed": 1}
    assert_close(jr.estimate(load(text), measure, "structural", **settings), exact * (exact > 1e-10))


@pytest.mark.parametrize(
    "text",
    [cabinets(2, 1), cabinets(2, 2, inspection="1insp0.02"), processors(1, 1, inspection="3insp0.001")],
    ids=["cabinets", "seldom inspected", "processors"],
)
def test_the_renewal_equation_agrees_with_the_whole_chain(load, text):
    model, kinds = load(text), (jr.Unreliability, jr.Unavailability, jr.FailureFrequency, jr.Downtime)
    timed = [kind(time) for kind in kinds for time in (1, 3000)]
    for measure in (*timed, jr.MTTF(), jr.Unavailability(), jr.FailureFrequency()):
        result = solved(model, measure)
        assert [each["chosen"] for each in result.details["modules"]] == ["renewal"]
        assert result.estimate == approx(solved(model, measure, "exact").estimate, 3e-6), measure


def test_the_size_of_a_renewed_tree_hardly_matters(load):
    def down(age):
        relay, power = (stats.gamma.cdf(age * rate, 4) for rate in (0.01, 0.0253))
        one, two = ([stats.binom.sf(n, 40, each) for each in (relay, power)] for n in (0, 1))
        return -math.expm1(sum(math.log1p(-each) for each in (math.prod(one), *two)))

    exact = integrate.quad(lambda age: down(age) * stats.gamma.sf(4 * age, 2), 0, 25, epsabs=0)[0] / 0.5
    assert solved(load(cabinets(40, 4)), jr.Unavailability()).estimate == approx(exact, 3e-6)


def test_an_inspection_at_fixed_times_has_not_been_made_at_its_own_moment(load):
    model = load("toplevel T; T and A B; I insp3 T A B; A lambda=1; B lambda=1;")
    for time, age in ((3, 3), (3.5, 0.5), (3e6, 3)):
        assert solved(model, jr.Unavailability(time)).estimate == approx(math.expm1(-age) ** 2)


@pytest.mark.parametrize(
    ("attributes", "distribution"),
    [
        ("shape=2 rate=3", stats.weibull_min(2, scale=3)),
        ("mean=1 stddev=0.5", stats.lognorm(0.5, scale=math.e)),
        ("EXT_failPDF=exponential(0.3)", stats.expon(scale=1 / 0.3)),
        ("EXT_failPDF=uniform(1,5)", stats.uniform(1, 4)),
        ("EXT_failPDF=lognormal(1,0.5)", stats.lognorm(0.5, scale=math.e)),
        ("EXT_failPDF=weibull(2,3)", stats.weibull_min(2, scale=3)),
        ("EXT_failPDF=rayleigh(3)", stats.rayleigh(scale=3)),
        ("EXT_failPDF=gamma(2.5,3)", stats.gamma(2.5, scale=3)),
        ("ext_failpdf = Erlang( 2, 3 )", stats.gamma(2, scale=1 / 3)),
        ("EXT_failPDF=dirac(1.5)", stats.randint(1, 2)),
    ],
)
def test_lives(load, attributes, distribution):
    model = load(f"toplevel A; A {attributes};")
    assert solved(model, jr.Unreliability(2)).estimate == approx(distribution.cdf(2), 1e-9)


def in_dialect(gates, is_figs):
    """A fails at rate 1 and is repaired at 3, B at 2 and 5."""
    boxes = "RA repairbox_priority A; RB repairbox_fcfs B;" * is_figs
    return f"toplevel T; {gates} A lambda=1 repair=3; B lambda=2 repair=5; {boxes}"


# A is down a quarter of the time and B two sevenths. A `pand` fails at the rate 2 P(A alone is down).
@pytest.mark.parametrize(
    ("gates", "is_figs", "exact", "reading"),
    [
        ("T pand A B;", False, 2 * 5 / 28 / 8, "as in DFTCalc, not FIG: a pand works again once any"),
        (
            "T pand A B;",
            True,
            2 * 5 / 28 / 5,
            "as in FIG, not DFTCalc: a pand works again only once its last",
        ),
        # B is up only while A is, and that state is entered at the rate 5 (3/4 − p) and left at 3 p.
        ("T or B; F fdep A B;", False, 1 - 15 / 32, "as in DFTCalc, not FIG: a dependent needs its own"),
        ("T or B; F fdep A B;", True, 1 - 15 / 28, "as in FIG, not DFTCalc: a dependent does not fail"),
    ],
)
def test_the_result_says_which_dialect_it_is_of(load, gates, is_figs, exact, reading):
    result = solved(load(in_dialect(gates, is_figs)), jr.Unavailability())
    assert result.estimate == approx(exact)
    assert [reading in each.message for each in result.warnings] == [True]


def test_fig_repairs_only_what_a_box_holds(load):
    result = solved(load("toplevel A; A lambda=1 EXT_repairPDF=exponential(3);"), jr.Unavailability(2))
    assert result.estimate == approx(-math.expm1(-2))
    assert "never repaired, as no repair box holds them: 'A'" in result.warnings[0].message


def test_figs_spare_begins_a_fresh_life(load):
    model = load("toplevel T; T wsp A B; A lambda=1; B EXT_failPDF=uniform(0,4) EXT_dormPDF=uniform(1,3);")

    def density(time):
        lost = max(time - 1, 0) / 2
        return math.exp(-time) * (lost + (1 - lost) * (2 - time) / 4)

    result = jr.estimate(model, jr.Unreliability(2), **SAMPLING)
    assert_close(result, integrate.quad(density, 0, 2, points=[1])[0])
    assert "begins a fresh life: 'B'" in result.warnings[0].message


@pytest.mark.parametrize("order", ["priority", "fcfs", "random"])
def test_a_box_takes_events_in_its_order(load, order):
    failures, repairs = (0.3, 0.6, 1.0), (4.0, 0.5, 0.4)

    def moves(queue):
        found = [(failures[each], (*queue, each)) for each in range(3) if each not in queue]
        rest = queue[1:]
        turns = {"priority": [tuple(sorted(rest))], "fcfs": [rest], "random": [rest, rest[::-1]]}[order]
        return (
            False,
            0 in queue,
            found + [(repairs[head] / len(turns), each) for head in queue[:1] for each in turns],
        )

    events = "".join(f"e{n} lambda={failures[n]} EXT_repairPDF=exponential({repairs[n]});" for n in range(3))
    model = load(f"toplevel e0; {events} R repairbox_{order} e0 e1 e2;")
    exact = plain_answers(*listed((), moves, tuple)[:3], 1.0)[jr.Unavailability()]
    assert_close(jr.estimate(model, jr.Unavailability(), **SAMPLING | {"rel_error": 0.01}), exact)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I insp0 A;", "insp"),
        ("I insp3 T;", "lists no basic event to renew"),
        ("I insp3 B; B lambda=1 phases=3 interval=1.5;", "the number of the phase"),
        ("R repairbox_fcfs B; B lambda=1;", "has no repair time"),
        ("R repairbox_fcfs T;", "basic event"),
        ("R repairbox_fcfs B; S repairbox_random B; B lambda=1 repair=1;", "also in the repair box 'R'"),
        ("B EXT_failPDF=weibul(1,2);", "Did you mean 'weibull'"),
        ("B EXT_failPDF=weibull(1);", r"expected weibull\(shape,scale\)"),
        ("B EXT_failPDF=uniform(2,1);", "Uniform"),
        ("B lambda=1 EXT_failPDF=dirac(1);", "both lambda= and"),
        ("B lambda=1 repair=1 EXT_repairPDF=dirac(1);", "both repair= and"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(jr.InputError, match=f"tree.dft, line 2: .*{message}"):
        load(f"toplevel T; T or A; A lambda=1;\n{text}")
