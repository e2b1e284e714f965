"""The names that a PRISM model declares, and the terms that its expressions stand for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxrare.errors import InputError, unknown_name
from jaxrare.formats.grammars import is_finite_number
from jaxrare.formats.prism.syntax import Syntax, first_line, first_token
from jaxrare.formats.text import Place
from jaxrare.systems.expressions.operators import Kind
from jaxrare.systems.expressions.terms import Term, Terms
from jaxrare.systems.model import Override

MAX_OPERATIONS = 1_000_000

_KINDS: dict[str, Kind] = {
    "int": "int",
    "bool": "bool",
    "double": "double",
    "rate": "double",
    "prob": "double",
}
# How many arguments each function takes; None for two or more.
_FUNCTIONS = {"min": None, "max": None, "floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}
# How each operator is written, by what it takes.
_SIGNS = {
    "a bool": {"not": "!"},
    "bools": {"and": "&", "or": "|", "implies": "=>", "implies_again": "=>", "iff": "<=>"},
    "two numbers or two bools": {"equal": "=", "unequal": "!="},
    "a bool, then two numbers or two bools": {"choose": "? :"},
    "a number": {"negate": "-", "floor": "floor", "ceil": "ceil", "round": "round"},
    "ints": {"mod": "mod"},
    "numbers": {"less": "<", "at_most": "<=", "greater": ">", "at_least": ">="}
    | {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"},
}
_WANTED = {"bool": "true or false", "int": "a whole number", "double": "a number"}


@dataclass(frozen=True, eq=False)
class Context:
    """Where an expression is read: in a module copied with `renamings`, or in a property.

    Only a property has a `complaint`, and only it and a properties file can see labels.
    """

    renamings: Mapping[str, str] = field(default_factory=dict)
    complaint: Callable[[str], InputError] | None = None
    sees_labels: bool = False

    def renamed(self, name: str) -> str:
        return self.renamings.get(name, str(name))

    def then(self, renamings: Mapping[str, str]) -> "Context":
        """That of a copy of this context's module."""
        inherited = {old: renamings.get(new, new) for old, new in self.renamings.items()}
        return Context({**renamings, **inherited})


AS_WRITTEN, _AMONG_PROPERTIES = Context(), Context(sees_labels=True)
_Task = tuple[Syntax, Context]


class Scope:
    """Constants, formulas and labels may be used before they are declared."""

    def __init__(self, path: Path, items: Sequence[Syntax]) -> None:
        self.path, self.terms = path, Terms()
        self.formulas: dict[str, Syntax] = {}
        self.constants: dict[str, tuple[Kind, Syntax | None]] = {}
        self.labels: dict[str, Syntax] = {}
        # Variables and the constants given from outside; then the built-in labels.
        self.values: dict[str, Term] = {}
        self.built_in_labels: dict[str, Term] = {}
        self._places: dict[tuple[str, str], Place] = {}
        # A properties file, and the ids of its words.
        self._second_path, self._elsewhere = path, set[int]()
        # The syntax is kept beside its term so that its id cannot be used again.
        self._done: dict[tuple[int, Context], tuple[Term, Syntax]] = {}
        self._declare_all(items)
        self._of_model = dict(self.constants), dict(self.formulas), dict(self.labels)

    def add_file(self, path: Path, items: Sequence[Syntax]) -> None:
        """The declarations of a properties file. They are evaluated only if the property uses them."""
        self._second_path = path
        self._elsewhere = {id(word) for item in items for word in item.scan_values(bool)}
        self._declare_all(items)

    def _declare_all(self, items: Sequence[Syntax]) -> None:
        for item in items:
            if item.data == "constant":
                kind, name, body = item.children
                self.constants[self.declare("name", name)] = _KINDS[kind.children[0] if kind else "int"], body
            elif item.data == "formula":
                self.formulas[self.declare("name", item.children[0])] = item.children[1]
            elif item.data == "label":
                name, body = item.children
                self.labels[self.declare("label", name[1:-1], name)] = body

    def place(self, syntax: Syntax) -> Place:
        return Place(self.path if self._home(syntax) is AS_WRITTEN else self._second_path, first_line(syntax))

    def declare(
        self, what: str, name: str, where: Syntax = None, remedy: str = "Rename or remove one."
    ) -> str:
        place, name = self.place(name if where is None else where), str(name)
        if earlier := self._places.get((what, name)):
            where = f"on line {earlier.line}" if earlier.path == place.path else f"in {earlier}"
            raise place.error(f"The {what} {name!r} is already declared {where}. {remedy}")
        self._places[what, name] = place
        return name

    def give(self, given: Mapping[str, Any], of_property: set[str]) -> dict[str, Any]:
        """Set the open constants, and any others that only the property names. Returns their values."""
        open_kinds = {name: kind for name, (kind, body) in self.constants.items() if body is None}
        parameters = {}
        for name, value in given.items():
            place = self._places.get(("name", name), Place(self.path))
            if name in self.constants and name not in open_kinds and isinstance(value, Override):
                self.constants[name], open_kinds[name] = ("double", None), "double"
                self._of_model[0].pop(name, None)
            if name in self.constants and name not in open_kinds:
                raise place.error(f"The constant {name} has a value in the file. Remove it there to set it.")
            if name not in open_kinds and (name not in of_property or place.line):
                files = " and ".join(map(str, dict.fromkeys([self.path, self._second_path])))
                raise InputError(f"{files}: {unknown_name('open constant', name, open_kinds)}")
            is_bool = isinstance(value, bool | np.bool_)
            kind = open_kinds.get(name) or (
                "bool" if is_bool else "int" if isinstance(value, int) else "double"
            )
            is_number = is_finite_number(value)
            if not (is_bool if kind == "bool" else is_number and (kind == "double" or value % 1 == 0)):
                raise place.error(f"The constant {name} must be {_WANTED[kind]}, not {value!r}.")
            parameters[name] = {"bool": bool, "int": int, "double": float}[kind](value)
            self.values[name] = self._constant(name, kind, self.terms.constant(value, kind))
        return parameters

    def real_constants(self) -> dict[str, float]:
        """Those that have a value in a file."""
        terms, defined = self.terms, {name for name, (_, body) in self.constants.items() if body is not None}
        named = ((node.name, term) for term, node in enumerate(terms.nodes) if node.operator == "parameter")
        return {name: float(terms.scalar(term)) for name, term in named if name in defined}

    def check_definitions(self) -> None:
        constants, formulas, labels = self._of_model
        for name, (kind, body) in constants.items():
            if body is not None:
                self.fixed(body, kind, f"the constant {name}")
        for body in formulas.values():
            self._resolve((body, AS_WRITTEN))
        for name, body in labels.items():
            self.term(body, "bool", f"the label {name!r}")

    def term(self, syntax: Syntax, kind: Kind, role: str, context: Context = AS_WRITTEN) -> Term:
        term = self._resolve((syntax, context))
        found = self.terms.kind(term)
        if found != kind and (found, kind) != ("int", "double"):
            hint = (
                ". Use floor, ceil or round: / always gives a double"
                if (found, kind) == ("double", "int")
                else ""
            )
            raise self._error(
                (syntax, context), f"Found the type {found} for {role}, but expected {kind}{hint}."
            )
        return term

    def fixed(self, syntax: Syntax, kind: Kind, role: str, context: Context = AS_WRITTEN) -> float:
        """The value of an expression that must not depend on the state."""
        value = self.terms.value(self.term(syntax, kind, role, context))
        if value is None or math.isnan(value) or (kind == "int" and value % 1 != 0):
            found = "a variable" if value is None else value
            raise self._error((syntax, context), f"Found {found} in {role}, but expected a constant {kind}.")
        return value

    def _resolve(self, goal: _Task) -> Term:
        """Depth first with a stack of its own, since definitions may chain without limit."""
        waiting, entered = [goal], set()
        while waiting:
            task = waiting[-1]
            if _key(task) in self._done:
                waiting.pop()
                continue
            needs = self._needs(task)
            if _key(task) not in entered:
                entered.add(_key(task))
                missing = [each for each in needs if _key(each) not in self._done]
                if any(_key(each) in entered for each in missing):
                    name = task[0].children[0] if task[0].data == "name" else "this expression"
                    raise self._error(task, f"The definition of {name} depends on itself. Break the cycle.")
                waiting += missing[::-1]
                continue
            self._done[_key(task)] = self._made(task, [self._done[_key(each)][0] for each in needs]), task[0]
            if len(self._done) > MAX_OPERATIONS:
                raise self._error(task, f"The model has over {MAX_OPERATIONS:,} operations, the limit.")
        return self._done[_key(goal)][0]

    def _needs(self, task: _Task) -> list[_Task]:
        syntax, context = task
        first = syntax.children[0]
        if syntax.data == "name":
            # A formula is expanded before a copied module's names are changed; a constant is not.
            if first in self.formulas:
                return [
                    (
                        self.formulas[first],
                        self._home(self.formulas[first]) if context.sees_labels else context,
                    )
                ]
            body = self.constants.get(context.renamed(first), (None, None))[1]
            return [] if body is None else [(body, AS_WRITTEN)]
        if syntax.data == "quoted" and context.sees_labels and first[1:-1] in self.labels:
            return [(self.labels[first[1:-1]], self._home(self.labels[first[1:-1]]))]
        if syntax.data in ("number", "truth", "quoted"):
            return []
        return [
            (each, context) for each in (self._call(task)[1] if syntax.data == "call" else syntax.children)
        ]

    def _home(self, body: Syntax) -> Context:
        return (
            _AMONG_PROPERTIES if self._elsewhere and id(first_token(body)) in self._elsewhere else AS_WRITTEN
        )

    def _made(self, task: _Task, arguments: list[Term]) -> Term:
        (syntax, context), terms = task, self.terms
        first = syntax.children[0]
        if syntax.data == "number":
            return terms.constant(float(first), "int" if first.isdigit() else "double")
        if syntax.data == "truth":
            return terms.true if first == "true" else terms.false
        if syntax.data == "name":
            return self._named(task, context.renamed(first), arguments)
        if syntax.data == "quoted":
            return arguments[0] if arguments else self._built_in_label(task, first[1:-1])
        operator = self._call(task)[0] if syntax.data == "call" else syntax.data
        try:
            if operator == "unequal":
                return terms.apply("not", terms.apply("equal", *arguments))
            if operator == "implies_again":
                return terms.apply("implies", *arguments)
            if operator in ("min", "max"):
                return terms.fold(operator, arguments, terms.zero)
            return terms.apply(str(operator), *arguments)
        except TypeError:
            takes = next((each for each, signs in _SIGNS.items() if operator in signs), "numbers")
            sign, kinds = _SIGNS[takes].get(operator, str(operator)), " and ".join(map(terms.kind, arguments))
            raise self._error(task, f"Found {sign!r} on {kinds}, but expected {takes}.") from None

    def _named(self, task: _Task, name: str, definition: list[Term]) -> Term:
        if definition:
            kind, body = self.constants.get(name, (None, None))
            if kind and name not in self._of_model[0]:
                self.fixed(body, kind, f"the constant {name}")
            return self._constant(name, kind, definition[0]) if kind else definition[0]
        if name in self.values:
            return self.values[name]
        if name in self.constants:
            unset = [
                each for each, (_, body) in self.constants.items() if not body and each not in self.values
            ]
            raise self._places["name", name].error(
                f"The constant {name} has no value. Give {' '.join(f'--set {each}=VALUE' for each in unset)}."
            )
        if name.lower() in ("true", "false"):
            return self.terms.true if name.lower() == "true" else self.terms.false
        if name in self.labels:
            raise self._error(task, f'{name} is a label. Write "{name}" with its quotes, in a property.')
        raise self._error(task, unknown_name("name", name, [*self.values, *self.constants, *self.formulas]))

    def _constant(self, name: str, kind: Kind, definition: Term) -> Term:
        """A real number stays a named parameter. Whole numbers and bools shape the model, and are folded."""
        value, found = self.terms.value(definition), self.terms.kind(definition)
        if value is None:
            return definition
        if kind == "double" and found != "bool":
            return self.terms.parameter(name, definition)
        return self.terms.constant(value, found)

    def _built_in_label(self, task: _Task, name: str) -> Term:
        if not task[1].sees_labels:
            raise self._error(task, f'Labels such as "{name}" belong in properties. Use a formula here.')
        if name not in self.built_in_labels:
            raise self._error(task, unknown_name("label", name, [*self.labels, *self.built_in_labels]))
        return self.built_in_labels[name]

    def _call(self, task: _Task) -> tuple[str, list[Syntax]]:
        name, *arguments = task[0].children
        if name == "func" and arguments[0].data == "name":
            name, arguments = arguments[0].children[0], arguments[1:]
        written = task[1].renamed(name)
        if (name := written.lower()) not in _FUNCTIONS:
            raise self._error(task, unknown_name("function", written, _FUNCTIONS))
        wanted = _FUNCTIONS[name]
        if len(arguments) != (wanted or max(len(arguments), 2)):
            raise self._error(
                task, f"Found {len(arguments)} arguments of {name}, but expected {wanted or '2 or more'}."
            )
        return name, arguments

    def _error(self, task: _Task, message: str) -> InputError:
        syntax, context = task
        return context.complaint(message) if context.complaint else self.place(syntax).error(message)


def _key(task: _Task) -> tuple[int, Context]:
    return id(task[0]), task[1]
