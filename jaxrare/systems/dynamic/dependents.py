"""Dependencies written as gates."""

import graphlib
from collections import defaultdict
from collections.abc import Collection

from jaxrare.systems.description import Description, Link, Name, SpareModule, Unnamed, vote


def with_dependents_as_gates(description: Description, links: Collection[Link]) -> Description:
    """The dependent of each of these links does not fail with its trigger, but is of no use while that is failed.

    Raises `graphlib.CycleError` if a trigger stands above its dependent.
    """
    triggers, chosen = defaultdict(list), set(links)
    for link in links:
        triggers[link.dependent].append(link.trigger)
    names: dict[Name, Name] = {name: Unnamed(f"{name} or its triggers") for name in triggers}

    def renamed(name: Name) -> Name:
        return names.get(name, name)

    gates = {
        name: gate._replace(children=tuple(map(renamed, gate.children)))
        for name, gate in description.gates.items()
    }
    gates |= {names[name]: vote(names[name], 1, [name, *map(renamed, own)]) for name, own in triggers.items()}
    order = graphlib.TopologicalSorter({name: gate.children for name, gate in gates.items()}).static_order()
    return description.changed(
        gates={name: gates[name] for name in order if name in gates},
        top=renamed(description.top),
        dependencies=tuple(
            each._replace(trigger=renamed(each.trigger))
            for each in description.dependencies
            if each not in chosen
        ),
        spares={
            renamed(root): SpareModule(each.members | {*map(renamed, each.members)}, each.starts_active)
            for root, each in description.spares.items()
        },
    )
