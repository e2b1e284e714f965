"""Times that are not exponential, against SciPy's distributions and quadrature."""

import math

import pytest
from accuracy import approx, warning_codes
from scipy import integrate, stats

import jaxrare as jr

LIVES = [
    (jr.Weibull(2, 1000), stats.weibull_min(2, scale=1000)),
    (jr.Weibull(0.4, 1000), stats.weibull_min(0.4, scale=1000)),
    (jr.Gamma(2.5, 1e-3), stats.gamma(2.5, scale=1000)),
    (jr.Erlang(3, 1e-3), stats.gamma(3, scale=1000)),
    (jr.Lognormal(6, 1.5), stats.lognorm(1.5, scale=math.exp(6))),
    (jr.Uniform(200, 1023), stats.uniform(200, 823)),
]


def solved(block, measure, **more):
    result = jr.estimate(jr.system(block, **more), measure)
    assert result.converged and not result.paths
    return result.estimate


def part(name, life, **more):
    return jr.Component(name, failure=life, **more)


@pytest.mark.parametrize(("life", "reference"), LIVES)
def test_a_vote_in_series_with_a_constant_rate(life, reference):
    block = jr.series(part("pump", life, units=3, needed=2), part("pipe", 1e-4))

    def up(time):
        return stats.binom.sf(1, 3, reference.sf(time)) * math.exp(-1e-4 * time)

    def integral(end):
        points = [each for each in (1, 200, 1023, 1e4, 1e5) if each < end]
        return integrate.quad(up, 0, end, points=points, epsrel=1e-11, limit=200)[0]

    assert solved(block, jr.Unreliability(700)) == approx(1 - up(700), 1e-10)
    assert solved(block, jr.Unavailability(700)) == approx(1 - up(700), 1e-10)
    assert solved(block, jr.MTTF()) == approx(integral(1e6), 1e-8)
    assert solved(block, jr.Reward("downtime", time=1500)) == approx(1500 - integral(1500), 1e-8)
    assert solved(block, jr.Unreliability()) == solved(block, jr.Unavailability()) == 1


@pytest.mark.parametrize(("life", "reference"), LIVES)
def test_a_tiny_chance_keeps_its_digits(life, reference):
    time = reference.ppf(1e-9)
    found = solved(part("pump", life, units=4), jr.Unreliability(time))
    assert found == approx(reference.cdf(time) ** 4, 1e-9)


@pytest.mark.parametrize(
    ("life", "reference"),
    [
        *LIVES,
        (jr.Weibull(1500, 1023), stats.weibull_min(1500, scale=1023)),
        (jr.Gamma(0.1, 1e-3), stats.gamma(0.1, scale=1000)),
        (jr.Lognormal(7, 1e-4), stats.lognorm(1e-4, scale=math.exp(7))),
        (jr.Uniform(1022, 1023), stats.uniform(1022, 1)),
    ],
)
def test_failures_of_worn_units_beside_a_repaired_one(life, reference):
    worn, time = part("pump", life, units=3, needed=2), 1500
    lost = stats.binom.sf(1, 3, reference.cdf(time))
    assert solved(worn, jr.FailureFrequency(time)) == approx(lost / time, 1e-8)
    block = jr.parallel(worn, part("fan", 0.01, repair=0.01))

    def rate(now):
        return 0.01 * stats.binom.sf(1, 3, reference.cdf(now))

    # By parts: ∫ (down dF + F × 0.01 up dt) = down F + ∫ F × 0.01 down dt.
    def fan_down(now):
        return -math.expm1(-0.02 * now) / 2

    points = [each for each in reference.ppf([1e-12, 0.01, 0.5, 0.99, 1 - 1e-12]) if each < time]
    later = integrate.quad(lambda now: rate(now) * fan_down(now), 0, time, points=points, epsrel=1e-10)[0]
    assert solved(block, jr.FailureFrequency(time)) == approx((fan_down(time) * lost + later) / time, 1e-8)


def test_a_worn_pair():
    mean = 1000 * math.gamma(1.5)
    assert solved(part("pump", jr.Weibull(2, 1000), units=2), jr.MTTF()) == approx(
        mean * (2 - 0.5**0.5), 1e-10
    )


@pytest.mark.parametrize("end", [1023.0, 1024.0, 1025.0, 639.9, 640.0, 1000 / 3])
def test_a_step_counts_wherever_it_falls(end):
    clock, pipe = part("clock", jr.Deterministic(end)), part("pipe", 1e-3)
    before = -1000 * math.expm1(-end / 1000)
    assert solved(clock, jr.MTTF()) == approx(end, 1e-9)
    assert solved(jr.series(clock, pipe), jr.MTTF()) == approx(before, 1e-9)
    assert solved(jr.parallel(clock, pipe), jr.MTTF()) == approx(end + 1000 - before, 1e-9)
    assert solved(jr.series(clock, pipe), jr.Reward("downtime", time=4096)) == approx(4096 - before, 1e-9)


@pytest.mark.parametrize(
    ("life", "mean"),
    [
        (jr.Lognormal(0, 6), math.exp(18)),
        (jr.Lognormal(0, 17), math.exp(144.5)),
        (jr.Weibull(0.05, 1), math.gamma(21)),
        (jr.Weibull(5000, 1023), 1023 * math.gamma(1.0002)),
        (jr.Weibull(2, 1e-30), 1e-30 * math.gamma(1.5)),
        (jr.Uniform(1022, 1023), 1022.5),
    ],
)
def test_heavy_tails_and_narrow_lives(life, mean):
    assert solved(part("pump", life), jr.MTTF()) == approx(mean, 1e-9)


def test_a_system_that_may_last_for_ever():
    result = jr.estimate(jr.system(jr.parallel(part("pump", jr.Weibull(2, 9)), part("rock", 0))), jr.MTTF())
    assert result.estimate == math.inf and warning_codes(result) == {"infinite"}


def test_the_long_run_needs_only_the_means():
    pump = part("pump", jr.Weibull(2, 1000), repair=jr.Uniform(4, 12), units=2)
    life = 1000 * math.gamma(1.5)
    down = 8 / (life + 8)
    assert solved(pump, jr.Unavailability(), repair="unit") == approx(down**2, 1e-10)
    assert solved(pump, jr.FailureFrequency(), repair="unit") == approx(2 * down / (life + 8), 1e-10)


def test_a_repaired_module_in_series_with_a_worn_one():
    fans = part("fans", 0.01, units=2, repair=1)
    block, alone = jr.series(fans, part("belt", jr.Deterministic(3000))), jr.system(fans)

    def up(time):
        return 1 - jr.estimate(alone, jr.Unreliability(time), "exact").estimate

    assert solved(block, jr.MTTF()) == approx(integrate.quad(up, 0, 3000, points=[3, 30])[0], 1e-8)


def test_distributions_with_equal_numbers_are_not_copies():
    block = jr.parallel(part("a", jr.Weibull(2, 3)), part("b", jr.Gamma(2, 3)), part("c", jr.Uniform(2, 3)))
    expected = stats.weibull_min.cdf(2.5, 2, scale=3) * stats.gamma.cdf(7.5, 2) * 0.5
    assert solved(block, jr.Unreliability(2.5)) == approx(expected, 1e-10)
