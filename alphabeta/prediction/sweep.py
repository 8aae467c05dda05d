"""Measuring the candidates for real, and scoring the prediction that was made beforehand."""

import math
import statistics
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from alphabeta.data.load import Instance
from alphabeta.kernels.arrays import Floats
from alphabeta.machine.files import Machine
from alphabeta.prediction.choose import Wanted, choose
from alphabeta.prediction.search import Prediction
from alphabeta.solvers.driver import solve
from alphabeta.solvers.engines import Starter
from alphabeta.spec.plan import Plan

_RUN_SECONDS = 0.012  # at the predicted best s, when the number of iterations is ours to choose
_GIVING_UP = 8  # a run ends after this many times its predicted iterations, or those of the best if they are more
_HOPELESS = 2.5  # times the best of the pass, in both of the first two


class Measured(Struct):
    s: int
    predicted: float
    measured: float  # the paired median
    repeats: list[float]


class Sweep(Struct, kw_only=True):
    iterations: int
    ranks: int
    layout: str | None
    candidates: list[Measured]
    predicted_best: int
    measured_best: int
    regret: float
    time_error: float  # the median over the candidates of |predicted / measured - 1|
    baseline_s: int  # the candidate nearest to 32, as a choice that needs no model
    baseline_regret: float


def sweep_length(prediction: Prediction) -> int:
    """Iterations enough for a steady time and for some rounds of every candidate; a power of two."""
    for_the_clock = _RUN_SECONDS * prediction.iterations / (prediction.best.seconds or 1.0)
    return 1 << math.ceil(math.log2(min(max(for_the_clock, 2 * prediction.candidates[-1].s, 64), 2**20)))


def prepare(instance: Instance, plan: Plan, machine: Machine, wanted: Wanted) -> tuple[Plan, Prediction]:
    """Collective. The prediction is final before anything is timed."""
    plan = plan.with_job(tol=0.0) if plan.family == "gram" else plan  # the iterations are timed alone
    prediction = choose(plan, machine, instance, wanted)
    if not plan.job.iterations and plan.family == "gram":
        plan = instance.plan(
            plan.with_job(iterations=sweep_length(prediction), layout=prediction.layout).job, plan.ranks
        )
        prediction = choose(plan, machine, instance, Wanted([one.s for one in prediction.candidates]))
    return instance.plan(prediction.applied_to(plan.job), plan.ranks), prediction


def sweep(start: Starter, plan: Plan, prediction: Prediction, repeats: int, progress: Callable[[], object]) -> Sweep:
    """Collective."""

    def seconds(at: int, _: int) -> float:
        run = start(plan.with_job(s=prediction.candidates[at].s))
        run.world.barrier()
        return max(run.world.allgather(run.advance(plan.nominal_iterations)))

    return score(prediction, measure(seconds, prediction, repeats, progress))


def measure_to_tolerance(
    start: Starter, plan: Plan, prediction: Any, repeats: int, progress: Callable[[], object]
) -> list[tuple[float, list[float]]]:
    """Collective. For each candidate, its paired median and its repeats, each of which has a fresh seed."""

    def seconds(at: int, repeat: int) -> float:
        one = prediction.candidates[at]
        limit = _GIVING_UP * max(one.iterations, prediction.best.iterations) if plan.tol else None
        chosen = replace(plan, job=one.applied_to(plan.job))
        seed = (plan.job.seed + 1 + repeat) % 2**63
        return solve(start(chosen.with_job(seed=seed, iterations=plan.job.iterations or limit))).seconds

    times = measure(seconds, prediction, repeats, progress)
    return list(zip(paired_medians(times).tolist(), (all_[~np.isnan(all_)].tolist() for all_ in times.T), strict=True))


def measure(
    seconds: Callable[[int, int], float], prediction: Prediction, repeats: int, progress: Callable[[], object]
) -> Floats:
    """By [repeat, candidate], in passes of alternating direction. A hopeless rival gets two, and then NaN."""
    count, chosen = len(prediction.candidates), prediction.candidates.index(prediction.best)
    times = np.full((repeats, count), np.nan)
    for repeat in range(repeats):
        behind = np.min(times[:2] / times[:2].min(axis=1, keepdims=True), axis=0)
        for at in range(count)[:: -1 if repeat % 2 else 1]:
            if repeat < 2 or at == chosen or behind[at] < _HOPELESS:
                times[repeat, at] = seconds(at, repeat)
            progress()
    return times


def time_error(candidates: Iterable[Measured]) -> float:
    return statistics.median(abs(one.predicted / one.measured - 1) for one in candidates)


def paired_medians(times: Floats) -> Floats:
    """A shared machine's pace drifts, so each time is first taken relative to the others of its own pass."""
    always = times[:, ~np.isnan(times).any(axis=0)]
    pace = np.median(always / np.median(always, axis=0), axis=1, keepdims=True)
    return np.nanmedian(times / pace, axis=0) * np.median(pace)


def regret(chosen: int, candidates: list[Measured]) -> float:
    return next(one.measured for one in candidates if one.s == chosen) / min(one.measured for one in candidates) - 1


def score(prediction: Prediction, times: Floats) -> Sweep:
    columns = zip(prediction.candidates, paired_medians(times).tolist(), times.T, strict=True)
    candidates = [Measured(one.s, one.seconds, median, all_[~np.isnan(all_)].tolist()) for one, median, all_ in columns]
    baseline = min((one.s for one in candidates), key=lambda s: abs(math.log(s / 32)))
    return Sweep(
        iterations=prediction.iterations, ranks=prediction.ranks, layout=prediction.layout, candidates=candidates,
        predicted_best=prediction.best.s, measured_best=min(candidates, key=lambda one: one.measured).s,
        regret=regret(prediction.best.s, candidates),
        time_error=time_error(candidates),
        baseline_s=baseline, baseline_regret=regret(baseline, candidates),
    )  # fmt: skip
