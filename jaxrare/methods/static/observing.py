"""Means over the failed states that the guided sampler draws, for a structure whose BDD does not fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from jaxrare.engine.walk import Paths
from jaxrare.measures import Measure
from jaxrare.methods.findings import Figure, Findings
from jaxrare.methods.method import Answer
from jaxrare.methods.run import Run
from jaxrare.methods.static.guided import Guided
from jaxrare.methods.static.mixture import unpacked
from jaxrare.statistics.intervals import Term
from jaxrare.statistics.ratios import Ratios
from jaxrare.systems.static.structure import StaticStructure

_MOST_ENTRIES = 2**21


@dataclass(frozen=True)
class StateMeans:
    """Of `function`, from states by path and component to values by path. `log_unit` is near the answer's logarithm."""

    function: Callable[[np.ndarray], np.ndarray]
    size: int
    log_unit: float

    def read(self, paths: Paths) -> Ratios:
        down, notes = paths.scores.value[0], paths.scores.notes
        weights = np.where(down, np.exp(np.where(down, paths.scores.log_weight - self.log_unit, 0.0)), 0.0)
        rows = max(_MOST_ENTRIES // self.size, 1)
        parts = (
            (weights[at : at + rows], notes[at : at + rows]) for at in range(0, max(len(weights), 1), rows)
        )
        sums = (
            Ratios.of(own, own[:, None] * self.function(unpacked(bits, self.size))) for own, bits in parts
        )
        return reduce(Ratios.merged, sums)

    def wants_more(self, seen: Ratios, rel_error: float) -> bool:
        return False

    def findings(self, seen: Ratios, term: Term, confidence: float) -> Findings:
        """The means given failure are the `slopes`, by their numbers."""
        if not seen.base:
            return Findings()
        errors = np.hypot(seen.errors, seen.resolution)
        return Findings(slopes=dict(enumerate(map(Figure, seen.values.tolist(), errors.tolist()))))


@dataclass(frozen=True)
class Observed(Guided):
    """`guided` on the structure as it is, with no events merged."""

    observer: Any = field(default=None, compare=False)

    def run(self, model: StaticStructure, measure: Measure, run: Run) -> Answer:
        return self.at_instant(model.logic, model.probabilities(measure.time), run, self.observer)
