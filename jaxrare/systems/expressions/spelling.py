"""Terms as text for a reader, much as PRISM writes them."""

from collections.abc import Iterator, Mapping

from jaxrare.systems.expressions.terms import Term, Terms

# From the loosest to the tightest.
_LEVELS = (
    {"implies": " => ", "iff": " <=> "},
    {"or": " | "},
    {"and": " & "},
    {"equal": "=", "less": "<", "at_most": "<=", "greater": ">", "at_least": ">="},
    {"add": "+", "subtract": "-"},
    {"multiply": "*", "divide": "/"},
    {"not": "!", "negate": "-"},
)
_SIGNS = {name: (level, sign) for level, signs in enumerate(_LEVELS, 1) for name, sign in signs.items()}
_ASSOCIATIVE = ("or", "and", "add", "multiply")

# Text, or a term with the loosest level at which it needs no brackets.
Piece = str | tuple[Term, int]


def spelt(terms: Terms, term: Term, variables: Mapping[Term, str], longest: int = 200) -> str:
    """Cut off after about `longest` characters: shared parts can make the whole text exponentially long."""
    text = ""
    waiting: list[Piece] = [(term, 0)]
    while waiting and len(text) < longest:
        if isinstance(piece := waiting.pop(), str):
            text += piece
        else:
            waiting += [*_pieces(terms, *piece, variables)][::-1]
    return text + "…" * bool(waiting)


def _pieces(terms: Terms, term: Term, outer: int, variables: Mapping[Term, str]) -> Iterator[Piece]:
    operator, arguments, kind, value, name = terms.nodes[term]
    level, sign = _SIGNS.get(operator, (0, ""))
    if operator == "constant":
        text = str(bool(value)).lower() if kind == "bool" else f"{value:.10g}"
        yield f"({text})" if value < 0 and outer else text
    elif operator in ("variable", "parameter"):
        yield name or variables[term]
    elif not sign and operator != "choose":
        yield f"{operator}("
        for at, each in enumerate(arguments):
            yield from (", " * bool(at), (each, 0))
        yield ")"
    elif level < outer:
        yield from ("(", (term, 0), ")")
    elif operator == "choose":
        yield from ((arguments[0], 1), " ? ", (arguments[1], 1), " : ", (arguments[2], 0))
    elif len(arguments) == 1:
        yield from (sign, (arguments[0], level + 1))
    else:
        chains = operator in (*_ASSOCIATIVE, "subtract", "divide")
        right = level + (operator not in _ASSOCIATIVE)
        yield from ((arguments[0], level + (not chains)), sign, (arguments[1], right))
