"""A properties file. Only the property that is asked for is parsed, so the others may use any operator."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jaxrare.errors import InputError, unknown_name
from jaxrare.formats.grammars import MAX_TOKENS
from jaxrare.formats.prism.syntax import Asked, Syntax, parse_declarations
from jaxrare.formats.text import Place, Source, composed, read_source

_TOKEN = re.compile(r'//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)|["“][^"“”\n]*["”]?|[\w.]+|\S')
_DECLARATION = re.compile("(?i:const|label|formula)|rate|prob")
_QUOTES = '"“”'
_NESTING = {**dict.fromkeys("([{", 1), **dict.fromkeys(")]}", -1)}
_LISTED = 20


class _Statement(NamedTuple):
    line: int
    tokens: list[re.Match[str]]

    @property
    def declares(self) -> bool:
        return bool(_DECLARATION.fullmatch(self.tokens[0][0]))

    @property
    def name(self) -> str | None:
        first, *rest = (each[0] for each in self.tokens[:2])
        return first.strip(_QUOTES) if first[0] in _QUOTES and rest == [":"] else None

    @property
    def text(self) -> str:
        return self.tokens[0].string[self.tokens[0].start() : self.tokens[-1].end()]


class PropertyFile:
    """`declarations` are its constants, formulas and labels."""

    def __init__(self, path: Path) -> None:
        self.source = read_source(path)
        statements = list(_statements(self.source))
        self._properties = [each for each in statements if not each.declares]
        self._named: dict[str, _Statement] = {}
        for each in self._properties:
            if each.name is not None and (earlier := self._named.setdefault(each.name, each)) is not each:
                raise Place(path, each.line).error(
                    f"The property {each.name!r} is already declared on line {earlier.line}. Rename one."
                )
        pieces, line = [], 1
        for each in (each for each in statements if each.declares):
            pieces.append("\n" * (each.line - line) + each.text)
            line = each.line + each.text.count("\n")
        self.declarations: list[Syntax] = parse_declarations(Source(path, " ".join(pieces)))

    def asked(self, wanted: object) -> Asked:
        """The property of this name or number, the only one, or else `wanted` as a property of its own."""
        place, count = Place(self.source.path), len(self._properties)
        holding = f"The file has {count} {'property' if count == 1 else 'properties'}"
        if wanted is None and count != 1:
            choices = [each.name or str(number) for number, each in enumerate(self._properties[:_LISTED], 1)]
            more = ", ..." if count > _LISTED else "."
            hint = (
                f"Give --property one of: {', '.join(choices)}{more}"
                if count
                else "Give one with --property."
            )
            raise place.error(f"{holding}. {hint}")
        if isinstance(wanted, bool) or not isinstance(wanted, str | int | None):
            raise InputError(f"The property must be a name, a number or the text of one, not {wanted!r}.")
        name = "1" if wanted is None else composed(str(wanted)).strip().strip(_QUOTES)
        if wanted is not None and name in self._named:
            found = self._named[name]
        elif "[" in name:
            return Asked(str(wanted))
        elif re.fullmatch("[0-9]{1,9}", name) and 1 <= int(name) <= count:
            found = self._properties[int(name) - 1]
        else:
            known = f"{unknown_name('property', name, self._named)} " if self._named else ""
            raise place.error(f"{known}{holding}, which may be asked for by number, from 1.")
        return Asked(found.text.removesuffix(";").rstrip(), Place(place.path, found.line))


def _statements(source: Source) -> Iterator[_Statement]:
    """A property ends at a semicolon, or where a line or its `]` ends it and no operator follows."""
    statement, depth, line, position = _Statement(1, []), 0, 1, 0
    for count, token in enumerate(_TOKEN.finditer(source.text)):
        word, breaks = token[0], source.text.count("\n", position, token.start())
        if count == MAX_TOKENS:
            raise Place(source.path, line).error(f"There are over {MAX_TOKENS:,} words and signs, the limit.")
        line, position = line + breaks, token.start()
        if word.startswith("/*") and not word[2:].endswith("*/"):
            raise Place(source.path, line).error("This comment is never closed. End it with */.")
        if word.startswith(("//", "/*")):
            continue
        if statement.tokens and not statement.declares and not depth and _parts(statement.tokens[-1], token):
            yield statement
            statement = _Statement(line, [])
        if not statement.tokens:
            statement = _Statement(line, [])
        statement.tokens.append(token)
        depth += _NESTING.get(word, 0)
        if word == ";":
            if statement.tokens[1:]:
                yield statement
            statement, depth = _Statement(line, []), 0
    if statement.tokens:
        yield statement


def _parts(before: re.Match[str], after: re.Match[str]) -> bool:
    def is_word(sign: str) -> bool:
        return sign.isalnum() or sign in f"_{_QUOTES}"

    can_end, can_begin = is_word(before[0][-1]) or before[0] in ")]", is_word(after[0][0]) or after[0] in "(!"
    is_closed = before[0] == "]" or "\n" in before.string[before.end() : after.start()]
    return can_end and can_begin and is_closed
