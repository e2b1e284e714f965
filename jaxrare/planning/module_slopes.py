"""The elasticities of a system whose modules are all solved."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxrare.methods.findings import STEP, Figure
from jaxrare.planning.modules import shape_of
from jaxrare.solvers.bdd.diagram import Diagram
from jaxrare.solvers.curves import ACCURACY, Curve
from jaxrare.solvers.joining import Parts
from jaxrare.solvers.slopes import Nudge, Reading, changes
from jaxrare.systems.components.shifts import has_smooth_lives, with_paces
from jaxrare.systems.components.symmetry import like_classes
from jaxrare.systems.description import Description, Name

# A module is solved twice more for each set of like classes. Beyond this many states in all, paths are quicker.
MOST_STATES = 1_000_000


def module_elasticities(
    diagram: Diagram,
    parts: Parts,
    reading: Reading | None,
    modules: Sequence[Description],
    states: Sequence[int],
    curve_of: Callable[[Description], Curve | None],
) -> dict[Name, Figure | None]:
    """`modules` and their `states` are by input. Like classes are nudged together, so that they stay alike."""
    found: dict[Name, Figure | None] = {name: None for each in modules for name in each.components}
    if reading is None:
        return found
    nudges: dict[object, tuple[Nudge, list[list[Name]]]] = {}
    for place, (module, size) in enumerate(zip(modules, states, strict=True)):
        groups = like_classes(module)
        for names in groups if size * len(groups) <= MOST_STATES else ():
            if not has_smooth_lives(module.components[names[0]]):
                continue
            lower, upper = (with_paces(module, names, math.exp(each)) for each in (-STEP, STEP))
            key = shape_of(lower), shape_of(upper)
            if key not in nudges and (below := curve_of(lower)) and (above := curve_of(upper)):
                nudges[key] = Nudge([], below, above), []
            if key in nudges:
                nudges[key][0].inputs.append(place)  # type: ignore[attr-defined]
                nudges[key][1].append(names)
    # A class that shares a module with others may move its curve by no more than rounding does.
    is_shared = {name: len(each.components) > 1 for each in modules for name in each.components}
    moves, accuracy = changes(diagram, parts, reading, [nudge for nudge, _ in nudges.values()])
    for (_, groups), own in zip(nudges.values(), moves, strict=True):
        for names, change in zip(groups, own.tolist(), strict=True):
            value = change / (2 * STEP) / len(names)
            error = abs(value) * STEP**2 + max(accuracy, ACCURACY) / STEP * (
                1 if is_shared[names[0]] else abs(value)
            )
            found |= dict.fromkeys(names, Figure(value, error) if np.isfinite(value) else None)
    return found
