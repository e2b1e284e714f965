"""A model's expressions, as terms whose one variable is the mission time."""

import math
import re
from collections.abc import Callable, Iterator, Sequence

from jaxrare.errors import Notice
from jaxrare.formats.open_psa.definitions import Definition, Names, Scope, in_order
from jaxrare.formats.open_psa.elements import Element
from jaxrare.formats.open_psa.operations import OPERATIONS, Origins
from jaxrare.formats.open_psa.units import (
    HOURS,
    HOURS_IN_YEAR,
    Quantity,
    factors_to_hours,
    labelled,
    shared_unit,
    stated_unit,
)
from jaxrare.formats.text import Place
from jaxrare.systems.expressions.functions import FUNCTIONS
from jaxrare.systems.expressions.terms import Term, Terms
from jaxrare.systems.expressions.values import Curve, Curves

_LITERALS = {
    "float": (re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"), "a finite number with a decimal point"),
    "int": (re.compile(r"[+-]?\d+"), "a whole number"),
}
TESTS = ("test-initiating-event", "test-functional-event")
_PAIRS = {"switch": "case", "histogram": "bin"}
_COUNTS = {"neg": 1, "ite": 3}


class Expressions:
    """Writes a model's parameters, and then any expression asked for, into `terms`."""

    def __init__(self, parameters: Names) -> None:
        self.terms, self._parameters = Terms(), parameters
        self._origins = Origins(self.terms)
        self._curves = Curves(self.terms, self._origins.complaint)
        self._probabilities: dict[Term, Curve] = {}
        self.notices: list[Notice] = []
        self._quantities: dict[Definition, Quantity] = {}
        for each in in_order(
            parameters.by_path.values(), lambda each: self._needed(each.element, each.scope), "parameters"
        ):
            quantity = labelled(self._only(each.element, each.scope), each.element)
            self._quantities[each] = quantity._replace(term=self.terms.parameter(each.title, quantity.term))

    def inside(self, holder: Element, scope: Scope) -> Term:
        """The one expression in `holder`."""
        return self._only(holder, scope).term

    def on_path(self, expression: Element, holds: Callable[[Element], bool]) -> Term:
        """An expression of an event tree, where `holds` answers its tests of the way that the path has come."""
        return self._origins.checked(self._expression(expression, Scope(), holds).term)

    def applied(self, title: str, place: Place, operator: str, *arguments: Term) -> Term:
        """Errors name the `title` and `place`. One that holds at any time is raised at once."""
        return self._origins.checked(self._origins.applied(title, place, operator, *arguments))

    def probability(self, term: Term, title: str, place: Place) -> Curve:
        # A large tree gives thousands of events the same few numbers.
        if term not in self._probabilities:
            self._probabilities[term] = self._curves.of(self.applied(title, place, "probability", term))
        return self._probabilities[term]

    def factor(self, term: Term, title: str, place: Place) -> Curve:
        return self._curves.of(self.applied(title, place, "factor", term))

    def _only(self, holder: Element, scope: Scope) -> Quantity:
        quantity = self._expression(holder.holding(1)[0], scope)
        self._origins.checked(quantity.term)
        return quantity

    def _needed(self, element: Element, scope: Scope) -> Iterator[Definition]:
        for child in element.children:
            yield from (
                [self._parameter(child, scope)] if child.tag == "parameter" else self._needed(child, scope)
            )

    def _parameter(self, element: Element, scope: Scope) -> Definition:
        element.holding(0)
        element.allow("name", "unit")
        return self._parameters.find(element.required("name"), scope, element.place)

    def _expression(
        self, element: Element, scope: Scope, holds: Callable[[Element], bool] | None = None
    ) -> Quantity:
        if element.tag in TESTS:
            if holds is None:
                raise element.place.error(
                    f"<{element.tag}> is supported only in the instructions of an event tree or a rule. Move it there."
                )
            return Quantity(self.terms.constant(float(holds(element))))
        if element.tag == "bool":
            return Quantity(self.terms.constant(float(element.truth())))
        if element.tag in _LITERALS:
            return Quantity(self.terms.constant(_literal(element)))
        if element.tag == "parameter":
            return labelled(self._quantities[self._parameter(element, scope)], element)
        if element.tag == "system-mission-time":
            return self._mission_time(element)
        if element.tag not in OPERATIONS:
            raise element.unsupported([*_LITERALS, "bool", "parameter", "system-mission-time", *OPERATIONS])
        element.allow()
        return self._applied(element, [self._expression(each, scope, holds) for each in _arguments(element)])

    def _mission_time(self, element: Element) -> Quantity:
        element.holding(0)
        element.allow("unit")
        unit = stated_unit(element) if "unit" in element.attributes else HOURS
        if unit is None or unit.power != 1:
            raise element.place.unexpected(f"the unit {element.attributes['unit']!r}", "hours or years")
        time = self.terms.variable(0, "double")
        return Quantity(self._scaled(time, 1 / unit.hours, element.place), unit, stated=True)

    def _applied(self, element: Element, arguments: Sequence[Quantity]) -> Quantity:
        title, operator, place = f"<{element.tag}>", _operator(element), element.place
        terms, unit = [each.term for each in arguments], None
        powers = (
            [each.power for each in FUNCTIONS[operator].domains_of(terms)] if operator in FUNCTIONS else []
        )
        if any(powers):
            # A time or a rate of 0 is the same in any unit, but a parameter may be given another value.
            powers = [
                0 if self.terms.value(each.term) == 0 and not each.stated else power
                for each, power in zip(arguments, powers, strict=True)
            ]
            factors = factors_to_hours(arguments, powers, title, place)
            terms = [self._scaled(term, factor, place) for term, factor in zip(terms, factors, strict=True)]
        else:
            unit = shared_unit(arguments, title, place)
        return Quantity(self._origins.applied(title, place, operator, *terms), unit)

    def _scaled(self, term: Term, factor: float, place: Place) -> Term:
        if factor == 1:
            return term
        if not self.notices:
            message = (
                f"Units are converted, with {HOURS_IN_YEAR:g} hours to a year. The mission time is in hours."
            )
            self.notices.append(Notice("model", f"{place}: {message}"))
        return self._origins.applied("a change of unit", place, "multiply", term, self.terms.constant(factor))


def _literal(element: Element) -> float:
    element.allow("value")
    element.holding(0)
    text, (pattern, expected) = element.required("value"), _LITERALS[element.tag]
    if not pattern.fullmatch(text) or not math.isfinite(float(text)):
        raise element.place.unexpected(repr(text[:40]), expected)
    return float(text)


def _arguments(element: Element) -> list[Element]:
    """The children, with the pairs of a switch or a histogram spread out."""
    if element.tag not in _PAIRS:
        return element.children
    pair, children = _PAIRS[element.tag], element.children
    pairs = children[:-1] if pair == "case" else children[1:]
    if not pairs or any(each.tag != pair for each in pairs):
        layout = (
            "<case> elements and then a default"
            if pair == "case"
            else "a lower bound and then <bin> elements"
        )
        raise element.place.error(f"<{element.tag}> must hold {layout}.")
    for each in pairs:
        each.allow()
    spread = [part for each in pairs for part in each.holding(2)]
    return [*spread, children[-1]] if pair == "case" else [children[0], *spread]


def _operator(element: Element) -> str:
    """The form that takes as many arguments as the element has."""
    forms = OPERATIONS[element.tag]
    if element.tag in _COUNTS:
        element.holding(_COUNTS[element.tag])
    elif forms[0] in FUNCTIONS and FUNCTIONS[forms[0]].domains is not None:
        by_count = {len(FUNCTIONS[form].domains or ()): form for form in forms}
        return by_count[len(element.holding(*by_count))]
    elif not element.children:
        raise element.place.unexpected(f"nothing in <{element.tag}>", "one expression or more")
    return forms[0]
