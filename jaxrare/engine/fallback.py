"""Which loop runs: the tuned one, or the plain one where that is asked for or the tuned one cannot be relied on."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax

from jaxrare.engine.jobs import AbandonedError, EndlessPathsError
from jaxrare.errors import InputError, Notice
from jaxrare.watch import OutOfTimeError

Result = TypeVar("Result")

# The first release of JAX that the tuned loop knows, and the first that it does not. `pyproject.toml` says the same.
JAX_RANGE = (0, 10, 2), (0, 13)
_LOOPS = ("tuned", "plain", "accelerator")
_LONGEST_CAUSE = 200

_causes: ContextVar[list[str] | None] = ContextVar("causes", default=None)


def asked_loop() -> str:
    asked = os.environ.get("JAXRARE_LOOP") or "tuned"
    if asked not in _LOOPS:
        raise InputError(f"JAXRARE_LOOP must be one of {', '.join(_LOOPS)}, not {asked!r}.")
    return asked


def has_cpu_layout(device: Any) -> bool:
    return device.platform == "cpu" and asked_loop() != "accelerator"


def tuned_or_plain(tuned: Callable[[], Result], plain: Callable[[], Result]) -> Result:
    """A mistake in the model fails both ways, and is raised as the plain loop meets it."""
    if asked_loop() == "plain":
        return plain()
    cause = f"does not know JAX {jax.__version__}"
    if JAX_RANGE[0] <= jax.__version_info__ < JAX_RANGE[1]:
        try:
            return tuned()
        except (InputError, OutOfTimeError, AbandonedError, EndlessPathsError):
            raise
        except Exception as error:
            first_line = str(error).partition("\n")[0][:_LONGEST_CAUSE]
            cause = f"failed ({type(error).__name__}: {first_line})"
    result = plain()
    _report(cause)
    return result


def _report(cause: str) -> None:
    if (heard := _causes.get()) is not None and not heard:
        heard.append(cause)


@contextmanager
def listening(causes: list[str]) -> Iterator[None]:
    """`causes` gets the first reason for which the plain loop takes over in this thread."""
    token = _causes.set(causes)
    try:
        yield
    finally:
        _causes.reset(token)


def notice_of(cause: str) -> Notice:
    return Notice(
        "loop",
        f"The tuned loop {cause}, so the plain loop ran. The answer is the same, but came more slowly. "
        "Upgrade jaxrare, or set JAXRARE_LOOP=plain to skip the attempt.",
    )
