"""What a method is handed: the goal, the clock, and the engine, which starts only if it is needed."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Any

from jaxrare.engine.devices import float64
from jaxrare.engine.executors import WorkersLostError
from jaxrare.errors import Notice
from jaxrare.methods.findings import Watchlist
from jaxrare.methods.goal import Goal
from jaxrare.methods.method import Answer
from jaxrare.methods.progress import Progress
from jaxrare.watch import Watch, stage

if TYPE_CHECKING:
    from jaxrare.engine.walk import Paths, Walk
    from jaxrare.engine.workers import Workers
    from jaxrare.methods.journal import Journal
    from jaxrare.methods.plan import Plan

# Random streams are numbered by the sample, the generation, and then the stratum, audit or pilot.
_STREAMS_PER_GENERATION, _STREAMS_PER_SAMPLE, _FIRST_PILOT_STREAM = 2**32, 2**48, 1000


class Run:
    """`must_sample` asks a method that could solve the model to sample it, so that a checkpoint is extended.

    A method that can follow the `watchlist` on its paths does so.
    """

    def __init__(
        self, goal: Goal, report: Callable[[Progress], None] | None = None, **placement: Any
    ) -> None:
        """`placement` is what `Workers` takes."""
        self._report, self._placement, self._contexts = report, placement, ExitStack()
        self._latest = Progress(0, math.nan, math.inf, 0.0)
        self.watch = Watch(goal.seconds, self._report_stage)
        self.started: Workers | None = None
        self.restart(goal)

    def __enter__(self) -> "Run":
        self._contexts.enter_context(self.watch.running())
        return self

    def __exit__(self, *_: object) -> None:
        self._contexts.close()

    def start_engine(self) -> "Workers":
        """Import JAX, and put it in float64 for the rest of the run. Call it before any use of JAX."""
        if self.started is None:
            from jaxrare.engine.workers import Workers

            self.started = self._contexts.enter_context(closing(Workers(**self._placement)))
            self._contexts.enter_context(float64())
            self._contexts.enter_context(self.started.listening())
        return self.started

    def restart(
        self, goal: Goal, generation: int = 0, must_sample: bool = False, journal: "Journal | None" = None
    ) -> None:
        """Get ready for the method to run from its start. Generations draw independent paths; the clock goes on."""
        self.goal, self.must_sample, self.journal = goal, must_sample, journal
        self.pilot_paths, self.is_part, self.watchlist = 0, False, Watchlist()
        self._first_stream = generation * _STREAMS_PER_GENERATION
        self._pilot_streams, self._samples = itertools.count(_FIRST_PILOT_STREAM), itertools.count()

    @contextmanager
    def aiming_at(self, paths: int | None, rel_error: float | None) -> Iterator[None]:
        """For a sample that is only a part of the answer."""
        before = self.goal, self.is_part
        self.goal, self.is_part = dataclasses.replace(self.goal, paths=paths, rel_error=rel_error), True
        try:
            yield
        finally:
            self.goal, self.is_part = before

    def pilot(self, walk: "Walk", paths: int, max_steps: int | None = None) -> "Paths":
        """Fresh paths in order of their numbers. They may bias later paths, but are no part of the estimate."""
        from jaxrare.methods.sampling import listed_paths

        self.pilot_paths += paths
        prepared, stream = self.start_engine().prepare(walk), self._first_stream + next(self._pilot_streams)
        with stage("pilot"):
            return listed_paths(self, prepared, paths, stream, max_steps)

    def sample(self, plan: "Plan | Walk") -> Answer:
        """Sample until the goal is met. A bare walk stands for the mean of its score, a probability."""
        from jaxrare.methods.sampling import Sample

        index = next(self._samples)
        with stage("sampling"):
            return Sample(self, plan, index, self._first_stream + index * _STREAMS_PER_SAMPLE).answer()

    @property
    def is_watched(self) -> bool:
        return self._report is not None

    def report(self, progress: Progress) -> None:
        self._latest = progress
        if self._report:
            self._report(progress)

    def cut_short(self, cause: BaseException) -> Notice:
        if isinstance(cause, KeyboardInterrupt):
            return Notice(
                "interrupted", "The run was interrupted. Run it again to the end for the full accuracy."
            )
        if isinstance(cause, WorkersLostError):
            return Notice("workers-lost", str(cause))
        return Notice(
            "time-limit", f"The run reached its limit of {self.goal.seconds:g} s. Allow more seconds."
        )

    def _report_stage(self, name: str, done: float) -> None:
        if name != "sampling":
            self.report(dataclasses.replace(self._latest, done=done, stage=name))
