"""One answer from the independent samples of different samplers: Σ wᵢ xᵢ, with Σ wᵢ = 1.

Inverse-variance weights are biased for skewed scores, since a sample that has missed the large ones is low
and looks precise. Weights by path count are unbiased, but let a poor sampler hold back a good one. So a
sample's weight is its path count over its variance per path, rounded to a power of 4 times the least one.
Samplers of like quality are then weighted by their counts alone, and for two samples the rounding adds at
most an eighth to the variance (Kantorovich's inequality).

The distances from the estimate to each end of the interval add in squares, which keeps their asymmetry.
"""

import dataclasses
import math
import sys
from collections.abc import Sequence

from scipy import special

from jaxrare.errors import Notice
from jaxrare.methods.method import Answer

# In standard errors. Samples of one quantity that raise no warning all but never differ by this much.
_GROSS = 6.0
_ROUNDING = 1e-12


def is_trusted(sample: Answer) -> bool:
    return not math.isnan(sample.estimate) and not any(each.doubts_interval for each in sample.notices)


def differ_grossly(first: Answer, second: Answer, confidence: float) -> bool:
    lower, upper = sorted(_in_one_unit([first, second])[0], key=lambda each: each.estimate)
    if math.isinf(upper.estimate):
        return upper.low == upper.high and math.isfinite(lower.high)
    reach = math.hypot(lower.high - lower.estimate, upper.estimate - upper.low)
    allowed = reach * _GROSS / float(special.ndtri(0.5 + confidence / 2))
    return upper.estimate - lower.estimate > allowed + _ROUNDING * abs(upper.estimate)


def pooled(samples: Sequence[Answer]) -> Answer:
    """The samples are in order of age. Warnings stand if their sample has weight, or is the newest."""
    newest = samples[-1]
    if len(samples) == 1:
        return newest
    comparable, exponent = _in_one_unit(samples)
    worths = _worths(comparable)
    weights = _weights(samples, worths)
    rows = [
        {
            "paths": each.paths,
            "estimate": each.estimate,
            "std_error": each.std_error,
            "weight": weight,
            "warnings": [notice.code for notice in each.notices],
        }
        for each, weight in zip(samples, weights, strict=True)
    ]
    details = {**newest.details, "history": _history(samples, worths), "parts": rows}
    if all("hits" in each.details for each in samples):
        details["hits"] = sum(each.details["hits"] for each in samples)
    mean = _mean(comparable, weights)
    return dataclasses.replace(
        mean.with_figures(mean.figures._replace(exponent=exponent)),
        steps=sum(each.steps for each in samples),
        notices=_notices(samples, weights),
        details=details,
        options=newest.options,
    )


def _in_one_unit(samples: Sequence[Answer]) -> tuple[list[Answer], int]:
    """The samples in units of 2^exponent, which is 0 unless some are beyond the range of a float; and that exponent."""
    exponent = max(
        (each.figures.exponent for each in samples if 0 < abs(each.figures.estimate) < math.inf), default=0
    )
    return [
        each.with_figures(each.figures.in_units(exponent)._replace(exponent=0)) for each in samples
    ], exponent


def _worths(samples: Sequence[Answer]) -> list[float]:
    """The weight of one path of each sample. One that warned has none, unless all did."""
    if not any(map(is_trusted, samples)):
        return [float(math.isfinite(each.estimate)) for each in samples]
    deviations = [
        max(each.std_error, _ROUNDING * abs(each.estimate), sys.float_info.min) * math.sqrt(each.paths)
        if is_trusted(each)
        else math.inf
        for each in samples
    ]
    least = math.log2(min(deviations))
    return [4.0 ** round(least - math.log2(each)) if each < math.inf else 0.0 for each in deviations]


def _weights(samples: Sequence[Answer], worths: Sequence[float]) -> list[float]:
    sizes = [each.paths * worth for each, worth in zip(samples, worths, strict=False)]
    return [each / sum(sizes) for each in sizes] if any(sizes) else [*sizes[:-1], 1.0]


def _mean(samples: Sequence[Answer], weights: Sequence[float]) -> Answer:
    paths = sum(each.paths for each in samples)
    counted = [(each, weight) for each, weight in zip(samples, weights, strict=True) if weight]
    if len(counted) == 1:
        return dataclasses.replace(counted[0][0], paths=paths)
    estimate = math.fsum(weight * each.estimate for each, weight in counted)
    return Answer(
        estimate,
        math.hypot(*(weight * each.std_error for each, weight in counted)),
        estimate - math.hypot(*(weight * (each.estimate - each.low) for each, weight in counted)),
        estimate + math.hypot(*(weight * (each.high - each.estimate) for each, weight in counted)),
        paths,
    )


def _history(samples: Sequence[Answer], worths: Sequence[float]) -> list[list[float]]:
    """Each sample's rows, pooled with the whole of the samples before it."""
    rows = []
    for index, sample in enumerate(samples):
        for paths, *numbers in sample.details.get("history", ()):
            estimate, low, high = (math.nan if each is None else each for each in numbers)
            so_far = [*samples[:index], Answer(estimate, 0.0, low, high, paths)]
            mean = _mean(so_far, _weights(so_far, worths))
            rows.append([mean.paths, mean.estimate, mean.low, mean.high])
    return rows


def _notices(samples: Sequence[Answer], weights: Sequence[float]) -> tuple[Notice, ...]:
    notices = list(samples[-1].notices)
    for sample, weight in zip(samples[:-1], weights, strict=False):
        codes = {each.code for each in notices}
        if weight:
            notices += [
                Notice(each.code, f"In the checkpoint's earlier {sample.paths:,} paths: {each.message}")
                for each in sample.notices
                if each.code not in codes
            ]
        elif doubts := ", ".join(each.code for each in sample.notices if each.doubts_interval):
            message = (
                f"The checkpoint's earlier {sample.paths:,} paths warned ({doubts}), and have no weight."
            )
            notices.append(Notice("checkpoint", message))
    return tuple(notices)
