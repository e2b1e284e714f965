"""The named things of a model, and how references find them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxrare.formats.open_psa.elements import Element
from jaxrare.formats.text import Place

EVENT_KINDS = ("gate", "basic-event", "house-event")

_DATA = ("define-basic-event", "define-house-event", "define-parameter")
_IN_TREE = ("define-gate", "define-component", "define-ccf-group", *_DATA)
_OF_EVENT_TREES = ("define-initiating-event", "define-event-tree", "define-rule")
_OF_ONE_EVENT_TREE = ("functional-event", "sequence", "branch")
_ATTRIBUTES = {"parameter": ["unit"], "ccf-group": ["model"], "initiating-event": ["event-tree"]}
_CONTENTS = {
    "opsa-mef": ("define-fault-tree", "model-data", "define-ccf-group", *_DATA, *_OF_EVENT_TREES),
    "model-data": ("define-ccf-group", *_DATA),
    "define-fault-tree": _IN_TREE,
    "define-component": _IN_TREE,
}
_SHOWN_IN_CYCLE = 10


class Scope(NamedTuple):
    path: tuple[str, ...] = ()
    private: bool = False


@dataclass(eq=False)
class Definition:
    """`group` is the common-cause group of a basic event that is a member of one."""

    kind: str
    name: str
    scope: Scope
    element: Element
    group: "Definition | None" = None

    @property
    def path(self) -> str:
        return ".".join((*self.scope.path, self.name))

    @property
    def title(self) -> str:
        return self.path if self.scope.private else self.name


@dataclass
class Names:
    """One space of names."""

    what: str
    by_path: dict[str, Definition] = field(default_factory=dict)
    public: dict[str, Definition] = field(default_factory=dict)

    def add(self, definition: Definition) -> None:
        entries = [(self.by_path, definition.path)]
        if not definition.scope.private:
            entries.append((self.public, definition.name))
        for table, key in entries:
            if (earlier := table.setdefault(key, definition)) is not definition:
                raise definition.element.place.error(
                    f"The {self.what} {key!r} is already defined at {earlier.element.place}. Rename one."
                )

    def find(self, name: str, scope: Scope, place: Place, kind: str | None = None) -> Definition:
        """Locally first; then among the public names, or by its full path."""
        candidates = (
            self.by_path.get(".".join((*scope.path, name))) if scope.path else None,
            (self.by_path if "." in name else self.public).get(name),
        )
        found = [each for each in candidates if each]
        for each in found:
            if kind in (None, each.kind):
                return each
        if found:
            raise place.unexpected(f"the {found[0].kind} {name!r}", f"a {kind}")
        fitting = [each for each in self.by_path.values() if kind in (None, each.kind)]
        if hidden := [each.path for each in fitting if each.name == name]:
            raise place.error(f"The {kind or self.what} {name!r} is private. Refer to it as {hidden[0]!r}.")
        raise place.unknown(kind or self.what, name, (each.title for each in fitting))


class Definitions:
    """All that a model defines."""

    def __init__(self, elements: Iterable[Element]) -> None:
        self.events, self.parameters = Names("event"), Names("parameter")
        self.groups, self._containers = Names("common-cause group"), Names("fault tree or component")
        self.initiators, self.event_trees = Names("initiating event"), Names("event tree")
        self.rules = Names("rule")
        self._spaces = {
            "parameter": self.parameters,
            "initiating-event": self.initiators,
            "event-tree": self.event_trees,
            "rule": self.rules,
        }
        self.members: dict[Definition, list[Definition]] = {}
        self._collect(elements, "opsa-mef", Scope())

    def _collect(self, elements: Iterable[Element], container: str, scope: Scope) -> None:
        for element in elements:
            if element.tag not in _CONTENTS[container]:
                raise element.unsupported(_CONTENTS[container])
            if element.tag == "model-data":
                element.allow("name")
                self._collect(element.children, element.tag, scope)
                continue
            definition = defined(element, scope)
            if element.tag in _CONTENTS:
                self._containers.add(
                    Definition(definition.kind, definition.name, Scope(scope.path, True), element)
                )
                inner = Scope((*scope.path, definition.name), definition.scope.private)
                self._collect(element.children, element.tag, inner)
            elif definition.kind == "ccf-group":
                self._add_group(definition)
            else:
                self._spaces.get(definition.kind, self.events).add(definition)

    def _add_group(self, group: Definition) -> None:
        self.groups.add(group)
        self.members[group] = []
        for member in (
            each for part in group.element.children if part.tag == "members" for each in part.children
        ):
            if member.tag != "basic-event":
                raise member.unsupported(["basic-event"])
            member.allow("name")
            member.holding(0)
            self.members[group].append(
                Definition("basic-event", _plain_name(member), group.scope, member, group)
            )
            self.events.add(self.members[group][-1])


def in_order(
    definitions: Iterable[Definition], needs: Callable[[Definition], Iterable[Definition]], what: str
) -> Iterator[Definition]:
    """Each definition after all that it needs. Refuses a cycle."""
    done: set[Definition] = set()
    for start in definitions:
        trail = {} if start in done else {start: iter(needs(start))}
        while trail:
            last = next(reversed(trail))
            following = next((each for each in trail[last] if each not in done), None)
            if following is None:
                done.add(trail.popitem()[0])
                yield last
            elif following in trail:
                cycle = [each.title for each in list(trail)[list(trail).index(following) :]]
                shown = cycle if len(cycle) <= _SHOWN_IN_CYCLE else [*cycle[:_SHOWN_IN_CYCLE], "..."]
                raise last.element.place.error(
                    f"These {what} form a cycle: {' -> '.join([*shown, following.title])}. Break it."
                )
            else:
                trail[following] = iter(needs(following))


def defined(element: Element, scope: Scope) -> Definition:
    kind = element.tag.removeprefix("define-")
    element.allow("name", "role", *_ATTRIBUTES.get(kind, []))
    role = element.attributes.get("role", "private" if scope.private else "public").casefold()
    if role not in ("private", "public"):
        raise element.place.unknown("role", role, ("private", "public"))
    if role == "private" and kind != "fault-tree" and (not scope.path or kind in _OF_ONE_EVENT_TREE):
        raise element.place.error("Only what stands in a fault tree can be private. Remove the role.")
    return Definition(kind, _plain_name(element), Scope(scope.path, role == "private"), element)


def _plain_name(element: Element) -> str:
    if "." in (name := element.required("name")):
        raise element.place.error(
            f"The name {name!r} holds a dot, which separates the parts of a path. Rename it."
        )
    return name
