"""Reads a dynamic fault tree in Storm's JSON, as the Galileo statements that mean the same."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxrare.errors import Notice
from jaxrare.formats.galileo.reader import from_statements
from jaxrare.formats.galileo.syntax import Word, statements
from jaxrare.formats.galileo.transients import passing
from jaxrare.formats.grammars import quoted
from jaxrare.formats.json_objects import JsonObject, json_object
from jaxrare.formats.text import Place, Source, read_source
from jaxrare.systems.expressions.terms import Terms
from jaxrare.systems.model import Model

_GATES = ("and", "or", "vot", "pand", "por", "spare", "seq", "mutex", "fdep", "pdep")
_EVENTS = ("be", "be_exp")
# A box in a drawing, around other nodes.
_BOX = "compound"
# The keys that each distribution needs, and Galileo's words for them.
_DISTRIBUTIONS: dict[str, dict[str, str]] = {
    "exponential": {"rate": "lambda"},
    "exp": {"rate": "lambda"},
    "erlang": {"rate": "lambda", "phases": "phases"},
    "probability": {"prob": "prob"},
    "weibull": {"shape": "shape", "rate": "rate"},
    "lognormal": {"mean": "mean", "stddev": "stddev"},
    "const": {},
}
_OF_DRAWINGS = ("label", "parent", "relevant")


def read(paths: Sequence[Path], parameters: Mapping[str, Any]) -> Model:
    """The parameter `transients` says whether transient events are `lasting`, or `passing` as in Storm."""
    source = read_source(paths[0])
    translation, given = _Translation(json_object(source)), dict(parameters)
    found, notices = list(translation.statements()), [*source.notices, *translation.notices()]
    if not translation.transients:
        return from_statements(replace(source, notices=tuple(notices)), found, given)
    if (reading := given.pop("transients", None)) is None:
        first = translation.transients[0]
        message = (
            f"Transient events, such as {first.text!r} (line {first.place.line}), are read as lasting, as in Storm's "
            "export to Galileo. That can overstate the risk. To count each only where it fails the top at once, as "
            "Storm does, set transients=passing."
        )
        notices.append(Notice("model", message))
    elif reading == "passing":
        found += translation.passing_transients()
    elif reading != "lasting":
        raise Place(source.path).unknown("value of transients", reading, ("lasting", "passing"))
    model = from_statements(replace(source, notices=tuple(notices)), found, given)
    return model.described(parameters={**model.parameters, "transients": reading})


class _Translation:
    def __init__(self, root: JsonObject) -> None:
        self._root, self._terms, self._values = root, Terms(), dict[str, Any]()
        self.transients: list[Word] = []
        self._definitions: dict[str, list[Word]] = {}
        self._nodes: dict[str, JsonObject] = {}
        for node in root.items("nodes", JsonObject):
            data = node.take("data", JsonObject)
            if (earlier := self._nodes.setdefault(data.take("id", str), data)) is not data:
                raise data.place.error(f"This id is already used on line {earlier.place.line}. Change one.")
        names = {key: data.take("name", str, "") or key for key, data in self._nodes.items()}
        counts = Counter(names.values())
        self._names = {key: name if counts[name] == 1 else f"{name} ({key})" for key, name in names.items()}

    def statements(self) -> Iterator[list[Word]]:
        root = self._root
        yield [Word("toplevel", root.place), self._named(root.take("toplevel", str), root.place)]
        declared = root.take("parameters", list | JsonObject, [])
        for name in (
            declared.written if isinstance(declared, JsonObject) else root.items("parameters", str, [])
        ):
            yield [Word("param", root.place), Word(name, root.place)]
        for key, data in self._nodes.items():
            kind = data.take("type", str).casefold()
            if kind not in (*_GATES, *_EVENTS, _BOX):
                raise data.place.unknown("type", kind, (*_GATES, *_EVENTS))
            children = [self._named(each, data.place) for each in data.items("children", str, [])]
            if kind in _EVENTS and children:
                raise data.place.error("A basic event cannot have children. Remove them, or make it a gate.")
            if kind != _BOX:
                rest = self._event(data) if kind in _EVENTS else [self._gate(kind, data), *children]
                self._definitions[self._names[key]] = statement = [self._named(key, data.place), *rest]
                if kind in _EVENTS and data.take("transient", bool, False):
                    self.transients.append(statement[0])
                yield statement

    def passing_transients(self) -> Iterator[list[Word]]:
        top, failed = self._names[self._root.take("toplevel", str)], self._word("prob", "1", self._root.place)
        return passing(self.transients, self._definitions, top, failed)

    def notices(self) -> Iterator[Notice]:
        unused: dict[str, Place] = {}
        for data in (self._root, *self._nodes.values()):
            for key in data.untaken() if data.take("type", str, "").casefold() != _BOX else ():
                unused.setdefault(key, data.place)
        if listed := [
            f"{quoted(key)} (line {at.line})" for key, at in unused.items() if key not in _OF_DRAWINGS
        ]:
            yield Notice("model", f"These keys are not used, here or by Storm: {', '.join(listed[:20])}.")

    def _named(self, key: str, place: Place) -> Word:
        if key not in self._names:
            raise place.unknown("id", key, self._names)
        return Word(self._names[key], place, quoted=True)

    def _gate(self, kind: str, data: JsonObject) -> Word:
        if kind == "pdep":
            key = "prob" if "prob" in data and "probability" not in data else "probability"
            return self._setting("pdep", data, key)
        if kind == "vot":
            if not (whole := re.fullmatch(r"([0-9]{1,9})(\.0*)?", count := data.take("voting", str))):
                raise data.place.unexpected(f"{quoted(count)} for 'voting'", "a whole number")
            kind += whole[1]
        if kind in ("pand", "por") and not data.take("inclusive", bool, True):
            kind += "-excl"
        return Word(kind, data.place)

    def _event(self, data: JsonObject) -> list[Word]:
        distribution = data.take("distribution", str, "exponential").casefold()
        if distribution not in _DISTRIBUTIONS:
            raise data.place.unknown("distribution", distribution, _DISTRIBUTIONS)
        if distribution == "const":
            words = [self._word("prob", str(int(data.take("failed", bool))), data.place)]
        else:
            words = [self._setting(word, data, key) for key, word in _DISTRIBUTIONS[distribution].items()]
        if "dorm" in data:
            words.append(self._setting("dorm", data, "dorm"))
        # Storm's editor writes a rate of 0 for every event that is not repaired.
        if not re.fullmatch(r"[0.]*", data.take("repair", str, "")):
            words.append(self._setting("repair", data, "repair"))
        return words

    def _setting(self, word: str, data: JsonObject, key: str) -> Word:
        text = data.take(key, str)
        try:
            return self._word(word, text, data.place)
        except ValueError:
            raise data.place.unexpected(
                f"{quoted(text)} for {key!r}", "a number with a decimal point, or arithmetic on parameters"
            ) from None

    def _word(self, word: str, text: str, place: Place) -> Word:
        """Raises `ValueError` unless `text` is one value."""
        if text not in self._values:
            ((_, setting),) = statements(Source(place.path, f"event lambda={text};"))
            self._values[text] = setting.value and (setting.value[0], self._terms)
        return Word(word, place, value=self._values[text])
