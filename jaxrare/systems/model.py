"""What all model kinds share: a name, parameters and a default measure."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, ParamSpec, Self, TypeVar

from jaxrare.engine.devices import with_cpu_fallback
from jaxrare.errors import InputError, ModelError, Notice, unknown_name
from jaxrare.measures import Measure, Reward

Parameters = ParamSpec("Parameters")
Built = TypeVar("Built", bound="Model")


class FileSource(NamedTuple):
    """The digest of the text of each file that was read, and the parameters that were given."""

    digests: tuple[str, ...]
    parameters: Mapping[str, Any]


class Override(float):
    """A value for one of a model's `constants`, which a user cannot set."""


class Model:
    """The base of the model kinds. Models compare by identity and are not changed once used.

    `kind` names the package under `methods` that holds the kind's `crude`, and the module
    of `planning` with its `auto`.

    Checkpoints know a model by its `source`, which is what the user wrote: a `FileSource`, a builder's design,
    a top gate or a graph's links; or None, for hand-written functions. A reader of chains also lists the
    `rates_in_file`, which are all that a version-1 checkpoint can be checked by.
    """

    kind: ClassVar[str]
    kind_title: ClassVar[str]
    measures: ClassVar[tuple[type[Measure], ...]]

    name: str = "model"
    default_measure: Measure | None = None
    property_text: str | None = None
    notices: tuple[Notice, ...] = ()
    parameters: Mapping[str, Any] = {}
    # The real numbers that a file names and gives values to. The recipe takes an `Override` of each.
    constants: Mapping[str, float] = {}
    recipe: Callable[..., Any] | None = None
    # A `Description` of components and logic, `GuardedCommands`, or None for a model that is only functions.
    description: Any = None
    source: Any = None
    files: tuple[Path, ...] = ()
    # Whether it holds code of the user's, which only JAX can check and run.
    has_user_functions: bool = True
    rates_in_file: Sequence[float] = ()

    def described(self, **attributes: Any) -> Self:
        """A copy with other values of `name`, `parameters`, `recipe` and the like."""
        described = copy.copy(self)
        vars(described).update(attributes)
        return described

    def with_parameters(self, **changes: Any) -> Self:
        """The model built again with some of its parameters changed."""
        if self.recipe is None:
            raise InputError(
                f"The model {self.name!r} has no parameters. Build it in a function marked with "
                "`@jaxrare.model()`, whose arguments then are its parameters."
            )
        return self.recipe(**changes)

    @property
    def starts_down(self) -> bool:
        """Whether it is sure to be down at time 0. Only a model whose file says so is run like that."""
        return False

    @property
    def lacks_net(self) -> bool:
        """Whether it is a system that is no Markov chain, and has no places and activities either."""
        return self.kind == "network" and self.description is not None and not self.description.makes_net

    def factor(self, time: float | None) -> float:
        """What a method's answer is multiplied by, such as the frequency of an initiating event."""
        return 1.0

    def check(self) -> None:
        """Raise `ModelError` if the model breaks a rule of its kind. Called, in float64, before each run."""

    def resolved(self, measure: Measure) -> Measure:
        """`measure` with what the model fills in, such as its only reward. Refuses one it cannot answer."""
        return measure


def named_reward(measure: Measure, model: str, names: Sequence[str]) -> Measure:
    """A reward with its name checked, or filled in if the model has only one. Any other measure as it is."""
    if not isinstance(measure, Reward) or measure.name in names:
        return measure
    if measure.name is not None or not names:
        raise InputError(unknown_name("reward", measure.name, names))
    if len(names) > 1:
        raise InputError(f"{model} has several rewards. Name one of: {', '.join(names)}.")
    return Reward(names[0], measure.kind, measure.time)


def model(
    measure: Measure | None = None,
) -> Callable[[Callable[Parameters, Built]], Callable[Parameters, Built]]:
    """Mark a function that builds a model, so that results name it and sweeps can vary its arguments.

    `measure` is what is asked when no measure is given.
    """
    if measure is not None and not isinstance(measure, Measure):
        raise InputError("Write `@jaxrare.model()` with its brackets, or with a measure inside them.")

    def mark(build: Callable[Parameters, Built]) -> Callable[Parameters, Built]:
        signature = inspect.signature(build)

        @functools.wraps(build)
        def marked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Built:
            given = _bind(signature, build.__name__, arguments, keywords)
            built = with_cpu_fallback(lambda: build(*given.args, **given.kwargs))
            if not isinstance(built, Model):
                raise ModelError(f"{build.__name__}() must return a model, not {type(built).__name__}.")
            parameters = _by_name(given)
            return built.described(
                name=build.__name__,
                parameters=parameters,
                recipe=functools.partial(marked, **parameters),
                default_measure=measure or built.default_measure,
            )

        vars(marked)["builds_model"] = True
        return marked

    return mark


def _bind(
    signature: inspect.Signature, name: str, arguments: tuple[Any, ...], keywords: Mapping[str, Any]
) -> inspect.BoundArguments:
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for keyword in keywords.keys() - signature.parameters.keys():
            raise InputError(unknown_name(f"parameter of {name}", keyword, signature.parameters))
    try:
        given = signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(f"Cannot build {name}: {error}. Its parameters are {signature}.") from None
    for parameter, value in given.arguments.items():
        default = signature.parameters[parameter].default
        if isinstance(default, bool) and value not in (True, False):
            raise InputError(f"The parameter {parameter} of {name} must be true or false, not {value!r}.")
        if isinstance(default, int | float) and isinstance(value, str):
            raise InputError(f"The parameter {parameter} of {name} must be a number, not {value!r}.")
    given.apply_defaults()
    return given


def _by_name(given: inspect.BoundArguments) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, value in given.arguments.items():
        spread = given.signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD
        named.update(value if spread else {name: value})
    return named
