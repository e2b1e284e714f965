"""Event trees as they are written: branches and their instructions, with every name looked up and checked."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxrare.errors import Notice, unknown_name
from jaxrare.formats.open_psa.definitions import Definition, Definitions, Names, Scope, defined, in_order
from jaxrare.formats.open_psa.elements import Element
from jaxrare.formats.open_psa.expressions import TESTS, Expressions
from jaxrare.formats.open_psa.formulas import Formulas

_INSTRUCTIONS = (
    "collect-formula",
    "collect-expression",
    "set-house-event",
    "if",
    "block",
    "rule",
    "event-tree",
)
_MOST_NOTICES = 5
_TARGETS = ("fork", "sequence", "branch")
_PARTS = {
    "define-functional-event": "functional event",
    "define-sequence": "sequence",
    "define-branch": "branch",
}


@dataclass(eq=False)
class Branch:
    """Instructions, and then a fork into `paths`, a `target`, or neither, which is the end of a sequence.

    `state` is that of a fork's path, as the functional event and its state.
    """

    element: Element
    instructions: Sequence[Element]
    paths: list["Branch"] = field(default_factory=list)
    target: Definition | None = None
    state: tuple[str, str] | None = None


class Initiator(NamedTuple):
    name: str
    tree: Definition


class Trees:
    """`branches` holds the start of each tree, and each named branch and sequence.

    `referred` holds what each instruction with a name refers to, and `tested` the functional events that some
    expression tests.
    """

    def __init__(self, definitions: Definitions, formulas: Formulas, expressions: Expressions) -> None:
        self._definitions, self._formulas, self._expressions = definitions, formulas, expressions
        self.branches: dict[Definition, Branch] = {}
        self.referred: dict[Element, Definition] = {}
        self.tested: set[str] = set()
        self._needs: dict[Definition, list[Definition]] = {}
        self._states: dict[str, dict[str, None]] = {}
        self._tests: list[Element] = []
        trees = list(definitions.event_trees.by_path.values())
        self._parts = {tree: _parts_of(tree) for tree in trees}
        self.sequences = [each for tree in trees for each in self._parts[tree]["sequence"].by_path.values()]
        self._by_name: dict[str, list[Definition]] = {}
        for each in self.sequences:
            self._by_name.setdefault(each.name, []).append(each)
        for rule in definitions.rules.by_path.values():
            self._needs[rule] = list(self._checked(rule.element.children))
        for tree in trees:
            self._read_tree(tree)
        list(in_order(self._needs, self._needs.__getitem__, "parts of event trees"))
        self.initiators = self._initiators(trees)
        self.notices: list[Notice] = []
        self._check_tests()

    def _read_tree(self, tree: Definition) -> None:
        starts = [each for each in tree.element.children if each.tag == "initial-state"]
        if len(starts) != 1:
            raise tree.element.place.unexpected(f"{len(starts)} of <initial-state> in {tree.name!r}", "one")
        starts[0].allow()
        named = self._parts[tree]["branch"].by_path.values()
        for owner, element in [(tree, starts[0]), *((each, each.element) for each in named)]:
            self._needs[owner] = []
            self.branches[owner] = self._branch(element, tree, self._needs[owner])
        for each in self._parts[tree]["sequence"].by_path.values():
            self._needs[each] = list(self._checked(each.element.children))
            self.branches[each] = Branch(each.element, each.element.children)

    def _branch(self, element: Element, tree: Definition, needs: list[Definition]) -> Branch:
        if not element.children or element.children[-1].tag in _INSTRUCTIONS:
            raise element.place.error(f"<{element.tag}> must end in a <fork>, a <sequence> or a <branch>.")
        *instructions, last = element.children
        needs += self._checked(instructions)
        if last.tag not in _TARGETS:
            raise last.unsupported(_TARGETS)
        if last.tag == "fork":
            return Branch(last, instructions, self._paths(last, tree, needs))
        last.allow("name")
        last.holding(0)
        name, own = last.required("name"), self._parts[tree][last.tag]
        elsewhere = self._by_name.get(name, []) if last.tag == "sequence" and name not in own.public else []
        needs.append(elsewhere[0] if len(elsewhere) == 1 else own.find(name, Scope(), last.place))
        return Branch(element, instructions, target=needs[-1])

    def _paths(self, fork: Element, tree: Definition, needs: list[Definition]) -> list[Branch]:
        fork.allow("functional-event")
        event = self._parts[tree]["functional event"].find(
            fork.required("functional-event"), Scope(), fork.place
        )
        paths: dict[str, Branch] = {}
        for path in fork.children:
            if path.tag != "path":
                raise path.unsupported(["path"])
            path.allow("state")
            if (state := path.required("state")) in paths:
                raise path.place.error(f"This fork has two paths with the state {state!r}. Rename one.")
            paths[state] = self._branch(path, tree, needs)
            paths[state].state = event.name, state
            self._states.setdefault(event.name, {})[state] = None
        if not paths:
            raise fork.place.unexpected("nothing in <fork>", "one <path> or more")
        return list(paths.values())

    def _checked(self, instructions: Iterable[Element]) -> Iterator[Definition]:
        """Checks them, whether or not a path leads there. Yields the rules and trees that they refer to."""
        for each in instructions:
            if each.tag in _TARGETS:
                raise each.place.error(f"<{each.tag}> can only come last in a path, a branch or a start.")
            if each.tag not in _INSTRUCTIONS:
                raise each.unsupported(_INSTRUCTIONS)
            if each.tag == "set-house-event":
                self._check_setting(each)
            elif each.tag in ("rule", "event-tree"):
                each.allow("name")
                each.holding(0)
                names = self._definitions.rules if each.tag == "rule" else self._definitions.event_trees
                self.referred[each] = names.find(each.required("name"), Scope(), each.place)
                yield self.referred[each]
            else:
                each.allow()
                yield from self._checked(self._inner_instructions(each))

    def _inner_instructions(self, instruction: Element) -> Sequence[Element]:
        if instruction.tag == "block":
            return instruction.children
        first, *rest = instruction.holding(2, 3) if instruction.tag == "if" else instruction.holding(1)
        if instruction.tag == "collect-formula":
            self._formulas.collected(first, frozenset())
        elif tests := list(_tests_in(first)):
            self._tests += tests
        else:
            self._expressions.on_path(first, bool)
        return rest

    def _check_setting(self, setting: Element) -> None:
        setting.allow("name", "direction")
        if (direction := setting.attributes.get("direction", "forward")).casefold() != "forward":
            raise setting.place.unexpected(
                f"the direction {direction!r}", "'forward', the only one that is supported"
            )
        if (value := setting.holding(1)[0]).tag != "constant":
            raise value.unsupported(["constant"])
        value.truth()
        name = setting.required("name")
        self.referred[setting] = self._definitions.events.find(name, Scope(), setting.place, "house-event")

    def _initiators(self, trees: Sequence[Definition]) -> list[Initiator]:
        """Where no initiating event names a tree, each tree that no other links to stands for its own."""
        found = []
        for each in self._definitions.initiators.by_path.values():
            for child in each.element.children:
                raise child.place.error(
                    f"<{child.tag}> is not supported in an initiating event. Give its frequency as a "
                    "<collect-expression> at the start of <initial-state>."
                )
            if "event-tree" in each.element.attributes:
                name = each.element.required("event-tree")
                found.append(
                    Initiator(
                        each.name, self._definitions.event_trees.find(name, Scope(), each.element.place)
                    )
                )
        linked = set(self.referred.values())
        return found or [Initiator(tree.name, tree) for tree in trees if tree not in linked]

    def _check_tests(self) -> None:
        """A test of what the model lacks is false, as in SCRAM. A rule may be shared with trees in other files."""
        for test in self._tests:
            test.holding(0)
            name = test.required("name")
            known: Collection[str]
            if test.tag == "test-initiating-event":
                test.allow("name")
                what, known = "initiating event", self._definitions.initiators.public.keys()
            else:
                test.allow("name", "state")
                state = test.required("state")
                what, known = "functional event", self._states.keys()
                if name in known:
                    self.tested.add(name)
                    what, name, known = f"state of {name}", state, self._states[name].keys()
            if name not in known and len(self.notices) < _MOST_NOTICES:
                message = f"{test.place}: This test is always false. {unknown_name(what, name, known)}"
                self.notices.append(Notice("model", message))


def _parts_of(tree: Definition) -> dict[str, Names]:
    parts = {what: Names(what) for what in _PARTS.values()}
    for element in tree.element.children:
        if element.tag in _PARTS:
            parts[_PARTS[element.tag]].add(defined(element, Scope((tree.name,))))
            if element.tag == "define-functional-event":
                element.holding(0)
        elif element.tag != "initial-state":
            raise element.unsupported([*_PARTS, "initial-state"])
    return parts


def _tests_in(expression: Element) -> Iterator[Element]:
    if expression.tag in TESTS:
        yield expression
    for child in expression.children:
        yield from _tests_in(child)
