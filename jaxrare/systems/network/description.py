"""Stochastic activity networks, written by name."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from jaxrare.engine.devices import float64
from jaxrare.errors import ModelError, unknown_name
from jaxrare.measures import (
    MTTF,
    AverageUnavailability,
    Downtime,
    FailureFrequency,
    Measure,
    Reward,
    Unavailability,
    Unreliability,
)
from jaxrare.systems.description import Description
from jaxrare.systems.distributions import Distribution
from jaxrare.systems.model import Model, named_reward
from jaxrare.systems.network import composition
from jaxrare.systems.network.activities import (
    ROLES,
    Activity,
    Arcs,
    Case,
    RewardTerm,
    arcs,
    checked_cases,
    matching,
    require_function,
    token_count,
)
from jaxrare.systems.network.dynamics import Dynamics
from jaxrare.systems.network.marking import MarkingFunction

if TYPE_CHECKING:
    from jaxrare.systems.network.governor import Governor

__all__ = ["ActivityNetwork", "Case", "DescribedNetwork"]


class ActivityNetwork(Model):
    """A net of places, to which `timed`, `instant` and `reward` add the rest. See docs/activity-networks.md.

    Its functions take a marking, read it as `marking["place"]`, and must be traceable by JAX.

    Args:
        places: The tokens that each place starts with.
        down: Whether the system is down. It is asked of stable markings only.
        score: A number that rises as a marking nears `down`. The importance function of `auto` and `splitting`.
        capacity: For some places, the count beyond which the model is wrong.
        governor: What the method `governor` uses unless it is given another.
    """

    kind = "network"
    kind_title = "activity network"
    measures = (
        MTTF,
        Unreliability,
        Unavailability,
        AverageUnavailability,
        Downtime,
        FailureFrequency,
        Reward,
    )

    def __init__(
        self,
        places: Mapping[str, int],
        *,
        down: MarkingFunction | None = None,
        score: MarkingFunction | None = None,
        capacity: Mapping[str, int] | None = None,
        governor: "Governor | None" = None,
        name: str = "network",
    ) -> None:
        if not isinstance(places, Mapping) or not places or not all(isinstance(each, str) for each in places):
            raise ModelError(f"The places must map at least one name to its first tokens, not {places!r}.")
        self.places = {place: token_count(count, f"The place {place!r}") for place, count in places.items()}
        self.capacity = arcs(capacity or {}, self.places, "the capacities")
        for place, most in self.capacity.items():
            if self.places[place] > most:
                raise ModelError(f"The place {place!r} starts with more tokens than its capacity of {most}.")
        require_function(down, "`down`")
        require_function(score, "`score`")
        self.down, self.score, self.governor, self.name = down, score, governor, name
        self.activities: tuple[Activity, ...] = ()
        self.rewards: tuple[RewardTerm, ...] = ()

    def timed(
        self,
        name: str,
        time: Distribution | MarkingFunction,
        *,
        takes: Arcs = (),
        when: MarkingFunction | None = None,
        gives: Arcs = (),
        effect: MarkingFunction | None = None,
        cases: Sequence[Case] = (),
        role: str | None = None,
        speed: MarkingFunction | None = None,
        reactivate: bool | MarkingFunction | None = None,
    ) -> None:
        """Add an activity that completes after a random time, unless it is disabled first.

        Args:
            time: A distribution, or a function that gives one for the marking of activation.
            takes: The tokens that it needs, and removes on completing: a name, names, or counts by name.
            when: The input gate: a further test for being enabled.
            gives: The tokens that it adds.
            effect: A gate function. It maps the marking, after the arcs have moved, to new counts by place.
            cases: The ways in which it can complete.
            role: "failure" or "repair", for `auto` and the ready-made governors.
            speed: How fast its clock runs in a marking. At zero it waits, and keeps its age.
            reactivate: Whether a stable marking restarts it. By default an exponential activity follows the
                marking, and any other goes on.
        """
        if not isinstance(time, Distribution) and (not callable(time) or isinstance(time, type)):
            raise ModelError(
                f"The time of activity {name!r} must be a distribution such as Exponential(rate), or a "
                f"function of the marking that gives one, not {time!r}."
            )
        if role is not None and role not in ROLES:
            raise ModelError(f"In activity {name!r}: {unknown_name('role', role, ROLES)}")
        require_function(speed, f"The speed of activity {name!r}")
        if not isinstance(reactivate, bool):
            require_function(reactivate, f"`reactivate` of activity {name!r}, unless true or false,")
        timing = {"time": time, "role": role, "speed": speed, "reactivate": reactivate}
        self._add(name, takes, when, gives, effect, cases, timing)

    def instant(
        self,
        name: str,
        *,
        takes: Arcs = (),
        when: MarkingFunction | None = None,
        gives: Arcs = (),
        effect: MarkingFunction | None = None,
        cases: Sequence[Case] = (),
        priority: int = 0,
        weight: float | MarkingFunction = 1.0,
    ) -> None:
        """Add an activity that completes as soon as it is enabled. The arguments are those of `timed`.

        Of several that are enabled, one of the highest `priority` goes first, drawn by `weight`.
        """
        if not isinstance(priority, Integral):
            raise ModelError(f"The priority of activity {name!r} must be a whole number, not {priority!r}.")
        if not callable(weight) and not (isinstance(weight, Real) and 0 < weight < math.inf):
            raise ModelError(
                f"The weight of activity {name!r} must be finite and above zero, not {weight!r}."
            )
        self._add(name, takes, when, gives, effect, cases, {"priority": int(priority), "weight": weight})

    def reward(self, name: str, rate: Any = None, impulses: Mapping[str, Any] | None = None) -> None:
        """Add to the reward `name` a `rate` per unit of time, and `impulses` that completions earn.

        Each is a number or a function of the marking. An impulse's key is an activity, a role or a pattern.
        """
        if not isinstance(impulses, Mapping | None) or (rate is None and not impulses):
            raise ModelError(f"The reward {name!r} needs a rate, or impulses by the name of their activity.")
        earned = {
            self.activities[index].name: amount
            for pattern, amount in (impulses or {}).items()
            for index in matching(self.activities, pattern)
        }
        self._extend(rewards=[RewardTerm(name, rate, earned)])

    @classmethod
    def join(
        cls, parts: Mapping[str, "ActivityNetwork"], shared: Iterable[str] = (), **settings: Any
    ) -> "ActivityNetwork":
        """The parts side by side. Places in `shared` are common; other names become "part.name".

        `settings` are the constructor's. By default the whole is down when any part is, and its score is the
        highest of theirs. Rewards of one name add up.
        """
        if not isinstance(parts, Mapping) or not all(
            isinstance(each, ActivityNetwork) for each in parts.values()
        ):
            raise ModelError(f"The parts to join must be activity networks by name, not {parts!r}.")
        shared = [shared] if isinstance(shared, str) else list(shared)
        descriptions = {label: each.description for label, each in parts.items() if each.description}
        if not shared and settings.keys() <= {"name"} and parts and len(descriptions) == len(parts):
            copies = {label: each.described() for label, each in parts.items()}
            if whole := composition.in_series(descriptions):
                net = DescribedNetwork(
                    whole, partial(_joined, copies, [], {}), settings.get("name", "network")
                )
                return net.described(source={label: each.source for label, each in parts.items()})
        return _joined(parts, shared, settings, ActivityNetwork if issubclass(cls, DescribedNetwork) else cls)

    def replicate(self, count: int, shared: Iterable[str] = (), **settings: Any) -> "ActivityNetwork":
        """`count` copies joined. Those of a net named "unit" are "unit0", "unit1" and so on."""
        if not isinstance(count, Integral) or count < 1:
            raise ModelError(f"The number of replicas must be a whole number from 1 on, not {count!r}.")
        return self.join({f"{self.name}{index}": self for index in range(count)}, shared, **settings)

    @cached_property
    def dynamics(self) -> Dynamics:
        """The net compiled to arrays."""
        with float64():
            return Dynamics(self)

    def check(self) -> None:
        self.dynamics  # noqa: B018

    @property
    def starts_down(self) -> bool:
        return self.description is None and self.dynamics.starts_down

    def resolved(self, measure: Measure) -> Measure:
        if self.down is None and not isinstance(measure, Reward):
            raise ModelError(f"The {measure.label} of {self.name} needs a test `down`. Give the net one.")
        return named_reward(measure, self.name, list(dict.fromkeys(term.name for term in self.rewards)))

    def _add(
        self, name: str, takes: Arcs, when: Any, gives: Arcs, effect: Any, cases: Any, rest: dict[str, Any]
    ) -> None:
        if not isinstance(name, str):
            raise ModelError(f"An activity's name must be text, not {name!r}.")
        owner = f"activity {name!r}"
        require_function(when, f"`when` of {owner}")
        require_function(effect, f"The effect of {owner}")
        cases = checked_cases(cases, gives, self.places, owner)
        self._extend([Activity(name, arcs(takes, self.places, owner), when, effect, cases, **rest)])

    def _extend(self, activities: Sequence[Activity] = (), rewards: Sequence[RewardTerm] = ()) -> None:
        taken = {each.name for each in self.activities}
        for activity in activities:
            if activity.name in taken:
                raise ModelError(f"There are two activities named {activity.name!r}. Rename one.")
            taken.add(activity.name)
        self.activities, self.rewards = (*self.activities, *activities), (*self.rewards, *rewards)
        vars(self).pop("dynamics", None)
        self.source = None


class DescribedNetwork(ActivityNetwork):
    """A net that is derived from its description when first read. To change it is to drop the description."""

    _DERIVED = ("places", "capacity", "down", "score", "activities", "rewards")

    def __init__(self, description: Description, derive: Callable[[], ActivityNetwork], name: str) -> None:
        self.description, self._derive, self.name, self.governor = description, derive, name, None

    def __getattr__(self, name: str) -> Any:
        if name not in self._DERIVED:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        net = self._derive()
        vars(self).update({each: getattr(net, each) for each in self._DERIVED if each not in vars(self)})
        return vars(self)[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._DERIVED and name != "score":
            vars(self).update(description=None, source=None)
        super().__setattr__(name, value)

    @property
    def has_user_functions(self) -> bool:  # type: ignore[override]
        description = self.description
        return (
            description is None
            or description.has_functions
            or any(description.rewards.values())
            or description.has_own_distributions
        )

    def check(self) -> None:
        if self.has_user_functions:
            super().check()

    def resolved(self, measure: Measure) -> Measure:
        if self.description is None or (isinstance(measure, Reward) and not self.description.rewards):
            return super().resolved(measure)
        return named_reward(measure, self.name, list(self.description.rewards))


def _joined(
    parts: Mapping[str, ActivityNetwork],
    shared: list[str],
    settings: dict[str, Any],
    kind: type = ActivityNetwork,
) -> ActivityNetwork:
    whole = composition.joined(parts, shared)
    inherited: dict[str, Any] = {"down": whole.down, "score": None if "down" in settings else whole.score}
    capacity = whole.capacity | dict(settings.get("capacity") or {})
    net = kind(whole.places, **inherited | settings | {"capacity": capacity})
    net._extend(whole.activities, whole.rewards)
    return net
