"""A system of independent components, each failed or working, and a rule for when it is down."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from jaxrare.errors import InputError, ModelError, unknown_name
from jaxrare.measures import AverageUnavailability, Downtime, FailureFrequency, Measure, Unreliability
from jaxrare.systems.description import Description, Name, Node, UnitClass
from jaxrare.systems.expressions.timing import Timing
from jaxrare.systems.expressions.values import Curve
from jaxrare.systems.logic.circuit import Circuit, SureEvents, sure_events
from jaxrare.systems.logic.gates import circuit_of
from jaxrare.systems.model import Model
from jaxrare.systems.static.gates import Gate, nodes_under
from jaxrare.systems.static.graph import Graph

Logic = Circuit | Graph
Probability = float | Callable[[float], float]


class StaticStructure(Model):
    """A fault tree or a network. Build one with `from_cuts`, `from_gates` or `from_graph`.

    In each, `q` gives the probabilities of failure: one for all components, or a mapping from their names.
    A probability is a number, or a function of the mission time.
    """

    kind = "static"
    kind_title = "static structure"
    measures: ClassVar[tuple[type[Measure], ...]] = (
        Unreliability,
        AverageUnavailability,
        Downtime,
        FailureFrequency,
    )
    has_user_functions = False
    default_measure: Measure | None = Unreliability()
    # A network's names for its vertices, by number.
    vertices: tuple[Hashable, ...] = ()

    def __init__(self, logic: Logic, components: Sequence[Hashable], q: Sequence[Probability]) -> None:
        self.logic, self.components = logic, tuple(components)
        self._q = tuple(
            each if callable(each) else checked_probability(each, f"The probability of {name!r}")
            for name, each in zip(components, q, strict=True)
        )

    @classmethod
    def from_cuts(
        cls, cuts: Iterable[Iterable[Hashable]], q: Probability | Mapping[Any, Probability]
    ) -> Self:
        """Down when all components of any one of `cuts` have failed. The cuts need not be minimal."""
        gates = []
        for cut in _collection(cuts, "The cuts must be a collection of cuts, such as [[1, 2], [3]]"):
            members = _collection(cut, "A cut must be a collection of components, such as ['pump', 'valve']")
            # A set of strings has another order in each process, which would change a seeded run.
            gates.append(
                Gate("and", *(sorted(members, key=repr) if isinstance(cut, set | frozenset) else members))
            )
        return cls.from_gates(Gate("or", *gates), q)

    @classmethod
    def from_gates(cls, top: Gate, q: Probability | Mapping[Any, Probability]) -> Self:
        """Down when the gate `top` is true."""
        if not isinstance(top, Gate):
            raise ModelError(f"The top must be a gate, such as Gate('and', 'a', 'b'), not {top!r}.")
        gates, names = nodes_under(top)
        return cls.of_tree(gates, top, {name: _looked_up(q, name) for name in names}).described(source=top)

    @classmethod
    def of_tree(cls, gates: Mapping[Name, Node], top: Name, q: Mapping[Name, Any]) -> Self:
        model = cls(circuit_of(q, gates, top).of_and_or(), list(q), list(q.values()))
        components = {name: UnitClass(name, probability=each) for name, each in zip(q, model._q, strict=True)}
        return model.described(description=Description(components, gates, top))

    @classmethod
    def from_graph(
        cls, links: Any, q: Any = "q", terminals: Iterable[Hashable] | None = None, directed: Any = None
    ) -> Self:
        """Down when the working links do not join all `terminals` (by default, all vertices).

        `links` holds pairs of vertices, or is a networkx graph. `q` may also be a sequence in the order of the links,
        or the name of an attribute of networkx edges.

        A `directed` link leads only from its first vertex to its second. Give one bool, or one for each link; a
        networkx graph says it itself. With such links, the first terminal must reach all the others.
        """
        vertices: list[Hashable] = []
        if hasattr(links, "is_directed"):
            if directed is not None:
                raise ModelError("A networkx graph says itself whether it is directed. Drop `directed`.")
            if isinstance(q, str):
                q = [_attribute(first, second, data, q) for first, second, data in links.edges(data=True)]
            vertices, links, directed = list(links.nodes), links.edges(), links.is_directed()
        pairs = [_pair(each) for each in _collection(links, "The links must be a collection of pairs")]
        one_way = _one_way(directed, len(pairs))
        numbers = {name: index for index, name in enumerate(dict.fromkeys([*vertices, *_flat(pairs)]))}
        if not isinstance(q, Sequence | np.ndarray) or isinstance(q, str):
            q = [
                _looked_up(q, pair, pair if only else pair[::-1])
                for pair, only in zip(pairs, one_way, strict=True)
            ]
        if len(q) != len(pairs):
            raise ModelError(f"There are {len(pairs)} links but {len(q)} probabilities. Give one for each.")
        ends = np.array([numbers[name] for name in _flat(pairs)]).reshape(-1, 2)
        joined = _terminals(terminals, numbers, has_source=bool(one_way.any()))
        source: Any = (ends, joined, one_way) if one_way.any() else (ends, joined)
        network = cls(Graph(len(numbers), *source), _link_names(pairs, one_way), q)
        return network.described(source=source, vertices=tuple(numbers))

    @property
    def given_probabilities(self) -> tuple[Probability, ...]:
        return self._q

    @property
    def sure_events(self) -> SureEvents:
        """Those that are 0 or 1 at all times, as are the flags that switch parts of a plant's model on and off."""
        return sure_events(map(constant_value, self._q))

    def with_probabilities(self, q: Sequence[Probability]) -> Self:
        return self.described(_q=tuple(q))

    def probabilities(self, time: float | None = None) -> np.ndarray:
        """Each component's probability of failure, in the order of `components`."""
        if time is None and any(map(callable, self._q)):
            raise InputError(f"The probabilities of {self.name} depend on the mission time. Give a time.")
        return np.array(
            [
                probability_at(name, each, time or 0.0) if callable(each) else each
                for name, each in zip(self.components, self._q, strict=True)
            ]
        )

    def resolved(self, measure: Measure) -> Measure:
        default = self.default_measure.time if self.default_measure else None
        is_timeless = default is None and not any(map(callable, self._q))
        if is_timeless and not isinstance(measure, Unreliability):
            raise InputError(
                f"The probabilities of {self.name} do not depend on time, so it has no {measure.label}. "
                "Ask for the unreliability."
            )
        if is_timeless and measure.time is not None:
            raise InputError(f"The probabilities of {self.name} do not depend on time. Drop the time.")
        if isinstance(measure, FailureFrequency) and (reason := self._without_frequency()):
            raise InputError(
                f"{self.name} has no {measure.label}: {reason}. Ask for the average-unavailability, or "
                "describe the system by its components' lives and repairs."
            )
        measure = dataclasses.replace(measure, time=default) if measure.time is None else measure
        self.probabilities(measure.time)
        return measure

    def _without_frequency(self) -> str | None:
        """Why the probabilities do not say how often the system fails."""
        moving = [
            (name, each)
            for name, each in zip(self.components, self._q, strict=True)
            if constant_value(each) is None
        ]
        if not moving:
            return "its probabilities are constants, which do not say how often events occur"
        if not self.logic.monotone:
            return "it negates events, so a repair could take it down"
        for name, each in moving:
            if not isinstance(each, Curve) or not Timing(each.terms, each.term).failure_rate():
                return (
                    f"the probability of {name!r} does not say how often it occurs, as Open-PSA's exponential, "
                    "GLM, periodic-test and Weibull (if shifted, of shape 1 or more) do"
                )
        return None


def constant_value(probability: Probability) -> float | None:
    """None if it may move with time."""
    if isinstance(probability, Curve):
        return probability.terms.value(probability.term)
    return None if callable(probability) else probability


def probability_at(name: Hashable, function: Callable[[float], float], time: float) -> float:
    return checked_probability(function(time), f"The probability of {name!r} at time {time:g}")


def checked_probability(value: Any, what: str) -> float:
    number = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 <= float(number) <= 1:
        raise ModelError(f"{what} must be a number from 0 to 1, not {number!r}.")
    return float(number)


def _collection(items: Any, rule: str) -> list[Any]:
    listed = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else None
    if not listed:
        raise ModelError(f"{rule}, not {'an empty one' if listed == [] else repr(items)}.")
    return listed


def _looked_up(q: Any, *names: Hashable) -> Any:
    if not isinstance(q, Mapping):
        return q if callable(q) else checked_probability(q, "q, unless it maps names to probabilities,")
    for name in names:
        if name in q:
            return q[name]
    raise ModelError(f"A component has no probability in q. {unknown_name('key of q', names[0], q)}")


def _attribute(first: Hashable, second: Hashable, attributes: Mapping[str, Any], name: str) -> Any:
    if name not in attributes:
        raise ModelError(
            f"The edge {(first, second)!r} has no attribute {name!r}. Set it, or pass a number as q."
        )
    return attributes[name]


def _pair(link: Any) -> tuple[Hashable, ...]:
    pair = tuple(_collection(link, "A link must be a pair of vertices"))
    if len(pair) != 2 or not all(isinstance(each, Hashable) for each in pair):
        raise ModelError(f"A link must be a pair of vertices, not {link!r}. Give probabilities in q.")
    return pair


def _flat(pairs: Sequence[tuple[Hashable, ...]]) -> list[Hashable]:
    return [name for pair in pairs for name in pair]


def _one_way(directed: Any, count: int) -> np.ndarray:
    flags = (
        list(directed)
        if isinstance(directed, Iterable)
        else [False if directed is None else directed] * count
    )
    if len(flags) != count or not all(isinstance(each, bool | np.bool_) for each in flags):
        raise ModelError(f"`directed` must be true or false, or one of those for each of the {count} links.")
    return np.array(flags)


def _terminals(terminals: Any, numbers: Mapping[Hashable, int], has_source: bool) -> tuple[int, ...]:
    if has_source and (terminals is None or isinstance(terminals, set | frozenset)):
        raise ModelError(
            "With one-way links, give the terminals as a list: the source first, and then all that it must reach."
        )
    names = _collection(
        numbers if terminals is None else terminals, "The terminals must be a list of vertices"
    )
    for name in names:
        if not isinstance(name, Hashable) or name not in numbers:
            raise ModelError(unknown_name("vertex", name, numbers))
    if len(set(names)) < 2:
        raise ModelError(f"A network needs two different terminals or more, not just {names[0]!r}.")
    first = [numbers[names[0]]] if has_source else []
    return (*first, *sorted({numbers[name] for name in names} - {*first}))


def _link_names(pairs: Sequence[tuple[Hashable, ...]], one_way: np.ndarray) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for (first, second), only in zip(pairs, one_way, strict=True):
        seen[name := f"{first}{'->' if only else '-'}{second}"] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names
