"""The sequences of event trees, each as a fault tree times a factor."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxrare.errors import InputError
from jaxrare.measures import Measure, Unreliability
from jaxrare.systems.logic.circuit import Circuit, sure_events
from jaxrare.systems.logic.gates import circuit_of
from jaxrare.systems.model import Model
from jaxrare.systems.static.gates import Gate, nodes_under
from jaxrare.systems.static.structure import Probability, StaticStructure, constant_value

_LISTED = 20


class EndState(NamedTuple):
    """What the paths from `initiator` to `sequence` collect. Its value is the chance of `gate`, times `factor`."""

    initiator: str
    sequence: str
    gate: Gate
    factor: Probability


class EventSequence(StaticStructure):
    """One sequence. Its `Unnamed` components are no basic events: they weigh its paths against each other."""

    kind_title = "event tree sequence"
    measures = (Unreliability,)
    end: EndState

    @classmethod
    def of_end(cls, end: EndState, q: Mapping[Any, Probability]) -> "EventSequence":
        gates, names = nodes_under(end.gate)
        return cls.of_tree(gates, end.gate, {name: q[name] for name in names}).described(end=end)

    def factor(self, time: float | None) -> float:
        return self.end.factor(time or 0.0) if callable(self.end.factor) else self.end.factor


class EventTrees(Model):
    """All sequences of a plant's event trees. `q` holds the probabilities of the events in any of them."""

    kind = "static"
    kind_title = "event tree"
    measures = (Unreliability,)
    has_user_functions = False

    def __init__(self, ends: list[EndState], q: Mapping[Any, Probability]) -> None:
        self.ends, self._q = ends, q

    def sequence(self, end: EndState) -> EventSequence:
        """The same model as `with_parameters` gives for this sequence, without reading the files again."""
        chosen = {"initiator": end.initiator, "sequence": end.sequence}
        return EventSequence.of_end(end, self._q).described(
            name=self.name,
            default_measure=self.default_measure,
            notices=self.notices,
            parameters={**self.parameters, **chosen},
            source=self.source._replace(parameters={**self.source.parameters, **chosen}),
        )

    def circuit(self) -> tuple[Circuit, list[Any]]:
        """One circuit with an output for each of `ends`, given the sure events, and the names of its inputs."""
        tops = [each.gate for each in self.ends]
        gates, names = nodes_under(Gate("or", *tops))
        sure = sure_events(constant_value(self._q[name]) for name in names)
        return circuit_of(names, gates, *tops).of_and_or().given(sure), names

    def resolved(self, measure: Measure) -> Measure:
        raise self.undecided()

    def undecided(self) -> InputError:
        names = list(dict.fromkeys(each.sequence for each in self.ends))
        return InputError(
            f"{self.name} holds event trees. Set sequence=NAME to one of: {', '.join(names[:_LISTED])}"
            f"{', ...' if names[_LISTED:] else '.'} `jaxrare run` and `jaxrare.sequences` give the table of all."
        )
