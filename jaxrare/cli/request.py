"""Turns the shared flags into a model, a measure, a method and the settings of `estimate`."""

import argparse
import dataclasses
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import partial
from typing import Any

from jaxrare.cli.arguments import ANALYSES, assignments, value_of
from jaxrare.cli.sources import model_named
from jaxrare.errors import InputError, unknown_name
from jaxrare.measures import MEASURES, Measure, Reward, Unreliability, is_timed
from jaxrare.methods.method import Method
from jaxrare.planning.registry import method_from
from jaxrare.systems.model import Override

_SETTINGS = ("paths", "rel_error", "seconds", "confidence", "seed", "threads", "max_steps", "checkpoint")
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Request:
    """`settings` are keyword arguments for `estimate`: only those that were given."""

    model: Any
    measure: Measure | None
    method: Method
    settings: dict[str, Any]


@contextmanager
def request_from(arguments: argparse.Namespace) -> Iterator[Request]:
    """Inside this block a cluster stays connected, and what a user's model prints goes to standard error."""
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))
        method = method_from(arguments.method or "auto", options_of(arguments))
        parameters = {name: value_of(text) for name, text in assignments("--set", arguments.set).items()}
        model = _model(arguments, parameters)
        settings = {name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None}
        settings |= {name: value for name in ANALYSES if (value := getattr(arguments, name))}
        time = arguments.time
        if isinstance(time, str):
            from jaxrare.cli.study_values import values_in
            from jaxrare.explaining.inquiry import checked_times

            settings["times"] = checked_times(values_in(time))
            has_own = model.property_text is not None and arguments.measure is None
            time = None if has_own else settings["times"][-1]
        measure = _measure(arguments, model, time)
        if arguments.scheduler:
            settings["executor"] = stack.enter_context(_client(arguments.scheduler))
        yield Request(model, measure, method, settings)


def _model(arguments: argparse.Namespace, parameters: dict[str, Any]) -> Any:
    """An uncertain parameter that the model cannot do without is set to its median."""
    named = partial(model_named, arguments.model, arguments.more_files, property_text=arguments.property)
    if not arguments.uncertain:
        return named(parameters)
    from jaxrare.explaining.unknowns import priors_in

    medians = {name: Override(each.at(0.0)) for name, each in priors_in(arguments.uncertain)[0].items()}
    try:
        return named(parameters)
    except InputError:
        return named(medians | parameters)


def options_of(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: _option_value(text) for name, text in assignments("--option", arguments.option).items()}


def _option_value(text: str) -> Any:
    """One value; a list such as `1,2,4`; or values by name, such as `fans:2,bus:4`."""
    parts = [part.rpartition(":") for part in text.split(",")]
    if all(name for name, _, _ in parts):
        return {name.strip(): value_of(value) for name, _, value in parts}
    return tuple(value_of(part) for part in text.split(",") if part) if "," in text else value_of(text)


def _measure(arguments: argparse.Namespace, model: Any, time: float | None) -> Measure | None:
    name, default = arguments.measure, model.default_measure
    names_reward = arguments.reward is not None or arguments.reward_kind is not None
    if name is None and time is None and not names_reward:
        return default
    if model.property_text is not None and (name is None or names_reward):
        raise InputError(
            "A property already says what to ask. Drop --time and the reward flags, or name a --measure "
            "to ask of the property's goal."
        )
    if name is not None and name not in MEASURES:
        raise InputError(unknown_name("measure", name, MEASURES))
    if name is None:
        kind = (
            Reward
            if names_reward
            else type(default)
            if default and is_timed(type(default))
            else Unreliability
        )
    else:
        kind = MEASURES[name]
    if kind is Reward:
        usual = default if isinstance(default, Reward) else Reward()
        reward_kind = arguments.reward_kind or (usual.kind if usual.time is not None else None)
        time = usual.time if time is None and reward_kind != "steady" else time
        return Reward(arguments.reward or usual.name, reward_kind, time)
    if names_reward:
        raise InputError(f"--reward and --reward-kind go with --measure reward, not with {name}.")
    if time is None:
        return default if kind is Unreliability and isinstance(default, Unreliability) else kind()
    if not is_timed(kind):
        raise InputError(f"The {name} has no time. Drop --time, or ask for the unreliability.")
    return dataclasses.replace(kind(), time=time)


def _client(address: str) -> Any:
    try:
        from dask.distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install jaxrare with its extra: `pip install '.[dask]'`."
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
