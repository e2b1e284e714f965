"""The methods by name, and which of them apply to a request."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jaxrare
from jaxrare.errors import InputError, unknown_name
from jaxrare.measures import Measure
from jaxrare.methods.method import Method
from jaxrare.systems.model import Model

# Classes are named, not imported, so that a run loads only the method it uses.
METHODS = {
    "auto": "Auto",
    "crude": "Crude",
    "exact": "Exact",
    "fb": "FailureBiasing",
    "sfb": "SelectiveBiasing",
    "sfbs": "SeriesBiasing",
    "sfbp": "ParallelBiasing",
    "dsfb": "DistanceBiasing",
    "structural": "Structural",
    "governor": "Governed",
    "splitting": "Splitting",
    "importance": "Importance",
    "cut-importance": "CutImportance",
    "hazard": "Hazard",
    "guided": "Guided",
    "analytic": "Analytic",
    "lookback": "Lookback",
}


def method_from(method: Method | str, options: Mapping[str, Any] | None = None) -> Method:
    """The method, given as itself or by name, with `options` changed."""
    if isinstance(method, str):
        if method not in METHODS:
            raise InputError(unknown_name("method", method, METHODS))
        return method_from(getattr(jaxrare, METHODS[method])(), options)
    if not isinstance(method, Method):
        raise InputError(f"A method is a name such as 'auto' or an object such as Crude(), not {method!r}.")
    known = [each.name for each in dataclasses.fields(method)]
    for name in options or {}:
        if name not in known:
            raise InputError(unknown_name(f"option of {method.name}", name, known))
    return dataclasses.replace(method, **options) if options else method


def refusal(method: Method, model: Model, measure: Measure) -> str | None:
    if model.kind not in method.kinds:
        return f"it is not a method for {model.kind_title}s"
    if model.lacks_net and method.name not in ("auto", "structural", "crude"):
        return "maintenance, queues for crews and dynamic gates make no activity network"
    return method.refusal(model, measure)


def applicable(model: Model, measure: Measure) -> list[Method]:
    """The methods that accept the request with their default options."""
    return [method for method in map(method_from, METHODS) if refusal(method, model, measure) is None]


def require_applicable(method: Method, model: Model, measure: Measure) -> None:
    if reason := refusal(method, model, measure):
        others = ", ".join(each.name for each in applicable(model, measure)) or "none"
        raise InputError(
            f"The method {method.name} cannot give the {measure.label} of {model.name}: {reason}. "
            f"Methods that apply: {others}."
        )
