"""Reads a continuous-time PRISM model, and the property asked of it, which may stand in a second file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxrare.errors import InputError
from jaxrare.formats.lookalikes import lookalikes
from jaxrare.formats.prism.commands import choices_of, events_of
from jaxrare.formats.prism.model_errors import model_errors_of
from jaxrare.formats.prism.modules import modules_of, range_of, start_of, variables_of
from jaxrare.formats.prism.property_files import PropertyFile
from jaxrare.formats.prism.questions import PropertyReader, Question, rewards_of
from jaxrare.formats.prism.scope import Scope
from jaxrare.formats.prism.syntax import Asked, ambiguities, parse_model, parse_property
from jaxrare.formats.text import read_source
from jaxrare.measures import MTTF, Measure, Reward, RewardUntilDown, Window
from jaxrare.systems.commands.chain import CommandChain
from jaxrare.systems.commands.description import Event, GuardedCommands, Variable
from jaxrare.systems.expressions.terms import Term, Terms


class PrismChain(CommandChain):
    """A chain that is down only where a property says so."""

    measures = (*CommandChain.measures, Window, RewardUntilDown)
    goal_example = ""

    def resolved(self, measure: Measure) -> Measure:
        if self.description.goal is None and not isinstance(measure, Reward):
            rewards = f" Or ask for a reward: {', '.join(self.rewards)}." if self.rewards else ""
            raise InputError(
                f"{self.name} does not say when the system is down. Give a property with a goal, as in "
                f"--property 'P=? [ F<=10 {self.goal_example} ]'.{rewards}"
            )
        return super().resolved(measure)


def read(paths: Sequence[Path], parameters: Mapping[str, Any], property: str | None = None) -> PrismChain:
    source = read_source(paths[0])
    items = parse_model(source)
    file = PropertyFile(paths[1]) if paths[1:] else None
    asked = file.asked(property) if file else None if property is None else Asked(property)
    query = parse_property(asked) if asked else None
    scope = Scope(source.path, items)
    if file:
        scope.add_file(file.source.path, file.declarations)
    modules = modules_of(scope, items)
    by_name = variables_of(scope, items, modules)
    named_in_query = {str(each.children[0]) for each in query.find_data("name")} if query else set()
    given = scope.give(parameters, named_in_query)
    scope.check_definitions()

    terms, declared = scope.terms, list(by_name.values())
    ranges = {each.term: range_of(scope, each) for each in declared}
    variables = tuple(
        Variable(each.name, each.term, *map(int, (*ranges[each.term], first)))
        for each, first in zip(declared, start_of(scope, items, declared, ranges), strict=True)
    )
    choices = choices_of(scope, modules, by_name)
    alike = lookalikes("actions", ((choice.action, choice.place) for choice in choices))
    joined = events_of(scope, choices, ranges)
    events = tuple(each.event() for each in joined)
    rewards = rewards_of(scope, items, {choice.action for choice in choices})

    question = Question(MTTF())
    if asked:
        scope.built_in_labels = _built_in_labels(terms, variables, events)
        question = PropertyReader(scope, asked, list(rewards)).question(query)
    model_errors = model_errors_of(terms, joined, ranges)
    description = GuardedCommands(
        terms, variables, events, rewards, question.goal, question.stop, model_errors
    )
    in_rates = map(terms.value, terms.parts(event.rate for event in events if event.updates))
    return PrismChain(description).described(
        parameters=given,
        constants=scope.real_constants(),
        notices=(
            *source.notices,
            *(file.source.notices if file else ()),
            *ambiguities([*items, *(file.declarations if file else ())], query),
            *alike,
        ),
        property_text=asked.text if asked else None,
        default_measure=question.measure,
        goal_example=next((f'"{label}"' for label in scope.labels), _example_goal(terms, variables[0])),
        rates_in_file=[value for value in in_rates if value is not None],
    )


def _built_in_labels(terms: Terms, variables: Sequence[Variable], events: Sequence[Event]) -> dict[str, Term]:
    unchanged = [
        terms.apply("equal", each.term, terms.constant(each.start, terms.kind(each.term)))
        for each in variables
    ]
    enabled = [terms.all([event.guard, terms.apply("greater", event.rate, terms.zero)]) for event in events]
    return {
        "init": terms.all(unchanged),
        "deadlock": terms.apply("not", terms.fold("or", enabled, terms.false)),
    }


def _example_goal(terms: Terms, variable: Variable) -> str:
    return variable.name + ("" if terms.kind(variable.term) == "bool" else f"={variable.high}")
