"""Each maintenance feature against an exact answer, solved and sampled."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from accuracy import approx, assert_close
from plain_fault_tree import listed
from plain_system import plain_answers
from scipy import integrate, stats

import jaxrare as jr

RATE, YEAR = 2e-6, 8760.0
WEARING = jr.Weibull(2.5, 3e5)


class Case(NamedTuple):
    top: object
    measure: object
    exact: float
    is_solved: bool = True


def area(function, end, begin=0.0):
    return integrate.quad(function, begin, end, epsabs=0, epsrel=1e-11)[0]


def failed_by(time, rate=RATE):
    return -math.expm1(-rate * time)


def worn_out_by(time):
    return -math.expm1(-((time / 3e5) ** 2.5))


def unit(name="unit", failure=RATE, **settings):
    return jr.Component(name, failure=failure, **settings)


def loop(needed, units, **settings):
    return unit(units=units, needed=needed, test=jr.ProofTest(YEAR), **settings)


def outvoted(needed, units, chance):
    return stats.binom.sf(units - needed, units, chance)


def proof_tested():
    for needed, units in ((1, 1), (1, 2), (2, 3)):
        exact = area(lambda age, vote=(needed, units): outvoted(*vote, failed_by(age)), YEAR) / YEAR
        yield f"{needed}oo{units}", Case(loop(needed, units), jr.AverageUnavailability(3 * YEAR), exact)

    def down(age):
        return failed_by(age) ** 2

    yield "pfh", Case(loop(1, 2), jr.FailureFrequency(10 * YEAR), down(YEAR) / YEAR)
    yield "mttf", Case(loop(1, 2), jr.MTTF(), (YEAR - area(down, YEAR)) / down(YEAR))
    lasts = 500 * math.log1p(-down(YEAR)) + math.log1p(-down(YEAR / 4))
    yield "long mission", Case(loop(1, 2), jr.Unreliability(500.25 * YEAR), -math.expm1(lasts))
    yield "instant", Case(loop(1, 2), jr.Unavailability(40.5 * YEAR), down(YEAR / 2))

    late = unit("late", test=jr.ProofTest(YEAR, offset=YEAR / 2))
    exact = area(lambda age: failed_by(age) * failed_by(age + YEAR / 2), YEAR / 2) / (YEAR / 2)
    yield "staggered", Case(jr.parallel(loop(1, 1), late), jr.Unavailability(), exact)

    kept = 1 - 0.3 * failed_by(YEAR)
    exact = sum(area(lambda age, n=n: 1 - kept**n * math.exp(-RATE * age), YEAR) for n in range(4))
    yield "coverage", Case(unit(test=jr.ProofTest(YEAR, coverage=0.7)), jr.Downtime(4 * YEAR), exact)

    # A cycle is a life, the wait for the next test, and a repair that ends long before the one after that.
    mended = 1 / (1 - RATE * 8) * math.exp(-RATE * YEAR)
    cycle = YEAR * (1 + mended / failed_by(YEAR))
    yield "repair after a test", Case(loop(1, 1, repair=1 / 8), jr.Unavailability(), 1 - 1 / RATE / cycle)


def inspected():
    def down(age):
        return 1 - (1e-4 * math.exp(-RATE * age) - RATE * math.exp(-1e-4 * age)) / (1e-4 - RATE)

    def pair(interval, **settings):
        return unit(units=2, wear=RATE, failure=1e-4, inspection=jr.Inspection(interval, **settings))

    def both(age):
        return down(age) ** 2

    def mean(function):
        return integrate.quad(function, 0, 40 * YEAR, epsabs=0, epsrel=1e-9)[0]

    yield "wear", Case(pair(YEAR), jr.Unavailability(), area(both, YEAR) / YEAR)
    spell, times = jr.Erlang(2, 2 / YEAR), stats.gamma(2, scale=YEAR / 2)
    exact = mean(lambda age: both(age) * times.sf(age)) / YEAR
    yield "random intervals", Case(pair(spell, renews_all=True), jr.Unavailability(), exact)
    ending = mean(lambda age: both(age) * times.pdf(age))
    yield "random intervals, pfh", Case(pair(spell), jr.FailureFrequency(), ending / YEAR)
    yield "random intervals, mttf", Case(pair(spell), jr.MTTF(), YEAR * (1 - exact) / ending)
    exact = area(lambda age: both(age) * min(1.5 - age / YEAR, 1), 1.5 * YEAR) / YEAR
    yield (
        "uniform intervals",
        Case(pair(jr.Uniform(YEAR / 2, 1.5 * YEAR)), jr.Unavailability(), exact, False),
    )


def replaced():
    exact = area(lambda age: worn_out_by(age) ** 2, YEAR) / YEAR
    yield (
        "replacement alone",
        Case(unit(failure=WEARING, units=2, replace_at=YEAR), jr.Unavailability(), exact),
    )
    top = unit(failure=WEARING, repair=jr.Lognormal(3, 0.5), replace_at=YEAR)
    up, down = YEAR - area(worn_out_by, YEAR), worn_out_by(YEAR) * math.exp(3.125)
    yield "replacement and repair", Case(top, jr.Unavailability(), down / (up + down), False)
    age = 20 * YEAR
    top = unit(failure=WEARING, repair=1 / 8, replace_at=age)
    yield "replacement, mttf", Case(top, jr.MTTF(), (age - area(worn_out_by, age)) / worn_out_by(age), False)


def in_standby():
    def case(lost_after, **settings):
        """`lost_after` is the chance that the spare is of no use when the duty fails at that time."""

        def density(time):
            lost = lost_after(time)
            return RATE * math.exp(-RATE * time) * (lost + (1 - lost) * failed_by(YEAR - time))

        return Case(jr.standby(unit(units=2), **settings), jr.Unreliability(YEAR), area(density, YEAR))

    yield "cold standby", case(lambda time: 0)
    yield "warm standby", case(lambda time: failed_by(0.3 * time), dormancy=0.3)
    yield "switch", case(lambda time: failed_by(time, 5e-6), switch=unit("switch", 5e-6))
    yield "failure to start", case(lambda time: 0.01, fails_to_start=0.01)
    exact = area(lambda time: stats.weibull_min.pdf(time, 2.5, scale=3e5) * worn_out_by(YEAR - time), YEAR)
    top = jr.standby(unit(failure=WEARING, units=2))
    yield "cold standby that wears", Case(top, jr.Unreliability(YEAR), exact, False)


def with_common_cause():
    def down(age, needed, units):
        shared = failed_by(0.01 * age)
        return shared + (1 - shared) * outvoted(needed, units, failed_by(0.99 * age))

    yield "beta", Case(unit(units=2, common_cause=0.01), jr.Unreliability(YEAR), down(YEAR, 1, 2))
    exact = area(lambda age: down(age, 2, 3), YEAR) / YEAR
    yield "beta, tested", Case(loop(2, 3, common_cause=0.01), jr.AverageUnavailability(2 * YEAR), exact)


def with_crews():
    failures, repairs = (2e-3, 1e-3, 3e-3), (0.5, 2.0, 0.2)

    def case(ranks, preempts):
        """Down while the first two are failed. A state is the queue, and the crew works on its head."""

        def ordered(queue):
            held = queue[: not preempts]
            return (*held, *sorted(queue[len(held) :], key=lambda each: -ranks[each]))

        def moves(queue):
            found = [(failures[each], ordered((*queue, each))) for each in range(3) if each not in queue]
            return False, {0, 1} <= set(queue), found + [(repairs[each], queue[1:]) for each in queue[:1]]

        crew = jr.Repairer(serves="first-come", preempts=preempts)
        first, second, third = (
            unit(f"unit {n}", failures[n], repair=repairs[n], priority=ranks[n], repairer=crew)
            for n in range(3)
        )
        top = jr.series(jr.parallel(first, second), jr.parallel(first, second, third))
        exact = plain_answers(*listed((), moves, tuple)[:3], 1.0)[jr.Unavailability()]
        return Case(top, jr.Unavailability(), exact, False)

    yield "first come", case((0, 0, 0), False)
    yield "priority", case((0, 2, 1), False)
    yield "pre-emption", case((0, 2, 1), True)

    # A repair of 10 hours begins with the other unit up, which outlasts it with this chance.
    lasts, crew = math.exp(-10 * RATE), jr.Repairer(preempts=False)
    exact = area(failed_by, 10) / (10 + lasts / (2 * RATE))
    top = unit(units=2, repair=jr.Deterministic(10), repairer=crew)
    yield "fixed repairs in turn", Case(top, jr.Unavailability(), exact, False)


def with_long_repairs():
    """Five of eight units fail during one long repair. The chain is of the units failed as each repair begins."""
    logs = np.linspace(-12, 9, 2001)
    times, failed, repair = np.exp(logs), np.arange(1, 9), stats.lognorm(0.8, scale=math.exp(1.21))
    more = failed[None, :, None] - failed[:, None, None]
    reached = stats.binom.pmf(more, 8 - failed[:, None, None], -np.expm1(-1e-3 * times))
    ends, spent = (reached @ (each(times) * times * (logs[1] - logs[0])) for each in (repair.pdf, repair.sf))
    moves, idle = np.pad(ends[:, 1:], ((0, 0), (0, 1))), ends[:, 0] / 8e-3
    moves[:, 0] += ends[:, 0]
    shares = np.linalg.matrix_power(moves, 200)[0]
    shares /= shares @ (spent.sum(axis=1) + idle)
    surviving = moves[:4, :4] * (failed[:4] < 4)
    mttf = 1 / 8e-3 + np.linalg.solve(np.eye(4) - surviving, spent[:4, :4].sum(axis=1) + idle[:4])[0]

    crew = jr.Repairer(serves="first-come")
    top = unit(failure=1e-3, units=8, needed=4, repair=jr.Lognormal(1.21, 0.8), repairer=crew)
    yield "long repairs", Case(top, jr.Unavailability(), shares @ spent[:, 4:].sum(axis=1), False)
    yield "long repairs, pfh", Case(top, jr.FailureFrequency(), shares @ spent[:, 3] * 4e-3, False)
    yield "long repairs, mttf", Case(top, jr.MTTF(), mttf, False)
    yield (
        "long repairs, instant",
        Case(top, jr.Unavailability(900), shares @ spent[:, 4:].sum(axis=1), False),
    )


# By group, a bound on the relative variance of one path times its steps. It is some three times the group's largest.
GROUPS = {
    proof_tested: 30,
    inspected: 140,
    replaced: 90,
    in_standby: 16,
    with_common_cause: 8,
    with_crews: 110,
}
GROUPS[with_long_repairs] = 450
CASES = {name: case for group in GROUPS for name, case in group()}
MOST_WORK = {name: most for group, most in GROUPS.items() for name, _ in group()}


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.is_solved])
def test_solved(name):
    case = CASES[name]
    result = jr.estimate(jr.system(case.top), case.measure)
    assert result.converged and not result.paths
    assert result.estimate == approx(case.exact, 2e-6)


@pytest.mark.parametrize("name", CASES, ids=lambda name: name if name in ("2oo3", "beta") else f"more-{name}")
def test_sampled(name):
    case = CASES[name]
    result = jr.estimate(
        jr.system(case.top), case.measure, "structural", rel_error=0.03, seed=1, threads=1, seconds=math.inf
    )
    assert result.converged, result
    assert_close(result, case.exact)
    assert (result.std_error / result.estimate) ** 2 * result.steps < MOST_WORK[name]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jr.ProofTest(0), "interval of a proof test must be a finite time above zero"),
        (lambda: jr.ProofTest(math.nan), "interval of a proof test"),
        (lambda: jr.ProofTest(jr.Exponential(1)), "interval of a proof test"),
        (lambda: jr.ProofTest(1, offset=-1), "offset of a proof test"),
        (lambda: jr.ProofTest(1, coverage=90), "coverage of a proof test must be from 0 to 1"),
        (lambda: jr.Inspection("720"), "interval of an inspection"),
        (lambda: jr.Inspection(jr.Exponential(1), offset=1), "at random intervals has no offset"),
        (lambda: jr.Inspection(jr.Exponential(0)), "mean interval"),
        (lambda: jr.CommonCause(5), "beta factor of a common cause must be from 0 to 1"),
        (lambda: jr.Repairer(serves="first come"), "Did you mean 'first-come'"),
        (lambda: jr.Repairer(serves="together", preempts=False), "always pre-empt"),
        (lambda: unit(test=8760), r"must be a ProofTest, as in ProofTest\(8760\)"),
        (lambda: unit(test=jr.ProofTest(1), modes=[jr.Mode(1, 1)]), "both `test` and `modes`"),
        (lambda: unit(inspection=jr.ProofTest(1)), "must be an Inspection"),
        (lambda: unit(wear=-1), "rate of wear of 'unit'"),
        (lambda: unit(wear=lambda failed: 1), "is a function"),
        (lambda: unit(replace_at=0), "age at which 'unit' is replaced"),
        (lambda: unit(common_cause=0.1), r"one unit.*CommonCause\(0.1\)"),
        (lambda: jr.system(unit(common_cause=jr.CommonCause(0.1))), "common cause to itself"),
        (lambda: jr.standby(unit()), "must have more parts"),
        (lambda: jr.standby(unit(units=2), dormancy=2), "dormancy of a standby"),
        (lambda: jr.standby(unit(units=2), switch=0.01), "use fails_to_start"),
        (lambda: jr.system(jr.series(loop(1, 2), unit("unit[0]"))), "also the name of a unit"),
        (lambda: jr.system(jr.series(loop(1, 2), unit("b", propagates={"unit": 1}))), "propagates to 'unit'"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(jr.InputError, match=message):
        make()


def test_parts_that_cannot_be_joined():
    cause = jr.CommonCause(0.1)
    partly = unit("a", common_cause=cause, test=jr.ProofTest(1, coverage=0.5))
    with pytest.raises(jr.InputError, match="tests of the same coverage"):
        jr.system(jr.parallel(partly, unit("b", common_cause=cause)))
    duty = unit("duty")
    with pytest.raises(jr.InputError, match="Only a spare can be shared"):
        jr.system(jr.series(jr.standby(duty, unit("a")), jr.standby(duty, unit("b"))))
