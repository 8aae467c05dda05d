"""Measuring the candidates for real, and scoring the prediction that was made beforehand."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from alphabeta.data.load import Instance
from alphabeta.kernels.arrays import Floats
from alphabeta.machine.files import Machine
from alphabeta.machine.steadiness import group_warnings
from alphabeta.prediction.candidates import Candidate, Point, point_of
from alphabeta.prediction.forecast import Forecast
from alphabeta.prediction.model import Scenario, sweeps_fixed_iterations
from alphabeta.prediction.search import choose
from alphabeta.solvers.driver import solve
from alphabeta.solvers.engines import Starter
from alphabeta.spec.job import Job
from alphabeta.spec.plan import Plan
from alphabeta.spec.rules import Wanted

_RUN_SECONDS = 0.012  # at the predicted best, when the number of iterations is ours to choose
_FEWEST_ITERATIONS = 64
_MOST_ITERATIONS = 2**20
_SHORT_REPEATS = 21  # of a fixed number of iterations
LONG_REPEATS = 5  # of a run to the tolerance
_GIVING_UP = 8  # a run ends after this many times its predicted iterations, or those of the best if they are more
_TRIAL_PASSES = 2  # which every candidate gets
_HOPELESS = 2.5  # times the best of the pass, in each of those


class Measured(Struct):
    candidate: Candidate
    seconds: float  # the paired median
    repeats: list[float]

    @property
    def error(self) -> float:
        """Of the predicted time, relative to this."""
        return self.candidate.seconds / self.seconds - 1

    def record(self) -> dict[str, Any]:
        return {
            "s": self.candidate.s,
            "predicted": self.candidate.seconds,
            "measured": self.seconds,
            "repeats": self.repeats,
            **self.candidate.knobs,
        }


class Sweep(Struct):
    forecast: Forecast
    measured: list[Measured]  # for each of its candidates
    seconds: float  # that the measuring took
    warnings: list[str] = []  # about its repeats

    @property
    def fastest(self) -> Measured:
        return min(self.measured, key=lambda one: one.seconds)

    def regret(self, choice: Candidate) -> float:
        """The time that is lost by this choice, relative to the fastest."""
        chosen = self.measured[self.forecast.candidates.index(choice)]
        return chosen.seconds / self.fastest.seconds - 1

    @property
    def time_error(self) -> float:
        return statistics.median(abs(one.error) for one in self.measured)

    def record(self) -> dict[str, Any]:
        """What `sweep --json` prints."""
        forecast = self.forecast
        names = forecast.knob_names
        baseline_key = f"baseline_{names[0]}" if len(names) == 1 else "baseline"
        record = {
            "ranks": forecast.ranks,
            "candidates": [one.record() for one in self.measured],
            "predicted_best": _values(forecast.best),
            "measured_best": _values(self.fastest.candidate),
            baseline_key: _values(forecast.baseline),
            "regret": self.regret(forecast.best),
            "baseline_regret": self.regret(forecast.baseline),
            "time_error": self.time_error,
        }
        if not forecast.comparison.to_tolerance:
            record.update(iterations=forecast.iterations, layout=forecast.layout)
        if forecast.comparison.times_pilot:
            record.update(pilot_seconds=forecast.pilot_seconds, grid_seconds=self.seconds)
        return record


def _values(candidate: Candidate) -> int | Point:
    """A single knob's value stands alone."""
    point = point_of(candidate.knobs)
    return point[0] if len(point) == 1 else point


def prepare(instance: Instance, plan: Plan, machine: Machine, wanted: Wanted) -> tuple[Plan, Forecast]:
    """Collective. The plan to measure, and its forecast, which is final before anything is timed."""
    is_fixed = sweeps_fixed_iterations(plan.job)
    if is_fixed:
        plan = plan.with_job(tol=0.0)
    forecast = choose(plan, Scenario(machine, wanted, instance))
    if is_fixed and not plan.job.iterations:
        job = replace(plan.job, iterations=_iterations_to_time(forecast), layout=forecast.layout)
        plan = instance.plan(job, plan.ranks)
        knobs = filter(plan.method.takes, forecast.knob_names)
        same_grid = {knob: [candidate.knobs[knob] for candidate in forecast.candidates] for knob in knobs}
        forecast = choose(plan, Scenario(machine, same_grid, instance))
    return instance.plan(forecast.applied_to(plan.job), plan.ranks), forecast


def _iterations_to_time(forecast: Forecast) -> int:
    """Enough for a steady time and for some rounds of every candidate; a power of two."""
    for_the_clock = _RUN_SECONDS * forecast.iterations / (forecast.best.seconds or 1.0)
    two_rounds = 2 * max(candidate.s for candidate in forecast.candidates)
    enough = min(max(for_the_clock, two_rounds, _FEWEST_ITERATIONS), _MOST_ITERATIONS)
    return 1 << math.ceil(math.log2(enough))


def fresh_seed(job: Job, repeat: int) -> int:
    """One that no pilot used."""
    return (job.seed + 1 + repeat) % 2**63


def sweep(start: Starter, plan: Plan, forecast: Forecast, repeats: int | None, progress: Callable[[], object]) -> Sweep:
    """Collective. `progress` is called after each run."""
    paces: dict[str, list[float]] = {}  # seconds an iteration, since seeds differ in the iterations that they need

    def noted(candidate: Candidate, seconds: float, iterations: int) -> float:
        paces.setdefault(candidate.setting, []).append(seconds / max(iterations, 1))
        return seconds

    def fixed_iterations(candidate: Candidate, _: int) -> float:
        run = start(replace(plan, job=candidate.applied_to(plan.job)))
        run.world.barrier()
        run.advance(candidate.iterations)
        return noted(candidate, max(run.world.allgather(run.seconds)), candidate.iterations)

    def to_tolerance(candidate: Candidate, repeat: int) -> float:
        job = replace(candidate.applied_to(plan.job), seed=fresh_seed(plan.job, repeat))
        if plan.tol and not job.iterations:
            job = replace(job, iterations=_GIVING_UP * max(candidate.iterations, forecast.iterations))
        outcome = solve(start(replace(plan, job=job)))
        return noted(candidate, outcome.seconds, outcome.iterations)

    began = time.perf_counter()
    if forecast.comparison.to_tolerance:
        times = measure(to_tolerance, forecast, repeats or LONG_REPEATS, progress)
    else:
        times = measure(fixed_iterations, forecast, repeats or _SHORT_REPEATS, progress)
    measured = []
    for candidate, median, column in zip(forecast.candidates, paired_medians(times), times.T, strict=True):
        measured.append(Measured(candidate, float(median), column[~np.isnan(column)].tolist()))
    return Sweep(forecast, measured, time.perf_counter() - began, group_warnings(paces))


def measure(
    seconds: Callable[[Candidate, int], float], forecast: Forecast, repeats: int, progress: Callable[[], object]
) -> Floats:
    """By [repeat, candidate], in passes of alternating direction. A hopeless rival gets two, and then NaN."""
    times = np.full((repeats, len(forecast.candidates)), np.nan)
    order = list(enumerate(forecast.candidates))
    for repeat in range(repeats):
        trials = times[:_TRIAL_PASSES]
        behind = np.min(trials / trials.min(axis=1, keepdims=True), axis=0)
        for column, candidate in order:
            if repeat < _TRIAL_PASSES or candidate == forecast.best or behind[column] < _HOPELESS:
                times[repeat, column] = seconds(candidate, repeat)
            progress()
        order.reverse()
    return times


def paired_medians(times: Floats) -> Floats:
    """A shared machine's pace drifts, so each time is first taken relative to the others of its own pass."""
    in_every_pass = times[:, ~np.isnan(times).any(axis=0)]
    pace = np.median(in_every_pass / np.median(in_every_pass, axis=0), axis=1, keepdims=True)
    return np.nanmedian(times / pace, axis=0) * np.median(pace)
