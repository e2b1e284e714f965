"""Parses text by a Lark grammar, and turns the parser's complaints into our own errors."""

import hashlib
import json
import math
import sys
import zlib
from collections.abc import Callable, Iterable
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import lark
from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken
from lark.grammar import Rule
from lark.lexer import PatternStr, TerminalDef

from jaxrare.errors import InputError
from jaxrare.formats.parsed_forms import parsed_once
from jaxrare.formats.text import MAX_NESTING

# The rules at which each format's `grammar.lark` may start.
STARTS = {"galileo": ["file", "sum"], "prism": ["model", "property"]}
MAX_TOKENS = 2_000_000
_QUOTED_CHARACTERS = 40
_LISTED_CHOICES = 12
# Terminals that a grammar knows only so that they can be refused by name.
_REFUSED = "OTHER_"
_OPERATORS = frozenset({*"+-*/^%&|?=<>", "=>", "<=>", "!=", "<=", ">="})
_NESTING = {"(": 1, ")": -1}

Complaint = Callable[[int, str], InputError]


def parse(
    language: str, start: str, text: str, complaint: Complaint, watch: Callable[[Token], None] | None = None
) -> Tree:
    """Parse `text` from the rule `start` of a language in `STARTS`.

    `complaint(line, message)` makes the error. `watch` sees each token before the parser does.
    """
    return parsed_once(
        (language, start, text), lambda: _parse(_parser(language), start, text, complaint, watch)
    )


def _parse(
    parser: Lark, start: str, text: str, complaint: Complaint, watch: Callable[[Token], None] | None
) -> Tree:
    parsing, depth, token = parser.parse_interactive(text, start), 0, None
    try:
        for count, token in enumerate(parsing.iter_parse()):
            depth += _NESTING.get(token.value, 0)
            if depth > MAX_NESTING:
                raise complaint(line_of(token), f"Brackets nest more than {MAX_NESTING} deep, the limit.")
            if count == MAX_TOKENS:
                raise complaint(line_of(token), f"There are over {MAX_TOKENS:,} words and signs, the limit.")
            if watch:
                watch(token)
        return parsing.feed_eof(token)
    except UnexpectedToken as error:
        found = "the end" if error.token.type == "$END" else quoted(error.token)
        line = error.line
    except UnexpectedCharacters as error:
        found, line = quoted(text[error.pos_in_stream :].partition("\n")[0]), error.line
    raise complaint(line, f"Found {found}, but expected {_choices(parser, parsing.accepts())}.")


def is_finite_number(value: Any) -> bool:
    """For a parameter's value. A bool is not a number here."""
    size: Any = abs(value) if isinstance(value, Real) and not isinstance(value, bool) else math.inf
    return bool(size <= sys.float_info.max)


def line_of(token: Token) -> int:
    return token.line or 1


def quoted(text: str) -> str:
    """Text from a file, short enough for a message."""
    return repr(text[:_QUOTED_CHARACTERS] + ("..." if len(text) > _QUOTED_CHARACTERS else ""))


def stored_tables(language: str) -> dict[str, Any]:
    """The parser's tables. Building them takes longer than reading and solving most models."""
    packed = _path(language).with_suffix(".tables").read_bytes()
    return json.loads(
        zlib.decompress(packed),
        object_pairs_hook=lambda pairs: {int(key) if key.isdigit() else key: value for key, value in pairs},
    )


def store_tables(language: str) -> None:
    data, memo = _built(language).memo_serialize([TerminalDef, Rule])
    tables = {"grammar": grammar_digest(language), "lark": lark.__version__, "data": data, "memo": memo}
    _path(language).with_suffix(".tables").write_bytes(zlib.compress(json.dumps(tables).encode(), 9))


def grammar_digest(language: str) -> str:
    return hashlib.sha256(f"{STARTS[language]} {_path(language).read_text('utf-8')}".encode()).hexdigest()


@cache
def _parser(language: str) -> Lark:
    tables = stored_tables(language)
    # Their layout is Lark's own, and may differ between its releases.
    fit = (tables["grammar"], tables["lark"]) == (grammar_digest(language), lark.__version__)
    return Lark.load(tables) if fit else _built(language)


def _built(language: str) -> Lark:
    return Lark(_path(language).read_text("utf-8"), parser="lalr", start=STARTS[language])


def _path(language: str) -> Path:
    return Path(__file__).parent / language / "grammar.lark"


def _choices(parser: Lark, terminals: Iterable[str]) -> str:
    words, signs = set(), set()
    for name in terminals:
        if name == "$END":
            words.add("the end")
        elif isinstance(pattern := parser.get_terminal(name).pattern, PatternStr):
            signs.add(pattern.value)
        elif not name.startswith(_REFUSED):
            words.add("a " + name.lower().replace("_", " "))
    if len(signs & _OPERATORS) > 3:
        words, signs = words | {"an operator"}, signs - _OPERATORS
    *others, last = [*sorted(words), *map(repr, sorted(signs))]
    if len(others) >= _LISTED_CHOICES:
        others, last = others[:_LISTED_CHOICES], "the like"
    return f"{', '.join(others)} or {last}" if others else last
