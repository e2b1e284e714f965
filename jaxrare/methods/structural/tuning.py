"""The two numbers that pilots set: how crowded h takes the system to be, and how many branches are sent off."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrare.engine.walk import Walk
from jaxrare.methods.run import Run
from jaxrare.methods.structural.branch import Notes, Totals
from jaxrare.methods.structural.survey import Survey

Edges = tuple[float, float, float]

# The biased steps wanted in a path: for each nominal one, and at least for each failure of a cut set.
_BIASED_SHARE, _STEPS_PER_FAILURE = 4.0, 15
_PILOT_PATHS, _PILOT_STEPS, _MOST_PILOTS = (128, 8192), 60_000, 6
# One pilot changes the branches sent off by at most this factor.
_MOST_CHANGE = 30.0
_FIRST_BRANCHES = 100
# A pilot's path is cut at this many times its expected steps. It is run again if more than this share were.
_LONGEST_PILOT, _MOST_CUT = 15, 0.02
# Beyond these, h would be wrong in another way than crowding could mend.
_CROWDING = (0.1, 30.0)


class Tuning(NamedTuple):
    """The first two are set, and the rest is what the last pilot saw.

    Attributes:
        crowding: Multiplies every unit's chance of failing within h, until as much of weight × h reaches failure as is
            sent off.
        sending: Multiplies the branches sent off, until they take most steps.
        overrating: How many times likelier than it is h would take failure to be, with no crowding.
        rate: What is earned in a unit of time.
    """

    crowding: float = 1.0
    sending: float = 1.0
    path_steps: float = 1.0
    overrating: float = 1.0
    rate: float = 0.0


def tuned(survey: Survey, walk_of: Callable[[Tuning, Edges], Walk], run: Run) -> Tuning:
    paths, (edges, share) = _PILOT_PATHS[0], survey.schedule.for_pilot(survey.loads.events)
    expected = edges[2] * survey.loads.events + survey.steps.lives.opening_steps
    longest = int(min(_LONGEST_PILOT * (expected + _FIRST_BRANCHES), run.goal.max_steps))
    # A `sending` of 1 sends a branch in each repair time, which is too many where the window holds millions.
    affordable = (_BIASED_SHARE * expected + _FIRST_BRANCHES) * survey.shortest_repair / (edges[2] or 1.0)
    affordable = math.inf if survey.schedule.scores == "last" else affordable
    tuning, least = Tuning(sending=min(affordable, 1.0)), min(affordable / _MOST_CHANGE, 1.0)
    for _ in range(_MOST_PILOTS):
        pilot = run.pilot(walk_of(tuning, edges), paths, longest)
        notes = Notes(*(float(np.mean(each)) for each in pilot.scores.notes[:-1]))
        tuning, is_steady = _improved(tuning, notes, paths, share, survey.depth, least)
        totals = Totals(*pilot.values().sum(axis=1))
        tuning = tuning._replace(rate=totals.window / totals.time_in_window if totals.time_in_window else 0.0)
        if is_steady and pilot.cut.mean() < _MOST_CUT:
            break
        paths = int(np.clip(_PILOT_STEPS / tuning.path_steps / share, *_PILOT_PATHS))
    return tuning


def _improved(
    old: Tuning, notes: Notes, paths: int, share: float, depth: float, least: float
) -> tuple[Tuning, bool]:
    """After a pilot whose paths had that `share` of their length; and whether it changed little."""
    nominal, biased, power = notes.nominal_steps / share, notes.biased_steps / share, max(depth, 2.0)
    gain = (notes.failed_worth * paths + 1) / (notes.sent_worth * paths + 1)
    crowding = float(np.clip(old.crowding * np.clip(gain, 1e-3, 1e3) ** (1 / power), *_CROWDING))
    mended, wanted = (
        (crowding / old.crowding) ** power,
        max(_BIASED_SHARE * nominal, _STEPS_PER_FAILURE * depth),
    )
    # Half of the change in the worth at each depth comes back as steps.
    change = float(np.clip(wanted / max(biased, 1e-9) * math.sqrt(mended), 1 / _MOST_CHANGE, _MOST_CHANGE))
    sending = max(old.sending * change, least)
    new = Tuning(crowding, sending, nominal + min(biased * change, wanted), old.crowding**-power / gain)
    return new, 1 / 3 < mended < 3 and (1 / 4 < change < 4 or sending == least)
