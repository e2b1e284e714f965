"""The mean and the percentiles of the answer over uncertain parameters.

A surrogate G of the answer f is fitted to runs at some of their values. The percentiles are those of G, so the runs'
own noise does not pass for spread. The mean is that of G, plus that of f − G over fresh runs, which are drawn where the
gap may be large. It is unbiased however poor the fit. A static tree with a BDD needs none of this: see `tree_draws.py`.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxrare.errors import Notice
from jaxrare.explaining.asking import Asker
from jaxrare.explaining.percentiles import LEVELS, REPORTED, uncertainty_details
from jaxrare.explaining.tree_draws import drawn_answer
from jaxrare.explaining.unknowns import FURTHEST, Unknowns
from jaxrare.methods.method import Answer
from jaxrare.methods.progress import CUT_SHORT
from jaxrare.watch import OutOfTimeError, stage, tick

# The first runs lie this many times wider than the scores do.
_WIDER = 2.0
_FIRST_RUNS, _RUNS_PER_INPUT, _FIRST_ROUND, _MOST_FITTED = 6, 3, 8, 400
# G is averaged over so many independent nets of 2 to this power of points.
_NETS, _NET_POWER = 8, 12
# The share of the fresh runs that is drawn as the parameters are, in case G is too sure somewhere.
_DEFENSIVE = 0.25
# The runs of a round have together this share of the error that is allowed.
_NOISE_SHARE = 0.6
_NEAR_PERCENTILE = 200
_FURTHEST_MISS = 5.0
# The mean may be infinite if it comes from scores this far out.
_TOO_FAR = FURTHEST - 1.5


class _Runs(NamedTuple):
    scores: np.ndarray
    answers: list[Answer]

    def figures(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([each.estimate for each in self.answers]), np.array(
            [each.std_error for each in self.answers]
        )


class _Fit:
    """Of the answer's logarithm, if every run was above 0."""

    def __init__(self, runs: _Runs, bounds: tuple[float, float]) -> None:
        from jaxrare.explaining.surrogate import Surrogate

        values, errors = (each[:_MOST_FITTED] for each in runs.figures())
        self._is_log, self._bounds = bool((values > 0).all()), bounds
        own = (np.log(values), errors / values) if self._is_log else (values, errors)
        self.surrogate = Surrogate(runs.scores[:_MOST_FITTED], *own)

    def misses(self, points: np.ndarray, answers: np.ndarray) -> np.ndarray:
        """How far a run may be from the `answers` at those points."""
        own = self.surrogate.misses(points)
        return np.expm1(own.clip(max=_FURTHEST_MISS)) * answers if self._is_log else own

    def answers(self, fitted: np.ndarray) -> np.ndarray:
        return np.clip(np.exp(fitted.clip(max=700)) if self._is_log else fitted, *self._bounds)


@stage("solving")
def mean_answer(asker: Asker, unknowns: Unknowns, rougher: float = 1.0) -> Answer:
    generator = np.random.default_rng(
        [asker.goal.seed, *np.float64(unknowns.request.measure.time or 0).tobytes()]
    )
    if drawn := drawn_answer(asker, unknowns, rougher, generator):
        return drawn
    notices, allowed = unknowns.notices(), asker.goal.rel_error and asker.goal.rel_error * rougher
    nets = np.array([_normal_net(unknowns.size, _NET_POWER, generator) for _ in range(_NETS)])

    def run_at(scores: np.ndarray, rougher: float) -> _Runs:
        answers: list[Answer] = []
        for each in scores:
            tick(len(answers) / len(scores))
            answers.append(asker.ask(unknowns.request_at(each), rougher))
            if math.isnan(answers[-1].estimate):
                raise OutOfTimeError
        return _Runs(scores, answers)

    count, found = _FIRST_RUNS + _RUNS_PER_INPUT * unknowns.size, None
    design = np.array(
        [generator.permutation(special.ndtri((np.arange(count) + 0.5) / count)) for _ in range(unknowns.size)]
    )
    runs, count = run_at(_WIDER * design.T, rougher * math.sqrt(count)), _FIRST_ROUND
    try:
        while not any(math.isinf(each.estimate) for each in runs.answers):
            fit = _Fit(runs, unknowns.request.measure.bounds)
            points, weights, guesses, centre = _tilted(fit, nets)
            misses = fit.misses(points.reshape(-1, unknowns.size), guesses.ravel())
            usual_miss = float(np.mean(weights.ravel() * misses))
            tilts = _DEFENSIVE + (1 - _DEFENSIVE) * misses / (usual_miss or 1.0)
            chances = weights.ravel() * tilts
            picks = generator.choice(chances.size, count, p=chances / chances.sum())
            fresh = run_at(
                points.reshape(-1, unknowns.size)[picks], rougher * _NOISE_SHARE * math.sqrt(count)
            )
            runs = _Runs(np.vstack([runs.scores, fresh.scores]), runs.answers + fresh.answers)
            if any(math.isinf(each.estimate) for each in fresh.answers):
                break
            means = (weights * guesses).mean(axis=1) / weights.mean(axis=1)
            ratios = chances.mean() / tilts[picks]
            found = _corrected(
                means, fresh, guesses.ravel()[picks], ratios, usual_miss, asker.goal.confidence
            )
            found, is_sharp = _with_percentiles(found, runs, unknowns, nets, generator, allowed)
            if np.abs(centre).max() > _TOO_FAR:
                message = (
                    "The mean comes from the parameters' far tails, and may be infinite. Use the percentiles."
                )
                return found.with_notices([*notices, Notice("heavy-tail", message)])
            if not allowed or (found.figures.relative_error <= allowed and is_sharp):
                return found.with_notices(notices)
            count *= 2
    except CUT_SHORT as cause:
        if found is None:
            raise
        asker.doubt(asker.run.cut_short(cause))
        return dataclasses.replace(found, reached=False).with_notices(notices)
    return Answer.solved(math.inf, 0.0).with_notices(notices)


def _normal_net(size: int, power: int, generator: np.random.Generator) -> np.ndarray:
    from scipy.stats import qmc

    return special.ndtri(qmc.Sobol(size, seed=generator).random_base2(power)).clip(-FURTHEST, FURTHEST)


def _tilted(fit: _Fit, nets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The nets and copies of them about the scores that make most of the mean; their weights and G; and that centre."""

    def about(centre: np.ndarray, nets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = np.concatenate([nets, nets + centre], axis=1)
        weights = 2 * special.expit(centre @ centre / 2 - points @ centre)
        points = points.clip(-FURTHEST, FURTHEST)
        return (
            points,
            weights,
            fit.answers(fit.surrogate(points.reshape(-1, len(centre)))).reshape(weights.shape),
        )

    centre = np.zeros(nets.shape[-1])
    for _ in range(4):
        points, weights, guesses = about(centre, nets[:1])
        if (masses := (weights * np.abs(guesses))[0]).any():
            centre = masses @ points[0] / masses.sum()
    return *about(centre, nets), centre


def _corrected(
    means: np.ndarray, fresh: _Runs, guesses: np.ndarray, weights: np.ndarray, miss: float, confidence: float
) -> Answer:
    """`means` are those of G by net. The gaps are taken to scatter by no less than G's usual `miss`."""
    values = fresh.figures()[0]
    unit = float(np.abs(values * weights).max()) or 1.0
    gaps, means, count = (values - guesses) * weights / unit, means / unit, len(values)
    scatter = max(float(gaps.var(ddof=1)), (miss / unit) ** 2)
    estimate = float(means.mean() + gaps.mean()) * unit
    error = math.sqrt(scatter / count + means.var(ddof=1) / len(means)) * unit
    reach = float(special.stdtrit(count - 1, 0.5 + confidence / 2)) * error
    return Answer(estimate, error, estimate - reach, estimate + reach)


def _with_percentiles(
    mean: Answer,
    runs: _Runs,
    unknowns: Unknowns,
    nets: np.ndarray,
    generator: np.random.Generator,
    allowed: float | None,
) -> tuple[Answer, bool]:
    """Also whether they are as accurate as more runs are likely to make them."""
    bounds = unknowns.request.measure.bounds
    fit, points = _Fit(runs, bounds), nets.reshape(-1, unknowns.size)
    smooth = fit.surrogate(points)
    scatter = fit.surrogate.doubt(points[:_NEAR_PERCENTILE])[1]
    fitted = smooth + scatter * generator.standard_normal(len(smooth))
    errors = []
    for level in REPORTED:
        own, by_net = np.quantile(fitted, level), np.quantile(fitted.reshape(len(nets), -1), level, axis=1)
        near = np.argpartition(np.abs(fitted - own), _NEAR_PERCENTILE)[:_NEAR_PERCENTILE]
        error = math.hypot(
            fit.surrogate.doubt(points[near])[0],
            by_net.std(ddof=1) / len(nets) ** 0.5,
            own - np.quantile(smooth, level),
        )
        errors.append(float(np.diff(fit.answers(own + np.array([-error, error])))[0]) / 2)
    quantiles = fit.answers(np.quantile(fitted, LEVELS))
    paths, steps = (sum(getattr(each, name) for each in runs.answers) for name in ("paths", "steps"))
    details = uncertainty_details(unknowns, quantiles, errors, len(runs.answers))
    sizes = np.abs(list(details["uncertainty"]["percentiles"].values()))
    is_sharp = (
        bool(paths) or len(runs.answers) > _MOST_FITTED / 2 or all(errors <= (allowed or 0) / 2 * sizes)
    )
    mean = mean.with_figures(mean.figures.within(*bounds))
    reason = f"a surrogate was fitted to {len(runs.answers):,} runs, which also correct its mean"
    details |= {"chosen": "surrogate", "reason": reason}
    return dataclasses.replace(mean, paths=paths, steps=steps, details=details), is_sharp
