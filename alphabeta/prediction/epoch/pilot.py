"""Short runs that estimate the epochs that each number of threads and bucket size needs.

A seed and a thread count fix the iterates, so a laptop finds the epochs of a machine with many more cores.
"""

import functools
import math

from msgspec.structs import replace

from alphabeta.data.load import Instance
from alphabeta.data.shard import deal
from alphabeta.kernels.tally import EVENTS, FLOPS, PRODUCTS, ROWS, UPDATE
from alphabeta.parallel.world import World
from alphabeta.prediction.candidates import Effort, Knobs, Point, point_of
from alphabeta.prediction.pilot import Pilot
from alphabeta.solvers.driver import solve
from alphabeta.solvers.epoch.run import EpochRun
from alphabeta.spec.epoch import EpochRules
from alphabeta.spec.options import flag_of
from alphabeta.spec.plan import Plan

_MOST_WORKERS = 32
_MOST_ENTRIES = 1.5e9  # in the full epochs of one run
_STEP_ENTRIES = 20  # a sample's step takes as long as this many of its entries
_FEWEST_EPOCHS = 30


class EpochPilot(Pilot):
    neighbours = 64  # so that a bucket holds the samples that it really would

    def __init__(self, plan: Plan, most_threads: int, usual_bucket: int) -> None:
        self.plan = plan
        self.rules = EpochRules(plan)
        self.most_threads = most_threads
        self.usual_bucket = usual_bucket
        self.was_cut_short = False
        self.lacked_workers = False

    def prepare(self, sample: Instance) -> None:
        plan = self.plan
        shape = sample.data.shape
        lam = plan.job.lam
        if self.rules.dual:  # it converges as C = 1/(λm) says, and the primal as λ does
            lam *= plan.shape.samples / shape.samples
        affordable = round(_MOST_ENTRIES / (shape.nonzeros + _STEP_ENTRIES * shape.samples))
        epochs = min(self.rules.iteration_limit, max(affordable, _FEWEST_EPOCHS))
        job = replace(
            plan.job, lam=lam, iterations=epochs, layout=plan.layout, local_epochs=1, threads=None, bucket=None
        )
        self.alone = sample.plan(job, 1)
        self.shard = deal(sample, self.alone, World())
        solve(EpochRun(self.shard, self.alone.with_job(iterations=1), World()))

    def efforts(self, grid: list[Knobs]) -> dict[Point, Effort]:
        """Threads are tried with the usual bucket, and buckets with the most threads. Their effects multiply."""
        measured = functools.cache(self._measure)
        reference = measured(self.most_threads, self.usual_bucket)
        efforts = {}
        for knobs in grid:
            for_threads = measured(knobs["threads"], self.usual_bucket)
            for_bucket = measured(self.most_threads, knobs["bucket"])
            factors = zip(for_threads, for_bucket, reference, strict=True)
            efforts[point_of(knobs)] = Effort(*(first * second / (base or 1) for first, second, base in factors))
        return efforts

    def caveats(self) -> list[str]:
        caveats = []
        if self.was_cut_short:
            caveats.append("extrapolated where it was cut short")
        if self.lacked_workers:
            caveats.append(f"extrapolated in proportion beyond {_MOST_WORKERS} threads in all")
        if self.plan.job.local_epochs > 1:
            caveats.append(f"assumed the same for any {flag_of('local_epochs')}")
        return caveats

    def _measure(self, threads: int, bucket: int) -> Effort:
        """Groups of threads stand in for the ranks."""
        islands = min(self.plan.ranks, _MOST_WORKERS)
        workers = islands * min(threads, _MOST_WORKERS // islands)
        shortage = self.plan.ranks * threads / workers
        alone = self.alone.with_job(threads=workers, bucket=min(bucket, self.alone.items))
        run = EpochRun(self.shard, alone, World(), islands=islands)
        result = solve(run)
        if not result.converged:
            self.was_cut_short = True
        if shortage > 1:
            self.lacked_workers = True
        seen = run.observed()[0]
        full_flops = 2 * result.iterations * max(int(seen.stored.sum()), 1)
        return Effort(
            iterations=min(_crossing(run, result.gap) * shortage, self.rules.iteration_limit),
            visits=float(seen.tally[EVENTS, ROWS] / result.iterations / len(seen.stored)),
            products=float(seen.tally[PRODUCTS, FLOPS] / full_flops),
            updates=float(seen.tally[UPDATE, FLOPS] / full_flops),
        )


def _crossing(run: EpochRun, gap: float) -> float:
    """Where the gap's logarithm crosses the tolerance, which varies less than where a test happens to find it."""
    done = run.iterations
    tol = run.plan.tol
    converged = gap <= tol
    then, earlier_gap = run.tested[-1] if converged else run.earlier_test()
    if not 0 < gap < earlier_gap:
        return done if converged else math.inf
    further = (done - then) * math.log(gap / tol) / math.log(earlier_gap / gap)
    return max(done + further, 1.0)
