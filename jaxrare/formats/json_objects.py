"""JSON as objects that know their line. Keys are in lower case, and numbers are kept as their text."""

import json
import re
from collections.abc import Iterator
from typing import Any

from jaxrare.formats.text import MAX_NESTING, Place, Source, composed

# A string that is never closed runs to the end, so that no text is scanned twice.
_STRUCTURE = re.compile(r'"(?:[^"\\]|\\.?)*+"?|[{}\[\]]', re.DOTALL)
_REQUIRED: Any = object()


class JsonObject:
    """`written` holds its keys in their own letter case."""

    def __init__(self, pairs: list[tuple[str, Any]], place: Place) -> None:
        self.place, self._values, self._taken = place, dict[str, Any](), set[str]()
        self.written = [composed(key) for key, _ in pairs]
        for key, value in pairs:
            if key.casefold() in self._values:
                raise place.error(f"The key {key!r} is given twice. Remove one.")
            self._values[key.casefold()] = value

    def __contains__(self, key: str) -> bool:
        return self._values.get(key) is not None

    def take(self, key: str, kind: Any, default: Any = _REQUIRED) -> Any:
        """The value, which must be of this `kind`. A null counts as none."""
        self._taken.add(key)
        if key in self:
            return self._checked(self._values[key], kind, repr(key))
        if default is _REQUIRED:
            raise self.place.error(f"This object needs the key {key!r}.")
        return default

    def items(self, key: str, kind: Any, default: Any = _REQUIRED) -> list[Any]:
        return [self._checked(each, kind, f"each of {key!r}") for each in self.take(key, list, default)]

    def untaken(self) -> list[str]:
        return [key for key in self._values if key not in self._taken]

    def _checked(self, value: Any, kind: Any, role: str) -> Any:
        if kind is bool and isinstance(value, str):
            value = {"true": True, "false": False}.get(value.casefold(), value)
        if not isinstance(value, kind):
            raise self.place.unexpected(f"{_TITLES[type(value)]} for {role}", _TITLES.get(kind, "a list"))
        # An escape can spell half of a character, which no output could hold.
        return composed(value.encode(errors="replace").decode()).strip() if isinstance(value, str) else value


_TITLES = {
    JsonObject: "an object",
    list: "a list",
    str: "a text or number",
    bool: "true or false",
    type(None): "null",
}


def json_object(source: Source) -> JsonObject:
    """The object that the file holds."""
    lines = iter(list(_first_lines(source)))
    try:
        root = json.loads(
            source.text,
            object_pairs_hook=lambda pairs: JsonObject(pairs, Place(source.path, next(lines))),
            parse_int=str,
            parse_float=str,
            parse_constant=str,
        )
    except json.JSONDecodeError as error:
        raise Place(source.path, error.lineno).error(f"This is not valid JSON: {error.msg}.") from None
    if not isinstance(root, JsonObject):
        raise Place(source.path, 1).unexpected(_TITLES[type(root)], "an object")
    return root


def _first_lines(source: Source) -> Iterator[int]:
    """That of each object, in the order in which they end."""
    opened, line, position = list[int](), 1, 0
    for sign in _STRUCTURE.finditer(source.text):
        line, position = line + source.text.count("\n", position, sign.start()), sign.start()
        if sign[0] in "{[":
            opened.append(line)
            if len(opened) > MAX_NESTING:
                raise Place(source.path, line).error(
                    f"Brackets nest more than {MAX_NESTING} deep, the limit."
                )
        elif sign[0] in "}]" and opened:
            first = opened.pop()
            if sign[0] == "}":
                yield first
