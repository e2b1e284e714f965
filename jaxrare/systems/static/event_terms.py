"""The same static structure with other values in the expressions of its probabilities."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

from jaxrare.errors import ModelError
from jaxrare.systems.expressions.functions import DEVIATES
from jaxrare.systems.expressions.terms import Node, Term, Terms
from jaxrare.systems.expressions.values import Curve, Curves
from jaxrare.systems.static.sequences import EventSequence
from jaxrare.systems.static.structure import Probability, StaticStructure

# A failure model's arguments that say how soon its unit fails, with the power of the pace that each goes by.
_PACED = {
    "exponential": {0: 1},
    "glm": {1: 1},
    "weibull": {0: -1},
    "tested": {0: 1},
    "tested_and_repaired": {0: 1},
    "fully_tested": {0: 1, 1: 1},
}

# From the new table, an old node and its new arguments, to the term that stands for it; or None, for no change.
Rule = Callable[[Terms, Node, list[Term]], Term | None]


class EventTerms:
    """`given` are the events' probabilities and then a sequence's factor. Those from a file share `terms`."""

    def __init__(self, model: StaticStructure) -> None:
        self.model = model
        self.given = [
            *model.given_probabilities,
            model.end.factor if isinstance(model, EventSequence) else 1.0,
        ]
        self.roots = {place: each.term for place, each in enumerate(self.given) if isinstance(each, Curve)}
        self.terms = next((each.terms for each in self.given if isinstance(each, Curve)), Terms())

    @cached_property
    def named(self) -> dict[str, Term]:
        """The parameters and deviates that the model uses, each after those that it is made of."""
        parts = self.terms.parts(self.roots.values(), whole=True)
        return {self.terms.nodes[each].name: each for each in parts if self.terms.nodes[each].name}

    @cached_property
    def parameters(self) -> dict[str, float]:
        values = {
            name: self.terms.value(term) for name, term in self.named.items() if name not in self.deviates
        }
        return {name: value for name, value in values.items() if value is not None}

    @cached_property
    def deviates(self) -> dict[str, Node]:
        nodes = (self.terms.nodes[each] for each in self.named.values())
        return {node.name: node for node in nodes if node.operator in DEVIATES}

    def users(self, names: Iterable[str]) -> list[int]:
        """The places in `given` that depend on any of these."""
        return sorted({place for name in names for place in self._users[name]})

    def with_values(self, values: Mapping[str, float], clips: bool = False) -> dict[int, Probability]:
        """By place, those that change. If it `clips`, a probability beyond 0 or 1 is taken as that."""

        def rule(terms: Terms, node: Node, arguments: list[Term]) -> Term | None:
            if node.name in values:
                return terms.constant(values[node.name])
            if clips and node.operator == "probability" and (value := terms.value(arguments[0])) is not None:
                return terms.constant(min(max(value, 0.0), 1.0))
            return None

        return self._rewritten(self.users(values), rule)

    def at_pace(self, pace: float) -> list[Probability]:
        """Each event with its rates of failure times `pace`. One that has none has its probability times that."""

        def rule(terms: Terms, node: Node, arguments: list[Term]) -> Term | None:
            for place, power in _PACED.get(node.operator, {}).items():
                arguments[place] = terms.apply("multiply", arguments[place], terms.constant(pace**power))
            return None

        def scaled(given: Any) -> Probability:
            if isinstance(given, Curve) and self.terms.value(given.term) is not None:
                given = self.terms.value(given.term)
            return (lambda time: min(given(time) * pace, 1.0)) if callable(given) else min(given * pace, 1.0)

        paced = self._rewritten(self.with_rates, rule)
        return [
            paced[place] if place in paced else scaled(each) for place, each in enumerate(self.given[:-1])
        ]

    @cached_property
    def with_rates(self) -> list[int]:
        """The places of the events that have rates of failure."""
        has_rate: set[Term] = set()
        for term in self.terms.parts(self.roots.values(), whole=True):
            node = self.terms.nodes[term]
            if node.operator in _PACED or not has_rate.isdisjoint(node.arguments):
                has_rate.add(term)
        return [
            place for place, term in self.roots.items() if term in has_rate and place < len(self.given) - 1
        ]

    def changed(self, new: Mapping[int, Probability]) -> StaticStructure:
        *chances, factor = (new.get(place, each) for place, each in enumerate(self.given))
        model = self.model.with_probabilities(chances)
        return (
            model.described(end=model.end._replace(factor=factor))
            if isinstance(model, EventSequence)
            else model
        )

    @cached_property
    def _users(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for place, root in self.roots.items():
            for term in self.terms.parts([root], whole=True):
                found[self.terms.nodes[term].name].append(place)
        return found

    def _rewritten(self, places: list[int], rule: Rule) -> dict[int, Probability]:
        terms, new = Terms(), dict[Term, Term]()
        for term in self.terms.parts((self.roots[each] for each in places), whole=True):
            node = self.terms.nodes[term]
            arguments = [new[each] for each in node.arguments]
            if (replaced := rule(terms, node, arguments)) is not None:
                new[term] = replaced
            elif node.operator in ("constant", "variable"):
                new[term] = getattr(terms, node.operator)(node.value, node.kind)
            else:
                new[term] = (
                    arguments[0] if node.operator == "parameter" else terms.apply(node.operator, *arguments)
                )
        curves = Curves(
            terms, lambda *_: ModelError("A probability is not defined at these values of its parameters.")
        )
        return {place: curves.of(new[self.roots[place]]) for place in places}
