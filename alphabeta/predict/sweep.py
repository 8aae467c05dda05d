"""Measuring the candidates for real, and scoring the prediction that was made beforehand."""

import math
import statistics
from collections.abc import Callable

import numpy as np
from msgspec import Struct

from alphabeta.data.load import Instance
from alphabeta.data.shard import Shard, deal
from alphabeta.job import Job, Plan
from alphabeta.kernels.arrays import Floats
from alphabeta.machine.description import Machine
from alphabeta.parallel.world import World
from alphabeta.predict.search import Prediction, predict_together
from alphabeta.solvers.run import Run

_RUN_SECONDS = 0.012  # at the predicted best s, when the number of iterations is ours to choose
_HOPELESS = 2.5  # times the best of the pass, in both of the first two


class Measured(Struct):
    s: int
    predicted: float
    measured: float  # the paired median
    repeats: list[float]


class Sweep(Struct, kw_only=True):
    iterations: int
    ranks: int
    layout: str
    candidates: list[Measured]
    predicted_best: int
    measured_best: int
    regret: float
    time_error: float  # the paired median over the candidates of |predicted / measured - 1|
    baseline_s: int  # the candidate nearest to 32, as a choice that needs no model
    baseline_regret: float


def sweep_length(prediction: Prediction) -> int:
    """Iterations enough for a steady time and for some rounds of every candidate; a power of two."""
    for_the_clock = _RUN_SECONDS * prediction.iterations / (prediction.best.seconds or 1.0)
    return 1 << math.ceil(math.log2(min(max(for_the_clock, 2 * prediction.candidates[-1].s, 64), 2**20)))


def sweep(
    instance: Instance, job: Job, machine: Machine, world: World, wanted: list[int] | None, repeats: int,
    progress: Callable[[], object] = lambda: None,
) -> Sweep:  # fmt: skip
    """Collective. The prediction is final before anything is timed."""
    with world.together():
        plan = instance.plan(job, world.size)
    prediction = predict_together(plan, machine, instance, wanted)
    if not job.iterations:
        plan = plan.with_job(iterations=sweep_length(prediction), layout=prediction.layout)
        plan = instance.plan(plan.job, world.size)
        prediction = predict_together(plan, machine, instance, [one.s for one in prediction.candidates])
    plan = instance.plan(prediction.applied_to(plan.job), world.size)
    values = [one.s for one in prediction.candidates]
    return score(prediction, measure(deal(instance, plan, world), plan, world, values, repeats, progress))


def measure(
    shard: Shard, plan: Plan, world: World, values: list[int], repeats: int, progress: Callable[[], object]
) -> Floats:
    """Collective. Seconds by [repeat, s], in passes of alternating direction. A hopeless s gets two, then NaN."""
    times = np.full((repeats, len(values)), np.nan)
    for repeat in range(repeats):
        behind = np.min(times[:2] / times[:2].min(axis=1, keepdims=True), axis=0)
        for at in range(len(values))[:: -1 if repeat % 2 else 1]:
            if repeat < 2 or behind[at] < _HOPELESS:
                run = Run(shard, plan.with_job(s=values[at]), world)
                world.barrier()
                times[repeat, at] = max(world.allgather(run.advance(plan.nominal_iterations)))
            progress()
    return times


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
        time_error=statistics.median(abs(one.predicted / one.measured - 1) for one in candidates),
        baseline_s=baseline, baseline_regret=regret(baseline, candidates),
    )  # fmt: skip
