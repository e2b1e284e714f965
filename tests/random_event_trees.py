"""Seeded random event trees, as Open-PSA text and as values found by following every path in every state."""

import random
from collections import Counter

import numpy as np
from open_psa_text import define, element, events, refer

EVENTS, GATES, HOUSES, TREES, FORKS = 6, 6, 2, 2, 3
STATES = (np.arange(2**EVENTS) >> np.arange(EVENTS)[:, None]) & 1 == 1


class RandomPlant:
    """Its forks collect one of `kinds`: a "formula" and its negation, or an "expression" on each path.

    A formula is a name or a tuple, and so is an instruction. A branch is its instructions and its target.
    """

    def __init__(self, seed, kinds):
        self.random, self.kinds = random.Random(seed), kinds
        draw = self.random
        self.q = {f"e{index}": draw.choice([1e-3, 0.05, 0.3, 0.6]) for index in range(EVENTS)}
        self.houses = {f"h{index}": draw.random() < 0.5 for index in range(HOUSES)}
        self.gates, self.branches, self.starts = {}, {}, {}
        for index in range(GATES):
            self.gates[f"g{index}"] = self._formula()
        for tree in range(TREES):
            self.branches[tree] = {}
            for level in (2, 1):
                self.branches[tree][f"b{level}"] = self._branch(tree, level, [])
            self.starts[tree] = self._branch(tree, 0, [])

    def _formula(self):
        inputs = self.random.sample([*self.q, *self.houses, *self.gates], 3)
        # SCRAM crashes on a vote in an event tree.
        kind = self.random.choice(["and", "or", "or"])
        return (kind, *inputs[:2], ("not", inputs[2]) if self.random.random() < 0.15 else inputs[2])

    def _branch(self, tree, level, instructions):
        draw = self.random
        if draw.random() < 0.25:
            instructions = [*instructions, ("set", draw.choice(list(self.houses)), draw.random() < 0.5)]
        later = [name for name in self.branches[tree] if int(name[1]) >= level]
        if level and later and instructions and draw.random() < 0.35:
            return instructions, ("branch", draw.choice(later))
        if level == FORKS or (instructions and draw.random() < 0.2):
            return instructions, ("sequence", draw.choice(self._sequences(tree)))
        if draw.choice(self.kinds) == "formula":
            formula = draw.choice(list(self.gates)) if draw.random() < 0.7 else self._formula()
            collected = [("formula", ("not", formula)), ("formula", formula)]
        else:
            shares = [draw.choice([1e-6, 0.1, 1, 2]) for _ in range(draw.choice([2, 3]))]
            collected = [("expression", each / sum(shares)) for each in shares]
        return instructions, ("fork", level, [self._branch(tree, level + 1, [each]) for each in collected])

    def _sequences(self, tree):
        return [f"s{tree}{index}" for index in range(3)] + [f"link{tree}"] * (tree + 1 < TREES)

    def text(self):
        parts = [define("initiating-event", f"i{tree}", more=f'event-tree="t{tree}"') for tree in self.starts]
        for tree, start in self.starts.items():
            link = refer(f"t{tree + 1}", tag="event-tree")
            parts.append(
                define(
                    "event-tree",
                    f"t{tree}",
                    *(define("functional-event", f"f{level}") for level in range(FORKS)),
                    *(define("sequence", name, link * ("link" in name)) for name in self._sequences(tree)),
                    *(
                        define("branch", name, _branch_text(each))
                        for name, each in self.branches[tree].items()
                    ),
                    element("initial-state", _branch_text(start)),
                )
            )
        gates = (define("gate", name, _formula_text(each)) for name, each in self.gates.items())
        houses = (define("house-event", name, _constant(each)) for name, each in self.houses.items())
        return "\n".join([*parts, define("fault-tree", "T", *gates, *houses, events(**self.q))])

    def values(self):
        """By initiator and sequence: the sum over the paths."""
        q = np.array(list(self.q.values()))[:, None]
        chances, sums = np.where(STATES, q, 1 - q).prod(axis=0), Counter()
        for tree, start in self.starts.items():
            for sequence, weights in self._paths(tree, start, chances, self.houses):
                sums[f"i{tree}", sequence] += weights.sum()
        return dict(sums)

    def _paths(self, tree, branch, weights, houses):
        instructions, (kind, *target) = branch
        for what, *given in instructions:
            if what == "set":
                houses = houses | {given[0]: given[1]}
            else:
                weights = weights * (self._holds(given[0], houses) if what == "formula" else given[0])
        if kind == "sequence" and "link" in target[0]:
            yield from self._paths(tree + 1, self.starts[tree + 1], weights, houses)
        elif kind == "sequence":
            yield target[0], weights
        else:
            for each in target[1] if kind == "fork" else [self.branches[tree][target[0]]]:
                yield from self._paths(tree, each, weights, houses)

    def _holds(self, formula, houses):
        if formula in self.q:
            return STATES[int(formula[1:])]
        if formula in houses:
            return np.full(2**EVENTS, houses[formula])
        kind, *inputs = self.gates.get(formula, formula)
        count = sum(self._holds(each, houses).astype(int) for each in inputs)
        return count == 0 if kind == "not" else count >= {"or": 1, "and": 3}[kind]


def _constant(value):
    return f'<constant value="{str(value).lower()}"/>'


def _formula_text(formula):
    if isinstance(formula, str):
        return refer(formula)
    return element(formula[0], *map(_formula_text, formula[1:]))


def _branch_text(branch):
    instructions, (kind, *target) = branch
    parts = [
        element(f'set-house-event name="{given[0]}"', _constant(given[1]))
        if what == "set"
        else element(f"collect-{what}", _formula_text(given[0]) if what == "formula" else given[0])
        for what, *given in instructions
    ]
    if kind != "fork":
        return "".join(parts) + refer(target[0], tag=kind)
    paths = (element(f'path state="p{index}"', _branch_text(each)) for index, each in enumerate(target[1]))
    return "".join(parts) + element(f'fork functional-event="f{target[0]}"', *paths)
