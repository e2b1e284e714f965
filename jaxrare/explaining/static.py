"""Importance measures and slopes of a static structure: from its BDD, or from the failed states of a sample."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrare.errors import TooLargeError
from jaxrare.explaining.parameters import event_terms
from jaxrare.measures import FailureFrequency, Unreliability
from jaxrare.methods.findings import STEP, Figure
from jaxrare.planning.auto import Auto
from jaxrare.planning.exact import Exact
from jaxrare.solvers.bdd.building import diagram_of
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.curves import ACCURACY, DOWN_ROW, FAILING_ROW
from jaxrare.solvers.event_curves import event_parts
from jaxrare.solvers.slopes import Nudge, Reading, changes
from jaxrare.systems.description import Unnamed
from jaxrare.systems.static.structure import StaticStructure, probability_at
from jaxrare.watch import tick

if TYPE_CHECKING:
    from jaxrare.explaining.study import Study

# The relative error of a slope from two solved values.
_ERROR = STEP**2 + ACCURACY / STEP

# A BDD with the events that are sure gives their measures too, and may be this many times as large as one without.
_WITH_SURE_EVENTS = 10

Measures = dict[str, Any]


class StaticStudy:
    def __init__(self, study: "Study") -> None:
        self._study, self._model, self._time = study, study.model, study.measure.time
        self.events, self.is_instant = event_terms(study.model), isinstance(study.measure, Unreliability)

    @property
    def diagram(self) -> Diagram | None:
        return self._diagram[0]

    @cached_property
    def _diagram(self) -> tuple[Diagram | None, list[int]]:
        """Within the method's own limit, if one was set; and the places of the sure events that it leaves out."""
        logic, sure = self._model.logic, self._model.sure_events
        limit = getattr(self._study.asker.method, "node_limit", Auto.node_limit)
        if not (found := diagram_of(logic, limit, sure)) and limit == Auto.node_limit:
            found = diagram_of(logic, Exact.node_limit, sure)
        if (
            found
            and sure
            and (whole := diagram_of(logic, min(limit, _WITH_SURE_EVENTS * found.size + 10**5)))
        ):
            return whole, []
        return found, [place for place, _ in sure]

    def mission_diagram(self) -> Diagram:
        if self.diagram is None:
            raise TooLargeError(
                "Over a mission it needs the BDD, which does not fit. Ask for the unreliability at a time."
            )
        return self.diagram

    def importances(self) -> Iterator[tuple[int, Figure | None, Measures]]:
        """For each named event: its place, its elasticity if this gives it, and its static measures."""
        found = self._at_instant() if self.is_instant else ((each, {}) for each in self._over_mission())
        for place, (figure, measures) in enumerate(found):
            if not isinstance(self._model.components[place], Unnamed):
                yield place, figure, measures

    def slopes(self, sides: Iterable[tuple[str, StaticStructure, StaticStructure]]) -> dict[str, Figure]:
        """At an instant, by the chain rule through the probabilities of the models a `STEP` to each side."""
        from scipy import sparse

        model, q, names, columns, of_factor = self._model, self._q, [], [], []
        for name, lower, upper in sides:
            tick()
            if any(each.kind != "static" or len(each.components) != len(q) for each in (lower, upper)):
                continue
            below, above = (self._chances(each) for each in (lower, upper))
            rise, bend = (above - below) / (2 * STEP), np.abs(above + below - 2 * q) / STEP
            # At a corner or a step there is no slope, and a sample cannot tell of an event that is sure.
            is_sure = rise[self._diagram[1] if self.diagram else (q == 0) | (q == 1)].any()
            if not is_sure and not (bend > 0.1 * np.abs(rise) + _ERROR * q).any():
                names.append(name)
                columns.append(sparse.csr_array(rise[None]))
                of_factor.append((upper.factor(self._time) - lower.factor(self._time)) / (2 * STEP))
        if not names:
            return {}
        found = self._along(sparse.vstack(columns, format="csr"))
        return {
            name: Figure(
                each.value + (own := more / model.factor(self._time)), each.std_error + _ERROR * abs(own)
            )
            for name, each, more in zip(names, found, of_factor, strict=False)
        }

    def given_failure(self, function: Callable[[np.ndarray], np.ndarray]) -> list[Figure]:
        """The means of a function of sampled states, as in `StateMeans`. There are none if no state failed."""
        study = self._study
        study.asker.run.start_engine()
        from jaxrare.methods.static.observing import Observed, StateMeans

        figures = study.answer.figures
        log_unit = figures.log_of(figures.estimate / self._model.factor(self._time))
        method = Observed(observer=StateMeans(function, len(self._q), log_unit))
        return list(study.confirmed(study.asker.ask(study.request, method=method)).slopes.values())

    @cached_property
    def _q(self) -> np.ndarray:
        return self._model.probabilities(self._time)

    def _chances(self, other: StaticStructure) -> np.ndarray:
        """Those of another model, which shares most of them."""
        pairs = zip(self._model.given_probabilities, other.given_probabilities, strict=True)
        q = self._q.copy()
        for place, (own, given) in enumerate(pairs):
            if given is not own:
                q[place] = probability_at(place, given, self._time or 0.0) if callable(given) else given
        return q

    def _along(self, rises: Any) -> list[Figure]:
        """The slope of the answer's logarithm for each row of slopes of the probabilities."""
        q = self._q
        if self.diagram is None:
            spread = np.where((q > 0) & (q < 1), q * (1 - q), np.inf)
            return self.given_failure(partial(_scores, rises.multiply(1 / spread).tocsr().T, q))
        shares = self.diagram.conditionals(q).difference / self.diagram.unreliability(q)
        return list(map(Figure, (rises @ shares).tolist(), (_ERROR * (abs(rises) @ np.abs(shares))).tolist()))

    def _at_instant(self) -> Iterator[tuple[Figure | None, Measures]]:
        q = self._q
        if self.diagram:
            rows = static_measures(self._model, self._time, self.diagram)
            shares = [
                None if each is None else Figure(each, abs(each) * ACCURACY)
                for each in (row["fussell_vesely"] for row in rows)
            ]
            for place in self._diagram[1]:
                rows[place] |= dict.fromkeys(rows[place].keys() - {"probability"})
                shares[place] = None
        else:
            from scipy import sparse

            found = self._along(sparse.diags_array(q, format="csr")) or [None] * len(q)  # type: ignore[list-item]
            shares = [
                None if chance == 1 else each if chance else Figure(0.0, 0.0)
                for each, chance in zip(found, q, strict=True)
            ]
            rows = [
                {"probability": chance, "fussell_vesely": each and each.value}
                for chance, each in zip(q.tolist(), shares, strict=True)
            ]
        # Fussell-Vesely's measure is the elasticity in the probability.
        factors, rated = np.ones(len(q)), self.events.with_rates
        if rated:
            below, above = (self._chances(self._paced(step, rated))[rated] for step in (-STEP, STEP))
            factors[rated] = (above - below) / (2 * STEP) / np.where(q[rated] > 0, q[rated], 1.0)
        for share, factor, row in zip(shares, factors.tolist(), rows, strict=True):
            if share is None:
                yield Figure(0.0, 0.0) if not (row["probability"] and self._study.has_size) else None, row
            else:
                yield (
                    Figure(
                        share.value * factor,
                        share.std_error * factor + _ERROR * abs(share.value) * (factor != 1),
                    ),
                    row,
                )

    def _over_mission(self) -> list[Figure | None]:
        diagram, counts = self.mission_diagram(), isinstance(self._study.measure, FailureFrequency)
        parts, places = event_parts(self._model, counts), range(len(self._model.components))
        reading = Reading.over(diagram, parts, FAILING_ROW if counts else DOWN_ROW, self._time or 0.0)
        if reading is None:
            return [None] * len(places)
        lower, upper = (event_parts(self._paced(step, places), counts) for step in (-STEP, STEP))
        nudges = [
            Nudge([each], lower.curves[lower.sources[each]], upper.curves[upper.sources[each]])
            for each in places
        ]
        slopes = [float(each[0]) / (2 * STEP) for each in changes(diagram, parts, reading, nudges)[0]]
        return [Figure(each, abs(each) * _ERROR) for each in slopes]

    def _paced(self, step: float, places: Iterable[int]) -> StaticStructure:
        paced = self.events.at_pace(math.exp(step))
        return self.events.changed({each: paced[each] for each in places})


def static_measures(model: StaticStructure, time: float | None, diagram: Diagram) -> list[Measures]:
    """For each component. A ratio that is infinite or undefined is None."""
    q, factor = model.probabilities(time), model.factor(time)
    total, columns = diagram.unreliability(q), (each.tolist() for each in (q, *diagram.conditionals(q)))
    return [
        {
            "probability": probability,
            "birnbaum": difference * factor,
            "fussell_vesely": _ratio(probability * difference, total),
            "risk_achievement": _ratio(failed, total),
            "risk_reduction": _ratio(total, working),
            "in_every_cut": working == 0 < total,
        }
        for probability, working, failed, difference in zip(*columns, strict=True)
    ]


def _ratio(above: float, below: float) -> float | None:
    return above / below if below and math.isfinite(above / below) else None


def _scores(columns: Any, q: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """The slopes of a state's log probability."""
    return (failed - q) @ columns
