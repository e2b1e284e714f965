"""The meaning of a dynamic fault tree in plain Python, with nothing forgotten or merged."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import expm


@dataclass(frozen=True)
class State:
    """`counts` has, for each `pand`, the children that have failed in order. `called` events are under repair after an
    inspection, and `stages` says how far each inspection's interval has run. A change makes a new set or dictionary.
    """

    phases: dict
    uses: dict
    counts: dict
    stages: dict
    active: frozenset = frozenset()
    failed: frozenset = frozenset()
    drawn: frozenset = frozenset()
    called: frozenset = frozenset()
    drawing: bool = True

    def key(self):
        return tuple(tuple(each.values()) if isinstance(each, dict) else each for each in vars(self).values())


class PlainTree:
    def __init__(self, tree):
        self.tree, self.links = tree, tree.links
        self.spare_gates = sorted((g for g in tree.gates.values() if g.kind == "spare"), key=lambda g: g.rank)
        blank = State(
            phases=dict.fromkeys(tree.components, 0),
            uses={gate.name: gate.children[0] for gate in self.spare_gates},
            counts={name: 0 for name, gate in tree.gates.items() if gate.kind == "pand"},
            stages=dict.fromkeys(range(len(tree.inspections)), 0),
        )
        self.start = self.settled(blank, blank.failed)

    def moves(self, state):
        """Whether the state is left at once, whether it is down, and its (rate, successor) pairs."""
        if moves := self.due(state, draws=True):
            return True, False, moves
        if state.drawing:
            return True, False, [(1.0, replace(state, drawing=False))]
        if moves := self.due(state, draws=False):
            return True, False, moves
        moves = [self.ticked(state, number) for number in state.stages]
        for name, event in self.tree.components.items():
            (repair,), rate = (
                event.modes,
                event.life * (1 if self.is_active(state.active, name) else event.dormancy),
            )
            if name in (state.called if repair.hidden else state.failed):
                moves.append((repair.time, self.renewed(state, {name})))
            if name in state.failed:
                continue
            if state.phases[name] < event.phases - 1:
                moves.append((rate, replace(state, phases=state.phases | {name: state.phases[name] + 1})))
            elif after := self.struck(state, name):
                moves.append((rate, after))
        return False, self.tree.top in state.failed, moves

    def due(self, state, draws):
        for link in self.links:
            triggered = link.trigger is None if draws else link.trigger in state.failed
            waiting = triggered and link not in state.drawn and link.dependent not in state.failed
            if waiting and (hit := self.struck(state, link.dependent)):
                miss = replace(state, drawn=state.drawn | {link})
                return [(link.probability, hit), (1 - link.probability, miss)]
        return []

    def ticked(self, state, number):
        interval, (check,), _ = self.tree.inspections[number]
        stage, events = (state.stages[number] + 1) % interval.shape, self.tree.components
        state = replace(state, stages=state.stages | {number: stage})
        found = state.failed | {
            name for name, each in events.items() if 0 < each.threshold <= state.phases[name]
        }
        if stage or found.isdisjoint(check.watches):
            return interval.rate, state
        slow = {name for name in found.intersection(check.renews) if events[name].modes[0].time < math.inf}
        return interval.rate, self.renewed(replace(state, called=state.called | slow), {*check.renews} - slow)

    def renewed(self, state, names):
        state = replace(state, phases=state.phases | dict.fromkeys(names, 0), called=state.called - names)
        return self.settled(state, state.failed - names)

    def struck(self, state, name):
        after = self.settled(replace(state, phases=state.phases | {name: 0}), state.failed | {name})
        new = after.failed - state.failed
        for each in self.tree.restrictions:
            if each.kind == "mutex" and len(after.failed.intersection(each.children)) > 1:
                return None
            for first, second in pairwise(each.children if each.kind == "seq" else ()):
                if second in new and first not in (state if second == name else after).failed:
                    return None
        return after

    def settled(self, before, failed):
        """With those events failed. Spare gates look at their children, and the gates at them, until all agree."""
        failed, counts, seen = set(failed), {}, None
        while failed != seen:
            seen, uses = set(failed), self.claims(before.uses, failed)
            for name, gate in self.tree.gates.items():
                down = [child in failed for child in gate.children]
                was = [child in before.failed and not before.drawing for child in gate.children]
                if gate.kind == "pand":
                    count = min(before.counts[name], [*down, False].index(False))
                    while count < len(down) and down[count] and not was[count]:
                        count += 1
                    counts[name], fails = count, count == len(down)
                elif gate.kind == "por":
                    fails = down[0] and (name in before.failed or not any(was))
                else:
                    fails = uses[name] is None if gate.kind == "spare" else sum(down) >= gate.least
                (failed.add if fails else failed.discard)(name)
        drawn = {
            link
            for link in self.links
            if link.trigger is None or (link.probability < 1 and link.trigger in failed)
            if link in before.drawn or link.dependent in failed
        }
        active = {root for root, each in self.tree.spares.items() if each.starts_active} | (
            before.active & failed
        )
        for _ in uses:
            active |= {child for gate, child in uses.items() if child and self.is_active(active, gate)}
        sets = {"failed": frozenset(failed), "drawn": frozenset(drawn), "active": frozenset(active)}
        return replace(before, uses=uses, counts=counts, **sets)

    def claims(self, uses, failed):
        for gate in self.spare_gates:
            others = [each for each in self.spare_gates if each is not gate]
            barred = {*failed, *(uses[each.name] for each in others), *(each.children[0] for each in others)}
            best = next((child for child in gate.children if child not in barred), None)
            if best != uses[gate.name]:
                return self.claims(uses | {gate.name: best}, failed)
        return uses

    def is_active(self, active, name):
        holders = {root for root, module in self.tree.spares.items() if name in module.members}
        return not holders or not holders.isdisjoint(active)


def listed(start, moves, key):
    """For the states that take time: the chances at the start, the generator, and which are down. Then all states."""
    states, numbers, rows = [start], {key(start): 0}, []
    for state in states:
        instant, down, successors = moves(state)
        successors = [(rate, after) for rate, after in successors if rate > 0]
        for _, after in successors:
            if numbers.setdefault(key(after), len(states)) == len(states):
                states.append(after)
        rows.append((instant, down, [(rate, numbers[key(after)]) for rate, after in successors]))
    rates = np.zeros((len(states),) * 2)
    for source, (_, _, successors) in enumerate(rows):
        for rate, target in successors:
            rates[source, target] += rate
    instant, down = np.array([row[:2] for row in rows], bool).T
    landing = np.linalg.solve(
        np.eye(len(states)) - rates * instant[:, None], np.eye(len(states))[:, ~instant]
    )
    timed = rates[~instant] @ landing
    return landing[0], timed - np.diag(timed.sum(axis=1)), down[~instant], states


def chance_down(start, moves, key, time):
    """The probability of being down at `time`, and the number of states."""
    chances, generator, down, states = listed(start, moves, key)
    return chances @ expm(generator * time) @ down, len(states)
