"""Simplifies a circuit by what its top implies.

A sequence of an event tree says that some systems have failed and that others have not. Whatever would fail one of the
latter is ruled out, and need not be looked at again as a way to fail the former.
"""

from functools import reduce
from operator import and_, or_

from jaxrare.systems.logic.circuit import FALSE, FIRST_EVENT, TRUE, Builder, Circuit

# Memory grows with the square of the signals, to about 100 MB.
_MOST_SIGNALS = 25_000
# Each round may bring out more. Few trees gain after the third.
_MOST_ROUNDS = 8


def with_implications(circuit: Circuit) -> Circuit:
    """The same function of the same inputs. The circuit has one output, and only and-gates and or-gates."""
    for _ in range(_MOST_ROUNDS):
        if circuit.monotone or not circuit.nodes or circuit.first_node + len(circuit.nodes) > _MOST_SIGNALS:
            break
        simpler = _assuming_the_top(circuit)
        if _wires(simpler) >= _wires(circuit):
            break
        circuit = simpler
    return circuit


def _wires(circuit: Circuit) -> int:
    return sum(len(node.inputs) for node in circuit.nodes)


def _assuming_the_top(circuit: Circuit) -> Circuit:
    """The and of all implied signals, in each of which the implied ones below it are constants."""
    meanings = _meanings(circuit)
    implied = [1 << each for each in meanings]
    for signal, node in circuit.numbered():
        implied[signal] |= reduce(or_ if node.conjunction else and_, (implied[each] for each in node.inputs))
    known, builder = implied[circuit.top], Builder(circuit.size)
    built = [FALSE, TRUE, *(each.holds for each in builder.inputs), *(each.fails for each in builder.inputs)]
    signals, required = [FALSE, TRUE], []
    for signal in range(FIRST_EVENT, len(meanings)):
        if signal >= circuit.first_node:
            node = circuit.nodes[signal - circuit.first_node]
            built.append(builder.node(node.conjunction, (signals[each] for each in node.inputs)))
        holds, fails = known >> meanings[signal] & 1, known >> (meanings[signal] ^ 1) & 1
        if holds:
            required.append(FALSE if fails else built[signal])
        signals.append(TRUE if holds else FALSE if fails else built[signal])
    return builder.circuit([builder.node(True, required)])


def _meanings(circuit: Circuit) -> list[int]:
    """A number for each signal. Those of a gate and of its negation by De Morgan's laws differ in the last bit."""
    events = range(FIRST_EVENT, circuit.first_node, 2)
    meanings, conjunctions = (
        [FALSE, TRUE, *events, *(each + 1 for each in events)],
        dict[frozenset[int], int](),
    )
    for node in circuit.nodes:
        negated = not node.conjunction
        inputs = frozenset(meanings[each] ^ negated for each in node.inputs)
        meanings.append(conjunctions.setdefault(inputs, circuit.first_node + 2 * len(conjunctions)) ^ negated)
    return meanings
