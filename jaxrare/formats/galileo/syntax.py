"""Splits a Galileo file into statements, and works out the numbers in them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from lark import Tree

from jaxrare.formats.grammars import line_of, parse
from jaxrare.formats.text import Place, Source
from jaxrare.systems.expressions.terms import Term, Terms
from jaxrare.systems.expressions.values import Formula


class Word(NamedTuple):
    """A name or keyword; or, with a `value`, a setting such as `lambda=2*x`: its syntax and the file's terms."""

    text: str
    place: Place
    quoted: bool = False
    value: tuple[Tree, Terms] | None = None

    @property
    def keyword(self) -> str:
        return self.text.lower()


def statements(source: Source) -> list[list[Word]]:
    terms = Terms()

    def word(item: Any) -> Word:
        parts: list[Any] = item.children if isinstance(item, Tree) else [item, None]
        token, value = parts
        quoted = token.type == "QUOTED_NAME"
        return Word(
            token[1:-1] if quoted else str(token),
            Place(source.path, line_of(token)),
            quoted,
            value and (value, terms),
        )

    parsed = parse("galileo", "file", source.text, lambda line, text: Place(source.path, line).error(text))
    return [[word(item) for item in statement.children] for statement in parsed.children]


def call(setting: Word, parameters: Mapping[str, float]) -> tuple[str, list[float]]:
    """The name and the numbers of a value such as `uniform(1,2*x)`."""
    if setting.value is None or setting.value[0].data != "call":
        raise setting.place.unexpected(
            f"no distribution after {setting.text}", "one such as =lognormal(1.2,0.8)"
        )
    (syntax, terms), place = setting.value, setting.place
    name, _, arguments = str(syntax.children[0])[:-1].partition("(")
    sums = (parse("galileo", "sum", each, lambda _, text: place.error(text)) for each in arguments.split(","))
    return name.strip(), [number(setting._replace(value=(each, terms)), parameters) for each in sums]


def within(setting: Word, low: float, high: float, parameters: Mapping[str, float]) -> float:
    value = number(setting, parameters)
    if not low <= value <= high:
        expected = f"a value from {low} to {high}" if high < math.inf else f"{low} or more"
        raise setting.place.unexpected(f"{setting.text}={value:.12g}", expected)
    return value


def number(setting: Word, parameters: Mapping[str, float]) -> float:
    """The finite value of a setting, which is a `Formula` if it depends on a parameter."""
    if setting.value is None or setting.value[0].data == "call":
        raise setting.place.unexpected(repr(setting.text), f"{setting.text}=NUMBER")
    syntax, terms = setting.value
    made: dict[int, Term] = {}
    for node in syntax.iter_subtrees():
        if node.data == "number":
            term = terms.constant(float(str(node.children[0])))
        elif node.data != "parameter":
            term = terms.apply(str(node.data), *(made[id(each)] for each in node.children))
        elif (name := str(node.children[0])) in parameters:
            term = terms.parameter(name, terms.constant(parameters[name]))
        elif parameters:
            raise setting.place.unknown("parameter", name, parameters)
        else:
            raise setting.place.unexpected(
                f"{setting.text}={name}", f"a number, or the statement `param {name};`"
            )
        if not math.isfinite(value := float(terms.scalar(term))):
            raise setting.place.error(
                f"The value of {setting.text} is not a finite number: it is undefined or too large."
            )
        made[id(node)] = term
    return Formula(terms, term) if terms.is_parametric(term) else value
