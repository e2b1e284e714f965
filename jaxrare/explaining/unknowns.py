"""The uncertain numbers of a request, as functions of independent standard normal scores."""

import copy
import math
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxrare.errors import InputError, Notice, unknown_name
from jaxrare.explaining.parameters import Request, event_terms, own_numbers, real_parameters
from jaxrare.systems.expressions.deviates import QUANTILES
from jaxrare.systems.expressions.evaluation import Evaluator
from jaxrare.systems.expressions.functions import DEVIATES
from jaxrare.systems.static.structure import StaticStructure

# Scores are kept within this, beyond which lies a chance of 1e-15.
FURTHEST = 8.0
# The share of a distribution that the model may refuse: in silence, and at all.
_NEGLIGIBLE, _MOST_REFUSED = 1e-6, 0.1
_HALVINGS = 14
_FORMS = {
    "lognormal": "lognormal(MEDIAN, ERROR_FACTOR), with a median above 0 and a factor of 1 or more",
    "uniform": "uniform(LOW, HIGH), with LOW at most HIGH",
    "normal": "normal(MEAN, STANDARD_DEVIATION), with a deviation of 0 or more",
    "gamma": "gamma(SHAPE, SCALE), with both above 0",
    "beta": "beta(ALPHA, BETA), with both above 0",
}


class Prior(NamedTuple):
    text: str
    deviate: str
    arguments: tuple[float, float]

    @classmethod
    def read(cls, name: str, text: Any) -> "Prior":
        found = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
        if not found:
            raise InputError(
                f"The distribution of {name} must be text such as 'lognormal(1e-3, 3)', not {text!r}."
            )
        if (family := found[1].lower()) not in _FORMS:
            raise InputError(unknown_name("distribution", found[1], _FORMS))
        try:
            first, second = map(float, found[2].split(","))
            if family == "lognormal":
                first, second = math.log(first), math.log(second) / special.ndtri(0.95)
        except ValueError:
            first = second = math.nan
        with np.errstate(all="ignore"):
            mean = DEVIATES[f"{family}_deviate"].strictly(np, np.float64(first), np.float64(second))
        if not np.isfinite([first, second, mean]).all():
            raise InputError(f"The distribution of {name} cannot be {text.strip()}. Write {_FORMS[family]}.")
        return cls(text.strip(), f"{family}_deviate", (first, second))

    def at(self, score: Any) -> Any:
        return QUANTILES[self.deviate](score, *self.arguments)


def priors_in(given: Any) -> tuple[dict[str, Prior], bool]:
    """From a mapping, or texts that are each `NAME=DISTRIBUTION` or `file`; and whether `file` is among them."""
    if isinstance(given, Mapping) and given:
        return {str(name): Prior.read(name, text) for name, text in given.items()}, False
    texts = [given] if isinstance(given, str) else list(given) if isinstance(given, Iterable) else []
    if not texts or not all(isinstance(each, str) and ("=" in each or each == "file") for each in texts):
        shown = texts[0] if len(texts) == 1 else given
        raise InputError(
            f"An uncertain parameter is given as 'NAME=lognormal(1e-3, 3)', or as 'file'; not {shown!r}."
        )
    priors: dict[str, Prior] = {}
    for name, _, text in (each.rpartition("=") for each in texts if each != "file"):
        if name.strip() in priors:
            raise InputError(f"The parameter {name.strip()} is given two distributions. Keep one.")
        priors[name.strip()] = Prior.read(name, text)
    return priors, "file" in texts


class Unknowns:
    """A score for each of `priors`, and then for each of a file's `deviates`."""

    def __init__(self, given: Any, request: Request) -> None:
        self.request, (self.priors, from_file), model = request, priors_in(given), request.model
        known = [*real_parameters(model), *own_numbers(model)]
        for name in (each for each in self.priors if each not in known):
            raise InputError(unknown_name("real-valued parameter", name, known))
        self.deviates = (
            event_terms(model).deviates if from_file and isinstance(model, StaticStructure) else {}
        )
        if from_file and not self.deviates:
            raise InputError(
                f"{model.name} has no random deviates of its own, as an Open-PSA file may. Name a parameter and its "
                "distribution, as in 'NAME=lognormal(1e-3, 3)'."
            )
        self.size = len(self.priors) + len(self.deviates)

    def of(self, request: Request) -> "Unknowns":
        other = copy.copy(self)
        other.request = request
        return other

    def described(self) -> dict[str, str]:
        """A deviate goes by the name of the parameter that it defines, or of the first event that uses it."""
        texts = {name: each.text for name, each in self.priors.items()}
        if self.deviates:
            events, components = (
                event_terms(self.request.model),
                [*self.request.model.components, "the factor"],
            )
            nodes = events.terms.nodes
            defined = {
                nodes[nodes[term].arguments[0]].name: name
                for name, term in events.named.items()
                if name not in self.deviates
            }
            for name, node in self.deviates.items():
                title = defined.get(name) or str(components[events.users([name])[0]])
                values = (events.terms.value(each) for each in node.arguments)
                family = node.operator.removesuffix("_deviate").replace("error_factor", "lognormal")
                text = (
                    f"{family}-deviate({', '.join('…' if each is None else f'{each:g}' for each in values)})"
                )
                texts[f"{title} ({len(texts) + 1})" if title in texts else title] = text
        return texts

    def values(self, scores: np.ndarray) -> dict[str, Any]:
        """By name, for `scores` that have a first axis of `size`."""
        values = {
            name: each.at(score) for (name, each), score in zip(self.priors.items(), scores, strict=False)
        }
        for (name, node), score in zip(self.deviates.items(), scores[len(self.priors) :], strict=True):
            arguments = Evaluator(event_terms(self.request.model).terms, node.arguments, values)
            with np.errstate(all="ignore"):
                values[name] = QUANTILES[node.operator](
                    score, *arguments(np, [self.request.measure.time or 0.0], values)
                )
        return values

    def request_at(self, scores: np.ndarray) -> Request:
        """Each distribution is cut to the values that the model allows."""
        below, above = self._refused.T
        inside = np.where(
            scores < 0,
            special.ndtri(below + (1 - below - above) * special.ndtr(scores)),
            -special.ndtri(above + (1 - below - above) * special.ndtr(-scores)),
        )
        return self._built(inside.clip(-FURTHEST, FURTHEST))

    def notices(self) -> list[Notice]:
        return [
            refusal_notice(f"the values of {name}", float(share))
            for name, share in zip(self.described(), self._refused.sum(axis=1), strict=True)
            if share > _NEGLIGIBLE
        ]

    @cached_property
    def _refused(self) -> np.ndarray:
        """The chances of a score too low for the model and of one too high, while the others are at their medians."""
        self._built(np.zeros(self.size))

        def allows(scores: np.ndarray) -> bool:
            try:
                self._built(scores)
            except InputError:
                return False
            return True

        shares = np.zeros((self.size, 2))
        for place, side in np.ndindex(shares.shape):
            direction, good, bad = (2 * side - 1) * (np.arange(self.size) == place), 0.0, FURTHEST
            if not allows(FURTHEST * direction):
                for _ in range(_HALVINGS):
                    middle = (good + bad) / 2
                    good, bad = (middle, bad) if allows(middle * direction) else (good, middle)
                shares[place, side] = special.ndtr(-good)
        return shares

    def _built(self, scores: np.ndarray) -> Request:
        values = {name: float(each) for name, each in self.values(scores).items()}
        try:
            return self.request.with_values(values, clips=True)
        except InputError as error:
            drawn = (
                ", ".join(f"{name}={values[name]:.4g}" for name in self.priors) or "values of its deviates"
            )
            raise InputError(
                f"The model refuses {drawn}: {error} Choose a distribution within its range."
            ) from error


def refusal_notice(what: str, share: float) -> Notice:
    """Raises `InputError` if so much is refused that the distribution is no longer the one that was given."""
    if share > _MOST_REFUSED:
        raise InputError(f"The model refuses {share:.0%} of {what}. Choose a distribution within its range.")
    return Notice("model", f"The model refuses a share of {share:.2g} of {what}, which is left out.")
