"""The clock of a run: it holds each stage to the limit of seconds, and reports progress.

Stages are exploring, solving, pilots and sampling. Compiling is timed apart, and is not held to the limit. The
clock can only cut a run short: it never steers a method, whose budgets count states, nodes and steps.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A stage is reported only once the run has taken this long, and then at most this often.
_QUIET_SECONDS, _SECONDS_BETWEEN_REPORTS = 0.5, 0.1


class OutOfTimeError(Exception):
    """The run has used up its seconds."""


class Watch:
    """`report(stage, done)` hears what the run is doing, with a guess at the share of that which is behind it."""

    def __init__(self, seconds: float = math.inf, report: Callable[[str, float], None] | None = None) -> None:
        self.seconds, self._report = seconds, report
        self.compile_seconds = self._spent = 0.0
        self._stage: str | None = None
        self._since, self._next_report = time.perf_counter(), _QUIET_SECONDS

    @contextmanager
    def running(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def switch(self, stage: str | None) -> str | None:
        """Returns the stage that this one interrupts."""
        now, earlier = time.perf_counter(), self._stage
        if earlier == "compiling":
            self.compile_seconds += now - self._since
        elif earlier is not None:
            self._spent += now - self._since
        self._stage, self._since = stage, now
        return earlier

    def tick(self, done: float) -> None:
        self.switch(self._stage)
        if self._spent > self.seconds:
            raise OutOfTimeError
        if self._report and self._stage and self._spent >= self._next_report:
            self._next_report = self._spent + _SECONDS_BETWEEN_REPORTS
            self._report(self._stage, min(done, 1.0))

    def renew(self) -> None:
        """Allow the seconds once more, from now."""
        self.switch(self._stage)
        self._spent, self._next_report = 0.0, _SECONDS_BETWEEN_REPORTS

    def deadline(self) -> float:
        """When the seconds run out if this stage goes on, on `time.perf_counter`."""
        self.switch(self._stage)
        return self._since + self.seconds - self._spent


_current: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Count the time of a block or function towards the present run, if there is one."""
    watch = _current.get() or Watch()
    earlier = watch.switch(name)
    try:
        yield
    finally:
        watch.switch(earlier)


def tick(done: float = 0.0) -> None:
    """Call this often within a stage. Raises `OutOfTimeError` once the run's seconds are spent."""
    if watch := _current.get():
        watch.tick(done)
