"""Fills in the page. The template escapes all text, and its policy lets a browser run and fetch nothing."""

import base64
import datetime
import inspect
import json
import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
from matplotlib.figure import Figure

from jaxrare.errors import CUT_SHORT_CODES
from jaxrare.result import Estimate, plain
from jaxrare.result_text import Wording
from jaxrare.studies import canvas
from jaxrare.studies.report.repeating import Origin, versions
from jaxrare.studies.report.sections import Bar, elasticities_of, sections_of, sequences_section
from jaxrare.studies.report.structure import structure_of
from jaxrare.studies.results import described
from jaxrare.systems.model import Model
from jaxrare.systems.static.sequences import EventSequence
from jaxrare.tables import shown

_NUMBER = re.compile(r"(unknown|∞|[-+]?\d[\d.,]*(e[-+]\d+)?)( (±|to) \S+)?( %)?")
_MEANINGS = {
    "unreliability": "the probability that the system has been down",
    "unavailability": "the probability that the system is down",
    "average-unavailability": "the share of the mission that is spent down (PFDavg)",
    "downtime": "the expected time down in the mission",
    "failure-frequency": "the mean number of system failures per unit of time",
    "unserved": "the expected shortfall, summed over the mission",
    "mttf": "the mean time until the system first goes down",
    "cycle-failure": "the probability of going down before returning to the start",
}


def page(model: Model, result: Any, absent: Mapping[str, str], origin: Origin, title: str | None) -> str:
    single = result if isinstance(result, Estimate) else None
    results = [single] if single else list(result)
    first = results[0]
    warnings: dict[Any, list[str]] = {}
    for each in results:
        for warning in each.warnings:
            warnings.setdefault(warning, []).append("" if single else described(each.details["point"]))
    if single and "uncertainty" not in single.details:
        absent = {
            **absent,
            "uncertainty": "no parameter was given a distribution. Give some with --uncertain.",
        }
    with canvas.style():
        return _template().render(
            title=title or model.name,
            about=_about(model),
            result=single,
            wording=Wording(single) if single else None,
            meaning=_meaning(first, model),
            converged=all(each.converged for each in results),
            warnings=warnings,
            count=len(results),
            sections=sections_of(single) if single else [sequences_section(results)],
            absent=_by_reason(absent),
            structure=structure_of(model, first.time, elasticities_of(first)),
            origin=origin,
            is_cut_short=any(each.code in CUT_SHORT_CODES for each in warnings),
            settings=_settings(first, model),
            versions=versions(),
            date=datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC"),
            json=_data("application/json", result.to_json().encode()),
        )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else shown(value),
    )
    environment.filters |= {"embedded": _embedded, "numeric_columns": _numeric_columns, "shown": shown}
    environment.tests["bar"] = lambda value: isinstance(value, Bar)
    return environment.get_template("page.html")


def _about(model: Model) -> str:
    """The first paragraph of the docstring of the function that built it."""
    build = getattr(model.recipe, "func", None)
    text = inspect.getdoc(build) if getattr(build, "builds_model", False) else None
    return " ".join((text or "").split("\n\n")[0].replace("`", "").split())


def _by_reason(absent: Mapping[str, str]) -> dict[str, list[str]]:
    """The sections that are lacking, under each reason as a sentence."""
    found: dict[str, list[str]] = {}
    for name, reason in absent.items():
        found.setdefault(f"{reason[0].upper()}{reason[1:].rstrip('.')}.".replace("`", ""), []).append(name)
    return found


def _meaning(result: Estimate, model: Model) -> str:
    if isinstance(model, EventSequence):
        return "the sequence's probability, times the frequency of its initiating event if it has one"
    if model.kind == "static" and result.measure == "unreliability":
        return _MEANINGS["unavailability"]
    if result.measure == "reward":
        return f"the mean of the {result.details['reward_kind']} reward {result.details['reward']}"
    if result.measure == "unavailability" and result.time is None:
        return "the share of time that is spent down, in the long run"
    return "" if result.property else _MEANINGS.get(result.measure, "")


def _settings(result: Estimate, model: Model) -> dict[str, str]:
    """With every digit, and the defaults too."""
    groups = {"parameters": plain(model.parameters), "options": result.options}
    texts = {
        label: [
            f"{name}={json.dumps(each, ensure_ascii=False)}" for name, each in own.items() if each is not None
        ]
        for label, own in groups.items()
    }
    return {label: ", ".join(own) for label, own in texts.items() if own}


def _numeric_columns(rows: Any) -> set[str]:
    texts = {name: [text for row in rows if (text := shown(row[name]))] for name in rows[0]}
    return {name for name, own in texts.items() if all(map(_NUMBER.fullmatch, own))}


def _embedded(figure: Figure) -> str:
    return _data("image/svg+xml", canvas.rendered(figure, "svg"))


def _data(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
