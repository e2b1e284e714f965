"""The main sample of a run, with its audit; and side samples, whose paths are listed one by one."""

import dataclasses
import math
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxrare.engine.jobs import EndlessPathsError, Job
from jaxrare.engine.randomness import stream_key
from jaxrare.engine.walk import Paths, Walk
from jaxrare.engine.workers import Prepared
from jaxrare.errors import Notice
from jaxrare.methods.ledger import Ledger
from jaxrare.methods.method import Answer
from jaxrare.methods.plan import Plan, Stratum, Tally
from jaxrare.methods.progress import CUT_SHORT, Progress
from jaxrare.printing import as_decimal
from jaxrare.statistics.diagnostics import doubts, unseen_effect
from jaxrare.statistics.figures import Figures
from jaxrare.watch import tick

if TYPE_CHECKING:
    from jaxrare.methods.run import Run

_AUDIT_STREAM = 500
AUDIT_PATHS = 16384
# An unseen effect matters once it is this share of the interval's half-width.
_MATERIAL = 0.5
_WITNESS_PATHS = 64
# An observer may have a sample grow by this share of its paths, so many times.
_EXTENSION, _MOST_EXTENSIONS = 0.12, 4


def listed_paths(run: "Run", walk: Prepared, paths: int, stream: int, max_steps: int | None = None) -> Paths:
    whole = Job(stream_key(run.goal.seed, stream), 0, paths, max_steps or run.goal.max_steps, ordered=True)
    batches = []
    for batch in run.start_engine().map(walk, whole, 1, _unchanged, run.watch.deadline(), paths):
        batches.append(batch)
        tick(sum(len(each.cut) for each in batches) / paths)
    scores, cut = jax.tree.map(lambda *parts: np.concatenate(parts), *(each[:2] for each in batches))
    return Paths(scores, cut, sum(each.steps for each in batches))


class Sample:
    """The run's sample numbered `index`, whose random streams are numbered from `first_stream`."""

    def __init__(self, run: "Run", plan: Plan | Walk, index: int, first_stream: int) -> None:
        self._run, self._index, self._first_stream = run, index, first_stream
        self._plan = plan if isinstance(plan, Plan) else Plan([Stratum(plan)])
        self._ledger, self._workers = Ledger(self._plan, run.goal), run.start_engine()
        self._walks = [self._workers.prepare(stratum.walk) for stratum in self._plan.strata]
        self._seen: Any = None
        self._extensions = 0

    def answer(self) -> Answer:
        plan, ledger, notices, endless = self._plan, self._ledger, [], False
        save = self._resume()
        try:
            while ledger.open_round() or self._is_extended():
                if plan.adapt and ledger.tallies[0]:
                    data = plan.adapt(ledger.tallies[0].moments)
                    self._walks[0] = self._workers.prepare(
                        dataclasses.replace(plan.strata[0].walk, data=data)
                    )
                # A round that adapts is saved only whole: its data follows from the moments at its start.
                self._run_round(_never if plan.adapt else save)
                save(False)
            notices = self._audit()
        except EndlessPathsError:
            endless = True
        except CUT_SHORT as cause:
            notices = [self._run.cut_short(cause)]
        save(not plan.adapt or ledger.paths >= ledger.round_end)
        answer = _answer(ledger, notices, endless)
        if plan.observer is None or self._seen is None or ledger.cut or endless:
            return answer
        findings = plan.observer.findings(self._seen, ledger.terms[0], ledger.goal.confidence)
        return dataclasses.replace(answer, findings=findings)

    def _is_extended(self) -> bool:
        ledger, observer, rel_error = self._ledger, self._plan.observer, self._ledger.goal.rel_error
        if not (observer and rel_error) or self._extensions == _MOST_EXTENSIONS:
            return False
        if not ledger.accurate_at or not observer.wants_more(self._seen, rel_error):
            return False
        self._extensions += 1
        ledger.round_end = math.ceil(ledger.paths * (1 + _EXTENSION))
        return True

    def _run_round(self, save: Callable[[bool], None]) -> None:
        ledger, goal = self._ledger, self._run.goal
        for index, (first, end) in enumerate(zip(ledger.counts, ledger.round_ends(), strict=True)):
            tally = ledger.tallies[index]
            whole = Job(stream_key(goal.seed, self._first_stream + index), first, end, goal.max_steps)
            steps = tally.steps / first if tally else self._plan.usual_steps
            observer = None if index else self._plan.observer
            summarise: Any = partial(_observed, observer.read) if observer else Tally.of
            last = end if self._plan.adapt else goal.paths or math.inf
            deadline = self._run.watch.deadline()
            with closing(
                self._workers.map(self._walks[index], whole, steps, summarise, deadline, last)
            ) as batches:
                for batch in batches:
                    if observer:
                        batch, seen = batch
                        self._seen = seen if self._seen is None else self._seen.merged(seen)
                    ledger.add(index, batch)
                    save(False)
                    self._note_progress()
        ledger.close_round()

    def _side_sample(self, walk: Prepared, paths: int, stream: int) -> Paths:
        return listed_paths(self._run, walk, paths, self._first_stream + stream)

    def _audit(self) -> list[Notice]:
        ledger = self._ledger
        plan, result, effect = ledger.plan, ledger.interval(), 0.0
        for index, (stratum, term, slopes) in enumerate(
            zip(plan.strata, ledger.terms, result.slopes, strict=False)
        ):
            if stratum.audit is None or ledger.cut:
                continue
            count = min(max(term.moments.count, plan.first_paths), AUDIT_PATHS)
            audit = self._side_sample(self._workers.prepare(stratum.audit), count, _AUDIT_STREAM + index)
            values, moments = audit.values(term.moments.exponent), term.moments.mantissas
            for quantity, (slope, scores) in enumerate(zip(slopes, values, strict=True)):
                effect += (
                    abs(slope) * unseen_effect(scores, audit.scores.audit, moments, quantity) / result.unit
                )
        if not effect > _MATERIAL * (result.high - result.low) / 2:
            return []
        size = as_decimal(result.figures.log_of(effect), 2) if result.exponent else f"{effect:.2g}"
        message = (
            "Some outcomes are too unlikely under this method for the run to have met them, yet would move the "
            f"answer by about {size}. Do not trust the interval; {plan.remedy}."
        )
        return [Notice("starved", message)]

    def _resume(self) -> Callable[[bool], None]:
        """Restore the ledger from the journal. Returns the function that saves it: now, or if that is due."""
        journal, index, ledger = self._run.journal, self._index, self._ledger
        if journal is None:
            return _never
        witness, quantities = [ledger.plan.formula.numerator, ledger.plan.formula.denominator], []
        for stream, walk in enumerate(self._walks):
            first = self._side_sample(walk, _WITNESS_PATHS, stream)
            witness += [first.steps, float(np.abs(first.scaled()[0]).sum())]
            quantities.append(len(first.values()))
        journal.restore(index, witness, quantities, ledger)
        # A first sample that has the run's own goal is taken for the whole answer, should the run be killed.
        is_whole = index == 0 and not self._run.is_part

        def save(now: bool) -> None:
            if ledger.paths and (now or journal.is_due):
                answer = _answer(ledger, [], False) if is_whole and all(ledger.tallies) else None
                journal.record(index, witness, ledger, answer)

        return save

    def _note_progress(self) -> None:
        if self._run.is_watched:
            ledger = self._ledger
            goal, result = ledger.goal, ledger.interval()
            done = (
                ledger.paths / goal.paths
                if goal.paths
                else ((goal.rel_error or 0) / max(result.relative_error, 1e-100)) ** 2
            )
            estimate = result.figures.in_units(0).estimate
            self._run.report(Progress(ledger.paths, estimate, result.relative_error, min(done, 1.0)))


def _answer(ledger: Ledger, notices: list[Notice], endless: bool) -> Answer:
    plan, goal, result = ledger.plan, ledger.goal, ledger.interval()
    samples = [term.moments for term in ledger.terms]
    details: dict[str, Any] = {"history": ledger.history}
    if all(ledger.tallies):
        notices += doubts(ledger.terms, result, plan.remedy)
        details["hits"] = int(samples[0].hits[0])
        details |= plan.describe(samples) if plan.describe else {}
    if ledger.cut or endless:
        bounds = Figures(0.0, 0.0, *plan.formula.bounds).in_units(result.exponent)
        which = "Many" if endless else f"{ledger.cut:,} of {ledger.paths:,}"
        result = dataclasses.replace(result, low=bounds.low, high=bounds.high)
        message = (
            f"{which} paths were still going after {goal.max_steps:,} steps, so the "
            "answer is unknown. Make sure that every path of the model ends, or raise max_steps."
        )
        notices = [Notice("step-limit", message)]
    return Answer.of(
        result.figures,
        paths=ledger.paths,
        steps=ledger.steps,
        reached=result.relative_error <= (goal.rel_error or math.inf),
        notices=tuple(notices),
        details=details,
    )


def _observed(read: Callable[[Paths], Any], paths: Paths) -> tuple[Tally, Any]:
    return Tally.of(paths), read(paths)


def _unchanged(paths: Paths) -> Paths:
    return paths


def _never(now: bool) -> None:
    """Stands in for saving where there is nothing to save to."""
