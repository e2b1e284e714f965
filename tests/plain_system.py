"""The meaning of the builder's components in plain Python, and every measure of a listed chain."""

import itertools

import numpy as np
from plain_fault_tree import listed
from scipy.linalg import expm

import jaxrare as jr

_DOUBLINGS = 16


def listed_design(top, policy):
    """A state is a sorted tuple of the failed units, each as its class's name and the number of its mode."""
    parts, common = {each.name: each for each in top.components()}, jr.Repairer()
    pools = {
        name: each.repairer or {"class": jr.Repairer(), "unit": jr.Repairer(each.units)}.get(policy, common)
        for name, each in parts.items()
    }

    def working(state, name):
        return parts[name].units - sum(own == name for own, _ in state)

    def works(state, part):
        if isinstance(part, jr.Component):
            return working(state, part.name) >= part.needed
        return sum(works(state, each) for each in part.parts) >= part.needed

    def struck(state, names):
        if not names:
            return [(1.0, tuple(sorted(state)))]
        if not working(state, names[0]):
            return struck(state, names[1:])
        return [
            (mode.probability * chance, after)
            for index, mode in enumerate(parts[names[0]].all_modes)
            for chance, after in struck((*state, (names[0], index)), names[1:])
        ]

    def moves(state):
        found = []
        for name, part in parts.items():
            for draw in itertools.product(*([(names, p), ((), 1 - p)] for names, p in part.spread)):
                rate = working(state, name) * part.failure * np.prod([p for _, p in draw])
                victims = [each for names, _ in draw for each in names]
                found += [(rate * chance, after) for chance, after in struck(state, [name, *victims])]
        waiting = [name for name, mode in state if parts[name].all_modes[mode].repair]
        for at, (name, mode) in enumerate(state):
            if rate := parts[name].all_modes[mode].repair:
                rivals = [parts[each].priority for each in waiting if pools[each] is pools[name]]
                free = max(pools[name].crews - sum(each > parts[name].priority for each in rivals), 0)
                speed = min(free / rivals.count(parts[name].priority), 1)
                found.append((rate * speed, state[:at] + state[at + 1 :]))
        return False, not works(state, top), found

    return listed((), moves, lambda state: state)


def plain_answers(start, generator, down, time):
    """By measure. Rates must be near 1, so that all has settled after a long time."""
    absorbing, failing = generator * ~down[:, None], ~down * (generator @ down)
    size = len(down)
    widened = np.zeros((size + 2, size + 2))
    widened[:size] = np.column_stack([generator, down, failing])
    at_time, (downtime, failures) = np.split(start @ expm(widened * time)[:size], [size])
    moves = np.eye(size) + generator / (1 + np.abs(generator).max())
    for _ in range(_DOUBLINGS):
        moves = moves @ moves
        moves /= moves.sum(axis=1, keepdims=True)
    in_the_end = start @ moves
    can_fail = down.copy()
    for _ in range(size):
        can_fail |= (absorbing > 0) @ can_fail
    moving, stuck = can_fail & ~down, ~can_fail
    spent = np.linalg.solve(-generator[moving][:, moving].T, start[moving])
    never = start[stuck].sum() + spent @ generator[moving][:, stuck].sum(axis=1)
    return {
        jr.Unreliability(time): start @ expm(absorbing * time) @ down,
        jr.Unreliability(): 1 - never,
        jr.MTTF(): np.inf if never > 1e-13 else spent.sum(),
        jr.Unavailability(time): at_time @ down,
        jr.Unavailability(): in_the_end @ down,
        jr.Reward("downtime", time=time): downtime,
        jr.Downtime(time): downtime,
        jr.AverageUnavailability(time): downtime / time,
        jr.FailureFrequency(time): failures / time,
        jr.FailureFrequency(): in_the_end @ failing,
    }
