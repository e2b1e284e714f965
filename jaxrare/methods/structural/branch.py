"""What a branch of the structural sampler carries, reads and scores."""

from typing import Any, NamedTuple

import numpy as np

from jaxrare.methods.structural.importance import Tables
from jaxrare.systems.components.unit_steps import State

# A branch's role: the nominal path outside or inside an excursion, or a biased branch.
OUTSIDE, INSIDE, BIASED = (np.int8(each) for each in range(3))


class Settings(NamedTuple):
    """What a path reads.

    Attributes:
        typical: By class, the rate at which an ageing class's units are taken to fail.
        level, target: Where h makes an excursion, and where weight × h is kept.
        edges: The start, middle and end of the window.
        horizon: The time that h looks ahead to.
        from_start: Whether all is scored from time 0, each thing in the period in which it happens. Otherwise the
            excursions that begin in the window are scored, to their ends.
        shortest: In an instant's last stretch, h is looked at again each time that half is gone, down to this.
        period: If not None, each path begins at a random moment within this much of the inspections' timetable.
        hazard_shares: If not None, long repairs are forced, as in `overruns`.
        tracking: What a `Tracker` reads, if there is one.
    """

    tables: Tables
    typical: Any
    level: float
    target: float
    edges: Any
    horizon: float
    from_start: bool
    shortest: float
    period: float | None
    hazard_shares: Any
    tracking: Any = None


class Branch(NamedTuple):
    """`excess` is the part of weight × h that biasing ignores. `period` is 0 before the window, and then 1 or 2.

    A branch that `misses` has left the hit of its next draw to another. Its next added event comes once ∫ e dt has
    grown by `until_added`. That is unbiased only if e does not depend on when events were added, so h keeps to the
    time of the branch's last event, `looked_at`. Its `history` is kept by a `Tracker`, if there is one.
    Where long repairs are forced, its true weight is `overrun` times `weight`.
    """

    state: State
    time: Any
    weight: Any
    excess: Any
    role: Any
    period: Any
    misses: Any
    until_added: Any
    looked_at: Any
    history: Any = None
    overrun: Any = None


class Totals(NamedTuple):
    """What is scored in the window, before it and in its first half. The rest is of the nominal path alone."""

    window: Any
    before: Any
    first_half: Any
    time_in_window: Any
    time_before: Any
    reached_window: Any
    stuck: Any


class Notes(NamedTuple):
    """For tuning. The `worth`s sum weight × h over the branches sent off, and over those that went down.

    `evidence` is gathered by a `Tracker`, if there is one.
    """

    nominal_steps: Any
    biased_steps: Any
    sent_worth: Any
    failed_worth: Any
    evidence: Any = None
