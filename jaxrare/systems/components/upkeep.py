"""What inspections and common causes do to the single units that are maintained, for chains and samplers alike.

Beside the `counts` of `Units`, each such unit is `called` for repair: in its mode plus 1, or 0 if it is not. Arrays
have their classes, slots or inspections on the last axis: NumPy rows, or one path's JAX vectors.
"""

from typing import Any

import numpy as np

from jaxrare.arrays import take
from jaxrare.deferred import array_module
from jaxrare.systems.components.units import Units
from jaxrare.systems.description import Check, Description, Name
from jaxrare.systems.logic.circuit import Builder, Circuit, Wire
from jaxrare.systems.logic.evaluation import Evaluator


class Upkeep:
    """`is_maintained` is by class. By mode and class, a repair `is_timed`, and a failure `is_hidden`."""

    def __init__(self, description: Description, units: Units) -> None:
        self._units, classes, positions = units, list(description.components.values()), description.positions
        self.is_maintained = np.array([each.name in description.maintained for each in classes])
        self.is_timed = np.array([each != 0 for each in units.repairs]).reshape(units.modes, -1)
        self.is_hidden = np.array([each.hidden for each in units.slot_modes]).reshape(units.modes, -1)
        causes = {name: positions[each.name] for each in classes for name in each.strikes}
        self._causes = [causes.get(name, 0) for name in positions]
        self._is_struck = np.array([name in causes for name in positions])
        self._is_cause = np.array([bool(each.strikes) for each in classes])
        self._checks = Evaluator(_checks_circuit(description, units))

    def noticed(self, counts: Any, called: Any) -> tuple[Any, Any]:
        """Both, once a common cause has struck, and the failures that are not hidden have been called for repair."""
        xp, by_mode = array_module(counts), self._by_mode(counts)
        if self._is_cause.any():
            works = self._is_struck & (self._units.failed(counts) == 0)
            by_mode = [xp.where(works, take(own, self._causes), own * ~self._is_cause) for own in by_mode]
        for mode, is_evident in enumerate(self.is_maintained & self.is_timed & ~self.is_hidden):
            if is_evident.any():
                called = xp.where(is_evident & (by_mode[mode] > 0) & (called == 0), mode + 1, called)
        return xp.concatenate(by_mode, -1).astype(counts.dtype), called

    def inspected(self, made: Any, counts: Any, called: Any, worn: Any, gates: Any) -> tuple[Any, Any]:
        """Which units the inspections that are `made` renew at once; and `called`, with those that take time.

        `gates` says which of the description's `inspected_gates` have failed.
        """
        xp = array_module(counts, made)
        chosen = self._checks(xp.concatenate([made, counts > 0, worn, gates], -1)) & (called == 0)
        call = (worn & self.is_timed[0]).astype(called.dtype)
        for mode, own in enumerate(self._by_mode(counts)):
            call = xp.where(own > 0, (self.is_timed[mode] * (mode + 1)).astype(called.dtype), call)
        return chosen & (call == 0), xp.where(chosen, call, called)

    def renewed(self, counts: Any, called: Any, which: Any) -> tuple[Any, Any]:
        xp = array_module(counts, which)
        by_mode = [xp.where(which, 0, own) for own in self._by_mode(counts)]
        return xp.concatenate(by_mode, -1).astype(counts.dtype), xp.where(which, 0, called).astype(
            called.dtype
        )

    def waiting(self, counts: Any, called: Any) -> Any:
        """By slot, the units that want a crew."""
        xp = array_module(counts)
        by_mode = [
            xp.where(self.is_maintained, called == mode + 1, own)
            for mode, own in enumerate(self._by_mode(counts))
        ]
        return xp.concatenate(by_mode, -1).astype(counts.dtype)

    def _by_mode(self, counts: Any) -> list[Any]:
        classes = self._units.classes
        return [counts[..., first : first + classes] for first in range(0, self._units.slots, classes)]


def _checks_circuit(description: Description, units: Units) -> Circuit:
    """From the arguments of `Upkeep.inspected` to the classes that some check would renew."""
    positions, count = description.positions, len(description.inspections)
    builder = Builder(count + units.slots + units.classes + len(description.inspected_gates))
    made, failed = builder.inputs[:count], builder.inputs[count:]
    worn = failed[units.slots :]
    gates = dict(zip(description.inspected_gates, worn[units.classes :], strict=True))

    def shows(name: Name, check: Check) -> Wire:
        if name in gates:
            return gates[name]
        modes = range(units.modes) if check.modes is None else check.modes
        seen = builder.any(failed[mode * units.classes + positions[name]] for mode in modes)
        return seen | worn[positions[name]] if check.modes is None else seen

    chosen: dict[Name, list[Wire]] = {name: [] for name in positions}
    for flag, inspection in zip(made, description.inspections, strict=True):
        for check in inspection.checks:
            finds = (
                builder.any(shows(each, check) for each in check.watches) if check.watches else builder.true
            )
            for name in check.renews:
                chosen[name].append(flag & finds)
    return builder.circuit([builder.any(each) for each in chosen.values()])
