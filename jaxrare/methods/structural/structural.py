"""Importance sampling of a described system, guided by its structure."""

import math
from dataclasses import dataclass
from typing import Any

from jaxrare.measures import Measure
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.run import Run
from jaxrare.systems.description import DYNAMIC_KINDS, Description, keeps_timetable, vote
from jaxrare.systems.questions import Question, horizon


@dataclass(frozen=True)
class Structural(Method):
    """Forces failures in proportion to an importance function that the system's gates give. It has no options.

    The estimate is the mean, over independent nominal paths, of Σ weight × score over the biased branches that
    stand in for each path's excursions towards failure. It is unbiased because every event keeps its expected
    weight. The excursions are the A-cycles of Nicola, Shahabuddin, Heidelberger and Goyal (1993).
    See docs/large-systems.md.
    """

    name = "structural"
    kinds = ("chain", "network")

    def refusal(self, model: Any, measure: Measure) -> str | None:
        description, question = model.description, Question.of(measure)
        if not isinstance(description, Description) or any(each.up for each in description.gates.values()):
            return "it needs the components and gates of a system that was built from blocks or read from Galileo"
        if question.form == "cycle" or (question.form == "reach" and horizon(measure) == math.inf):
            return "it needs a mission time, the long run or the MTTF"
        if question.reward is not None and question.reward not in description.rewards:
            return "the reward belongs to the parts of a joined net"
        units = description.components.values()
        if description.restrictions and any(each.phases > 1 for each in units):
            return "it cannot hold back the last phase of a life, as a seq or a mutex may"
        if question.form == "steady" and any(map(keeps_timetable, units)):
            return "units whose times are all fixed stay in step, and never forget their start"
        if question.form == "steady" and _in_long_run(description, question) is None:
            return "the long run depends on how failures that are never repaired came about"
        return None

    def run(self, model: Any, measure: Measure, run: Run) -> Answer:
        return self.sampler(model, measure, run).answer()

    def sampler(self, model: Any, measure: Measure, run: Run, forces: bool = True) -> Any:
        """One whose `answer` may be asked again, for another goal."""
        run.start_engine()
        from jaxrare.methods.structural.sampler import Sampler

        question = Question.of(measure)
        description = (
            _in_long_run(model.description, question) if question.form == "steady" else model.description
        )
        return Sampler(description, measure, run, forces)  # type: ignore[arg-type]


def _in_long_run(description: Description, question: Question) -> Description | None:
    """With each class that is sure to fail for good as a gate that has failed. None if that would not be the same."""
    units = description.components
    lasting = {
        name for name, each in units.items() if any(mode.share and mode.time == 0 for mode in each.modes)
    }
    doomed = {name for name in lasting if units[name].life != 0 and units[name].onset != 0}
    struck = {name for each in units.values() for name in each.strikes}
    is_read = description.has_functions or description.rewards.get(question.reward or "")
    has_rules = description.links or description.restrictions or description.inspected_gates
    if lasting and (has_rules or any(each.kind in DYNAMIC_KINDS for each in description.gates.values())):
        return None
    if (
        lasting & description.victims
        or lasting & (struck - doomed)
        or (doomed and is_read)
        or not any(
            each.repairable and each.life != 0 and not each.strikes
            for name, each in units.items()
            if name not in doomed
        )
    ):
        return None
    failed = {name: vote(name, 0, ()) for name in units if name in doomed}
    return description.changed(gates={**failed, **description.gates}).of_components(
        name for name in units if name not in doomed
    )
