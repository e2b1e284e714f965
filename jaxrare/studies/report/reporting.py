"""`report`: an estimate with every analysis that its model allows, as one HTML page."""

import html
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxrare.errors import InputError
from jaxrare.estimation import estimate
from jaxrare.explaining.inquiry import Inquiry, refusals
from jaxrare.measures import Measure
from jaxrare.methods.method import Method
from jaxrare.planning.answering import checked_measure
from jaxrare.planning.registry import method_from
from jaxrare.saving import check_replaceable, replace, writing
from jaxrare.studies.event_trees import sequences
from jaxrare.studies.report.repeating import Origin, python_origin
from jaxrare.systems.model import Model
from jaxrare.systems.static.sequences import EventTrees

# The keyword of `estimate` that asks for each section.
KEYWORDS = {"curve": "times", "ranking": "rank", "causes": "causes", "sensitivity": "sensitivity"}
# With uncertain parameters, each time is a study of its own.
_CURVE_TIMES, _UNCERTAIN_TIMES = 20, 5


class Report:
    """The page is `html`, and displays in a notebook. `result` is the `Estimate`, or an event tree's `Results`."""

    def __init__(self, result: Any, page: str) -> None:
        self.result, self.html = result, page

    def save(self, file: str | os.PathLike[str]) -> None:
        """If that fails, `file` is as it was, and the error names a temporary file that holds the page."""
        data = self.html.encode()
        try:
            with writing(file):
                replace(file, data)
        except InputError as error:
            raise InputError(f"{error}{_rescued(data)}") from None

    def __repr__(self) -> str:
        return str(self.result)

    def _repr_html_(self) -> str:
        # In a frame, so that the page's style and the notebook's leave each other alone.
        frame = 'title="report" sandbox="allow-downloads" style="width: 100%; height: 48em; border: 0"'
        # Links within the page would otherwise lead to the notebook's own address.
        page = self.html.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return f'<iframe {frame} srcdoc="{html.escape(page)}"></iframe>'


def report(
    model: Model,
    measure: Measure | None = None,
    method: Method | str = "auto",
    *,
    out: str | os.PathLike[str] | None = None,
    title: str | None = None,
    **settings: Any,
) -> Report:
    """Estimate `measure`, and make a page of it that needs no network. It is written to `out`, if that is given.

    `settings` are those of `estimate`. The curve, the ranking, the causes and the sensitivities are all asked for,
    where the model allows; `times=False`, `rank=False`, `causes=False` or `sensitivity=False` leaves one out.
    """
    if out is not None:
        check_replaceable(out)
    result, absent = analysed(model, measure, method, settings)
    origin = python_origin(model, measure, method_from(method), settings, result)
    try:
        made = report_of(model, result, absent, origin, title)
        if out is not None:
            made.save(out)
    except Exception as error:
        vars(error)["result"] = result
        raise
    return made


def analysed(
    model: Model, measure: Measure | None, method: Method | str, settings: Mapping[str, Any]
) -> tuple[Any, dict[str, str]]:
    """The result, and for each section that it lacks, why."""
    declined = {name for name in KEYWORDS.values() if settings.get(name) is False}
    given = {name: value for name, value in settings.items() if name not in declined and value is not None}
    if isinstance(model, EventTrees):
        return sequences(model, measure, method, **given), {}
    asked = checked_measure(model, Inquiry.checked(given.get("times"), None).timed(model, measure))
    reasons = dict(refusals(model, asked)) | dict.fromkeys(declined, "it was left out on request")
    start, count = getattr(asked, "start", 0.0), _UNCERTAIN_TIMES if "uncertain" in given else _CURVE_TIMES
    if (asked.time or 0.0) <= start:
        reasons.setdefault("times", "the question has no span of time. Give it a mission time.")
    times = np.linspace(start, asked.time or start, count + 1)[1:].tolist()
    usual: dict[str, Any] = {
        name: times if name == "times" else True for name in KEYWORDS.values() if name not in reasons
    }
    result = estimate(model, measure, method, **usual | given)
    unknown = "the run did not give it; see the warnings"
    missing = (section for section in KEYWORDS if section not in result.details)
    return result, {section: reasons.get(KEYWORDS[section], unknown) for section in missing}


def report_of(
    model: Model, result: Any, absent: Mapping[str, str], origin: Origin, title: str | None
) -> Report:
    from jaxrare.studies.report.page import page

    return Report(result, page(model, result, absent, origin, title))


def _rescued(data: bytes) -> str:
    try:
        handle, name = tempfile.mkstemp(".html", "jaxrare-report-")
    except OSError:
        return ""
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(data)
    except OSError:
        Path(name).unlink()
        return ""
    return f" The report is kept in {name}."
