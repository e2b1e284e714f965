"""Follows the paths of event trees, and gives each sequence as one gate and one factor.

Paths that meet at a named branch or a link go on together, so the work grows with the file and not with their number.
"""

import graphlib
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxrare.errors import Notice
from jaxrare.formats.open_psa.definitions import Definition
from jaxrare.formats.open_psa.elements import Element
from jaxrare.formats.open_psa.event_trees import Branch, Initiator, Trees
from jaxrare.formats.open_psa.expressions import Expressions
from jaxrare.formats.open_psa.formulas import Formulas, Houses
from jaxrare.formats.open_psa.path_sums import Collected, PathSums
from jaxrare.formats.text import Place
from jaxrare.systems.expressions.terms import Term
from jaxrare.systems.static.gates import Gate
from jaxrare.systems.static.sequences import EndState

MOST_STEPS = 1_000_000
_MOST_COMPARED_PATHS = 64


class _Position(NamedTuple):
    """A branch with all that its instructions can see: the changed house events, and the tested states."""

    branch: Branch
    houses: Houses = frozenset()
    states: frozenset[tuple[str, str]] = frozenset()


@dataclass
class _Step:
    """What a branch's instructions collect, and where they lead."""

    formulas: list[Any] = field(default_factory=list)
    factors: list[Term] = field(default_factory=list)
    following: list[_Position] = field(default_factory=list)


class Paths:
    """`sums.coins` holds the probabilities of the events that were added to weigh paths."""

    def __init__(self, trees: Trees, formulas: Formulas, expressions: Expressions) -> None:
        self._trees, self._formulas, self._expressions = trees, formulas, expressions
        self.sums, self._steps_taken = PathSums(expressions), 0
        self._notices: dict[str, Notice] = {}

    @property
    def notices(self) -> list[Notice]:
        return list(self._notices.values())

    def ends(self, initiator: Initiator) -> list[EndState]:
        """The sequences that it leads to, in the order of their definitions."""
        start = _Position(self._trees.branches[initiator.tree])
        steps, waiting = dict[_Position, _Step](), [start]
        while waiting:
            if (position := waiting.pop()) not in steps:
                steps[position] = self._step(position, initiator.name)
                waiting += steps[position].following
        order = list(
            graphlib.TopologicalSorter({at: step.following for at, step in steps.items()}).static_order()
        )
        self._note_overlaps(order, steps)
        arriving: dict[_Position, list[Collected]] = {start: [self.sums.nothing]}
        ending: dict[Branch, list[Collected]] = {}
        for position in reversed(order):
            step, place = steps[position], position.branch.element.place
            collected = self.sums.extended(
                self.sums.joined(arriving.pop(position), place), step.formulas, step.factors, place
            )
            for each in step.following:
                arriving.setdefault(each, []).append(collected)
            if not step.following:
                ending.setdefault(position.branch, []).append(collected)
        return self._summed(initiator, ending)

    def _summed(self, initiator: Initiator, ending: dict[Branch, list[Collected]]) -> list[EndState]:
        """Sequences of linked trees that share a name go by their paths."""
        reached = [each for each in self._trees.sequences if self._trees.branches[each] in ending]
        counts, ends = Counter(each.name for each in reached), []
        for each in reached:
            place, title = each.element.place, each.name if counts[each.name] == 1 else each.path
            total = self.sums.joined(ending[self._trees.branches[each]], place)
            factor = self._expressions.factor(total.factor, f"the sequence {title!r}", place)
            ends.append(EndState(initiator.name, title, Gate("or", total.gate), factor))
        return ends

    def _step(self, position: _Position, initiator: str) -> _Step:
        (branch, houses, states), step, link = position, _Step(), None

        def holds(test: Element) -> bool:
            name = test.attributes["name"]
            return (
                name == initiator
                if "state" not in test.attributes
                else (name, test.attributes["state"]) in states
            )

        self._count(branch.element.place, 1 + len(branch.paths) * (1 + len(states)))
        waiting = list(reversed(branch.instructions))
        while waiting:
            each = waiting.pop()
            self._count(each.place, 1)
            if each.tag in ("block", "rule"):
                waiting += reversed(
                    (self._trees.referred[each].element if each.tag == "rule" else each).children
                )
            elif each.tag == "if":
                condition = self._expressions.terms.value(self._expressions.on_path(each.children[0], holds))
                if condition is None:
                    raise each.place.error("The condition of <if> must not depend on the mission time.")
                waiting += each.children[1:2] if condition else each.children[2:]
            elif link is not None:
                raise each.place.error(f"<{each.tag}> comes after a link to another tree. Put the link last.")
            elif each.tag == "event-tree":
                if branch.paths or branch.target:
                    raise each.place.error("A link can only be in a <define-sequence>. End the path in one.")
                link = self._trees.referred[each]
            elif each.tag == "set-house-event":
                houses = self._formulas.with_house(
                    houses, self._trees.referred[each], each.children[0].truth()
                )
                self._count(each.place, len(houses))
            elif each.tag == "collect-formula":
                step.formulas.append(self._formulas.collected(each.children[0], houses))
            else:
                step.factors.append(
                    self._factor(self._expressions.on_path(each.children[0], holds), each, branch)
                )
        step.following = list(self._following(_Position(branch, houses, states), link))
        return step

    def _following(self, position: _Position, link: Definition | None) -> Iterator[_Position]:
        branch, houses, states = position
        if link is not None:
            yield _Position(self._trees.branches[link], houses)
        if branch.target is not None:
            yield _Position(self._trees.branches[branch.target], houses, states)
        for path in branch.paths:
            if path.state and path.state[0] in self._trees.tested:
                others = (each for each in states if each[0] != path.state[0])
                yield _Position(path, houses, frozenset([*others, path.state]))
            else:
                yield _Position(path, houses, states)

    def _factor(self, term: Term, instruction: Element, branch: Branch) -> Term:
        term = self._expressions.applied("<collect-expression>", instruction.place, "factor", term)
        if branch.state and (value := self._expressions.terms.value(term) or 0) > 1:
            self._note(
                "large", instruction.place, f"A path of a fork is multiplied by {value:g}, which is above 1."
            )
        return term

    def _note_overlaps(self, order: Sequence[_Position], steps: dict[_Position, _Step]) -> None:
        """Warn of a fork whose paths lead to one sequence, unless they are weighed or plainly exclude each other."""
        bits: dict[Branch, int] = {}
        reach: dict[_Position, int] = {}
        for position in order:
            following = steps[position].following
            reach[position] = 0 if following else bits.setdefault(position.branch, 1 << len(bits))
            for each in following:
                reach[position] |= reach[each]
            plain = [each for each in following if not steps[each].factors][:_MOST_COMPARED_PATHS]
            for pair in itertools.combinations(plain, 2):
                if reach[pair[0]] & reach[pair[1]] and not _exclusive(
                    *(steps[each].formulas for each in pair)
                ):
                    first, second = (each.branch.state[1] for each in pair if each.branch.state)
                    self._note(
                        "overlap",
                        position.branch.element.place,
                        f"The paths {first!r} and {second!r} lead to one sequence, and neither collects the negation "
                        "of what the other does. If both can hold, that counts once, as in SCRAM, unless they go on "
                        "to collect expressions.",
                    )

    def _note(self, kind: str, place: Place, message: str) -> None:
        self._notices.setdefault(kind, Notice("model", f"{place}: {message}"))

    def _count(self, place: Place, steps: int) -> None:
        self._steps_taken += steps
        if self._steps_taken + self._formulas.variants > MOST_STEPS:
            raise place.error(
                f"The event trees unfold into more than {MOST_STEPS:,} steps, the limit. Set initiator=NAME, or "
                "set fewer house events and test fewer functional events on the way."
            )


def _exclusive(first: Sequence[Any], second: Sequence[Any]) -> bool:
    stated = _stated(first), _stated(second)
    if any((False, True) in each or (True, False) in each for each in stated):
        return True
    return any((formula, not holds) in stated[1] for formula, holds in stated[0])


def _stated(formulas: Sequence[Any]) -> set[tuple[Any, bool]]:
    """The formulas that plainly hold, and plainly do not, when all of these hold."""
    found, waiting = set[tuple[Any, bool]](), [(each, True) for each in formulas]
    while waiting:
        formula, holds = claim = waiting.pop()
        if claim not in found and isinstance(formula, Gate):
            inner = holds != (formula.kind in ("not", "nand", "nor"))
            if formula.kind in ("not", "and", "nand", "or", "nor") and (
                len(formula.inputs) == 1 or inner == (formula.kind in ("and", "nand"))
            ):
                waiting += [(each, inner) for each in formula.inputs]
        found.add(claim)
    return found
