"""Running the best plan of each method to its tolerance, and scoring the choice that was made beforehand."""

import math
import statistics
from collections.abc import Callable
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from alphabeta.data.load import Instance
from alphabeta.machine.steadiness import group_warnings
from alphabeta.prediction.question import Advice, Proposal, task_of
from alphabeta.prediction.sweep import LONG_REPEATS, fresh_seed
from alphabeta.solvers.driver import Outcome, solve
from alphabeta.solvers.engines import fitted, starter
from alphabeta.spec.families import rules_of

_SHORTEST_LIMIT = 3.0  # seconds that any plan may take,
_LIMIT = 1.2  # and times the fastest run so far, since a slower one cannot be the best
_HOPELESS = 3  # a plan that is this much slower than the best is not repeated, unless it is quick anyway
_QUICK = 0.3  # seconds
_ENOUGH = 4.0  # seconds of runs, after which no plan is repeated unless the repeats were given


class MeasuredPlan(Struct):
    proposal: Proposal
    is_planned: bool  # or else its method was dropped, and its time hardly known
    repeats: list[float] = []  # `total_seconds`
    iterations: list[int] = []
    converged: bool = True
    paces: list[float] = []  # seconds an iteration, since seeds differ in the iterations that they need

    @property
    def seconds(self) -> float:
        """If it did not converge, the least that it needs."""
        return statistics.median(self.repeats)

    @property
    def is_within_two(self) -> bool:
        return 0.5 <= self.proposal.seconds / self.seconds <= 2

    @property
    def is_inside(self) -> bool:
        total = self.proposal.forecast.total
        return total.low <= self.seconds <= total.high

    def record(self) -> dict[str, Any]:
        job = self.proposal.job
        forecast = self.proposal.forecast
        return {
            "method": job.method,
            "settings": {"block": job.block, "gram": job.gram, "layout": forecast.layout} | forecast.settings,
            "dropped": not self.is_planned,
            "predicted": forecast.total.seconds,
            "low": forecast.total.low,
            "high": forecast.total.high,
            "predicted_iterations": forecast.iterations,
            "measured": self.seconds,
            "iterations": statistics.median(self.iterations),
            "converged": self.converged,
            "repeats": self.repeats,
        }


class PlanSweep(Struct):
    measured: list[MeasuredPlan]  # the chosen one first

    @property
    def fastest(self) -> MeasuredPlan:
        return min(self.measured, key=lambda one: (not one.converged, one.seconds))

    @property
    def regret(self) -> float:
        """The time that the chosen plan loses, relative to the fastest."""
        return self.measured[0].seconds / self.fastest.seconds - 1

    @property
    def scored(self) -> list[MeasuredPlan]:
        return [one for one in self.measured if one.is_planned and one.converged]

    @property
    def warnings(self) -> list[str]:
        """About its repeats."""
        return group_warnings({one.proposal.forecast.method: one.paces for one in self.measured})

    def record(self) -> dict[str, Any]:
        """What `sweep --json` prints."""
        return {
            "ranks": self.measured[0].proposal.plan.ranks,
            "job": task_of(self.measured[0].proposal.plan),
            "plans": [one.record() for one in self.measured],
            "predicted_best": self.measured[0].proposal.job.method,
            "measured_best": self.fastest.proposal.job.method,
            "regret": self.regret,
        }


def sweep_plans(instance: Instance, advice: Advice, repeats: int | None, progress: Callable[[], object]) -> PlanSweep:
    """Collective. In passes of alternating direction, after one that loads each method's code and is not kept."""
    measured = [MeasuredPlan(proposal, True) for proposal in advice.proposals]
    measured += [MeasuredPlan(one.proposal, False) for one in advice.dropped if one.proposal]
    for one in measured:
        _run(instance, one.proposal, 0, 1)
        progress()
    order = list(measured)
    limit = math.inf
    for repeat in range(repeats or LONG_REPEATS):
        for one in order:
            if repeat and not _is_worth_repeating(one, measured):
                continue
            if not repeats and sum(one.repeats) > _ENOUGH:
                continue
            outcome = _run(instance, one.proposal, repeat, _iterations_within(limit, one.proposal))
            one.repeats.append(outcome.total_seconds)
            one.iterations.append(outcome.iterations)
            one.paces.append(outcome.seconds / max(outcome.iterations, 1))
            one.converged = one.converged and outcome.converged
            if outcome.converged or one is measured[0]:
                limit = min(limit, max(_LIMIT * outcome.total_seconds, _SHORTEST_LIMIT))
            progress()
        order.reverse()
    return PlanSweep(measured)


def _is_worth_repeating(one: MeasuredPlan, measured: list[MeasuredPlan]) -> bool:
    if one is measured[0]:
        return True
    fastest = min(other.seconds for other in measured)
    return one.converged and min(one.repeats) < max(_HOPELESS * fastest, _QUICK)


def _iterations_within(seconds: float, proposal: Proposal) -> float:
    """By its predicted price, and up to a stopping test."""
    forecast = proposal.forecast
    interval = rules_of(proposal.plan.with_job(**forecast.settings)).check_interval or 1
    iterating = forecast.total.seconds - forecast.total.set_up.seconds
    affordable = forecast.iterations * seconds / (iterating or 1e-300)
    return interval * math.ceil(affordable / interval) if affordable < math.inf else math.inf


def _run(instance: Instance, proposal: Proposal, repeat: int, most_iterations: float) -> Outcome:
    """The data is dealt out anew, since that is part of the time."""
    world = instance.data.world
    job = proposal.job
    if job.variant.seeded:
        job = replace(job, seed=fresh_seed(job, repeat))
    plan = fitted(instance.plan(job, world.size), world)
    plan = plan.with_job(iterations=int(min(rules_of(plan).iteration_limit, most_iterations)))
    world.barrier()
    return solve(starter(instance, plan, world)(plan))
