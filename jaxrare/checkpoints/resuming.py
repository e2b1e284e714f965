"""Answers a request from a checkpoint: as it is stored, by going on with its sample, or by adding another.

The content of a file is a stored format, which docs/running.md describes.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from jaxrare.checkpoints import version1
from jaxrare.checkpoints.file import CheckpointFile
from jaxrare.checkpoints.parts import answer_of, part_of, terms_of
from jaxrare.checkpoints.pooling import differ_grossly, is_trusted, pooled
from jaxrare.checkpoints.request import difference, request_of
from jaxrare.errors import CUT_SHORT_CODES, InputError
from jaxrare.measures import Measure
from jaxrare.methods.goal import Goal
from jaxrare.methods.journal import Journal, SamplerChangedError
from jaxrare.methods.method import Answer, Method
from jaxrare.planning.auto import Auto
from jaxrare.planning.exact import Exact
from jaxrare.planning.registry import applicable
from jaxrare.systems.fingerprint import Fingerprint, fingerprint
from jaxrare.systems.model import Model

if TYPE_CHECKING:
    from jaxrare.methods.run import Run

# A new sample aims at this many times the precision that is lacking. Too little means setting it up twice.
_MARGIN = 1.25
# A sample that only checks a stored one is so many times its size, up to a limit. More would show a smaller edit.
_CHECKING_FACTOR, _CHECKING_PATHS = 8, 2**16
# The first of these that applies checks a version-1 sample of `auto`.
_CHECKING_METHODS = ("exact", "structural", "analytic", "governor", "dsfb", "fb", "splitting", "crude")
# These come from an audit, which a run makes only at its end.
_AUDIT_CODES = frozenset({"starved", "stalled", "no-return"})


class Resumption:
    """`attempt` runs a method as `run` then stands. Refuses a file of another request or model."""

    def __init__(
        self,
        file: CheckpointFile,
        model: Model,
        measure: Measure,
        method: Method,
        run: "Run",
        attempt: Callable[[Method], Answer],
    ) -> None:
        self._file, self._model, self._measure, self._method = file, model, measure, method
        self._run, self._attempt, self._goal = run, attempt, run.goal
        self._request = request_of(model, measure, method, run.goal.seed)
        content = file.content
        if content:
            saved = version1.request(content) if file.version == 1 else content["request"]
            if differing := difference(saved, self._request):
                raise file.refusal(f"was saved with {differing}")
        if file.version == 1:
            content = version1.migrated(file, model, measure, run.goal)
        elif content and not self._fingerprint.matches(Fingerprint(**content["fingerprint"])):
            raise file.refusal("was saved for a model that has been edited, or behaves differently")
        self._parts: list[dict[str, Any]] = list(content.get("parts", ()))
        self._live: dict[str, Any] = content.get("live") or _new_sample(0, must_sample=False)

    def answer(self) -> Answer:
        if self._is_answered():
            if self._file.version == 1:
                self._cross_check(self._stored())
            return self._whole(self._stored())
        while True:
            try:
                return self._extended()
            except SamplerChangedError:
                frozen = self._live
            self._parts += filter(None, [frozen["answer"]])
            self._live = _new_sample(frozen["generation"] + 1, must_sample=True)
            stored = self._stored()
            if stored and (frozen["finished"] == terms_of(self._goal) or self._meets(stored)):
                return self._checked(stored)

    @cached_property
    def _fingerprint(self) -> Fingerprint:
        return fingerprint(self._model, self._measure)

    def _earlier(self) -> list[Answer]:
        return [answer_of(each, self._goal.confidence) for each in self._parts]

    def _stored(self) -> list[Answer]:
        live = self._live["answer"]
        return self._earlier() + ([answer_of(live, self._goal.confidence)] if live else [])

    def _is_answered(self) -> bool:
        """Whether the file needs no run of the method: not for more paths, an audit or another confidence."""
        live = self._live
        if not live["checked"] or live["answer"]["confidence"] != self._goal.confidence:
            return False
        return live["finished"] == terms_of(self._goal) or self._meets(self._stored())

    def _meets(self, samples: list[Answer]) -> bool:
        whole = pooled(samples)
        if self._goal.rel_error is None:
            return whole.paths >= (self._goal.paths or 0) or whole.low == math.inf
        return is_trusted(whole) and whole.figures.relative_error <= self._goal.rel_error

    def _whole(self, samples: list[Answer]) -> Answer:
        whole = pooled(samples)
        return dataclasses.replace(
            whole, reached=whole.figures.relative_error <= (self._goal.rel_error or math.inf)
        )

    def _extended(self) -> Answer:
        margin, live = _MARGIN, self._live
        while True:
            journal = Journal(live["samples"], self._save_progress)
            self._run.restart(self._lacking(margin), live["generation"], live["must_sample"], journal)
            answer = self._attempt(self._method)
            if not answer.paths:
                return self._unsampled(answer)
            self._require_agreement(answer)
            finished = not any(each.code in CUT_SHORT_CODES for each in answer.notices)
            self._save(answer if finished else self._with_audit(answer), finished)
            if not self._parts or answer.low == math.inf:
                return answer
            whole = self._whole([*self._earlier(), answer])
            if whole.reached or not answer.reached or not finished:
                return whole
            margin *= 2

    def _lacking(self, margin: float) -> Goal:
        """The goal of the live sample, given the earlier parts."""
        goal = self._goal
        if not self._parts:
            return goal
        earlier = pooled(self._earlier())
        if goal.rel_error is None:
            return dataclasses.replace(goal, paths=max((goal.paths or 0) - earlier.paths, 1))
        held = (
            (goal.rel_error / max(earlier.figures.relative_error, goal.rel_error)) ** 2
            if is_trusted(earlier)
            else 0
        )
        return dataclasses.replace(goal, rel_error=goal.rel_error / math.sqrt(margin - held))

    def _unsampled(self, answer: Answer) -> Answer:
        """The method solved the model, or stopped before its first path."""
        if not (stored := self._stored()):
            return answer
        if math.isnan(answer.estimate):
            whole = self._whole(stored)
            return dataclasses.replace(whole, reached=False, notices=(*answer.notices, *whole.notices))
        if not self._live["must_sample"] or self._meets(stored):
            raise SamplerChangedError
        self._require_agreement(answer, stored)
        return answer

    def _checked(self, stored: list[Answer]) -> Answer:
        """The stored answer, once a fresh one has checked the model and stood in for a missing audit."""
        whole = self._whole(stored)
        fresh = self._fresh(self._method, stored, self._live["generation"])
        self._require_agreement(fresh, stored)
        suspect = differ_grossly(whole, fresh, self._goal.confidence)
        added = [
            each
            for each in fresh.notices
            if each.code in _AUDIT_CODES | CUT_SHORT_CODES or (suspect and each.doubts_interval)
        ]
        return dataclasses.replace(whole.with_notices(added), options=whole.options or fresh.options)

    def _cross_check(self, stored: list[Answer]) -> None:
        """An edit that brings in no new rate shows in a version-1 file only by moving the answer."""
        usable = {each.name: each for each in applicable(self._model, self._measure)}
        if "exact" in usable:
            usable["exact"] = Exact(state_limit=Auto.state_limit, node_limit=Auto.node_limit)
        for method in (usable[name] for name in _CHECKING_METHODS if name in usable):
            # A method that gives up on the model makes way for the next; a refusal of the file must stand.
            try:
                fresh = self._fresh(method, stored, self._live["generation"] + 1)
            except InputError:
                continue
            self._require_agreement(fresh, stored)
            return

    def _fresh(self, method: Method, stored: list[Answer], generation: int) -> Answer:
        """A sample that only checks the stored ones."""
        paths = min(_CHECKING_FACTOR * sum(each.paths for each in stored), _CHECKING_PATHS)
        self._run.restart(dataclasses.replace(self._goal, paths=paths, rel_error=None), generation)
        return self._attempt(method)

    def _contradicted(self, answer: Answer, samples: list[Answer]) -> Answer | None:
        """A sample that `answer` contradicts. Of doubted intervals, only the bound from no hits is sound."""

        def is_sound(sample: Answer) -> bool:
            doubts = {each.code for each in sample.notices if each.doubts_interval}
            return doubts <= {"no-hits", *CUT_SHORT_CODES}

        comparable = filter(is_sound, samples if is_sound(answer) else ())
        return next(
            (each for each in comparable if differ_grossly(each, answer, self._goal.confidence)), None
        )

    def _require_agreement(self, answer: Answer, samples: list[Answer] | None = None) -> None:
        if stored := self._contradicted(answer, samples or self._earlier()):
            self._file.revert()
            raise self._file.refusal(
                f"holds the estimate {stored.estimate:.4g}, but a new run gives {answer.estimate:.4g}, so the "
                "model behaves differently or one of the two missed a way to fail"
            )

    def _with_audit(self, answer: Answer) -> Answer:
        """An unfinished answer, with what the last audit of its sample found."""
        before = (
            answer_of(self._live["answer"], self._goal.confidence).notices if self._live["answer"] else ()
        )
        found = [each for each in before if each.code in _AUDIT_CODES]
        return dataclasses.replace(answer, notices=(*answer.notices, *found))

    def _save_progress(self, answer: Answer | None) -> None:
        if answer is None or not self._contradicted(answer, self._earlier()):
            self._save(answer and self._with_audit(answer), finished=False)

    def _save(self, answer: Answer | None, finished: bool) -> None:
        if answer is not None:
            if self._run.pilot_paths:
                answer = answer.with_details(pilot_paths=self._run.pilot_paths)
            self._live.update(
                answer=part_of(answer, self._goal.confidence),
                finished=terms_of(self._goal) if finished else None,
                checked=finished,
            )
        model = {"request": self._request, "fingerprint": self._fingerprint._asdict()}
        self._file.save({**model, "parts": self._parts, "live": self._live})


def _new_sample(generation: int, must_sample: bool) -> dict[str, Any]:
    """`finished` is the goal that it was run to the end for. It is `checked` if its audit is in its answer."""
    unanswered = {"answer": None, "finished": None, "checked": False}
    return {"generation": generation, "must_sample": must_sample, "samples": [], **unanswered}
