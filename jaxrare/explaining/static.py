"""Importance measures and slopes of a static structure: from its BDD, or from the failed states of a sample."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrare.errors import InputError, TooLargeError
from jaxrare.explaining.parameters import event_terms, stepped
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
from jaxrare.systems.static.event_terms import EventTerms
from jaxrare.systems.static.structure import Probability, StaticStructure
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

    def slopes(self, values: Mapping[str, float]) -> dict[str, Figure]:
        """In those of the parameters that the chain rule follows through the probabilities at an instant."""
        from scipy import sparse

        own, rises = self._with({}), {}
        sure = self._diagram[1] if self.diagram else np.flatnonzero((self._q == 0) | (self._q == 1))
        for name, value in values.items():
            tick()
            with suppress(InputError):
                below, above = (
                    self._with(self._given_at(name, stepped(value, each))) for each in (-STEP, STEP)
                )
                rise, bend = (above - below) / (2 * STEP), np.abs(above + below - 2 * own) / STEP
                # At a corner or a step there is no slope.
                if not rise[sure].any() and not (bend > 0.1 * np.abs(rise) + _ERROR * own).any():
                    rises[name] = sparse.csr_array(rise[None, :-1]), rise[-1] / own[-1]
        found = (
            self._along(sparse.vstack([each for each, _ in rises.values()], format="csr")) if rises else []
        )
        return {
            name: Figure(figure.value + of_factor, figure.std_error + _ERROR * abs(of_factor))
            for (name, (_, of_factor)), figure in zip(rises.items(), found, strict=False)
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

    def _given_at(self, name: str, value: float) -> Mapping[int, Probability]:
        """What changes with a parameter, by its place in `EventTerms.given`."""
        if name in self.events.parameters and self._model.parameters.get(name) is None:
            return self.events.with_values({name: value})
        model, measure = self._study.request.with_values({name: value})
        if model.kind != "static" or len(model.components) != len(self._q) or measure != self._study.measure:
            raise InputError(f"{name} changes more than probabilities.")
        return dict(enumerate(EventTerms(model).given))

    def _with(self, changed: Mapping[int, Probability]) -> np.ndarray:
        """The probabilities and then the factor, at the instant."""
        values = np.append(self._q, self._model.factor(self._time))
        for place, given in changed.items():
            values[place] = given(self._time or 0.0) if callable(given) else given
        return values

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
            paced = (self.events.at_pace(math.exp(step)) for step in (-STEP, STEP))
            below, above = (self._with({place: each[place] for place in rated})[rated] for each in paced)
            factors[rated] = (above - below) / (2 * STEP) / np.where(q[rated] > 0, q[rated], 1.0)
        for share, factor, row in zip(shares, factors.tolist(), rows, strict=True):
            if share is None:
                yield None if row["probability"] and self._study.has_size else Figure(0.0, 0.0), row
            else:
                error = share.std_error * factor + _ERROR * abs(share.value) * (factor != 1)
                yield Figure(share.value * factor, error), row

    def _over_mission(self) -> list[Figure | None]:
        diagram, counts = self.mission_diagram(), isinstance(self._study.measure, FailureFrequency)
        parts, places = event_parts(self._model, counts), range(len(self._model.components))
        reading = Reading.over(diagram, parts, FAILING_ROW if counts else DOWN_ROW, self._time or 0.0)
        if reading is None:
            return [None] * len(places)
        paced = (
            self._model.with_probabilities(self.events.at_pace(math.exp(step))) for step in (-STEP, STEP)
        )
        lower, upper = (event_parts(each, counts) for each in paced)
        nudges = [
            Nudge([each], lower.curves[lower.sources[each]], upper.curves[upper.sources[each]])
            for each in places
        ]
        slopes = [float(each[0]) / (2 * STEP) for each in changes(diagram, parts, reading, nudges)[0]]
        return [Figure(each, abs(each) * _ERROR) for each in slopes]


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
