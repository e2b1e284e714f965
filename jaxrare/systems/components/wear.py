"""A life that shows wear as two lives, one after the other, which a path of any distributions can draw and force."""

import numpy as np

from jaxrare.systems.description import AT_ONCE, Description, Name, Repair, UnitClass, Unnamed


def with_wear_apart(description: Description) -> tuple[Description, np.ndarray]:
    """With a further class for the wear of each unit that shows any; and by class, the unit that it belongs to.

    That class fails when the wear shows. The unit's own class has the rest of the life, and ages only from then on.
    """
    classes: dict[Name, UnitClass] = dict(description.components)
    owners = list(range(len(classes)))
    for position, (name, unit) in enumerate(description.components.items()):
        if unit.threshold:
            wear, onset = Unnamed(f"the wear of {name}"), unit.life if unit.onset is None else unit.onset
            classes[name] = unit._replace(phases=unit.phases - unit.threshold, onset=None)
            classes[wear] = UnitClass(wear, onset, modes=(Repair(1.0, AT_ONCE, True),), phases=unit.threshold)
            owners.append(position)
    has_wear = len(classes) > len(description.components)
    return description.changed(components=classes) if has_wear else description, np.array(owners, np.int32)
