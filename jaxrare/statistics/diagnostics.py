"""Signs that an interval is too narrow, read from the sample and from an audit of what it never saw."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxrare.errors import Notice
from jaxrare.statistics.intervals import Interval, Term
from jaxrare.statistics.moments import Moments

_FEWEST_HITS = 30
_SMALLEST_EFFECTIVE_SIZE = 30
_LARGEST_SHARE = 0.25
# Skewness over √paths. A 95 % interval covers about 93.5 % at this value.
_LARGEST_SKEW = 0.35
# A Pareto tail of index 1/2 or more has no variance.
_HEAVIEST_TAIL = 0.6
_SHORTEST_TAIL = 100
# A quantity is examined if it gives this share of the standard error.
_MATERIAL_SHARE = 0.3


def doubts(terms: Sequence[Term], result: Interval, remedy: str) -> list[Notice]:
    """At most one warning of each code. `remedy` completes "Run more paths, or ..."."""
    advice = f"Run more paths, or {remedy}."
    count = sum(term.moments.count for term in terms)
    # A solved part keeps the estimate from being 0, but says nothing of what the paths were to find.
    seeking = [
        term for term, slopes in zip(terms, result.slopes, strict=False) if slopes[0] and not term.negligible
    ]
    in_vain = bool(seeking) and not any(term.moments.hits[0] for term in seeking)
    if not result.slopes or in_vain or (result.estimate == 0 and result.std_error == 0):
        return [
            Notice(
                "no-hits", f"None of the {count:,} paths saw the event, so there is only a bound. {advice}"
            )
        ]
    found: dict[str, str] = {}
    for term, slopes in zip(terms, result.slopes, strict=True):
        moments = term.moments.mantissas
        for quantity in np.flatnonzero(slopes):
            alone = np.where(np.arange(len(slopes)) == quantity, slopes, 0.0)
            error = moments.deviation(alone) / math.sqrt(moments.count) / result.unit
            if error >= _MATERIAL_SHARE * result.std_error:
                weight = abs(slopes[quantity] * moments.mean[quantity]) / result.unit
                carries = weight >= _MATERIAL_SHARE * abs(result.estimate) and moments.hits[quantity] > 0
                found = dict(_signs(moments, int(quantity), carries)) | found
    return [Notice(code, f"{finding} {advice}") for code, finding in found.items()]


def _signs(moments: Moments, quantity: int, carries_estimate: bool) -> Iterator[tuple[str, str]]:
    count, hits = moments.count, int(moments.hits[quantity])
    if hits < _FEWEST_HITS:
        if hits or count < _FEWEST_HITS:
            yield "few-hits", f"Only {hits} of {count:,} paths saw the event, too few to judge the error."
        return
    centre, squares = moments.centre[quantity], moments.products[quantity, quantity]
    if squares <= count * (1e-13 * centre) ** 2:
        return
    tail = moments.tail[quantity] / moments.scale[quantity]
    # Both measures compare with the sum, which says nothing where scores of both signs cancel.
    if carries_estimate:
        effective = (count * centre) ** 2 / (squares + count * centre**2)
        if effective < _SMALLEST_EFFECTIVE_SIZE:
            yield "effective-size", f"The {hits:,} hits are so uneven that they count as {effective:.1f}."
        if (share := tail[-1] / abs(count * centre)) > _LARGEST_SHARE:
            yield "dominant-path", f"One path carries {min(share, 1):.0%} of the estimate."
    if (skew := abs(moments.cubes[quantity]) / squares**1.5) > _LARGEST_SKEW:
        yield (
            "skewed",
            f"The mean is too far from normal for its interval: skewness over sqrt(paths) is {skew:.2f}.",
        )
    length = min(len(tail) - 1, hits // 10)
    if length >= _SHORTEST_TAIL and (index := tail_index(tail[-length - 1 :])) > _HEAVIEST_TAIL:
        yield (
            "heavy-tail",
            f"The weights have a heavy tail (Pareto index {index:.2f}): the variance may be infinite.",
        )


def tail_index(largest: np.ndarray) -> float:
    """Hill's estimate from the largest scores in rising order, the least of four tail lengths.

    Weights take few distinct values, and one step between two of them can pass for a tail at one length.
    """
    logs = np.log(largest)
    lengths = (len(logs) - 1) // np.array([1, 2, 4, 8])
    return float(min(logs[-length:].mean() - logs[-length - 1] for length in lengths))


def unseen_effect(scores: np.ndarray, log_ratios: np.ndarray, moments: Moments, quantity: int) -> float:
    """How far paths of a kind that the sample lacks could move the mean of one quantity.

    `scores` are those of audit paths, drawn from a wider distribution, and `log_ratios` the logs of their
    probabilities under the sample's distribution over that one. The paths furthest from the mean are summed until the
    sample should have held one of them.
    """
    gaps = scores - moments.mean[quantity]
    order = np.argsort(-np.abs(gaps), kind="stable")
    chances = np.exp(log_ratios[order]) / len(scores)
    unseen = np.cumsum(chances) * moments.count < 3
    unseen &= (np.abs(scores[order]) > moments.tail[quantity, -1] * (1 + 1e-9)) | (
        np.abs(scores[order]) < moments.least[quantity] * (1 - 1e-9)
    )
    effects = (chances * gaps[order])[unseen]
    # One lucky audit path is no evidence, so the audit's own error is taken off.
    return max(abs(effects.sum()) - math.hypot(*effects), 0.0)
