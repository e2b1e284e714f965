"""The indices of exponential units with a store, by carrying the joint distribution of both through the mission.

Units change only between ticks, and the energy stays on a grid, so the error shrinks with the tick and there is no
noise. Only positive numbers are added, which keeps the far tail. It shares no code with the product.
"""

from functools import reduce

import numpy as np
from scipy.linalg import expm
from scipy.stats import binom


def gridded(classes, levels, store, *, tick, cell, start="steady", stops=False):
    """By the measure's label. A class is (units, capacity, mean life, mean repair), each level lasts one unit of
    time, and a store is as in `plain_demand`. Whatever the store gains or loses in a `tick` must be whole cells.
    If a mission `stops` at its first shortfall, there is only the unreliability.
    """
    power, energy, efficiency, charging, charge = store
    generators, chances, supply = [], [], np.zeros(1)
    for units, capacity, life, repair in classes:
        down = np.arange(units + 1)
        rates = np.diag((units - down[:-1]) / life, 1) + np.diag(down[1:] / repair, -1)
        generators.append(rates - np.diag(rates.sum(axis=1)))
        chances.append(binom.pmf(down, units, repair / (life + repair) * (start == "steady")))
        supply = np.add.outer(supply, (units - down) * capacity).ravel()
    half = reduce(np.kron, [expm(each * tick / 2) for each in generators]).T
    whole, cells = half @ half, round(energy / cell) + 1
    # The last axis is whether the tick before ended short. A system that starts short has not failed.
    joint = np.zeros((len(supply), cells, 2))
    joint[:, round(charge * energy / cell), 1] = half @ reduce(np.kron, chances)
    sums, stopped = np.zeros(3), 0.0
    for level in levels:
        deficit = (level - supply)[:, None]
        given = deficit.clip(0, power)
        moves = (efficiency * (-deficit).clip(0, charging) - given) * tick / cell
        assert np.allclose(moves, moves.round())
        reached = np.arange(cells) + moves.round().astype(int)
        empty_for = tick * (-reached).clip(0) / np.maximum(-moves, 1)
        at_once, is_short = (deficit > power) | np.isclose(empty_for, tick), (deficit > power) | (reached < 0)
        downtime, unserved = (
            np.where(at_once, tick, empty_for),
            (deficit.clip(0) - given) * tick + given * empty_for,
        )
        places = (
            2 * (np.arange(len(supply))[:, None] * cells + reached.clip(0, cells - 1)) + is_short
        ).ravel()
        for _ in range(round(1 / tick)):
            either = joint[..., 0] + joint[..., 1]
            if stops:
                stopped, either = stopped + np.vdot(either, is_short), either * ~is_short
            failures = np.vdot(joint[..., 0], is_short) + np.vdot(joint[..., 1], is_short & ~at_once)
            sums += np.vdot(either, downtime), np.vdot(either, unserved), failures
            moved = np.bincount(places, either.ravel(), joint.size)
            joint = (whole @ moved.reshape(len(supply), -1)).reshape(joint.shape)
    if stops:
        return {"unreliability": stopped}
    return dict(zip(("downtime", "unserved", "failure-frequency"), sums / [1, 1, len(levels)], strict=True))
