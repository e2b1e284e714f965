"""Solves as much of a chain as fits, and samples the rest. docs/choosing.md describes the steps."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from jaxrare.errors import TooLargeError
from jaxrare.measures import Measure
from jaxrare.methods.method import Answer
from jaxrare.methods.run import Run
from jaxrare.planning.exact import Exact, chain_answer, chain_points
from jaxrare.solvers.chain.expanding import expander_of
from jaxrare.solvers.chain.exploring import Graph, LikeliestStates, explore_all
from jaxrare.solvers.chain.regeneration import regeneration_of
from jaxrare.solvers.chain.solving import Solution, solve
from jaxrare.solvers.chain.truncation import SAFE_SIZE, Truncation, ending_rate
from jaxrare.solvers.curves import ACCURACY
from jaxrare.systems.markov import MarkovChain
from jaxrare.systems.questions import Question, has_random_start, horizon, scale

if TYPE_CHECKING:
    from jaxrare.planning.auto import Auto

MOST_WORK = 2e10

# Up to this many states are listed breadth first, which is quickest; more if nothing is repaired, since the
# states then seldom differ much in their chances. After that, the likeliest go first.
_SMALL, _SMALL_WITHOUT_REPAIR = 2_000, 30_000
# Exploring stops at each of these to see whether more could matter. An importance function is learnt from
# at least the last, however few states may be solved.
_STOPS = (5_000, 20_000)
# What lies beyond a stop must be this negligible: for a bound that holds, and for the long run, which has none.
_EARLY_ERROR, _UNTHINKABLE = 1e-8, 1e-100
_QUICK_WORK = 1.5e9

refusal = Exact().refusal


def answer(method: "Auto", chain: MarkovChain, measure: Measure, run: Run) -> Answer:
    return ChainPlan(chain, measure, method.state_limit, run).prepared()()


class ChainPlan:
    """Explores until the chain is `closed`, the rest cannot matter, or the budget is spent.

    `worth_going_on` may end that sooner, for a caller that has another sampler.
    """

    def __init__(
        self,
        chain: MarkovChain,
        measure: Measure,
        state_limit: int,
        run: Run,
        worth_going_on: Callable[[Truncation | None], bool] = lambda _: True,
    ) -> None:
        self.chain, self.measure, self._run, self._limit = chain, measure, run, state_limit
        self._question, self._time = Question.of(measure), horizon(measure)
        self.expander = expander_of(chain, self._question)
        self.truncation: Truncation | None = None
        self.closed: Graph | None = None
        self._early: Answer | None = None
        self._explore(worth_going_on)

    def solved(self) -> Answer | None:
        """The exact answer, or one whose interval bounds what the states beyond the limit could change."""
        if self.closed is not None and not self._run.must_sample:
            with suppress(TooLargeError):
                return self._exactly(self.closed)
        if self._early or self.truncation is None:
            return self._early
        return self._bounded(self.truncation, self._run.goal.allowed_error / 10)

    def prepared(self) -> Callable[[], Answer]:
        """A function that gives the answer, sampling to the run's goal if it must."""
        solved = self.solved()
        return (lambda: solved) if solved else self.sampler()

    def sampler(self) -> Callable[[], Answer]:
        if self._question.form != "steady":
            return self._sampler()
        chain, notices = regeneration_of(self.expander)
        plan = self if chain is self.chain else ChainPlan(chain, self.measure, self._limit, self._run)
        sample = (lambda: moved) if plan is not self and (moved := plan.solved()) else plan._sampler()
        return lambda: sample().with_notices(notices)

    def _sampler(self) -> Callable[[], Answer]:
        self._run.start_engine()
        from jaxrare.planning.chain_samplers import best_sampler

        truncation = self.truncation
        if truncation is None:
            whole: Graph = self.closed  # type: ignore[assignment]
            limit = max(whole.size // 2, 1) if self._run.must_sample else whole.size
            truncation = Truncation(whole, self._question, self._time, min(limit, SAFE_SIZE))
        best = best_sampler(self.expander, self.measure, truncation, self._run)
        return lambda: best.answer().with_details(states=truncation.solved.size)

    def _explore(self, worth_going_on: Callable[[Truncation | None], bool]) -> None:
        is_repaired = getattr(self.chain.description, "reversible", True)
        with suppress(TooLargeError):
            self.closed = explore_all(
                self.expander, min(self._limit, _SMALL if is_repaired else _SMALL_WITHOUT_REPAIR)
            )
        if self.closed is not None or not worth_going_on(None):
            return
        search, most = LikeliestStates(self.expander, ending_rate(self._time)), max(self._limit, _STOPS[-1])
        for size in (*(each for each in _STOPS if each < most), most):
            self.truncation = truncation = Truncation(
                search.up_to(size, most), self._question, self._time, self._limit
            )
            if truncation.solved.closed:
                self.closed, self.truncation = truncation.solved, None
            elif truncation.explored.size == size < most:
                self._early = self._bounded(truncation, _EARLY_ERROR, work=_QUICK_WORK / 4)
            if (
                self.closed
                or self._early
                or truncation.explored.size < size
                or not worth_going_on(truncation)
            ):
                return

    def _exactly(self, graph: Graph) -> Answer:
        solved = chain_answer(graph, self.measure, MOST_WORK)
        return solved.with_details(chosen="exact", reason=f"all {graph.size:,} states fit the limit")

    def _bounded(self, truncation: Truncation, allowed: float, work: float | None = None) -> Answer | None:
        """The solved states' own answer, if paths leave them too seldom to change it by the share `allowed`."""
        question, run = self._question, self._run
        if question.form == "mttf":
            from jaxrare.solvers.chain.cycles import may_never_fail

            if may_never_fail(truncation.explored):
                reason = "an explored state cannot lead to failure"
                return Answer.solved(math.inf, 0.0, chosen="exact", reason=reason)
        if run.must_sample or (question.by_cycles and has_random_start(self.chain)):
            return None
        has_bound = not run.goal.paths and question.reward is None and not question.counts_failures
        if question.by_cycles:
            cycle = truncation.cycle
            rare = cycle.down if question.ends_when_down else abs(cycle.reward)
            is_settled = cycle.outside <= _UNTHINKABLE * rare and (rare or work is None) and not cycle.trapped
            if is_settled and (
                question.form != "steady" or regeneration_of(self.expander) == (self.chain, ())
            ):
                whole = solve(truncation.solved, question, self._time, MOST_WORK)
                return self._truncated(truncation.solved, Solution(whole.value, ACCURACY, cycle.outside), 0.0)
            if not has_bound or question.form == "steady":
                return None
            solution = Solution(cycle.down, ACCURACY, cycle.outside)
        elif has_bound or self._time == 0:
            promising = work is None and truncation.prospects.outside <= allowed * truncation.prospects.value
            try:
                solution = solve(
                    truncation.solved, question, self._time, MOST_WORK if promising else work or _QUICK_WORK
                )
            except TooLargeError:
                return None
            if solution.outside and not has_bound:
                return None
        else:
            return None
        unknown = solution.outside * (self._time if question.is_downtime else 1)
        low, high = (each * scale(self.measure) for each in (solution.value, solution.value + unknown))
        if question.form == "mttf" and low:
            # This takes no state outside to last longer than the start, so it is given a hundredfold margin.
            low, high, allowed = (
                truncation.cycle.duration / high,
                truncation.cycle.duration / low,
                allowed / 10,
            )
        if not high - low <= allowed * abs(low):
            return None
        middle = Solution((low + high) / 2, solution.relative_error, solution.outside)
        return self._truncated(truncation.solved, middle, (high - low) / 2)

    def _truncated(self, graph: Graph, solution: Solution, bound: float) -> Answer:
        reason = f"the {graph.size:,} likeliest states are solved, and are left with a chance of {solution.outside:.1g}"
        error = bound + abs(solution.value) * solution.relative_error
        answer = Answer.solved(solution.value, error, chosen="core", reason=reason, states=graph.size)
        answer = answer.with_findings(earlier=partial(chain_points, graph, self.measure, MOST_WORK))
        # What lies outside the graph may be down.
        return answer.unless_underflowed(lambda: self._time > 0)
