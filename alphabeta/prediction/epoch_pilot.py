"""Short runs on one process, to estimate the epochs that each number of threads and bucket size needs.

A seed and a thread count fix the iterates, so a laptop finds the epochs of a machine with many more cores.
"""

import functools
import math
import time

from msgspec import Struct

from alphabeta.data.load import Instance
from alphabeta.data.shard import deal
from alphabeta.kernels.tally import EVENTS, FLOPS, PRODUCTS, ROWS, UPDATE
from alphabeta.parallel.world import World
from alphabeta.prediction.teams import Effort
from alphabeta.prediction.thinning import entries_share, thinned
from alphabeta.solvers.driver import solve
from alphabeta.solvers.epoch.run import EpochRun
from alphabeta.spec.plan import Plan

_MOST_WORKERS = 32
_MOST_ENTRIES = 1.5e9  # in the full epochs of one run
_RUN_OF_SAMPLES = 64  # kept or dropped together, so that a bucket holds the neighbours that it really would


class EpochPilot(Struct):
    samples: int
    seconds: float
    basis: str


Efforts = dict[tuple[int, int], Effort]  # by threads and bucket


def run_pilot(
    instance: Instance, plan: Plan, threads: list[int], buckets: list[int], usual: int
) -> tuple[Efforts, EpochPilot]:
    """Collective. Threads are tried with the usual bucket, and buckets with the most threads."""
    world, small = instance.data.world, thinned(instance, entries_share(instance), _RUN_OF_SAMPLES)
    found = None
    with world.together():
        if small:
            found = _Trials(small, plan).grid(threads, buckets, usual)
    return world.broadcast(found)  # type: ignore[return-value]


class _Trials:
    def __init__(self, small: Instance, plan: Plan) -> None:
        self.plan, self.short, self.capped, shape = plan, False, False, small.data.shape
        # The dual converges as C = 1/(λm) says, and the primal as λ does.
        lam = plan.job.lam * (plan.shape.samples / shape.samples if plan.draws == "samples" else 1)
        limit = min(plan.iteration_limit, max(round(_MOST_ENTRIES / (shape.nonzeros + 20 * shape.samples)), 30))
        job = plan.with_job(
            lam=lam, iterations=limit, layout=plan.layout, local_epochs=1, threads=None, bucket=None
        ).job
        self.alone = small.plan(job, 1)
        self.shard = deal(small, self.alone, World())

    def grid(self, threads: list[int], buckets: list[int], usual: int) -> tuple[Efforts, EpochPilot]:
        solve(EpochRun(self.shard, self.alone.with_job(iterations=1), World()))  # compiles
        began, effort, efforts = time.perf_counter(), functools.cache(self._effort), {}
        for count in threads:
            for size in buckets:
                factors = zip(effort(count, usual), effort(threads[-1], size), effort(threads[-1], usual), strict=True)
                efforts[count, size] = Effort(*(own * other / (base or 1) for own, other, base in factors))
        samples = self.alone.shape.samples
        basis = f"measured by a pilot on {samples:,} samples" + "; extrapolated where it was cut short" * self.short
        basis += f"; extrapolated in proportion beyond {_MOST_WORKERS} threads in all" * self.capped
        basis += "; assumed the same for any --local-epochs" * (self.plan.job.local_epochs > 1)
        return efforts, EpochPilot(samples, time.perf_counter() - began, basis)

    def _effort(self, threads: int, bucket: int) -> Effort:
        """Groups of threads stand in for the ranks."""
        islands = min(self.plan.ranks, _MOST_WORKERS)
        workers = islands * min(threads, _MOST_WORKERS // islands)
        alone = self.alone.with_job(threads=workers, bucket=min(bucket, self.alone.items))
        run = EpochRun(self.shard, alone, World(), islands=islands)
        result, beyond = solve(run), self.plan.ranks * threads / workers
        self.short, self.capped = self.short or not result.converged, self.capped or beyond > 1
        seen = run.observed()[0]
        full = 2 * result.iterations * max(int(seen.stored.sum()), 1)
        epochs = min(_crossing(run, result.gap) * beyond, self.plan.iteration_limit)
        visits = seen.tally[EVENTS, ROWS] / result.iterations / len(seen.stored)
        return Effort(
            epochs, *map(float, (visits, seen.tally[PRODUCTS, FLOPS] / full, seen.tally[UPDATE, FLOPS] / full))
        )


def _crossing(run: EpochRun, gap: float) -> float:
    """Where the gap's logarithm crosses the tolerance, which varies less than where a test happens to find it."""
    done, tol = run.iterations, run.plan.tol
    then, earlier = run.tested[-1] if gap <= tol else run.earlier_test()
    if not 0 < gap < earlier:
        return done if gap <= tol else math.inf
    return max(done + (done - then) * math.log(gap / tol) / math.log(earlier / gap), 1.0)
