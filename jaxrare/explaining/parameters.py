"""A model's real-valued parameters, and the same request at other values of them."""

import inspect
import math
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

from jaxrare.errors import InputError
from jaxrare.measures import Measure
from jaxrare.planning.answering import checked_measure
from jaxrare.systems.components.building import model_of
from jaxrare.systems.description import Description
from jaxrare.systems.model import Model, Override
from jaxrare.systems.static.event_terms import EventTerms
from jaxrare.systems.static.structure import StaticStructure, checked_probability


class Request(NamedTuple):
    model: Any
    measure: Measure

    def with_description(self, description: Description) -> "Request":
        return self._replace(model=model_of(description, self.model.name))

    def with_values(self, values: Mapping[str, float], clips: bool = False) -> "Request":
        """They are of parameters, of deviates or of `own_numbers`. Raises `InputError` if the model refuses them.

        `clips` is as in `EventTerms.with_values`.
        """
        measure: Any
        model, measure, rest = self.model, self.measure, dict(values)
        if given := {name: rest.pop(name) for name in values if name in _of_recipe(model)}:
            model = _rebuilt(model, given)
            # A PRISM property's time may be a parameter.
            measure = model.default_measure if measure == self.model.default_measure else measure
        if rest and isinstance(model, StaticStructure):
            events, places = event_terms(model), {str(name): at for at, name in enumerate(model.components)}
            named = {name: rest.pop(name) for name in [*rest] if name in events.named}
            own = {
                places[name]: checked_probability(value, f"The probability of {name!r}")
                for name, value in rest.items()
            }
            model = events.changed(events.with_values(named, clips) | own)
        elif rest:
            if not min(rest.values()) >= 0:
                raise InputError(f"A rate of failure must be zero or more, not {min(rest.values()):g}.")
            units = model.description.components.items()
            changed = {name: each._replace(life=rest.get(str(name), each.life)) for name, each in units}
            model = model_of(model.description.changed(components=changed), model.name)
        measure = checked_measure(model, measure)
        model.factor(measure.time)
        return Request(model, measure)


def stepped(value: float, step: float) -> float:
    """A step is in a parameter's logarithm, unless the parameter is 0."""
    return value * math.exp(step) if value else step


@lru_cache(maxsize=2)
def event_terms(model: StaticStructure) -> EventTerms:
    return EventTerms(model)


def real_parameters(model: Model) -> dict[str, float]:
    return (event_terms(model).parameters if isinstance(model, StaticStructure) else {}) | _of_recipe(model)


def own_numbers(model: Model) -> list[str]:
    """The components that have one number to vary: an event's probability, or a constant rate of failure."""
    if isinstance(model, StaticStructure):
        return [str(each) for each in model.components]
    units = model.description.components.values() if isinstance(model.description, Description) else ()
    return [str(each.name) for each in units if isinstance(each.life, Real)]


def _of_recipe(model: Model) -> dict[str, float]:
    """A whole number counts where the builder's default or annotation says that it is real."""
    if model.recipe is None:
        return {}
    declared = inspect.signature(getattr(model.recipe, "func", model.recipe)).parameters

    def is_real(name: str, value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < math.inf:
            return False
        own = declared.get(name)
        if own and own.annotation in (int, "int"):
            return False
        return isinstance(value, float) or bool(
            own and (isinstance(own.default, float) or "float" in str(own.annotation))
        )

    values = {**model.constants, **model.parameters}
    return {name: float(value) for name, value in values.items() if is_real(name, value)}


def _rebuilt(model: Model, values: Mapping[str, float]) -> Model:
    try:
        return model.with_parameters(
            **{name: Override(value) if name in model.constants else value for name, value in values.items()}
        )
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{model.name} cannot be built with {dict(values)}: {error}.") from error
