"""The indices of demand systems by convolution, against a sum over every state."""

import itertools
import math

import numpy as np
import pytest
from accuracy import approx, warning_codes
from scipy.linalg import expm

import jaxrare as jr
from jaxrare.solvers.demand import indices

MEASURES = jr.Downtime, jr.Unserved, jr.FailureFrequency
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def element(life, repair, **more):
    return jr.Element(jr.Exponential(1 / life), jr.Exponential(1 / repair), **more)


def enumerated(elements, supply, edges, levels, start):
    """`supply` is a function of the working elements."""
    states = np.array(list(itertools.product([True, False], repeat=len(elements))))
    supplies = np.array([supply(each) for each in states])
    after_failure = np.array(
        [[supply(each & kept) for kept in ~np.eye(len(elements), dtype=bool)] for each in states]
    )
    failure, repair, share = np.array([(e.lifetime.rate, e.repair.rate, e.repairable) for e in elements]).T
    generators = np.array(
        [
            [[-f, f * s, f * (1 - s)], [r, -r, 0], [0, 0, 0]]
            for f, r, s in zip(failure, repair, share, strict=True)
        ]
    )

    def chances(time):
        own = (
            expm(generators * time)[:, 0]
            if start == "new"
            else np.c_[repair, failure] / (repair + failure)[:, None]
        )
        return np.where(states, own[:, 0], own[:, 1:].sum(axis=1)).prod(axis=1)

    sums, was_short = np.zeros(3), np.ones(len(states), bool)
    for begins, ends, level in zip(edges, edges[1:], levels, strict=False):
        short, half = supplies < level - 1e-9, (ends - begins) / 2
        spent = half * WEIGHTS @ [chances(begins + half * (1 + each)) for each in NODES]
        sums += (
            spent
            @ np.c_[short, short * (level - supplies), ~short * ((after_failure < level - 1e-9) @ failure)]
        )
        sums[2] += chances(begins) @ (short & ~was_short)
        was_short = short
    return sums / [1, 1, edges[-1]]


@pytest.mark.parametrize("seed", range(12))
def test_random_fleets_meet_the_sum_over_their_states(seed):
    rng, start = np.random.default_rng(seed), ("new", "steady")[seed % 2]
    repairable = rng.choice([0, 0.6, 1], 4) if start == "new" else np.ones(4)
    rarity = 10.0 ** rng.integers(1, 5)
    a, b, c, d = (
        element(rarity * rng.uniform(1, 3), rng.uniform(0.5, 3), repairable=each) for each in repairable
    )
    sizes = rng.uniform(1, 3, 3) if seed % 3 == 2 else rng.integers(10, 30, 3) / (10, 7)[seed % 3]
    classes = [
        jr.Element(a.lifetime, a.repair, a.repairable, units=3),
        b,
        jr.Element(c.lifetime, c.repair, c.repairable, deratings=[(0.25, d), (0.5, b)]),
    ]

    def supply(up):
        return sizes @ [up[:3].sum(), up[3], up[4] * (0.25 + 0.25 * up[5] + 0.5 * up[6])]

    times = np.append(0, rng.uniform(0.5, 2, 4).cumsum())
    levels = np.append(rng.uniform(0, 5, 3), 0 if seed % 3 == 2 else 2 * sizes[0])
    mission = 3.4 * times[-1]
    edges = np.add.outer(np.arange(4) * times[-1], times[:-1]).ravel()
    exact = enumerated(
        [a, a, a, b, c, d, b], supply, [*edges[edges < mission], mission], np.tile(levels, 4), start
    )
    system = jr.DemandSystem(
        classes, sizes, jr.Demand(levels, times[:-1], end=times[-1], periodic=True), start=start
    )
    for measure, value in zip(MEASURES, exact, strict=True):
        found = indices.solve(system, measure(mission), 5e7)
        assert found.rounded == (seed % 3 == 2)
        assert abs(found.value - value) <= found.error + 1e-11 * value
        assert found.error <= (1e-2 if found.rounded else 1e-6) * value


def test_only_the_means_matter_in_equilibrium():
    worn = jr.Element(jr.Weibull(2, 100 / math.gamma(1.5)), jr.Deterministic(4), units=3)
    systems = [jr.DemandSystem([each], [1], 1.5, start="steady") for each in (worn, element(100, 4, units=3))]
    for measure in MEASURES:
        first, second = (jr.estimate(each, measure(50), "exact").estimate for each in systems)
        assert first == approx(second, 1e-12)


def test_the_far_tail_keeps_its_digits():
    system = jr.DemandSystem([element(1e9 - 1, 1, units=20)], [0.1], 0.1, start="steady")
    assert jr.estimate(system, jr.AverageUnavailability(5)).estimate == approx(1e-180, 1e-9)
    assert jr.estimate(system, jr.FailureFrequency()).estimate == approx(20e-180, 1e-9)


def test_a_billion_periods_give_the_long_run():
    system = jr.DemandSystem([element(50, 2, units=3)], [1], jr.Demand([1, 2.5, 2], periodic=True))
    long_run = jr.estimate(system, jr.FailureFrequency()).estimate
    assert jr.estimate(system, jr.FailureFrequency(3e9)).estimate == approx(long_run, 1e-8)
    down = 2 / 52
    by_rise, by_failure = (
        1 - (1 - down) ** 3 - down**3,
        3 * (1 - down) * (down**2 + (1 - down) ** 2 + 2 * (1 - down) * down) / 50,
    )
    assert long_run == approx((by_rise + by_failure) / 3, 1e-10)


@pytest.mark.parametrize("start", ["new", "steady"])
def test_what_is_sure_is_exact(start):
    never, always = (jr.DemandSystem([element(9, 1, units=2)], [1], level, start=start) for level in (0, 2.5))
    for system, measure, value in [
        *((never, each(7), 0) for each in MEASURES),
        (always, jr.Downtime(7), 7),
        (always, jr.FailureFrequency(7), 0),
        (always, jr.Unserved(0), 0),
    ]:
        result = jr.estimate(system, measure)
        assert (result.estimate, result.converged, result.paths) == (approx(value, 1e-12), True, 0)


def test_a_load_that_ties_with_rounded_capacities_is_only_bounded():
    sizes = np.array([math.pi, math.e, math.sqrt(2)])
    system = jr.DemandSystem([element(9, 1)] * 3, sizes, float(sizes[:2].sum()), start="steady")
    result = jr.estimate(system, jr.Downtime(1), "exact")
    assert warning_codes(result) == {"rounded"} and not result.converged
    assert result.ci_low <= 1 - 0.9**2 <= result.ci_high
