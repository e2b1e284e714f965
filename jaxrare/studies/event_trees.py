"""`sequences`: the table of all sequences of a plant's event trees."""

from contextlib import closing
from functools import partial
from typing import Any

from jaxrare.errors import InputError
from jaxrare.measures import Measure
from jaxrare.methods.method import Method
from jaxrare.planning.registry import method_from
from jaxrare.solvers.bdd.sharing import SharedDiagrams
from jaxrare.studies.results import Results
from jaxrare.studies.series import Request, Series
from jaxrare.systems.checking import check
from jaxrare.systems.model import Model
from jaxrare.systems.static.sequences import EventTrees


def sequences(
    model: Model, measure: Measure | None = None, method: Method | str = "auto", **settings: Any
) -> Results:
    """One estimate for each sequence of each initiating event of an Open-PSA model, in the order of the file.

    The sequences share the BDDs of their fault trees and of the forks that they have in common. `settings` are
    those of `estimate`, and hold for each sequence. One that fails has the warning `failed`.
    """
    check(model)
    if not isinstance(model, EventTrees):
        raise InputError(
            f"{model.name} is a {model.kind_title}. For a table of sequences, load an Open-PSA model with event "
            "trees, and set neither sequence nor top."
        )
    trees, chosen, (whole, names) = model, method_from(method), model.circuit()
    positions = {name: index for index, name in enumerate(names)}

    def request(output: int) -> Request:
        one: Any = trees.sequence(trees.ends[output])
        inputs = [positions[name] for name in one.components]
        return (
            one.described(logic=shared.circuit(output, one.logic, inputs, one.sure_events)),
            measure,
            chosen,
        )

    series = Series(len(trees.ends), {"history": False} | settings)
    with closing(SharedDiagrams(whole)) as shared:
        results = Results(
            series.run(
                {"initiator": end.initiator, "sequence": end.sequence},
                (trees, measure, chosen),
                partial(request, output),
            )
            for output, end in enumerate(trees.ends)
        )
    series.require_a_result()
    return results
