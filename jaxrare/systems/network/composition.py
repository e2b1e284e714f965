"""Joins submodels over shared places, by renaming all that is their own."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from jaxrare.deferred import jnp
from jaxrare.errors import ModelError, unknown_name
from jaxrare.systems.description import Description, Name, Node, Pool, UnitClass, Unnamed, vote
from jaxrare.systems.network.activities import Activity, Case, RewardTerm
from jaxrare.systems.network.marking import Marking, MarkingFunction


@dataclass
class Whole:
    places: dict[str, int] = field(default_factory=dict)
    capacity: dict[str, int] = field(default_factory=dict)
    activities: list[Activity] = field(default_factory=list)
    rewards: list[RewardTerm] = field(default_factory=list)
    down: MarkingFunction | None = None
    score: MarkingFunction | None = None


@dataclass(frozen=True)
class _Scope:
    """One part's view: `names` gives the outer name of each of its places."""

    prefix: str
    names: Mapping[str, str]

    def function(self, own: Any) -> Any:
        return (lambda marking: own(marking.renamed(self.names))) if callable(own) else own

    def effect(self, own: MarkingFunction | None) -> MarkingFunction | None:
        def outer(marking: Marking) -> Any:
            changes = self.function(own)(marking)
            return self.counts(changes) if isinstance(changes, Mapping) else changes

        return own and outer

    def counts(self, own: Mapping[str, Any]) -> dict[str, Any]:
        for place in own.keys() - self.names.keys():
            raise ModelError(unknown_name("place", place, self.names))
        return {self.names[place]: count for place, count in own.items()}

    def activity(self, own: Activity) -> Activity:
        functions = ("when", "time", "speed", "reactivate", "weight")
        return dataclasses.replace(
            own,
            name=self.prefix + own.name,
            takes=self.counts(own.takes),
            effect=self.effect(own.effect),
            cases=tuple(
                Case(self.function(case.probability), self.counts(case.gives), self.effect(case.effect))
                for case in own.cases
            ),
            **{name: self.function(getattr(own, name)) for name in functions},
        )

    def reward(self, own: RewardTerm) -> RewardTerm:
        impulses = {self.prefix + name: self.function(amount) for name, amount in own.impulses.items()}
        return RewardTerm(own.name, self.function(own.rate), impulses)


def joined(parts: Mapping[str, Any], shared: Sequence[str]) -> Whole:
    known = dict.fromkeys(place for part in parts.values() for place in part.places)
    for place in shared:
        if place not in known:
            raise ModelError(unknown_name("place to share", place, known))
    whole, downs, scores = Whole(), [], []
    for label, part in parts.items():
        names = {place: place if place in shared else f"{label}.{place}" for place in part.places}
        scope = _Scope(f"{label}.", names)
        for place, tokens in part.places.items():
            if place not in shared and names[place] in whole.places:
                raise ModelError(f"Joining gives two places the name {names[place]!r}. Rename a part.")
            if whole.places.setdefault(names[place], tokens) != tokens:
                raise ModelError(
                    f"The parts start the shared place {place!r} with different counts. Use one."
                )
        for place, most in scope.counts(part.capacity).items():
            whole.capacity[place] = min(most, whole.capacity.get(place, most))
        whole.activities += map(scope.activity, part.activities)
        whole.rewards += map(scope.reward, part.rewards)
        downs.append(scope.function(part.down))
        scores.append(scope.function(part.score))
    whole.down, whole.score = _combined(jnp.logical_or, downs), _combined(jnp.maximum, scores)
    return whole


def in_series(parts: Mapping[str, Description]) -> Description | None:
    """The description of parts that share nothing. None if one holds a function, which knows only its own names."""
    if any(each.has_functions or each.is_dynamic or each.maintained for each in parts.values()):
        return None
    components: dict[Name, UnitClass] = {}
    gates: dict[Name, Node] = {}
    pools: list[Pool] = []
    tops = []
    for label, part in parts.items():
        names: dict[Name, Name] = {name: f"{label}.{name}" for name in part.components}
        names |= {name: Unnamed(label if name == part.top else str(name)) for name in part.gates}
        for name, each in part.components.items():
            spread = tuple(
                (tuple(map(names.__getitem__, victims)), chance) for victims, chance in each.spread
            )
            crew = None if each.crew is None else len(pools) + each.crew
            components[names[name]] = each._replace(name=names[name], spread=spread, crew=crew)
        for name, gate in part.gates.items():
            gates[names[name]] = gate._replace(
                name=names[name], children=tuple(map(names.__getitem__, gate.children))
            )
        pools += part.pools
        tops.append(names[part.top])
    if len(components) < sum(len(each.components) for each in parts.values()):
        return None
    top = Unnamed("any part")
    return Description(components, gates | {top: vote(top, 1, tops)}, top, pools=tuple(pools))


def _combined(combine: Callable[[Any, Any], Any], functions: Sequence[Any]) -> MarkingFunction | None:
    given = [each for each in functions if each is not None]
    return (lambda marking: reduce(combine, [each(marking) for each in given])) if given else None
