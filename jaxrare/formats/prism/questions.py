"""A model's reward structures, and the measure that a property asks for."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxrare.errors import unknown_name
from jaxrare.formats.prism.scope import Context, Scope
from jaxrare.formats.prism.syntax import Asked, Syntax
from jaxrare.measures import (
    MTTF,
    Measure,
    Reliability,
    Reward,
    RewardUntilDown,
    Unavailability,
    Unreliability,
    Window,
)
from jaxrare.systems.commands.description import Rewards
from jaxrare.systems.expressions.terms import Term

_REWARD_KINDS = {"accumulated": "accumulated", "instant": "instant", "steady_reward": "steady"}
_LONGEST_TIME = 1e100
# Over one state, each of these gives that state's value.
_FILTERS = ("state", "first", "min", "max", "avg", "sum", "print", "printall")


@dataclass(frozen=True)
class Question:
    """The chain is down where `goal` holds. Paths end where `stop` does."""

    measure: Measure
    goal: Term | None = None
    stop: Term | None = None


def rewards_of(scope: Scope, items: Sequence[Syntax], actions: set[str]) -> dict[str, Rewards]:
    """By name. One without a name goes by its number, from 1."""
    terms, structures = scope.terms, {}
    for number, item in enumerate((item for item in items if item.data == "rewards"), 1):
        _, title, *lines = item.children
        name = scope.declare("reward structure", (title or "")[1:-1] or str(number), item)
        structures[name] = rewards = Rewards(terms.zero)
        for label, condition, amount in (line.children for line in lines):
            guard = scope.term(condition, "bool", "a reward's guard")
            earned = terms.only_if(guard, scope.term(amount, "double", "a reward"))
            if label is None:
                rewards.rate = terms.apply("add", rewards.rate, earned)
                continue
            action = str(label.children[1] or "")
            if action and action not in actions:
                raise scope.place(label).unknown("action", action, sorted(actions - {""}))
            rewards.impulses[action] = terms.apply("add", rewards.impulses.get(action, terms.zero), earned)
    return structures


class PropertyReader:
    def __init__(self, scope: Scope, asked: Asked, rewards: Sequence[str]) -> None:
        self._scope, self._rewards, self._error = scope, rewards, asked.error
        self._context = Context(complaint=asked.error, sees_labels=True)

    def question(self, query: Syntax) -> Question:
        if query.data == "filtered":
            kind, query, states = query.children
            if (
                kind.lower() not in _FILTERS
                or not states
                or states.data != "quoted"
                or states.children[0][1:-1] != "init"
            ):
                raise self._error(
                    'A filter is supported only over the first state, as filter(state, ..., "init").'
                )
        if query.data in _REWARD_KINDS:
            which, *time = query.children
            name = self._reward_name(which.children[0])
            return Question(Reward(name, _REWARD_KINDS[query.data], self._time(time[0]) if time else None))
        goal, terms = self._condition(query.children[-1]), self._scope.terms
        if query.data in ("steady", "mean_time"):
            return Question(Unavailability() if query.data == "steady" else MTTF(), goal)
        if query.data == "reward_until":
            return Question(RewardUntilDown(self._reward_name(query.children[0].children[0])), goal)
        first, last = self._window(query.children[-2])
        if query.data == "always":
            return Question(
                Window(last, first, never=True) if first else Reliability(last), terms.apply("not", goal)
            )
        stop = terms.apply("not", self._condition(query.children[0])) if query.data == "until" else None
        if first == last != 0:
            return Question(
                Unavailability(last),
                goal if stop is None else terms.all([goal, terms.apply("not", stop)]),
                stop,
            )
        return Question(Window(last, first) if first else Unreliability(last), goal, stop)

    def _window(self, window: Syntax) -> tuple[float, float | None]:
        if window is None:
            return 0.0, None
        times = [self._time(each) for each in window.children]
        if times[-1] < times[0]:
            raise self._error(f"The window ends at {times[-1]:g}, before its start at {times[0]:g}.")
        return 0.0 if window.data == "within" else times[0], None if window.data == "after" else times[-1]

    def _condition(self, syntax: Syntax) -> Term:
        return self._scope.term(syntax, "bool", "a condition", self._context)

    def _time(self, syntax: Syntax) -> float:
        time = self._scope.fixed(syntax, "double", "the time", self._context)
        if not 0 <= time <= _LONGEST_TIME:
            raise self._error(f"Found the time {time:g}, but expected one from 0 to {_LONGEST_TIME:g}.")
        return time

    def _reward_name(self, which: Syntax) -> str:
        if which is not None and which.data == "quoted":
            if (name := which.children[0][1:-1]) not in self._rewards:
                raise self._error(unknown_name("reward structure", name, self._rewards))
            return name
        number = 1 if which is None else self._scope.fixed(which, "int", "the reward's number", self._context)
        if not 1 <= number <= len(self._rewards):
            raise self._error(f"There is no reward structure {number:g}: the model has {len(self._rewards)}.")
        return self._rewards[int(number) - 1]
