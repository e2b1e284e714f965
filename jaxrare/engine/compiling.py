"""The kernels that this process has compiled, and how they are compiled for the CPU."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

# Each thread runs a loop of its own, so XLA must not split kernels across its pool as well.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_KEPT_KERNELS = 64

_kernels: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


def compiled(key: Hashable, compile_it: Callable[[], Any]) -> Any:
    """The kernel of this key. Those that were used longest ago are dropped."""
    with _lock:
        if key not in _kernels:
            _kernels[key] = compile_it()
            if len(_kernels) > _KEPT_KERNELS:
                _kernels.popitem(last=False)
        _kernels.move_to_end(key)
        return _kernels[key]
