"""The gates of a fault tree, as users write them."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

from jaxrare.errors import ModelError, unknown_name
from jaxrare.systems.description import Name, Node, Unnamed, vote

# The number of inputs, where it is fixed.
GATE_KINDS = {
    **dict.fromkeys(("and", "or", "nand", "nor", "xor", "atleast", "cardinality")),
    "not": 1,
    "iff": 2,
    "imply": 2,
}
_BOUNDS = {"atleast": ["least"], "cardinality": ["least", "most"]}
_LARGEST_COUNTER = 500_000


class Gate:
    """A condition on `inputs`: other gates, names of components (true when failed), True or False.

    `kind` is "and", "or", "not", "nand", "nor", "xor" (an odd number), "iff", "imply", "atleast" (`least`
    or more) or "cardinality" (from `least` to `most`). A gate or a name may feed any number of gates.
    """

    def __init__(self, kind: str, *inputs: Any, least: int | None = None, most: int | None = None) -> None:
        if not isinstance(kind, str) or kind not in GATE_KINDS:
            raise ModelError(unknown_name("kind of gate", kind, GATE_KINDS))
        if not inputs or len(inputs) != (GATE_KINDS[kind] or len(inputs)):
            wanted = GATE_KINDS[kind] or "1 or more"
            raise ModelError(f"The number of inputs of {kind!r} must be {wanted}, not {len(inputs)}.")
        for each in inputs:
            if not isinstance(each, Hashable) or hasattr(each, "__next__"):
                raise ModelError(
                    f"An input of {kind!r} must be a gate or a name, not a {type(each).__name__}. "
                    "Spread a collection with `*`."
                )
        self.kind, self.inputs = kind, inputs
        self.least, self.most = self._bound("least", least), self._bound("most", most)
        if kind == "cardinality" and self.least > self.most:
            raise ModelError(f"The least count of {kind!r}, {least}, is above the most, {most}.")
        if kind in _BOUNDS:
            self._check_counted_inputs()

    def __repr__(self) -> str:
        return f"Gate({self.kind!r}, {len(self.inputs)} inputs)"

    def _bound(self, name: str, value: Any) -> int:
        if name not in _BOUNDS.get(self.kind, ()):
            if value is not None:
                raise ModelError(f"A gate of kind {self.kind!r} takes no `{name}`.")
            return 0
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not 0 <= int(value) <= len(self.inputs)
        ):
            raise ModelError(
                f"The {name} count of {self.kind!r} must be a whole number from 0 to its "
                f"{len(self.inputs)} inputs, not {value!r}."
            )
        if int(value) * (len(self.inputs) - int(value)) > _LARGEST_COUNTER:
            raise ModelError(
                f"A vote of {value} among {len(self.inputs)} is too large: the limit on k(n − k) is "
                f"{_LARGEST_COUNTER:,}. Replace the vote by one event with its probability."
            )
        return int(value)

    def _check_counted_inputs(self) -> None:
        names = [each for each in self.inputs if not isinstance(each, Gate | bool)]
        if len(set(names)) < len(names):
            raise ModelError(f"An input of {self.kind!r} is repeated, and would count twice. List it once.")


class NamedGate(Gate):
    """A file's name for a formula."""

    def __init__(self, title: str, formula: Any) -> None:
        super().__init__("or", formula)
        self.title = title


def nodes_under(top: Gate) -> tuple[dict[Name, Node], list[Any]]:
    """The gates, children first, and the components' names: in rising order if all are numbers, else as met."""
    truths = {False: vote(Unnamed("false"), 1, ()), True: vote(Unnamed("true"), 0, ())}
    nodes: dict[Name, Node] = {}
    names, seen, stack = {}, {top}, [(top, iter(top.inputs))]
    while stack:
        for each in stack[-1][1]:
            if isinstance(each, bool):
                nodes[truths[each].name] = truths[each]
            elif not isinstance(each, Gate):
                names[each] = True
            elif each not in seen:
                seen.add(each)
                stack.append((each, iter(each.inputs)))
                break
        else:
            gate = stack.pop()[0]
            children = tuple(truths[each].name if isinstance(each, bool) else each for each in gate.inputs)
            least = {"and": len(children), "or": 1, "atleast": gate.least}.get(gate.kind)
            own = Node(gate, gate.kind, children, gate.least, gate.most)
            nodes[gate] = own if least is None else vote(gate, least, children)
    return nodes, sorted(names) if all(isinstance(name, int) for name in names) else list(names)
