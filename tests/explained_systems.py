"""Requests whose curves, elasticities and shares are known exactly, for the tests and `scripts/coverage`."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from large_systems import TIMES, Plant, Units, Vote
from scipy import integrate

import jaxrare as jr
from jaxrare.measures import at_time

STEP = 1e-4
ALL = {"rank": True, "sensitivity": True, "causes": True}


class Explained(NamedTuple):
    """`exact` gives values by the keys of `figures_in`."""

    model: Callable[[], Any]
    measure: Any
    method: Any
    asked: dict
    exact: Callable[[], dict]

    def run(self, **settings):
        return jr.estimate(cache_of(self.model), self.measure, self.method, **self.asked, **settings)


@cache
def cache_of(build):
    return build()


def figures_in(result):
    """Each figure of the analyses, with its standard error."""
    rows = partial(result.details.get)
    spread = rows("uncertainty", {"percentiles": {}})
    return {
        ("answer",): (result.estimate, result.std_error),
        **{("time", row["time"]): (row["estimate"], row["std_error"]) for row in rows("curve", ())},
        **{("rank", row["component"]): (row["elasticity"], row["std_error"]) for row in rows("ranking", ())},
        **{
            ("slope", row["parameter"]): (row["elasticity"], row["std_error"])
            for row in rows("sensitivity", ())
        },
        **{("share", *sorted(row["events"])): (row["share"], row["std_error"]) for row in rows("causes", ())},
        **{
            ("percentile", key): (value, spread["std_errors"][key])
            for key, value in spread["percentiles"].items()
        },
    }


def errors_in(result, exact):
    """By figure, how many standard errors it is out. The exact values are differences, good to 1e-6."""
    found = figures_in(result)
    return {
        key: (found[key][0] - value) / math.hypot(found[key][1], 1e-6 * (abs(value) or 1))
        for key, value in exact.items()
    }


def elasticity(answer):
    """Of a function of a factor."""
    return math.log(answer(math.exp(STEP)) / answer(math.exp(-STEP))) / (2 * STEP)


def with_class(node, changed, change):
    if isinstance(node, Units):
        return change(node) if node is changed else node
    return node._replace(of=[with_class(each, changed, change) for each in node.of])


def plant_elasticities(plant, which):
    """By the names of `Plant.model`. `which` is 0 for the unavailability, and 1 for the frequency."""

    def answer(unit, factor):
        return plant._replace(
            top=with_class(plant.top, unit, lambda own: own._replace(life=own.life / factor))
        ).exact()[which]

    return {("rank", f"c{at}"): elasticity(partial(answer, each)) for at, each in enumerate(plant.classes)}


def crewed(lives, which, rarity):
    """Three cut sets that share one repairer. The repairs' spread changes nothing, as their means stay."""
    parts = [
        Units(5, 3, 4e4, 10.0),
        Units(3, 1, 1e4, 6.0),
        Vote(1, [Units(2, 1, 2e4, 8.0), Units(1, 1, 1e4, 20.0)]),
    ]
    plant = Plant(Vote(3, parts), 1, wear=rarity)

    @jr.model()
    def model(wear=1.0, delay=1.0, spread=0.8):
        crew = jr.Repairer(1)
        a, b, c, d = (
            jr.Component(
                f"c{at}",
                units=each.units,
                needed=each.needed,
                failure=TIMES[lives](each.life / rarity / wear),
                repair=jr.Lognormal(math.log(each.repair * delay) - spread**2 / 2, spread),
                repairer=crew,
            )
            for at, each in enumerate(plant.classes)
        )
        return jr.system(jr.series(a, b, jr.parallel(c, d)))

    def exact():
        found = plant_elasticities(plant, which)
        depth, whole = sum(found.values()), plant.exact()[which]
        found |= {("slope", "wear"): depth, ("slope", "delay"): depth - which, ("slope", "spread"): 0.0}
        for part, names in zip(parts, [["c0"], ["c1"], ["c2", "c3"]], strict=True) if rarity <= 1 else ():
            alone = Vote(3, [each if each is part else each._replace(needed=0) for each in parts])
            found["share", *names] = plant._replace(top=alone).exact()[which] / whole
        return found | {("answer",): whole}

    return Explained(model, [jr.Unavailability(), jr.FailureFrequency()][which], "auto", ALL, exact)


def against_solution(build, measure, times=None):
    """Sampled by `structural`. Each class's rate is a parameter of its name, so plain solutions give every slope."""

    def exact():
        def solved(measure, **changes):
            result = jr.estimate(build(**changes), measure)
            assert result.paths == 0
            return result.estimate

        model, found = build(), {("answer",): solved(measure)}
        for name, value in model.parameters.items():
            found["slope", name] = elasticity(lambda factor: solved(measure, **{name: value * factor}))  # noqa: B023
            if name in model.description.components:
                found["rank", name] = found["slope", name]
        return found | {("time", each): solved(at_time(measure, each)) for each in times or ()}

    return Explained(build, measure, "structural", {**ALL, "times": times}, exact)


@jr.model()
def repaired(pumps=2e-3, fan=1e-3, valve=3e-3, mending=0.5, quick=0.7, spread=0.1):
    crew = jr.Repairer(1)
    modes = [jr.Mode(quick, 2.0), jr.Mode(1 - quick, mending)]
    return jr.system(
        jr.series(
            jr.Component("pumps", units=3, needed=2, failure=pumps, repair=mending, repairer=crew),
            jr.parallel(
                jr.Component("fan", failure=fan, modes=modes, repairer=crew, propagates={"valve": spread}),
                jr.Component("valve", failure=valve, repair=0.2, repairer=crew),
            ),
        )
    )


@jr.model()
def worn(bearing=1.0, belt=1.0, gear=1.0):
    """Nothing is repaired, so that every measure has a closed form."""
    return jr.system(
        jr.k_of_n(
            2,
            jr.Component("bearing", units=8, needed=7, failure=jr.Weibull(2.5, 3000 / bearing)),
            jr.Component("belt", failure=jr.Lognormal(math.log(900 / belt), 1.0)),
            jr.Component("gear", failure=jr.Weibull(0.7, 1e5 / gear)),
        )
    )


@jr.model()
def proof_tested(sensor=1e-5, switch=4e-6, beta=0.05, coverage=0.8, starts=0.02):
    tests, cause = [jr.ProofTest(200, coverage=coverage), jr.ProofTest(800)], jr.CommonCause(beta)
    left, right = (
        jr.Component(each, failure=sensor, repair=0.1, test=tests, common_cause=cause) for each in "lr"
    )
    duty, spare = (
        jr.Component("switch", failure=switch, repair=0.01),
        jr.Component("spare", failure=1e-3, repair=0.01),
    )
    return jr.system(
        jr.series(jr.parallel(left, right), jr.standby(duty, spare, fails_to_start=starts)), repair="unit"
    )


def replaced():
    """Two units that are replaced at an age, each down for the share of its cycle that its repairs take."""

    def down(pace, age):
        def survival(time):
            return math.exp(-((time * pace / 1000) ** 2.5))

        lost = 5 * (1 - survival(age))
        return lost / (lost + integrate.quad(survival, 0, age, epsrel=1e-13)[0])

    def model():
        life, repair = jr.Weibull(2.5, 1000), jr.Deterministic(5)
        parts = (
            jr.Component(f"at {each}", failure=life, repair=repair, replace_at=each) for each in (300, 1200)
        )
        return jr.system(jr.parallel(*parts), repair="unit")

    def exact():
        return {("rank", f"at {each}"): elasticity(partial(down, age=each)) for each in (300, 1200)}

    return Explained(model, jr.Unavailability(), "structural", {"rank": True}, exact)


def without_diagram():
    @jr.model()
    def model(scale=1.0):
        a, b, c, d = "abcd"
        top = jr.Gate(
            "or", jr.Gate("and", a, b), jr.Gate("and", a, c, jr.Gate("not", d)), jr.Gate("and", c, d, b)
        )
        return jr.StaticStructure.from_gates(top, {a: 1e-5 * scale, b: 2e-4, c: 1e-3 * scale, d: 0.02})

    def exact():
        return {key: value for key, (value, _) in figures_in(jr.estimate(model(), **ALL)).items()}

    return Explained(model, None, jr.Auto(node_limit=1), ALL, exact)


def uncertain(method):
    """The answer rises with the rate, so its percentiles are the answers at the rate's."""
    measure, sigma = jr.Unreliability(50), math.log(3) / 1.6448536269514722

    def exact():
        def at(score):
            return jr.estimate(repaired(pumps=2e-3 * math.exp(sigma * score)), measure).estimate

        scores, weights = np.polynomial.hermite_e.hermegauss(24)
        found = {
            ("percentile", key): at(each * 1.6448536269514722)
            for key, each in (("5", -1), ("50", 0), ("95", 1))
        }
        return found | {("answer",): weights @ [*map(at, scores)] / weights.sum()}

    return Explained(repaired, measure, method, {"uncertain": {"pumps": "lognormal(2e-3, 3)"}}, exact)


CASES = {
    "weibull unavailability": crewed("weibull", 0, 1.0),
    "infant frequency": crewed("infant weibull", 1, 1.0),
    "steep and busy": crewed("steep weibull", 0, 60.0),
    "short mission": against_solution(repaired, jr.Unreliability(20), [0, 2, 5, 10, 20]),
    "long mission": against_solution(repaired, jr.Unreliability(5000), [10, 100, 1000, 5000]),
    "mttf": against_solution(repaired, jr.MTTF()),
    "downtime": against_solution(repaired, jr.Downtime(3000), [30, 300, 3000]),
    "instant": against_solution(repaired, jr.Unavailability(3), [1, 3]),
    "worn downtime": against_solution(worn, jr.AverageUnavailability(100), [50, 80, 100]),
    "worn mttf": against_solution(worn, jr.MTTF()),
    "proof tests": against_solution(proof_tested, jr.AverageUnavailability(1600), [400, 1600]),
    "replaced": replaced(),
    "no BDD": without_diagram(),
    "uncertain, solved": uncertain("auto"),
    "uncertain, sampled": uncertain("fb"),
}
