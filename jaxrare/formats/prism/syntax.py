"""Parses PRISM models and properties, refusing by name what is not supported."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from lark import Token

from jaxrare.errors import InputError, Notice
from jaxrare.formats.grammars import line_of, parse, quoted
from jaxrare.formats.text import Place, Source

# A Lark tree. Which children it has is fixed by its rule in the grammar, and not by a type.
Syntax = Any

PROPERTY_FORMS = (
    "P=? with [ F goal ], [ a U b ] or [ G safe ] and any of <=t, >=t and [s,t]; S=? [ goal ]; T=? [ F goal ]; and "
    'R{"name"}=? with [ C<=t ], [ I=t ], [ S ] or [ F goal ]'
)
# PRISM reserves these words, so they are not names.
_OTHER_OPERATORS = frozenset({"G", "X", "W", "P", "R", "S", "filter"})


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

    return parse("prism", "model", source.text, complaint, watch).children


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
    return parse("prism", "property", text, complaint, watch).children[-1]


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
