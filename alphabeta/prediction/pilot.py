"""A short run on one process, to estimate how many iterations each S needs."""

import math
import time
from collections.abc import Callable

import numpy as np
from msgspec import Struct

from alphabeta.data.load import Instance
from alphabeta.kernels.tally import EVENTS, FLOPS
from alphabeta.parallel.world import World
from alphabeta.prediction.thinning import entries_share, thinned
from alphabeta.solvers.engines import starter
from alphabeta.solvers.run import Run
from alphabeta.spec.plan import Plan

_FLOPS_EACH = 1e9  # for one S
_FEWEST_SNAPSHOTS = 3
_HOPELESS = 1.3  # an S whose run is already this much slower than another's is not run to the end


class Pilot(Struct):
    iterations: dict[int, int]  # for each S
    extrapolated: list[int]  # the S that did not run to the tolerance
    samples: int
    seconds: float


def run_pilot(instance: Instance, plan: Plan, costs: dict[int, float]) -> Pilot:
    """Collective. `costs` has the predicted seconds of an iteration for each S."""
    world, small = instance.data.world, thinned(instance, max(entries_share(instance), 20 * plan.width / plan.items))
    pilot = None
    with world.together():
        if small:
            rate = min(1.0, (plan.block + 0.5) / len(small.targets))
            alone = small.plan(plan.with_job(sample_rate=rate, k=1).job, 1)
            pilot = _race(starter(small, alone, World()), alone, costs)
    return world.broadcast(pilot)  # type: ignore[return-value]


def _race(start: Callable[[Plan], Run], plan: Plan, costs: dict[int, float]) -> Pilot:
    """From the middle outwards, so that the extremes can be cut short."""
    start(plan)  # compiles
    began, values, fastest = time.perf_counter(), sorted(costs), math.inf
    pilot = Pilot({}, [], plan.items, 0.0)
    for reuses in sorted(values, key=lambda value: abs(values.index(value) - (len(values) - 1) / 2)):
        gaps = _gaps(start(plan.with_job(S=reuses)), _HOPELESS * fastest / (costs[reuses] or 1e-300))
        pilot.iterations[reuses] = min(_iterations_needed(gaps, plan), plan.iteration_limit)
        if gaps[-1] > plan.tol:
            pilot.extrapolated.append(reuses)
        else:
            fastest = min(fastest, pilot.iterations[reuses] * costs[reuses])
    pilot.iterations, pilot.seconds = dict(sorted(pilot.iterations.items())), time.perf_counter() - began
    return pilot


def _gaps(run: Run, most_iterations: float) -> list[float]:
    """At the start and at each snapshot."""
    plan, gaps = run.plan, [run.method.point.standing.gap]
    while gaps[-1] > plan.tol and run.iterations < plan.iteration_limit:
        spent = run.iterations >= most_iterations or run.tally[:EVENTS, FLOPS].sum() > _FLOPS_EACH
        if spent and len(gaps) > _FEWEST_SNAPSHOTS:
            break
        run.advance(plan.check_interval or 1)
        with np.errstate(all="ignore"):
            gaps.append(run.method.assess().gap)
    return gaps


def _iterations_needed(gaps: list[float], plan: Plan) -> int:
    """Where the gap's logarithm crosses the tolerance, plus the half interval that another seed would overshoot."""
    interval, done = plan.check_interval or 1, len(gaps) - 1
    logs = np.log(np.maximum(np.minimum.accumulate(np.nan_to_num(gaps, nan=1.0)) / plan.tol, 1e-6))
    if not done:
        return interval
    span = 1 if logs[-1] <= 0 else (done + 1) // 2
    fall = (logs[-1 - span] - logs[-1]) / span
    snapshots = done + logs[-1] / fall if fall > 1e-9 else math.inf
    return round(min(max(snapshots + 0.5, 1) * interval, plan.iteration_limit))
