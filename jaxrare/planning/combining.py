"""Puts modules' answers through the gates that join them, and spends paths where they shrink the interval most."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxrare.errors import CUT_SHORT_CODES, Notice
from jaxrare.methods.method import Answer
from jaxrare.methods.run import Run
from jaxrare.planning.modules import Decomposition, shape_of
from jaxrare.solvers.bdd.circuit_diagram import circuit_diagram
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.closed_forms import closed_form
from jaxrare.solvers.curves import DOWN_ROW, UP_ROW, Curve
from jaxrare.solvers.joining import Parts, vanishes
from jaxrare.systems.components.crews import Crews
from jaxrare.systems.description import Description, keeps_timetable
from jaxrare.systems.logic.gates import circuit_of
from jaxrare.systems.questions import Question

# Each sampled module costs a compilation and a pilot. Beyond this many, one sample of the whole is quicker.
MOST_SAMPLED = 4

# A first sample of each module is this much rougher than the answer has to be, and so costs a sixteenth.
_ROUGHER, _ROUGHEST = 4.0, 0.3
_FIRST_SHARE = 1 / 16
# Aiming a little under the allowed error is cheaper than sampling again.
_MARGIN = 0.9
_MOST_ROUNDS = 4
_NAMED = 3
_REASONS = {
    "closed form": "it has a closed form",
    "renewal": "it is as new after every inspection",
    "exact": "it is a small Markov chain between its inspections",
}


@dataclass
class Module:
    """A module, or one of several copies. It stands at these `inputs` of the gates, and has a `curve` or a `sample`.

    `can_fail` is as in `Parts`.
    """

    title: str
    inputs: list[int]
    details: dict[str, object]
    curve: Curve | None = None
    sample: Callable[[], Answer] | None = None
    can_fail: bool = False

    @classmethod
    def of(cls, description: Description, inputs: list[int]) -> "Module":
        names = [str(each) for each in description.components]
        listed = ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if names[_NAMED:] else "")
        title = description.top if isinstance(description.top, str) else listed
        return cls(title, inputs, {"module": title, "components": len(names), "copies": len(inputs)})


def distinct_modules(parts: Decomposition) -> list[tuple[Module, Description]]:
    """One for each set of copies."""
    copies, descriptions = defaultdict(list), list(parts.modules.values())
    for index, description in enumerate(descriptions):
        copies[shape_of(description)].append(index)
    return [(Module.of(descriptions[own[0]], own), descriptions[own[0]]) for own in copies.values()]


def closed_form_of(module: Description, question: Question) -> Curve | None:
    unit, *others = module.components.values()
    if (
        others
        or module.gates
        or module.dependencies
        or module.maintained
        or Crews(module, roughly=True).levels
    ):
        return None
    return None if unit.units > 1 and keeps_timetable(unit) else closed_form(unit, question)


def diagram_of(parts: Decomposition, node_limit: int) -> Diagram | None:
    return circuit_diagram(circuit_of(parts.modules, parts.gates, parts.top).of_and_or(), node_limit)


def summary(modules: Sequence[Module], diagram: Diagram) -> dict[str, object]:
    """The details of a result: what was done to each module."""
    count = sum(len(each.inputs) for each in modules)
    sampled = sum(len(each.inputs) for each in modules if each.sample)
    done = f"{sampled:,} too large to solve" if sampled else "all solved"
    reason = f"{count:,} independent modules, {len(modules):,} of them distinct and {done}"
    return {
        "chosen": "modules" if sampled else "exact",
        "reason": reason if count > 1 else _REASONS[str(modules[0].details["chosen"])],
        "modules": [each.details for each in modules],
        "nodes": diagram.size,
    }


def parts_of(modules: Sequence[Module]) -> Parts:
    """A module that is to be sampled stands as one that is up."""
    sources = np.zeros(sum(len(each.inputs) for each in modules), int)
    for index, module in enumerate(modules):
        sources[module.inputs] = index
    return Parts(
        [
            each.curve or (lambda times: (np.outer(np.arange(3) == UP_ROW, np.ones(len(times))), 0.0))
            for each in modules
        ],
        sources,
        np.array([each.can_fail for each in modules]),
    )


def sampled_answer(diagram: Diagram, modules: Sequence[Module], time: float, run: Run) -> Answer:
    """The estimate is multilinear in the modules' estimates, and so unbiased but for the copies that share one.

    Its error is Σ (slope × error)² over the modules, the least for the work if each module's term is in proportion
    to the root of what it costs. First samples show those, and are no part of later estimates.
    """
    values, accuracy = parts_of(modules).at(np.array([time]))
    sampled, goal = [each for each in modules if each.sample], run.goal

    def sample(module: Module, paths: float | None, rel_error: float | None) -> Answer:
        with run.aiming_at(None if paths is None else max(round(paths), 2), rel_error):
            return module.sample()  # type: ignore[misc]

    def joined(answers: Sequence[Answer]) -> tuple[Answer, list[float]]:
        return _joined(diagram, values[..., 0], accuracy, sampled, answers)

    first_paths = goal.paths and (goal.paths * _FIRST_SHARE / len(sampled) if sampled[1:] else goal.paths)
    first_error = goal.rel_error and max(min(goal.rel_error * _ROUGHER, _ROUGHEST), goal.rel_error)
    answers = [sample(each, first_paths, first_error) for each in sampled]
    whole, slopes = joined(answers)
    for _ in range(_MOST_ROUNDS if goal.rel_error else len(sampled) > 1):
        is_met = goal.rel_error and whole.high - whole.low <= 2 * goal.rel_error * whole.estimate
        if is_met or not whole.estimate > 0 or any(each.code in CUT_SHORT_CODES for each in whole.notices):
            break
        cost = [each.paths if goal.paths else each.steps for each in answers]
        worth = np.abs(slopes) * [each.std_error for each in answers] * np.sqrt(cost)
        for index, (module, earlier) in enumerate(zip(sampled, answers, strict=True)):
            share = worth[index] / worth.sum() if worth.any() else 1 / len(sampled)
            if goal.paths:
                answers[index] = sample(module, max(goal.paths * share, earlier.paths), None)
            elif earlier.paths and slopes[index] * earlier.estimate and share:
                allowed = (
                    _MARGIN * (goal.rel_error or 0) * whole.estimate * math.sqrt(share) / abs(slopes[index])
                )
                if allowed < (earlier.high - earlier.low) / 2:
                    answers[index] = _better(earlier, sample(module, None, allowed / earlier.estimate))
        whole, slopes = joined(answers)
    for module, answer in zip(sampled, answers, strict=True):
        told = {key: answer.details[key] for key in ("chosen", "states") if key in answer.details}
        module.details |= told | {
            "estimate": answer.estimate,
            "std_error": answer.std_error,
            "paths": answer.paths,
        }
    reached = goal.rel_error is None or whole.high - whole.low <= 2 * goal.rel_error * whole.estimate
    for module, answer in zip(sampled, answers, strict=True):
        module.can_fail = answer.figures.estimate > 0
    whole = dataclasses.replace(whole, reached=reached)
    return whole.unless_underflowed(lambda: vanishes(diagram, parts_of(modules), time))


def _better(earlier: Answer, later: Answer) -> Answer:
    """The later sample, unless it was cut short before it had as many paths."""
    cut = tuple(each for each in later.notices if each.code in CUT_SHORT_CODES)
    return (
        dataclasses.replace(earlier, notices=earlier.notices + cut)
        if cut and later.paths < earlier.paths
        else later
    )


def _joined(
    diagram: Diagram,
    solved: np.ndarray,
    accuracy: float,
    sampled: Sequence[Module],
    answers: Sequence[Answer],
) -> tuple[Answer, list[float]]:
    """The answer, and its slope in each sampled module."""

    def with_estimates(estimates: Sequence[float]) -> np.ndarray:
        values = solved.copy()
        for module, estimate in zip(sampled, np.clip(estimates, 0, 1), strict=True):
            values[DOWN_ROW, module.inputs], values[UP_ROW, module.inputs] = estimate, 1 - estimate
        return values

    def down(estimates: Sequence[float]) -> float:
        return float(diagram.chances(*with_estimates(estimates)[..., None])[DOWN_ROW, 0])

    notices = {
        each.code: each
        if each.code in CUT_SHORT_CODES
        else Notice(each.code, f"In {module.title}: {each.message}")
        for module, answer in zip(sampled, answers, strict=True)
        for each in answer.notices
    }
    estimates = [each.estimate for each in answers]
    differences = diagram.conditionals(with_estimates(estimates)[DOWN_ROW]).difference
    slopes, estimate = [float(differences[each.inputs].sum()) for each in sampled], down(estimates)
    ends = [
        [down([*estimates[:index], end, *estimates[index + 1 :]]) - estimate for end in (each.low, each.high)]
        for index, each in enumerate(answers)
    ]
    below, above = (math.hypot(*map(pick, ends)) + accuracy * estimate for pick in (min, max))
    if not all(estimates):
        # Two modules with no hits hide each other's slope.
        above = max(above, down([each.high for each in answers]) - estimate)
    error = math.hypot(
        *(slope * each.std_error for slope, each in zip(slopes, answers, strict=True)), accuracy * estimate
    )
    paths, steps = sum(each.paths for each in answers), sum(each.steps for each in answers)
    low, high = (0.0, 1.0) if math.isnan(estimate) else (estimate - below, estimate + above)
    details = {
        "history": [[paths, estimate, low, high]],
        "hits": sum(each.details.get("hits", 0) for each in answers),
    }
    return Answer(
        estimate, error, low, high, paths, steps, notices=tuple(notices.values()), details=details
    ), slopes
