"""Runs batches on a Dask cluster or on any `concurrent.futures` executor."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import cloudpickle

from jaxrare.engine.devices import float64, usable_devices
from jaxrare.engine.executors import WorkersLostError, is_dask
from jaxrare.engine.fallback import listening
from jaxrare.engine.jobs import Job
from jaxrare.engine.kernels import Kernel
from jaxrare.engine.walk import Paths, Walk
from jaxrare.errors import InputError

_KEPT_WALKS = 8

_received: OrderedDict[Any, tuple[Kernel, list[str]]] = OrderedDict()
_receiving = threading.Lock()


class Shipment:
    """A walk packed for other processes, which compile it for their own devices."""

    def __init__(self, executor: Any, walk: Walk, lanes: int | None) -> None:
        try:
            packed = cloudpickle.dumps(walk)
        except Exception as error:
            raise InputError(
                f"The model cannot be sent to workers ({error}). Let its functions refer only to arrays and functions."
            ) from error
        self._executor, self._name = executor, (hashlib.sha256(packed).hexdigest(), lanes)
        self._settings = {"pure": False} if is_dask(executor) else {}
        # As a task's result, it travels once to each worker and is made again if its holder dies.
        try:
            self._packed = executor.submit(bytes, packed, pure=False) if is_dask(executor) else packed
        except Exception as error:
            raise WorkersLostError.because_of(error) from error

    def submit(self, job: Job, summarise: Callable[[Paths], Any]) -> Any:
        return self._executor.submit(
            _run_batch, _Order(self._name, job, summarise), self._packed, **self._settings
        )


class _Order:
    """A plain object, because Dask looks inside tuples and dataclasses for tasks."""

    def __init__(self, name: tuple[str, int | None], job: Job, summarise: Callable[[Paths], Any]) -> None:
        self.name, self.job, self.summarise = name, job, summarise


def _run_batch(order: _Order, packed: bytes) -> tuple[Any, list[str]]:
    """The batch's summary, and why the plain loop took over, if it did."""
    causes: list[str] = []
    with float64(), listening(causes):
        with _receiving:
            if order.name not in _received:
                kernel = Kernel(cloudpickle.loads(packed), usable_devices()[0][0], order.name[1])
                _received[order.name] = kernel, causes
                if len(_received) > _KEPT_WALKS:
                    _received.popitem(last=False)
            kernel, earlier = _received[order.name]
        return order.summarise(kernel.run(order.job)), earlier or causes
