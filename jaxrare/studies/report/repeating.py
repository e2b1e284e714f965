"""What is needed to repeat a run: its command or its call, its files, and the versions."""

import hashlib
import os
import platform
import shlex
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jaxrare
from jaxrare.measures import Measure
from jaxrare.methods.method import Method
from jaxrare.result import Estimate, plain
from jaxrare.systems.model import Model

_LIBRARIES = ("jax", "numpy", "scipy")
# They do not change the answer.
_PASSED_OVER = ("progress", "executor", "threads", "lanes")


class Origin(NamedTuple):
    """`code` repeats the run. `files` has the SHA-256 of each file of the model, by name."""

    code: str
    files: Mapping[str, str]


def command_origin(words: Sequence[str], files: Mapping[str, str], result: Any, has_seed: bool) -> Origin:
    seed = [] if has_seed else ["--seed", str(_seed(result))]
    end = words.index("--") if "--" in words else len(words)
    return Origin(shlex.join(["jaxrare", *words[:end], *seed, *words[end:]]), files)


def python_origin(
    model: Model, measure: Measure | None, method: Method, settings: Mapping[str, Any], result: Any
) -> Origin:
    given = {name: value for name, value in settings.items() if name not in _PASSED_OVER}
    given["seed"] = _seed(result)
    words = ["model"]
    if measure not in (None, model.default_measure):
        words.append(f"jr.{measure!r}")
    if method != jaxrare.Auto():
        words.append(f"method={'jr.' * hasattr(jaxrare, type(method).__name__)}{method!r}")
    words += [f"{name}={_literal(value)!r}" for name, value in given.items()]
    return Origin(f"jr.report({', '.join(words)})", digests(model.files))


def digests(files: Iterable[str | os.PathLike[str]]) -> dict[str, str]:
    paths = [path for path in map(Path, files) if path.is_file()]
    by_name = len({path.name for path in paths}) == len(paths)
    return {
        path.name if by_name else str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths
    }


def versions() -> str:
    libraries = (f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    system = f"{platform.system()} {platform.machine()}"
    return ", ".join(
        [f"jaxrare {jaxrare.__version__}", *libraries, f"Python {platform.python_version()}", system]
    )


def _literal(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return list(value) if isinstance(value, range) else value if type(value) is float else plain(value)


def _seed(result: Any) -> int:
    """Even a solved answer may have analyses that were sampled."""
    return (result if isinstance(result, Estimate) else result[0]).seed
