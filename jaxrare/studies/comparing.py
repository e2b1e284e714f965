"""`compare`: several methods on one model, with their gains over crude simulation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from jaxrare.errors import InputError, Notice
from jaxrare.measures import MTTF, CycleFailure, Measure, Unavailability, Unreliability
from jaxrare.methods.method import Method
from jaxrare.planning import registry
from jaxrare.planning.answering import checked_measure
from jaxrare.result import Estimate
from jaxrare.studies import merit
from jaxrare.studies.results import Results
from jaxrare.studies.series import Request, Series, amended, method_labels, with_shared_options
from jaxrare.systems.model import Model

# Crude simulation of a rare event runs until it is stopped.
DEFAULT_SECONDS = 10.0
_FEWEST_HITS = 1000
_RARE = 0.01


def compare(
    model: Model,
    measure: Measure | None = None,
    methods: Sequence[Method | str] | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Results:
    """Estimate by each of `methods`: by default all that apply. `crude` is added, as the yardstick.

    Each of `options` goes to the methods that have it. `settings` are those of `estimate`, and hold for each
    method; `seconds` defaults to 10 unless `paths` is given.

    `details["gain"]` is crude's variance × time over the method's. A result that is too far from those that
    can be trusted gets the warning `disagrees`.
    """
    measure = checked_measure(model, measure)
    if isinstance(methods, str | Method):
        methods = [methods]
    chosen = registry.applicable(model, measure) if methods is None else [*map(registry.method_from, methods)]
    if not chosen:
        raise InputError(f"There is no method to compare on the {measure.label} of {model.name}. Name some.")
    crude = registry.method_from("crude")
    if crude not in chosen and registry.refusal(crude, model, measure) is None:
        chosen.insert(0, crude)
    chosen = with_shared_options(chosen, options or {})
    if settings.get("paths") is None and settings.get("seconds") is None:
        settings["seconds"] = DEFAULT_SECONDS

    series = Series(len(chosen), settings)
    requests: list[Request] = [(model, measure, method) for method in chosen]
    results = [
        series.run({"method": label}, each)
        for label, each in zip(method_labels(chosen), requests, strict=True)
    ]
    series.require_a_result()
    judged = [amended(each, *_disputes(each, results)) for each in results]
    yardstick = _crude_effort(judged, requests, series)
    return Results(amended(each, gain=_gain(each, yardstick)) for each in judged)


def _disputes(result: Estimate, results: list[Estimate]) -> list[Notice]:
    """A solution overrules a sample, and a sound sample a doubted one. Equals accuse each other."""
    others = [
        each
        for each in results
        if _standing(each) >= _standing(result)
        and merit.disagree(result, each)
        and not _is_overruled(each, results)
    ]
    if not others:
        return []
    others.sort(key=lambda each: (-_standing(each), each.std_error))
    names = ", ".join(each.details["point"]["method"] for each in others)
    message = (
        f"{result.estimate:.4g} is too far from the {others[0].estimate:.4g} of {names} to be chance. "
        "A method that starves some failing paths comes out too low: prefer a solved or a balanced one."
    )
    return [Notice("disagrees", message)]


def _is_overruled(result: Estimate, results: list[Estimate]) -> bool:
    return any(_standing(each) > _standing(result) and merit.disagree(result, each) for each in results)


def _standing(result: Estimate) -> int:
    return 0 if merit.doubts(result) else 1 if result.paths else 2


def _crude_effort(
    results: list[Estimate], requests: list[Request], series: Series
) -> tuple[float, float] | None:
    """Crude's relative standard deviation and seconds, per path.

    Where crude hardly sees the event, the first follows from the best estimate of its chance of a hit.
    """
    crude = next((each for each in results if each.method == "crude" and each.paths), None)
    if crude is None:
        return None
    deviation = math.nan if merit.doubts(crude) else merit.relative_deviation(crude)
    sound = [
        pair for pair in zip(results, requests, strict=True) if _standing(pair[0]) and pair[0].estimate > 0
    ]
    if sound and crude.details.get("hits", 0) < _FEWEST_HITS:
        chance = _chance_of_a_hit(*min(sound, key=lambda pair: merit.relative_error(pair[0])), series)
        deviation = math.sqrt(1 - chance) / math.sqrt(chance) if 0 < chance < _RARE else deviation
    return deviation, crude.seconds / crude.paths


def _chance_of_a_hit(result: Estimate, request: Request, series: Series) -> float:
    """NaN where the measure is not a count of hits. A long MTTF has the relative error of its γ."""
    model, measure, method = request
    if isinstance(measure, MTTF):
        cycles = series.run({"yardstick": True}, (model, CycleFailure(), method))
        return math.nan if merit.doubts(cycles) else cycles.estimate
    weight = getattr(model, "weight", 1.0)
    counts_hits = isinstance(measure, CycleFailure | Unreliability) or (
        isinstance(measure, Unavailability) and measure.time is not None
    )
    return result.estimate / weight if counts_hits and not callable(weight) else math.nan


def _gain(result: Estimate, yardstick: tuple[float, float] | None) -> float | None:
    """None for a solved result, and for one whose variance cannot be believed."""
    if yardstick is None or not result.paths:
        return None
    if result.method == "crude":
        return 1.0
    deviation = merit.relative_deviation(result)
    if merit.doubts(result) or not deviation > 0:
        return None
    ratio = yardstick[0] / deviation
    return ratio * ratio * yardstick[1] / (result.seconds / result.paths)
