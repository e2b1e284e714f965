"""A system of components as an activity network.

The place named after a class counts its failed units. Units that have an age are told apart, as "pump[0]",
"pump[1]" and so on; those of a class whose times are all exponential are only counted. Crews act through the
speeds of repairs, so a repair that is pre-empted or shared goes on from where it was.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from jaxrare.errors import ModelError
from jaxrare.systems.components.crews import Crews, Level, share_of_crew
from jaxrare.systems.components.structure import Counts, Structure
from jaxrare.systems.description import Description, Timing, UnitClass
from jaxrare.systems.distributions import Distribution, Exponential
from jaxrare.systems.network.description import ActivityNetwork, Case, DescribedNetwork
from jaxrare.systems.network.marking import Marking


def system_network(description: Description, name: str) -> DescribedNetwork:
    return DescribedNetwork(description, partial(_as_network, description), name)


def _as_network(description: Description) -> ActivityNetwork:
    if not description.makes_net:
        raise ModelError(
            "Maintenance, queues for crews and dynamic gates make no activity network. Use the method auto, "
            "structural or crude."
        )
    structure, crews = Structure(description), Crews(description)

    def failed(marking: Marking) -> Any:
        return marking.counts(description.positions)

    def score(marking: Marking) -> Any:
        return -structure.distance(failed(marking)) if structure.has_distance else failed(marking).sum()

    net = ActivityNetwork(
        _places(description), down=lambda marking: structure.down(failed(marking)), score=score
    )
    # One function for all the classes of a level, so that it is evaluated once.
    efforts = [*(_effort(description, level) for level in crews.levels), None]
    for component, level in zip(description.components.values(), crews.level_of, strict=True):
        _add_class(net, description, component, efforts[level])
    for name, rate in description.rewards.items():
        net.reward(name, _of_counts(description, rate) if rate else net.down)
    return net


def _groups(component: UnitClass) -> dict[str, int]:
    """The names of the sets of units that are not told apart, and their sizes."""
    if any(isinstance(each, Distribution) for each in component.timings):
        return {f"{component.name}[{unit}]": 1 for unit in range(component.units)}
    return {f"{component.name}[all]": component.units}


def _places(description: Description) -> dict[str, int]:
    places = dict.fromkeys(description.positions, 0)
    for component in description.components.values():
        for group, size in _groups(component).items():
            places[f"{group}.up"] = size
            places |= {f"{group}.failed{mode}": 0 for mode in range(len(component.modes))}
        places |= {f"{component.name}.spreading{way}": 0 for way in range(len(component.spread))}
    return places | {f"{name}.struck": 0 for name in sorted(description.victims, key=str)}


def _add_class(net: ActivityNetwork, description: Description, component: UnitClass, effort: Any) -> None:
    name, struck = str(component.name), component.name in description.victims
    spreading = [f"{name}.spreading{way}" for way in range(len(component.spread))]
    for place, (victims, chance) in zip(spreading, component.spread, strict=True):
        cases = [Case(chance, [f"{victim}.struck" for victim in victims]), Case(1 - chance)]
        net.instant(place, takes=place, cases=cases, priority=1)
    for group, size in _groups(component).items():
        up = f"{group}.up"
        modes = [
            Case(mode.share, [name, f"{group}.failed{index}"]) for index, mode in enumerate(component.modes)
        ]
        lifetime, working = _time(description, component.life), _tokens(up) if size > 1 else None
        net.timed(
            f"{group}.fail", lifetime, takes=up, gives=spreading, cases=modes, role="failure", speed=working
        )
        if struck:
            net.instant(f"{group}.strike", takes=[up, f"{name}.struck"], cases=modes)
        for index, mode in enumerate(component.modes):
            if mode.time != 0:
                place = f"{group}.failed{index}"
                speed = effort if size == 1 else _times(effort, place)
                net.timed(
                    f"{group}.repair{index}",
                    _time(description, mode.time),
                    takes=[place, name],
                    gives=up,
                    role="repair",
                    speed=speed,
                )
    if struck:
        net.instant(f"{name}.missed", takes=f"{name}.struck", priority=-1)


def _effort(description: Description, level: Level) -> Callable[[Marking], Any]:
    """The share of a crew that each waiting unit on the level gets."""
    classes = list(description.components.values())

    def waiting(marking: Marking, component: UnitClass) -> Any:
        lasting = [index for index, mode in enumerate(component.modes) if mode.time == 0]
        places = (f"{group}.failed{index}" for index in lasting for group in _groups(component))
        return marking[str(component.name)] - sum(marking[place] for place in places)

    def effort(marking: Marking) -> Any:
        ahead, own = (
            sum(waiting(marking, classes[each]) for each in part) for part in (level.ahead, level.members)
        )
        return share_of_crew(level.crews, ahead, own)

    return effort


def _tokens(place: str) -> Callable[[Marking], Any]:
    return lambda marking: marking[place]


def _times(effort: Callable[[Marking], Any] | None, place: str) -> Callable[[Marking], Any]:
    return lambda marking: marking[place] * (effort(marking) if effort else 1)


def _of_counts(description: Description, function: Callable[[Counts], Any]) -> Callable[[Marking], Any]:
    positions = description.positions
    return lambda marking: function(Counts(positions, marking.counts(positions)))


def _time(description: Description, timing: Timing) -> Any:
    if callable(timing):
        return _of_counts(description, lambda counts: Exponential(timing(counts)))
    return timing if isinstance(timing, Distribution) else Exponential(timing)
