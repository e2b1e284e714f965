"""A description's gates as a fault tree that fits on pages: folded where it repeats, and cut into sheets."""

import heapq
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

from jaxrare.systems.description import ORDERED_KINDS, Description, Name, Node, UnitClass, Unnamed
from jaxrare.systems.static.gates import Gate, NamedGate
from jaxrare.tables import counted

# What a printed page holds: boxes one above the other, and gates side by side.
ROWS, COLUMNS = 15, 3
# No further sheet is begun once there are this many, or this many rows on all and the weightiest event among them.
MOST_SHEETS, _ALL_ROWS = 16, 90
_MOST_CHILDREN = 14
_NAMED_OTHERS, _LEAST_FOLDED = 3, 3
_WORDS = {"pand": "PAND", "latching pand": "PAND", "por": "POR", "function": "FUNCTION"}


@dataclass(eq=False)
class Box:
    """`symbol` is a gate's "or", "and", "vote", "ordered", "spare" or "other"; or "event", "transfer" or "undrawn".

    It stands for `copies` branches. `sheet` is where a transfer leads. `weight` is the share of the largest elasticity.
    """

    symbol: str
    name: str = ""
    word: str = ""
    notes: list[str] = field(default_factory=list)
    children: list["Box"] = field(default_factory=list)
    elasticity: float | None = None
    weight: float = 0.0
    sheet: int | None = None
    copies: int = 1


class Drawing:
    """`sheets` are the roots of the sheets, the top's first. The branches of the largest elasticities get the room."""

    def __init__(self, description: Description, elasticities: Mapping[str, float]) -> None:
        description = _without_relays(description)
        self._tree, self._elasticities, self._rows = description, elasticities, 0
        self.gates = len(description.gates)
        self._largest = max(map(abs, elasticities.values()), default=0.0) or 1.0
        self._weights = {name: abs(elasticities.get(str(name), 0.0)) for name in description.components}
        self._events_drawn: set[Name] = set()
        self._shapes: dict[Name, int] = {}
        self._ties = _ties(description)
        self._number_shapes()
        self._folds = len(description.components) > ROWS
        self._drawn_on: dict[Name, int] = {}
        self._transfers: list[tuple[Name, Box]] = []
        self.sheets: list[Box] = []
        self.folded = self.partial = False
        self._draw()
        # Common causes and the like, which lie under no gate.
        loose = [
            name for name in description.components if name in self._ties and not description.parents[name]
        ]
        loose = sorted(
            (name for name in loose if name != description.top), key=lambda name: -self._weights[name]
        )
        self.beside = [self._box(name) for name in loose[:ROWS]]
        self.partial |= len(loose) > ROWS

    def _number_shapes(self) -> None:
        """Branches have one shape if they differ only in names and rates, and in what they share with others."""
        tree, numbers = self._tree, dict[Hashable, int]()
        for name, node in tree.nodes.items():
            shape: Hashable
            if isinstance(node, UnitClass):
                shape = node.units, node.needed
            else:
                children = [self._shapes[each] for each in node.children]
                shape = (
                    node.kind,
                    node.least,
                    node.most,
                    *(children if _is_ordered(node) else sorted(children)),
                )
                self._weights[name] = max((self._weights[each] for each in node.children), default=0.0)
            shape = shape, len(tree.parents[name]), *self._ties.get(name, ())
            self._shapes[name] = numbers.setdefault(shape, len(numbers))

    def _shared_under(self, root: Name) -> frozenset[Name]:
        below, parents = self._tree.below(root), self._tree.parents
        return frozenset(
            name for name in below - {root} if any(each.name not in below for each in parents[name])
        )

    def _urgencies(self) -> dict[Name, tuple[float, int]]:
        """By node, minus the weight of the weightiest event under it that is still to be drawn, and its depth.

        The least is drawn first, so that the sheets reach those events even in a deep tree.
        """
        found = {name: (-self._weights[name], 0) for name in self._tree.components}
        found |= dict.fromkeys(self._events_drawn, (1.0, 0))
        for name, gate in self._tree.gates.items():
            weight, depth = min(map(found.__getitem__, gate.children), default=(1.0, 0))
            found[name] = weight, depth + 1
        return found

    def _draw(self) -> None:
        tree = self._tree
        # Triggers and restricted gates need not lie under the top.
        aside = [name for name in tree.gates if not tree.parents[name] and name != tree.top]
        waiting = [tree.top, *(name for name in aside if tree.below(name) & tree.watched)]
        while waiting and len(self.sheets) < MOST_SHEETS:
            self.sheets.append(self._sheet(waiting.pop(0)))
            waiting = [*dict.fromkeys([*waiting, *(name for name, _ in self._transfers)])]
            waiting = [name for name in waiting if name not in self._drawn_on]
            urgencies = self._urgencies()
            waiting.sort(key=urgencies.__getitem__)
            shown = max((self._weights[name] for name in self._events_drawn), default=0.0)
            if waiting and self._rows >= _ALL_ROWS and -urgencies[waiting[0]][0] <= shown:
                break
        self.partial |= bool(waiting)
        for name, box in self._transfers:
            if name in self._drawn_on:
                box.symbol, box.sheet = "transfer", self._drawn_on[name]
            else:
                box.symbol = "undrawn"
                box.notes.append(f"{counted(len(self._events_under([name])), 'event')}, not drawn")

    def _sheet(self, root: Name) -> Box:
        """Gates are opened, the nearest to the root and then the weightiest first, while there is room."""
        top, rows, order = self._box(root), 1, 0
        closed = [(0, 0.0, order, root, top)] if root in self._tree.gates else []
        while closed:
            depth, _, _, name, box = heapq.heappop(closed)
            kept, rest = self._children(self._tree.gates[name])
            more = max(len(kept) + bool(rest) - 1, 0)
            if name in self._drawn_on or depth == COLUMNS or rows + more > ROWS:
                self._transfers.append((name, box))
                continue
            rows += more
            self._drawn_on[name] = len(self.sheets) + 1
            for child, *alike in kept:
                box.children.append(own := self._box(child))
                if alike:
                    self.folded = True
                    own.copies += len(alike)
                    own.notes += [f"also {names}" for names in [self._some_of(alike)] if names]
                if child in self._tree.gates:
                    order += 1
                    heapq.heappush(closed, (depth + 1, -self._weights[child], order, child, own))
                else:
                    self._events_drawn.add(child)
            if rest:
                self.partial = True
                notes = [f"{counted(len(self._events_under(rest)), 'event')}, not drawn", self._some_of(rest)]
                box.children.append(
                    Box("undrawn", f"{len(rest):,} more inputs", notes=[*filter(None, notes)])
                )
        self._rows += rows
        return top

    def _children(self, gate: Node) -> tuple[list[list[Name]], list[Name]]:
        """The sets of children that one box stands for, each led by its weightiest; and those that get none."""
        groups: dict[Hashable, list[Name]] = {}
        counts = Counter(self._shapes[each] for each in gate.children if each in self._tree.gates)
        for position, child in enumerate(gate.children):
            shape = self._shapes[child]
            folds = self._folds and counts[shape] >= _LEAST_FOLDED and not _is_ordered(gate)
            groups.setdefault((shape, self._shared_under(child)) if folds else position, []).append(child)
        sets = [sorted(each, key=lambda name: -self._weights[name]) for each in groups.values()]
        if len(sets) <= _MOST_CHILDREN + 1:
            return sets, []
        if not _is_ordered(gate):
            sets.sort(key=lambda each: -self._weights[each[0]])
        return sets[:_MOST_CHILDREN], [name for each in sets[_MOST_CHILDREN:] for name in each]

    def _box(self, name: Name) -> Box:
        node, ties = self._tree.nodes[name], self._ties.get(name, {})
        notes = [f"{verb} {self._some_of(others) or 'a gate'}" for verb, others in ties.items()]
        if isinstance(node, Node):
            symbol, word = _symbol(node)
            return Box(symbol, _given_name(name), word, notes)
        if node.units > 1:
            notes.insert(0, f"{node.units - node.needed + 1} of {node.units} units failed")
        if (places := len(self._tree.parents[name])) > 1:
            notes.append(f"under {places:,} gates")
        weight = self._weights[name] / self._largest
        return Box("event", str(name), "", notes, elasticity=self._elasticities.get(str(name)), weight=weight)

    def _some_of(self, names: list[Name]) -> str:
        texts = (
            _given_name(each) if each in self._tree.gates else str(each) for each in names[:_NAMED_OTHERS]
        )
        given = [*filter(None, texts)]
        return ", ".join(given + ["…"] * (0 < len(given) < len(names)))

    def _events_under(self, names: Iterable[Name]) -> set[Name]:
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += getattr(self._tree.nodes[name], "children", ())
        return found - self._tree.gates.keys()


def _without_relays(tree: Description) -> Description:
    """A gate that only gives a name to another takes that one's place."""
    gates = dict(tree.gates)
    for name, gate in tree.gates.items():
        inner = gate.children[0] if gate.is_or and len(gate.children) == 1 else None
        if (
            inner in gates
            and not _given_name(inner)
            and len(tree.parents[inner]) == 1
            and inner not in tree.watched
        ):
            gates[name] = gates.pop(inner)._replace(name=name)
    return tree.changed(gates=gates)


def _ties(tree: Description) -> dict[Name, dict[str, list[Name]]]:
    """By node and verb, the others to which it is tied by something other than a gate."""
    ties: dict[Name, dict[str, list[Name]]] = {}

    def tie(name: Name, verb: str, others: Iterable[Name]) -> None:
        ties.setdefault(name, {}).setdefault(verb, []).extend(others)

    pairs = [(each.trigger, each.dependent) for each in tree.dependencies if each.trigger is not None]
    for name, unit in tree.components.items():
        victims = [*unit.strikes, *(victim for names, _ in unit.spread for victim in names)]
        pairs += [(name, victim) for victim in victims]
    for cause, victim in dict.fromkeys(pairs):
        tie(cause, "can fail", [victim])
        tie(victim, "can be failed by", [cause])
    for kind, children in tree.restrictions:
        for at, child in enumerate(children):
            if kind == "mutex":
                tie(child, "excludes", children[:at] + children[at + 1 :])
            elif at:
                tie(child, "only after", [children[at - 1]])
    return ties


def _is_ordered(gate: Node) -> bool:
    return gate.kind in (*ORDERED_KINDS, "spare", "imply")


def _symbol(gate: Node) -> tuple[str, str]:
    if gate.kind == "vote" and not gate.children:
        return "other", "FALSE" if gate.least else "TRUE"
    if gate.is_or or gate.is_and:
        return ("or", "OR") if gate.is_or else ("and", "AND")
    if gate.kind in ("vote", "cardinality"):
        least = f"{gate.least}" if gate.kind == "vote" else f"{gate.least} to {gate.most}"
        return "vote", f"{least} of {len(gate.children)}"
    symbol = "ordered" if gate.kind in ORDERED_KINDS else "spare" if gate.kind == "spare" else "other"
    return symbol, _WORDS.get(gate.kind, gate.kind.upper())


def _given_name(name: Name) -> str:
    """The builder's own titles count the parts that work, and would contradict a gate that counts failures."""
    if isinstance(name, NamedGate):
        return name.title
    return "" if isinstance(name, Unnamed | Gate) else str(name)
