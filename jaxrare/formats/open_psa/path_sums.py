"""The sum over paths of (product of expressions) × P(all formulas), as one factor times the chance of one gate.

With a fair coin c, m = max(a, b), and events x and y of chances a/m and b/m, for any later formula L,
a P(F L) + b P(G L) = 2m P((c x F or (not c) y G) L). So every method for fault trees serves for a sequence.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from jaxrare.formats.open_psa.expressions import Expressions
from jaxrare.formats.text import Place
from jaxrare.systems.description import Unnamed
from jaxrare.systems.expressions.terms import Term
from jaxrare.systems.expressions.values import Curve
from jaxrare.systems.static.gates import Gate

_TITLE = "the expressions that are collected up to here"


class Collected(NamedTuple):
    """Paths share an `origin` if they parted after the last expression that they collected."""

    gate: Any
    factor: Term
    origin: object


class PathSums:
    def __init__(self, expressions: Expressions) -> None:
        self._expressions = expressions
        self.nothing = Collected(True, expressions.terms.constant(1), None)
        self.coins: dict[Unnamed, Curve] = {}

    def extended(
        self, paths: Collected, formulas: Sequence[Any], factors: Sequence[Term], place: Place
    ) -> Collected:
        if formulas:
            paths = paths._replace(gate=Gate("and", paths.gate, *formulas))
        if factors:
            product = self._expressions.applied(_TITLE, place, "multiply", paths.factor, *factors)
            paths = Collected(paths.gate, product, object())
        return paths

    def joined(self, paths: Sequence[Collected], place: Place) -> Collected:
        """Those of one origin are or-ed, which is their sum if they exclude each other. All others are added."""
        by_origin: dict[object, list[Collected]] = {}
        for each in paths:
            by_origin.setdefault(each.origin, []).append(each)
        united = [
            first._replace(gate=Gate("or", first.gate, *(each.gate for each in rest))) if rest else first
            for first, *rest in by_origin.values()
        ]
        if len(united) == 1:
            return united[0]
        factors: dict[Any, list[Term]] = {}
        for each in united:
            factors.setdefault(each.gate, []).append(each.factor)
        parts = [
            Collected(gate, self._expressions.applied(_TITLE, place, "add", *own), object())
            for gate, own in factors.items()
        ]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=False)
            parts = [self._added(*pair, place) for pair in pairs] + parts[len(parts) // 2 * 2 :]
        return parts[0]

    def _added(self, first: Collected, second: Collected, place: Place) -> Collected:
        apply, number = partial(self._expressions.applied, _TITLE, place), self._expressions.terms.constant
        larger = apply("max", first.factor, second.factor)
        divisor = apply("add", larger, apply("is_zero", larger))
        fair, *kept = (
            self._coin(chance, place)
            for chance in (number(0.5), *(apply("divide", each.factor, divisor) for each in (first, second)))
        )
        gate = Gate(
            "or", Gate("and", fair, kept[0], first.gate), Gate("and", Gate("not", fair), kept[1], second.gate)
        )
        return Collected(gate, apply("multiply", number(2), larger), object())

    def _coin(self, chance: Term, place: Place) -> Unnamed | bool:
        if chance == self.nothing.factor:
            return True
        coin = Unnamed(f"weight {len(self.coins) + 1} of a path")
        self.coins[coin] = self._expressions.probability(chance, _TITLE, place)
        return coin
