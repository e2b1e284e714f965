"""`sweep`: one estimate at each point of a grid of options, parameters, times and methods."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrare.errors import InputError, unknown_name
from jaxrare.measures import MTTF, CycleFailure, Measure, Reward, RewardUntilDown, Unreliability
from jaxrare.methods.method import Method
from jaxrare.planning.registry import method_from
from jaxrare.studies.results import Results
from jaxrare.studies.series import Request, Series, method_labels, option_names
from jaxrare.systems.checking import check
from jaxrare.systems.model import Model

MOST_POINTS = 100_000
_TIMELESS = (MTTF, CycleFailure, RewardUntilDown)


@dataclass(frozen=True)
class Axis:
    """`target` is "parameter", "option", "time" or "method". `entry` picks one of an option's numbers."""

    label: str
    target: str
    name: str
    values: tuple[Any, ...]
    entry: str = ""


def sweep(
    model: Model,
    measure: Measure | None = None,
    method: Method | str = "auto",
    *,
    over: Mapping[str, Iterable[Any]],
    **settings: Any,
) -> Results:
    """Estimate at every combination of the values in `over`, with the last name changing fastest.

    A name is an option of the method, one entry of it (`"class_weights.fans"`), a parameter of the model,
    `"time"` or `"method"`. Where that is ambiguous, write `"model.NAME"` or `"method.NAME"`.

    `settings` are those of `estimate`, and hold for each point. All points share one seed, so their
    differences are more accurate than their intervals suggest. A point that fails has the warning `failed`.
    """
    check(model)
    if not isinstance(over, Mapping) or not over:
        raise InputError(f"Say what to vary, as in over={{'failure_bias': [0.5, 0.7]}}, not {over!r}.")
    if not isinstance(measure, Measure | None):
        raise InputError(f"Expected a measure such as MTTF() or Unreliability(time=10), not {measure!r}.")
    lists = {str(name): _values(name, values) for name, values in over.items()}
    usual = method_from(method)
    if "method" in lists:
        lists["method"] = tuple(_inheriting(each, usual) for each in lists["method"])
    axes = [_axis(name, values, model, lists.get("method", (usual,))) for name, values in lists.items()]
    _check_axes(axes, measure)

    @functools.lru_cache(maxsize=1)
    def model_at(*indices: int) -> Model:
        changes = {axis.name: axis.values[index] for axis, index in zip(rebuilding, indices, strict=True)}
        return model.with_parameters(**changes) if changes else model

    def rebuilding_indices(indices: tuple[int, ...]) -> list[int]:
        return [index for axis, index in zip(axes, indices, strict=True) if axis.target == "parameter"]

    def request(indices: tuple[int, ...]) -> Request:
        built, asked = model_at(*rebuilding_indices(indices)), measure
        point = [(axis, axis.values[index]) for axis, index in zip(axes, indices, strict=True)]
        chosen = next((value for axis, value in point if axis.target == "method"), usual)
        for axis, value in point:
            if axis.target == "time":
                asked = _at_time(measure or built.default_measure, value)
            elif axis.target == "option" and axis.name in option_names(chosen):
                chosen = _with_option(chosen, axis, value)
        return built, asked, chosen

    rebuilding = [axis for axis in axes if axis.target == "parameter"]
    grid = list(itertools.product(*(range(len(axis.values)) for axis in axes)))
    series, found = Series(len(grid), {"history": False} | settings), {}
    # Points of one model run together, so that each model is built and traced once.
    for indices in sorted(grid, key=rebuilding_indices):
        point = {axis.label: _label(axis, index) for axis, index in zip(axes, indices, strict=True)}
        found[indices] = series.run(point, (model, measure, usual), functools.partial(request, indices))
    series.require_a_result()
    return Results(found[indices] for indices in grid)


def _values(name: Any, values: Any) -> tuple[Any, ...]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    if is_list and hasattr(values, "__array__"):
        values = np.atleast_1d(values).tolist()
    listed = tuple(itertools.islice(values, MOST_POINTS + 1)) if is_list else ()
    if not listed:
        raise InputError(f"Give a list of values for {name}, not {values!r}.")
    return tuple(each.item() if isinstance(each, np.generic) else each for each in listed)


def _inheriting(method: Any, usual: Method) -> Method:
    """A method that is only named takes those options of the sweep's own method that were changed."""
    if not isinstance(method, str):
        return method_from(method)
    named = method_from(method)
    changed = [each.name for each in dataclasses.fields(usual) if getattr(usual, each.name) != each.default]
    return method_from(named, {name: getattr(usual, name) for name in changed if name in option_names(named)})


def _axis(label: str, values: tuple[Any, ...], model: Model, methods: tuple[Method, ...]) -> Axis:
    if label in ("time", "method"):
        return Axis(label, label, label, values)
    options = {each.name: each for method in methods for each in dataclasses.fields(method)}
    name, _, entry = label.removeprefix("method.").partition(".")
    is_option = name in options and (
        not entry or getattr(options[name].metadata.get("range"), "several", False)
    )
    if is_option and label in model.parameters:
        raise InputError(f"{label} is both a parameter and an option. Write model.{label} or method.{label}.")
    if is_option:
        return Axis(label, "option", name, values, entry)
    name = label if label in model.parameters else label.removeprefix("model.")
    if name not in model.parameters and not _takes(model, name, values[0]):
        message = unknown_name("thing to sweep", label, [*options, *model.parameters, "time", "method"])
        raise InputError(f"{message} The options are those of {', '.join(each.name for each in methods)}.")
    return Axis(label, "parameter", name, values)


def _takes(model: Model, name: str, value: Any) -> bool:
    """Whether the model accepts a parameter that it does not list."""
    try:
        model.with_parameters(**{name: value})
    except InputError:
        return False
    return True


def _check_axes(axes: list[Axis], measure: Measure | None) -> None:
    for first, second in itertools.combinations(axes, 2):
        if (first.target, first.name, first.entry) == (second.target, second.name, second.entry):
            raise InputError(f"{first.label} and {second.label} are the same thing. Keep one.")
    if np.prod([float(len(axis.values)) for axis in axes]) > MOST_POINTS:
        raise InputError(f"The grid has more than {MOST_POINTS:,} points. Use fewer values.")
    if isinstance(measure, _TIMELESS) and any(axis.target == "time" for axis in axes):
        raise InputError(f"The {measure.label} has no time to sweep. Ask for the unreliability.")


def _at_time(measure: Measure | None, time: Any) -> Measure:
    if isinstance(measure, Reward):
        return Reward(measure.name, None if measure.kind == "steady" else measure.kind, time)
    if measure is None or isinstance(measure, _TIMELESS):
        return Unreliability(time)
    return dataclasses.replace(measure, time=time)


def _with_option(method: Method, axis: Axis, value: Any) -> Method:
    if axis.entry:
        others = getattr(method, axis.name)
        default = next(each.default for each in dataclasses.fields(method) if each.name == axis.name)
        if not isinstance(others, Mapping) and others != default:
            raise InputError(f"To sweep {axis.label}, give the rest of {axis.name} by name too.")
        value = {**(others if isinstance(others, Mapping) else {}), axis.entry: value}
    return method_from(method, {axis.name: value})


def _label(axis: Axis, index: int) -> Any:
    return method_labels(axis.values)[index] if axis.target == "method" else axis.values[index]
