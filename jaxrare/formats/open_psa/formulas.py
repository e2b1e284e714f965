"""The gates of a model."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jaxrare.errors import ModelError
from jaxrare.formats.open_psa.definitions import EVENT_KINDS, Definition, Names, Scope, in_order
from jaxrare.formats.open_psa.elements import Element
from jaxrare.formats.text import Place
from jaxrare.systems.static.gates import GATE_KINDS, Gate, NamedGate

_REFERENCES = ("event", *EVENT_KINDS)
_BOUNDS = {"atleast": {"min": "least"}, "cardinality": {"min": "least", "max": "most"}}

# The house events whose values differ from those of their definitions.
Houses = frozenset[Definition]


class Formulas:
    """Builds every gate, so that an error anywhere in the file is reported.

    `leaves` gives what stands for each basic event. `variants` counts the gates that were visited again for
    other values of house events.
    """

    def __init__(self, events: Names, leaves: Mapping[Definition, Any]) -> None:
        self._events, self._built = events, dict(leaves)
        self._gates = [each for each in events.by_path.values() if each.kind == "gate"]
        for house in (each for each in events.by_path.values() if each.kind == "house-event"):
            self._built[house] = any(map(_constant, house.element.holding(0, 1)))
        self.variants, self._variants = 0, dict[tuple[Definition, Houses], Gate]()
        self._alike: dict[tuple[Any, ...], Gate] = {}
        self._reads = {gate: list(self._events_in(gate.element.children, gate.scope)) for gate in self._gates}
        self._inputs = {
            gate: [each for each in own if each.kind == "gate"] for gate, own in self._reads.items()
        }
        for gate in in_order(self._gates, self._inputs.__getitem__, "gates"):
            self._built[gate] = self._defined(gate, frozenset())

    def with_house(self, houses: Houses, house: Definition, value: bool) -> Houses:
        return houses - {house} if value == self._built[house] else houses | {house}

    def collected(self, formula: Element, houses: Houses) -> Any:
        """A formula of an event tree. The gates that these house events do not reach stay the same objects."""

        def unbuilt(gates: Iterable[Definition]) -> list[Definition]:
            return [each for each in gates if houses and (each, houses) not in self._variants]

        roots = unbuilt(each for each in self._events_in([formula], Scope()) if each.kind == "gate")
        for gate in in_order(roots, lambda each: unbuilt(self._inputs[each]), "gates"):
            self._variants[gate, houses] = self._variant(gate, houses)
        return self._formula(formula, Scope(), houses, shared=True)

    def top(self, name: str | None, place: Place) -> tuple[str, Gate]:
        """The gate called `name`; else the only one that no gate of its own fault tree refers to."""
        if name is not None:
            alike = [each for each in self._gates if each.name == name]
            gate = alike[0] if len(alike) == 1 else self._events.find(name, Scope(), place, "gate")
            return gate.title, self._built[gate]
        below = {
            each
            for gate in self._gates
            for each in self._inputs[gate]
            if each.scope.path[0] == gate.scope.path[0]
        }
        tops = [each for each in self._gates if each not in below]
        if not tops:
            raise place.error("The model has no gate. Give the file that holds its fault tree as well.")
        if len(tops) > 1:
            names = ", ".join(each.title for each in tops)
            raise place.error(f"There are {len(tops)} top gates. Set top=NAME to one of: {names}.")
        return tops[0].title, self._built[tops[0]]

    def _variant(self, gate: Definition, houses: Houses) -> Gate:
        self.variants += 1
        same = all(self._value(each, houses) is self._built[each] for each in self._reads[gate])
        return self._built[gate] if same else self._defined(gate, houses)

    def _defined(self, gate: Definition, houses: Houses) -> Gate:
        return NamedGate(gate.title, self._formula(gate.element.holding(1)[0], gate.scope, houses))

    def _value(self, event: Definition, houses: Houses) -> Any:
        if houses and event.kind == "gate":
            return self._variants[event, houses]
        return not self._built[event] if event in houses else self._built[event]

    def _events_in(self, formulas: Iterable[Element], scope: Scope) -> Iterator[Definition]:
        for each in formulas:
            if each.tag in _REFERENCES:
                yield self._referred(each, scope)
            else:
                yield from self._events_in(each.children, scope)

    def _referred(self, element: Element, scope: Scope) -> Definition:
        element.allow("name", *(["type"] if element.tag == "event" else []))
        element.holding(0)
        kind = element.attributes.get("type", element.tag).casefold()
        if kind not in _REFERENCES:
            raise element.place.unknown("type of event", kind, EVENT_KINDS)
        return self._events.find(
            element.required("name"), scope, element.place, None if kind == "event" else kind
        )

    def _formula(self, element: Element, scope: Scope, houses: Houses, shared: bool = False) -> Any:
        """`shared` formulas are one object wherever they are written alike."""
        if element.tag in _REFERENCES:
            return self._value(self._referred(element, scope), houses)
        if element.tag == "constant":
            return element.truth()
        if element.tag not in GATE_KINDS:
            raise element.unsupported([*GATE_KINDS, *_REFERENCES, "constant"])
        attributes = _BOUNDS.get(element.tag, {})
        element.allow(*attributes)
        bounds = {bound: element.whole_number(attribute) for attribute, bound in attributes.items()}
        self._refuse_repeats(element, scope)
        inputs = [self._formula(child, scope, houses, shared) for child in element.children]
        try:
            gate = Gate(element.tag, *inputs, **bounds)
        except ModelError as error:
            raise element.place.error(str(error)) from None
        return self._alike.setdefault((gate.kind, gate.least, gate.most, *inputs), gate) if shared else gate

    def _refuse_repeats(self, element: Element, scope: Scope) -> None:
        seen = set()
        for child in element.children:
            if child.tag in _REFERENCES:
                if (event := self._referred(child, scope)) in seen:
                    raise child.place.error(f"{event.title!r} is repeated in <{element.tag}>. List it once.")
                seen.add(event)


def _constant(element: Element) -> bool:
    if element.tag != "constant":
        raise element.unsupported(["constant"])
    return element.truth()
