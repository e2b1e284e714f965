"""The further runs that an analysis needs, on the clock and the engine of the main one."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager

from jaxrare.errors import CUT_SHORT_CODES, Notice, TooLargeError
from jaxrare.explaining.parameters import Request
from jaxrare.methods.findings import Watchlist
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.progress import CUT_SHORT
from jaxrare.methods.run import Run
from jaxrare.planning.answering import attempted, finished
from jaxrare.systems.checking import may_use_jax
from jaxrare.watch import OutOfTimeError

# The generations below this are those of a checkpoint.
_FIRST_GENERATION = 2**15
# A sample that is rougher than this has too few hits to judge itself by.
_ROUGHEST, _FEWEST_PATHS = 0.2, 1000
# After one of these no further run is begun, in any analysis.
STOPPING_CODES = CUT_SHORT_CODES - {"time-limit"}


class Asker:
    """Each run draws paths of its own. Its doubts are kept in `notices`, and so cast doubt on the whole result."""

    def __init__(self, run: Run, method: Method) -> None:
        self.run, self.method, self.goal = run, method, run.goal
        self.notices: dict[tuple[str, str], Notice] = {}
        self.is_stopped = False
        self._generation, self._title, self._is_late = _FIRST_GENERATION, "", False

    @contextmanager
    def analysis(self, title: str) -> Iterator[None]:
        """Each has the run's seconds to itself. One that cannot be finished says why, and loses no other."""
        self._title, self._is_late = title, False
        self.run.watch.renew()
        try:
            yield
        except CUT_SHORT as cause:
            self.doubt(self.run.cut_short(cause))
        except TooLargeError as error:
            self.tell(f"it cannot be had. {error}")

    def ask(
        self,
        request: Request,
        rougher: float = 1.0,
        method: Method | None = None,
        watchlist: Watchlist | None = None,
    ) -> Answer:
        """Raises one of `CUT_SHORT` if there is no time left to begin."""
        if self.is_stopped:
            raise KeyboardInterrupt
        if self._is_late:
            raise OutOfTimeError
        goal, run, method = self.goal, self.run, method or self.method
        paths = goal.paths and max(math.ceil(goal.paths / rougher**2), min(goal.paths, _FEWEST_PATHS))
        rel_error = goal.rel_error and max(min(goal.rel_error * rougher, _ROUGHEST), goal.rel_error)
        pilot_paths = run.pilot_paths
        run.restart(
            dataclasses.replace(goal, paths=paths, rel_error=rel_error, history=False), self._generation
        )
        run.watchlist = watchlist or Watchlist()
        try:
            if not method.may_solve or may_use_jax(request.model):
                run.start_engine()
            answer = finished(attempted(*request, run, method), *request, rel_error)
            self._generation += bool(answer.paths)
        finally:
            run.goal, run.pilot_paths = goal, pilot_paths + run.pilot_paths
        for notice in answer.notices:
            if notice.doubts_interval:
                self.doubt(notice)
        return answer

    def doubt(self, notice: Notice) -> None:
        self.is_stopped |= notice.code in STOPPING_CODES
        self._is_late |= notice.code == "time-limit"
        own = Notice(notice.code, f"For the {self._title}: {notice.message}")
        self.notices.setdefault((self._title, notice.code), own)

    def tell(self, message: str) -> None:
        """Say something of the analysis that casts no doubt on its figures."""
        self.notices[self._title, message] = Notice("model", f"For the {self._title}: {message}")
