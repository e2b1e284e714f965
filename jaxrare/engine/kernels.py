"""A walk, ready to run on one device: in the tuned loop, or else in the plain one.

The tuned loop is imported only where it is tried, since it reads more of JAX than the public interface.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from jaxrare.engine.fallback import tuned_or_plain
from jaxrare.engine.jobs import Job
from jaxrare.engine.plain import PlainKernel
from jaxrare.engine.walk import Paths, Walk

# The lanes and the operations a step by which the plain loop's batches are sized.
_PLAIN_SIZES = 128, 2**15


class Kernel:
    """Use it with float64 enabled."""

    def __init__(self, walk: Walk, device: Any, lanes: int | None = None) -> None:
        def tuned() -> Any:
            from jaxrare.engine.tuned import TunedKernel

            return TunedKernel(walk, device, lanes)

        self._plain = partial(PlainKernel, walk, device, lanes)
        self.loop: Any = tuned_or_plain(tuned, self._plain)

    def run(self, job: Job, cancelled: Callable[[], bool] = lambda: False) -> Paths:
        def from_now_on_plainly() -> Paths:
            self.loop = self._plain()
            return self.loop.run(job, cancelled)

        run = partial(self.loop.run, job, cancelled)
        return run() if isinstance(self.loop, PlainKernel) else tuned_or_plain(run, from_now_on_plainly)


def sizes_of(walk: Walk, on_cpu: bool, lanes: int | None) -> tuple[int, int]:
    """The lanes, and roughly how many numbers one lane's step computes."""

    def tuned() -> tuple[int, int]:
        from jaxrare.engine.programs import program_of

        program = program_of(walk)
        return program.shape_for(on_cpu, lanes).lanes, program.operations

    return tuned_or_plain(tuned, lambda: _PLAIN_SIZES)
