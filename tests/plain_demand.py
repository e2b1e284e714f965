"""A plain simulation of units, a demand and a store. It shares no code with the product.

A unit is (capacity, life, repair) with any (share, life, repair) of deratings after that. Times are functions of a
generator and a size. A store is (power, energy, efficiency, charging power, share of charge at the start).
"""

import numpy as np


def exponential(mean):
    return lambda rng, size: rng.exponential(mean, size)


def changes(rng, life, repair, start, end):
    """When an element fails and is repaired, in turn, from new at `start`."""
    times = np.array([start])
    while times[-1] < end:
        times = np.append(times, times[-1] + np.column_stack([life(rng, 32), repair(rng, 32)]).cumsum())
    return times[1:]


def mission(rng, units, edges, levels, store, warm_up):
    """The downtime, the unserved demand and the number of failures of one mission."""
    flips = [
        [
            changes(rng, *times, -warm_up, edges[-1])
            for times in ((life, repair), *(each[1:] for each in more))
        ]
        for _, life, repair, *more in units
    ]
    times = np.unique(np.concatenate([edges, *(each for unit in flips for each in unit)]).clip(0, edges[-1]))
    deficits = np.asarray(levels, float)[np.searchsorted(edges, times[:-1], "right") - 1]
    for (capacity, _, _, *more), own in zip(units, flips, strict=True):
        down, *derated = (np.searchsorted(each, times[:-1], "right") % 2 for each in own)
        deficits -= (
            capacity * (1 - down) * (1 - sum(each[0] * on for each, on in zip(more, derated, strict=True)))
        )
    power, energy, efficiency, charging, charge = store or (0, 0, 1, 0, 0)
    held, was_short, downtime, unserved, failures = charge * energy, True, 0.0, 0.0, 0
    for deficit, span in zip(deficits.tolist(), np.diff(times).tolist(), strict=True):
        if deficit <= 1e-9:
            held, was_short = min(held + efficiency * min(max(-deficit, 0), charging) * span, energy), False
            continue
        given = min(deficit, power)
        helped = min(held / given, span) if given else 0.0
        held -= given * helped
        for length, lack in ((helped, deficit - given), (span - helped, deficit)):
            if length > 1e-9:
                failures += lack > 1e-9 and not was_short
                downtime, unserved, was_short = (
                    downtime + length * (lack > 1e-9),
                    unserved + length * lack,
                    lack > 1e-9,
                )
    return downtime, unserved, failures


def simulated(units, edges, levels, store=None, *, missions, warm_up=0.0, seed=1):
    """By the measure's label, its mean and standard error. A long `warm_up` stands for a steady start."""
    rng, edges = np.random.default_rng(seed), np.asarray(edges, float)
    downtime, unserved, failures = np.array(
        [mission(rng, units, edges, levels, store, warm_up) for _ in range(missions)]
    ).T
    samples = {
        "downtime": downtime,
        "average-unavailability": downtime / edges[-1],
        "unserved": unserved,
        "failure-frequency": failures / edges[-1],
        "unreliability": downtime > 0,
    }
    return {label: (each.mean(), each.std() / missions**0.5) for label, each in samples.items()}
