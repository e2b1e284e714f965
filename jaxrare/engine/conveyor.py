"""Keeps the CPU's lanes busy where paths are long and unequal.

A batch ends with its longest path, and meanwhile most of its lanes idle. Here the loops are never emptied: between
calls, the host deals the next numbers to the lanes that have come free, beyond the end of the batch and of the round.
Paths are handed on in the order of their numbers, so one that was run ahead and is never asked for has no effect.
"""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, wait
from contextlib import contextmanager

import jax
import numpy as np

from jaxrare.engine.jobs import POLL_SECONDS, Job
from jaxrare.engine.lanes import CUT, TURNS_PER_CHECK, UNLISTED, Row
from jaxrare.engine.tuned import TunedKernel
from jaxrare.engine.walk import Paths
from jaxrare.watch import OutOfTimeError

# Places count from a conveyor's first path. A lane with this place or a higher one is free.
_FREE = 2**30
# What the host's work between two calls costs, in a kernel's operations.
_CALL_OPERATIONS = 2**23
# A lane that comes free waits for the end of the call, so a path must last for at least this many.
_FEWEST_CALLS = 4
# How far the lanes may run ahead of the paths that have been handed on.
_PATHS_PER_LANE = 32


def turns_per_call(kernel: TunedKernel, steps: float) -> int | None:
    """For paths of so many `steps`, the turns that waste least between the host and waiting lanes. None if batches
    would waste less.
    """
    host = _CALL_OPERATIONS / (kernel.program.operations * kernel.shape.lanes)
    turns = math.ceil(math.sqrt(2 * host * steps) / TURNS_PER_CHECK) * TURNS_PER_CHECK
    return min(turns, kernel.shape.turns) if kernel.shape.on_cpu and turns * _FEWEST_CALLS <= steps else None


class Conveyor:
    """The paths of `job`'s stream from its first on, with a loop for each of the `kernels`.

    It is `broken` once a call fails. The cause may be a path that is not wanted, so batches must take over and judge.
    """

    def __init__(self, kernels: Sequence[TunedKernel], job: Job) -> None:
        self._job, self._loops = job, [_OpenLoop(each, job) for each in kernels]
        self.lanes = sum(each.shape.lanes for each in kernels)
        self.room, self.broken = _PATHS_PER_LANE * self.lanes, False
        # A ring of the paths that have ended. Their `place` holds their steps.
        self._ring = kernels[0].blank_paths(self.room)
        self._dealt = self._taken = 0
        self._is_paused, self._changed = True, threading.Condition()

    def goes_on_with(self, job: Job) -> bool:
        own = self._job
        is_next = (job.key, job.first, job.max_steps) == (own.key, own.first + self._taken, own.max_steps)
        return is_next and job.end - own.first + self.room < _FREE

    @contextmanager
    def moving(self, pool: Executor, turns: int, last: float) -> Iterator[None]:
        """The loops turn within this. No path is begun from the number `last` on."""
        self._is_paused = False
        futures = [pool.submit(self._work, each, turns, last - self._job.first) for each in self._loops]
        try:
            yield
        finally:
            with self._changed:
                self._is_paused = True
                self._changed.notify_all()
            wait(futures)

    def take(self, job: Job, deadline: float) -> Paths | None:
        """The next paths, at most `room` of them, once they have all ended. None if the conveyor breaks first."""
        slots = (np.arange(job.first, job.end) - self._job.first) % self.room
        with self._changed:
            while not (status := self._ring.status[slots]).all():
                job.require_few_cut(int(np.count_nonzero(status == CUT)))
                if self.broken:
                    return None
                if time.perf_counter() >= deadline:
                    raise OutOfTimeError
                self._changed.wait(POLL_SECONDS)
            paths = jax.tree.map(lambda column: column[slots], self._ring)
            self._ring.status[slots], self._taken = UNLISTED, self._taken + len(slots)
            self._changed.notify_all()
        return Paths(paths.score, status == CUT, int(paths.place.sum(dtype=np.int64)))

    def _work(self, loop: "_OpenLoop", turns: int, last: float) -> None:
        try:
            with jax.enable_x64():
                while (places := self._deal(loop, last)) is not None:
                    self._keep(*loop.turned(places, turns))
        except Exception:
            self.broken = True

    def _deal(self, loop: "_OpenLoop", last: float) -> np.ndarray | None:
        """The places of the paths that the loop's free lanes begin next. None for a pause."""
        with self._changed:
            while not (self._is_paused or self.broken):
                first, free = self._dealt, len(loop.free)
                self._dealt = int(max(min(first + free, self._taken + self.room, last), first))
                if self._dealt > first or free < loop.lanes:
                    return np.arange(first, self._dealt)
                self._changed.wait(POLL_SECONDS)
        return None

    def _keep(self, places: np.ndarray, ended: Row) -> None:
        with self._changed:
            slots = places % self.room
            jax.tree.map(lambda column, new: column.__setitem__(slots, new), self._ring, ended)
            self._changed.notify_all()


class _OpenLoop:
    """A loop that hands out no tickets of its own, so a lane ends at most one path in a call."""

    def __init__(self, kernel: TunedKernel, job: Job) -> None:
        self._kernel, self.lanes = kernel, kernel.shape.lanes
        batch, loop = kernel.begun(job, job.first, _FREE)
        self._batch, self.free = batch._replace(lists_zeros=np.True_), np.arange(self.lanes)
        unused = np.full(self.lanes, _FREE, np.int32)
        self._loop = loop._replace(lanes=loop.lanes._replace(place=unused, ticket=unused), issued=unused[0])

    def turned(self, places: np.ndarray, turns: int) -> tuple[np.ndarray, Row]:
        """Begin those paths, and make a call. Returns the places and the rows of the paths that ended."""
        old, starting = self._loop.lanes, self.free[: len(places)]
        place, ticket, step = (np.array(each) for each in (old.place, old.ticket, old.step))
        place[starting], ticket[starting], step[starting] = -1, places, 0
        running, ages = np.where(place < 0, ticket, place), step.copy()
        loop = self._loop._replace(lanes=old._replace(place=place, ticket=ticket, step=step))
        self._loop, report = self._kernel.turned(self._batch._replace(turns=np.int32(turns)), loop)
        rows = jax.tree.map(lambda each: np.asarray(each)[: report.turns], self._loop.rows)
        turn, lane = np.nonzero(rows.status)
        self.free = np.flatnonzero(np.asarray(self._loop.lanes.place) >= _FREE)
        ended = jax.tree.map(lambda column: column[turn, ..., lane], rows)
        return running[lane], ended._replace(place=ages[lane] + turn)
