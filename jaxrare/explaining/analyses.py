"""Carries out an inquiry: the main run with its watchlist, and then each analysis that was asked for."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

from jaxrare.explaining.asking import STOPPING_CODES, Asker
from jaxrare.explaining.causes import fill_causes
from jaxrare.explaining.curve import ROUGHER, empty_curve, fill_curve
from jaxrare.explaining.inquiry import Inquiry
from jaxrare.explaining.parameters import Request
from jaxrare.explaining.ranking import fill_ranking
from jaxrare.explaining.sensitivity import fill_sensitivity, shifts_of
from jaxrare.explaining.study import Study
from jaxrare.measures import at_time
from jaxrare.methods.findings import Watchlist
from jaxrare.methods.method import Answer, Method
from jaxrare.methods.run import Run
from jaxrare.watch import stage


def explained(
    inquiry: Inquiry, request: Request, method: Method, run: Run, main: Callable[[Watchlist], Answer]
) -> Answer:
    """`main` makes the run at the parameters' own values, of which the ranking, sensitivities and causes speak."""
    inquiry.require_possible(*request)
    asker, details, unknowns = Asker(run, method), dict[str, Any](), None
    if inquiry.uncertain is not None:
        from jaxrare.explaining.uncertainty import mean_answer
        from jaxrare.explaining.unknowns import Unknowns

        unknowns = Unknowns(inquiry.uncertain, request)
    shifts = shifts_of(request) if inquiry.sensitivity else {}
    watchlist = Watchlist(() if unknowns else inquiry.times[:-1], inquiry.rank, inquiry.causes, shifts)
    if not unknowns or inquiry.rank or inquiry.sensitivity or inquiry.causes:
        answer = main(watchlist)
        asker.is_stopped = any(each.code in STOPPING_CODES for each in answer.notices)
        details |= _of_answer(inquiry, Study(asker, request, watchlist, answer))
        for notice in answer.notices if unknowns else ():
            asker.notices["nominal", notice.code] = notice

    def answer_at(time: float, earlier: Sequence[float]) -> Answer:
        own = request._replace(measure=at_time(request.measure, time))
        if unknowns:
            return mean_answer(asker, unknowns.of(own), ROUGHER)
        return asker.ask(own, ROUGHER, watchlist=Watchlist(tuple(earlier)))

    if unknowns:
        answer = Answer(math.nan, math.nan, *request.measure.bounds, reached=False)
        with asker.analysis("uncertain parameters"):
            answer = mean_answer(asker, unknowns)
    if inquiry.times:
        details["curve"] = empty_curve(inquiry.times)
        with asker.analysis("curve"):
            fill_curve(details["curve"], request, answer, asker.goal, answer_at)
    notices = (*answer.notices, *asker.notices.values())
    return dataclasses.replace(answer, details={**answer.details, **details}, notices=notices)


def _of_answer(inquiry: Inquiry, study: Study) -> dict[str, Any]:
    details, asker, estimate = dict[str, Any](), study.asker, study.answer.estimate
    has_measures = study.model.kind == "static" and estimate == 0 and study.static.is_instant and inquiry.rank
    for key, is_asked, is_possible, fill in (
        ("ranking", inquiry.rank, study.has_size or (has_measures and study.static.diagram), fill_ranking),
        (
            "sensitivity",
            inquiry.sensitivity,
            study.has_size or (estimate == 0 and not study.answer.paths),
            fill_sensitivity,
        ),
        ("causes", inquiry.causes, study.has_size, fill_causes),
    ):
        if is_asked:
            rows: list[dict[str, Any]] = []
            with asker.analysis(key), stage("solving"):
                if is_possible:
                    fill(rows, study)
                else:
                    asker.tell(f"it cannot be had of an answer of {estimate:g}.")
            details |= {key: rows} if rows else {}
    return details
