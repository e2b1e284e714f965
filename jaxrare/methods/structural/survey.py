"""What the structure says before any path is run: how deep the cut sets are, and how long a path has to be."""

import math

import numpy as np

from jaxrare.methods.structural.chances import Rates
from jaxrare.methods.structural.columns import columns_for
from jaxrare.methods.structural.importance import Importance, Tables
from jaxrare.methods.structural.loads import Loads
from jaxrare.methods.structural.schedule import Timetable, schedule_for
from jaxrare.systems.components.timetable import common_period, last_first
from jaxrare.systems.components.unit_steps import UnitSteps
from jaxrare.systems.description import Description
from jaxrare.systems.questions import Question

# Repairs with less than this share of the answer's elasticity do not set the spans.
_MINOR = 0.02
# But h all but overlooks a repair that is this many times quicker than the shortest that matters. So those may hold
# no more than a share of the error that is allowed.
_OVERLOOKED, _SHARE_OF_ERROR = 25.0, 0.25
# The time in which ages settle is passed over if it holds no more than this share of the mission, or of the MTTF.
_BRIEF = 1e-3
_FOREVER = 1e200
# An excursion may last until all is repaired if that is so for this share of the time.
_OFTEN_WHOLE, _JUST_ABOVE = 0.4, 1.02
# Single precision halves the cost of h, and holds its terms if the chance of being down is above this.
_SINGLE_PRECISION_RANGE = 1e-24


class Survey:
    """All but `schedule` and `in_equilibrium` only shape the importance function.

    Attributes:
        down: The chance of being down in the end, if units were independent.
        elasticities: By class, of the chance of being down in its rate of failure. They add up to the `depth`.
        in_equilibrium: Whether units start at the ages that a long run would find them at, and not new.
        overlooked: About the share of the answer that is in cut sets whose repairs are too quick for h to see.
    """

    def __init__(
        self,
        description: Description,
        question: Question,
        time: float,
        allowed_error: float,
        keeps_score: bool,
    ) -> None:
        self.steps = UnitSteps(description, 1, None)
        self._importance = Importance(self.steps)
        self._look_at(time)
        loads = self.loads
        # A user's function may read any class.
        is_read = description.has_functions or description.rewards.get(question.reward or "") is not None
        warm_up = loads.warm_up(np.maximum(self.elasticities, is_read), self.depth) if loads.events else 0.0
        ageing = loads.ageing_time if loads.events and not loads.has_lasting else math.inf
        duration = self._duration(question, time)
        is_brief = (
            ageing < time if question.form == "instant" else loads.ages_mildly and ageing < _BRIEF * duration
        )
        period = common_period(description.inspections)
        self.in_equilibrium = question.form == "steady" or (
            is_brief and not (period and question.form == "instant")
        )
        settling = warm_up + (loads.parting_time if self.in_equilibrium else ageing)
        timetable = Timetable(period, last_first(description.inspections))
        self.schedule = schedule = schedule_for(
            question, time, duration, warm_up, settling, loads.events, timetable, keeps_score
        )
        self.in_equilibrium &= schedule.is_settled
        passed_over = ageing / (1 if question.form == "instant" else _BRIEF) if self.in_equilibrium else 0.0
        self._earliest = math.inf if period else passed_over
        if schedule.is_settled and time < math.inf:
            self._look_at(math.inf)
        repairs, self.overlooked = self._repairs_that_matter(
            schedule.scores in ("first", "each"), allowed_error
        )
        self.shortest_repair = repairs[0] if repairs else math.inf
        self.columns = columns_for(
            schedule.scores,
            schedule.horizon if schedule.is_biased else 1.0,
            repairs,
            self.loads.repair_times * self._stretches,
            loads.has_lasting,
            self.depth,
        )
        is_plain = len(self.columns.rows) == 1 and not self.columns.tilts.any()
        self._dtype = np.float32 if is_plain and self.down > _SINGLE_PRECISION_RANGE else np.float64

    def is_settled_by(self, time: float) -> bool:
        """Whether the window gives the answer at this earlier time too."""
        return self.schedule.is_settled and time >= max(self.schedule.edges[0], self._earliest)

    @property
    def just_repaired(self) -> np.ndarray | None:
        """By class, the share of time that a unit is failed in equilibrium. None if units start new."""
        if not self.in_equilibrium:
            return None
        ratios = self.loads.rates.failure * self.loads.repair_times * self.loads.stretches(1)
        return np.where(self.loads.starts_new, 1.0, ratios / (1 + ratios))

    def rates(self, crowding: float = 1.0) -> Rates:
        return Rates(self.loads.rates.failure * crowding, self.loads.rates.repair / self._stretches)

    def tables(self, crowding: float) -> Tables:
        return self._importance.tables(self.rates(crowding), self.columns, self._dtype)

    def mean_importance(self, crowding: float) -> float:
        """Of the terms of h that look a repair or so ahead, with their classes in equilibrium."""
        columns, rates = self.columns, self.rates(crowding)
        rows, weights = columns.rows[0], columns.weights[0] * ~columns.lasting
        settled = np.where(rates.repair.any(axis=0), min(self.schedule.horizon, _FOREVER), 0.0)
        reach = np.where(columns.spans[rows, None] > 0, np.maximum(columns.reach[rows], settled), 0.0)
        columns = columns._replace(
            spans=columns.spans[rows], reach=reach, tilts=columns.tilts[rows], lasting=0 * columns.lasting
        )
        usual = self._importance.tables(rates, columns, float)
        return float(self._importance.at_start(usual.chances, usual.coins)[0] @ weights)

    def level_of_any_failure(self, tables: Tables) -> float:
        """Just above h with nothing failed, so that an excursion holds each repair from its start. It is infinite if
        such excursions might not soon end.
        """
        if len(tables.rows) > 1 or math.prod(each.chances[0] for each in self.loads.queues) < _OFTEN_WHOLE:
            return math.inf
        if self.loads.has_lasting or self.steps.carer or self.steps.memory:
            return math.inf
        at_start = self._importance.at_start(
            *(np.asarray(each, float) for each in (tables.chances, tables.coins))
        )[0]
        return _JUST_ABOVE * float(at_start[tables.rows[0]] @ tables.weights[0])

    def _look_at(self, time: float) -> None:
        """Scarce crews favour deep cut sets, and deep cut sets stretch repairs, so this goes round a few times."""
        importance, spans = self._importance, np.array([min(time, _FOREVER)])
        steps, inputs = importance.steps, importance.inputs
        self.loads, self.depth = Loads(steps, time), 8.0
        reach = np.tile(spans[:, None], steps.units.classes)
        for _ in range(3):
            self._stretches = self.loads.stretches(self.depth)
            rates = self.rates()
            down, own = importance.at_start(
                inputs.tables(rates, spans, reach)[0], inputs.coin_tables(rates, reach)[0]
            )
            self.down, needs = float(down[0]), steps.structure.spare + 1
            self.elasticities = np.bincount(inputs.owners, own[:, 0].clip(0), steps.units.classes) * needs
            self.depth = max(float(self.elasticities.sum()), 1.0)

    def _duration(self, question: Question, time: float) -> float:
        """Roughly how long it is until the mission ends, or the first failure ends it."""
        frequency = self.down * float(self.elasticities @ self.loads.rates.repair.max(axis=0))
        return min(time, 1 / frequency) if question.ends_when_down and frequency else time

    def _repairs_that_matter(
        self, counts_failures: bool, allowed_error: float
    ) -> tuple[tuple[float, float] | None, float]:
        """The shortest and the longest, as the crews stretch them; and the share that is then overlooked."""
        repair, units = self.rates().repair.ravel(), self._importance.steps.units
        if not repair.any():
            return None, 0.0
        times = 1 / repair[repair > 0]
        weights = (np.tile(self.elasticities, units.modes) * units.mode_shares)[repair > 0]
        order = np.argsort(times)
        found = []
        # A cut set of quick repairs has a far larger share of the failures than of the time down.
        for own in (weights, weights / times)[: 1 + counts_failures]:
            shares = np.cumsum(own[order] + 1e-12 * (own.sum() or 1.0))
            found += [*times[order][np.searchsorted(shares, shares[-1] * np.array([_MINOR, 1 - _MINOR]))]]
        parts = weights / times / ((weights / times).sum() or 1.0) if counts_failures else weights
        material = times[order][np.cumsum(parts[order]) > _SHARE_OF_ERROR * allowed_error]
        shortest = float(min(*found, *material[:1] * math.sqrt(_OVERLOOKED)))
        return (shortest, float(max(found))), float(parts[times < shortest / _OVERLOOKED].sum())
