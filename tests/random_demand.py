"""Demand systems of classes of like units, in which few outages and many are about as likely to fall short."""

import itertools
import math

import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.stats import poisson

import jaxrare as jr

STEP = 2.0


class Classes:
    """Each of the `rows` is a number of units, how many of them may not all be out, and a rate of repair or 0.

    Each class alone falls short of the peak with about that `chance`. The demand repeats its `shape` of steps.
    """

    def __init__(self, rows, mission, chance, additive=False, shape=(1.0,), start="new"):
        self.units, self.fatal, self.repairs = np.array(rows, float).T
        self.units, self.mission, shape = self.units.astype(int), mission, np.array(shape)
        self.failures = np.array(
            [
                repair * (chance / (mission * repair * fatal * math.comb(units, fatal))) ** (1 / fatal)
                if repair
                else (chance / math.comb(units, fatal)) ** (1 / fatal) / mission
                for units, fatal, repair in rows
            ]
        )
        capacities, edges = 1.05 / self.fatal, np.cumsum([0, *self.units])
        if additive:
            self.levels, given = capacities @ self.units - 1 / shape, capacities
            self._performance = lambda out: (self.units - out) @ capacities
        else:
            self.levels = 1e-3 + 0.4 * (shape - shape.min())
            self._performance = lambda out: (1 - out / self.fatal).min(axis=-1)

            def given(working):
                return self._performance(
                    jnp.stack([(~working[a:b]).sum() for a, b in itertools.pairwise(edges)])
                )

        elements = [
            jr.Element(jr.Exponential(failure), jr.Exponential(repair) if repair else None, units=units)
            for units, failure, repair in zip(self.units, self.failures, self.repairs, strict=True)
        ]
        demand = jr.Demand(self.levels, STEP * np.arange(len(shape)), end=STEP * len(shape), periodic=True)
        self.system = jr.DemandSystem(elements, given, demand, start=start)

    def unreliability(self):
        """By uniformisation of the chain of the numbers out."""
        states = np.array(list(itertools.product(*(range(each + 1) for each in self.units))))
        rates = sparse.lil_array((len(states),) * 2)
        for (row, state), (index, change) in itertools.product(
            enumerate(states), itertools.product(range(len(self.units)), (1, -1))
        ):
            per_class = self.failures * (self.units - state) if change > 0 else self.repairs * state
            if per_class[index]:
                target = state + change * (np.arange(len(state)) == index)
                rates[np.ravel_multi_index(target, self.units + 1), row] = per_class[index]
        leaving = rates.sum(axis=0)
        jumps = (rates + sparse.diags_array(leaving.max() - leaving)).tocsr() / leaving.max()
        mean = leaving.max() * STEP
        weights = poisson.pmf(np.arange(mean + 12 * mean**0.5 + 40), mean)
        chances, failed = np.eye(1, len(states))[0], 0.0
        for level in np.resize(self.levels, round(self.mission / STEP)):
            short, jumped, lost = self._performance(states) < level * (1 - 1e-12), chances, 0.0
            chances = 0 * chances
            for weight in weights:
                lost, jumped = lost + jumped[short].sum(), jumped * ~short
                failed, chances, jumped = failed + weight * lost, chances + weight * jumped, jumps @ jumped
        return failed


def random_classes(seed):
    random = np.random.default_rng(seed)
    units = [random.integers(1, 4), *random.integers(4, 14, random.integers(1, 3))]
    fatal = [random.integers(1, units[0] + 1), *(random.integers(3, min(each, 8) + 1) for each in units[1:])]
    rows = list(zip(units, fatal, random.choice([0.1, 1, 1, 4, 0], len(units)), strict=True))
    shape = [1.0] * 6 if random.random() < 0.4 else [0.8, 0.8, 0.9, 1, 0.9, 0.8]
    return Classes(
        rows, random.choice([12.0, 120, 600]), 10 ** random.uniform(-11, -6), bool(seed % 2), shape
    )
