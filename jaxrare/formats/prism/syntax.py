"""Parses PRISM models and properties, refusing by name what is not supported."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from lark import Token

from jaxrare.errors import InputError, Notice
from jaxrare.formats.grammars import Complaint, line_of, parse, quoted
from jaxrare.formats.text import Place, Source

# A Lark tree. Which children it has is fixed by its rule in the grammar, and not by a type.
Syntax = Any

PROPERTY_FORMS = (
    "P=? with [ F goal ], [ a U b ] or [ G safe ] and any of <=t, >=t and [s,t]; S=? [ goal ]; T=? [ F goal ]; and "
    'R{"name"}=? with [ C<=t ], [ I=t ], [ S ] or [ F goal ]'
)
# PRISM reserves these words, so they are not names.
_OTHER_OPERATORS = frozenset({"G", "X", "W", "P", "R", "S", "filter"})
# Comments and quoted names, which stay as they are; and the keywords that may be in any letter case.
_KEYWORD = re.compile(
    r'//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)|["“][^"“”\n]*["”]?|\b(ctmc|stochastic|dtmc|mdp|const|int|double|bool|formula'
    r"|label|global|(?:end)?(?:init|module|rewards)|true|false|filter)\b",
    re.IGNORECASE,
)


class Asked(NamedTuple):
    """A property, and its `place` if it stands in a file."""

    text: str
    place: Place | None = None

    def error(self, message: str) -> InputError:
        where = f"{self.place}: " if self.place else ""
        return InputError(f"{where}In the property {quoted(self.text)}: {message}")


def parse_declarations(source: Source) -> list[Syntax]:
    def complaint(line: int, message: str) -> InputError:
        return Place(source.path, line).error(message)

    def watch(token: Token) -> None:
        if token.type == "OTHER_MODEL_TYPE":
            message = f"The model type {token} is not supported. Only continuous-time chains (ctmc) are."
            raise complaint(line_of(token), message)
        if token.type == "OTHER_BLOCK":
            raise complaint(
                line_of(token), f"The {token} block is not supported. Write the model without it."
            )

    return _parse_in_any_case("model", source.text, complaint, watch).children


def parse_model(source: Source) -> list[Syntax]:
    items = parse_declarations(source)
    if not any(item.data == "ctmc" for item in items):
        raise Place(source.path).error(
            "No model type is given, which in PRISM means mdp. Only continuous-time chains are supported: "
            "if this is one, start the file with `ctmc`."
        )
    return items


def parse_property(asked: Asked) -> Syntax:
    def complaint(_: int, message: str) -> InputError:
        return asked.error(f"{message} The supported forms are {PROPERTY_FORMS}.")

    def watch(token: Token) -> None:
        if token.type == "NAME" and token in _OTHER_OPERATORS:
            raise complaint(1, f"The operator {token} is not supported here.")

    if not isinstance(text := asked.text, str):
        raise InputError(f"The property must be text such as 'S=? [ x=0 ]', not {text!r}.")
    return _parse_in_any_case("property", text, complaint, watch).children[-1]


def _parse_in_any_case(start: str, text: str, complaint: Complaint, watch: Callable[[Token], None]) -> Syntax:
    """In PRISM itself `Init` is a name. So it is a keyword only in a text that cannot be read as it stands."""
    lines = [0]

    def noted(line: int, message: str) -> InputError:
        lines.append(line)
        return complaint(line, message)

    try:
        return parse("prism", start, text, noted, watch)
    except InputError as error:
        as_written, reached = error, lines[-1]
    lowered = _KEYWORD.sub(lambda word: word[0].lower() if word[1] else word[0], text)
    if lowered == text:
        raise as_written
    try:
        return parse("prism", start, lowered, noted, watch)
    except InputError as error:
        # The reading that got further is the one that was meant.
        raise error if lines[-1] >= reached else as_written from None


def ambiguities(items: Sequence[Syntax], query: Syntax | None) -> Iterator[Notice]:
    """Where tools read the same text differently."""
    places = [f"on line {first_line(each)}" for item in items for each in item.find_data("implies_again")]
    places += ["in the property" for _ in query.find_data("implies_again")] if query else []
    if places:
        yield Notice(
            "model",
            f"a => b => c, as {places[0]}, is read as a => (b => c). Storm and older releases of PRISM read "
            "(a => b) => c. Add brackets.",
        )


def first_token(syntax: Syntax) -> Token:
    while not isinstance(syntax, Token):
        syntax = next(child for child in syntax.children if child is not None)
    return syntax


def first_line(syntax: Syntax) -> int:
    return line_of(first_token(syntax))
