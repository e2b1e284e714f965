"""`load`: reads a model from any supported file, choosing the reader by extension."""

import importlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from jaxrare.errors import InputError
from jaxrare.formats.parsed_forms import ParsedForms, reusing
from jaxrare.formats.text import digests_of_sources
from jaxrare.systems.model import FileSource, Model


@dataclass(frozen=True)
class Format:
    """`module` has `read(paths, parameters)`, with the property as a third argument if it takes one."""

    title: str
    module: str
    takes_property: bool = False
    spans_files: bool = False


_PRISM = Format("PRISM model", "jaxrare.formats.prism.reader", takes_property=True)
_UNITS = Format("table of units", "jaxrare.formats.unit_table")
FORMATS = {
    ".xml": Format("Open-PSA model", "jaxrare.formats.open_psa.reader", spans_files=True),
    ".csv": Format("edge list", "jaxrare.formats.edge_list"),
    ".dft": Format("Galileo tree", "jaxrare.formats.galileo.reader"),
    ".json": Format("Storm JSON tree", "jaxrare.formats.galileo.storm_json"),
    ".sm": _PRISM,
    ".prism": _PRISM,
}
_PROPERTY_FILES = (".csl", ".props")


def load(
    path: str | os.PathLike[str],
    /,
    *more_paths: str | os.PathLike[str],
    property: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    **named: Any,
) -> Model:
    """Read an Open-PSA (.xml), edge list (.csv), Galileo (.dft), Storm JSON (.json) or PRISM (.sm, .prism) file.

    Keywords set the model's parameters, as in `load("cluster.sm", N=16)`; the mapping `parameters` does the
    same for names that cannot be keywords. `more_paths` are the further files of an Open-PSA model, or a
    PRISM model's properties file (.csl, .props). `property` is the question asked of a PRISM model, or its name or
    number in that file. A table of generating units (.csv) is followed by its load.

    Raises `InputError`, with the file and line, for anything that cannot be read.
    """
    for each in (path, *more_paths):
        if not isinstance(each, str | os.PathLike):
            raise InputError(f"Expected the path of a file, not {each!r}.")
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InputError(f"`parameters` must map names to values, as in {{'N': 16}}, not {parameters!r}.")
    given = dict(parameters or {})
    for name in given.keys() & named.keys():
        raise InputError(f"The parameter {name} is given twice. Drop the keyword or the entry.")
    paths = sorted((Path(each) for each in (path, *more_paths)), key=_holds_properties)
    return _read(tuple(paths), property, given | named, ParsedForms())


def _read(
    paths: tuple[Path, ...],
    property: str | None,
    given: Mapping[str, Any],
    earlier: ParsedForms,
    /,
    **changes: Any,
) -> Model:
    form, parameters = _format_of(paths), {**given, **changes}
    if property is not None and not form.takes_property:
        raise InputError(
            f"{paths[0]}: only PRISM models take a property. Ask this {form.title} for a measure instead."
        )
    read = importlib.import_module(form.module).read
    with digests_of_sources() as digests, reusing(earlier) as forms:
        model = read(paths, parameters, property) if form.takes_property else read(paths, parameters)
    # Absolute, so that the model can be read again after the working folder has changed.
    files = tuple(each.absolute() for each in paths)
    recipe = partial(_read, files, property, parameters, forms)
    source = FileSource(tuple(digests), parameters)
    return model.described(name=paths[0].name, recipe=recipe, source=source, files=files)


def _holds_properties(path: Path) -> bool:
    return path.suffix.lower() in _PROPERTY_FILES


def _format_of(paths: tuple[Path, ...]) -> Format:
    if _holds_properties(paths[-1]):
        if len(paths) != 2 or FORMATS.get(paths[0].suffix.lower()) is not _PRISM:
            raise InputError(
                f"{paths[-1]}: a properties file goes with one PRISM model. Name just those two files."
            )
        return _PRISM
    for path in paths:
        if path.suffix.lower() not in FORMATS:
            known = ", ".join(f"{suffix} ({form.title})" for suffix, form in FORMATS.items())
            raise InputError(f"{path}: cannot tell the format from the extension. Use one of {known}.")
    form = FORMATS[paths[0].suffix.lower()]
    if all(path.suffix.lower() == ".csv" for path in paths):
        from jaxrare.formats.unit_table import lists_units

        if len(paths) > 1 or lists_units(paths[0]):
            return _UNITS
    for path in paths[1:]:
        if not form.spans_files or FORMATS[path.suffix.lower()] is not form:
            raise InputError(
                f"Cannot read {path} together with {paths[0]}: only an Open-PSA model may span several files."
            )
    return form
