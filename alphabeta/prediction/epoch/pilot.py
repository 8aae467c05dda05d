"""Short runs that estimate the epochs that each number of threads and bucket size needs.

A seed and a thread count fix the iterates, so one core finds the epochs of a machine with many, by taking their turns.
"""

import functools
import math
from collections.abc import Callable

from msgspec.structs import replace

from alphabeta.data.load import Instance
from alphabeta.kernels.tally import EVENTS, FLOPS, PRODUCTS, ROWS, UPDATE
from alphabeta.prediction.candidates import Effort, Knobs, Point, point_of
from alphabeta.prediction.pilot import Pilot, Trials
from alphabeta.prediction.race import Entrant
from alphabeta.solvers.driver import Driver
from alphabeta.solvers.epoch.turns import TurnTakingRun
from alphabeta.spec.epoch import EpochRules
from alphabeta.spec.job import Job
from alphabeta.spec.options import flag_of
from alphabeta.spec.plan import Plan

_MOST_WORKERS = 32
_SHORTAGE_SPREAD = 0.4  # of the logarithm of the epochs, for each factor of e in workers that were not tried
_DEALING = 5e-9  # seconds for an item in an epoch, on the reference machine, even if it rests


class EpochPilot(Pilot):
    neighbours = 64  # so that a bucket holds the samples that it really would
    starts_small = True

    def __init__(self, plan: Plan, trials: Trials, iteration_seconds: Callable[[Knobs], float], usual: Knobs) -> None:
        """`usual` has the most threads, and the usual bucket."""
        super().__init__(plan, trials, iteration_seconds)
        self.usual = usual
        self.islands = min(plan.ranks, _MOST_WORKERS)  # groups of threads that stand in for the ranks

    def cost(self, driver: Driver) -> float:
        run = driver.run
        return super().cost(driver) + _DEALING * run.iterations * run.plan.items

    def efforts(self, grid: list[Knobs]) -> dict[Point, Effort]:
        """Threads are tried with the usual bucket, and buckets with the most threads. Their effects multiply."""
        tried = [self.usual]
        for knobs in grid:
            tried += self._neighbours(knobs)
        tried.sort(key=point_of)  # few threads first, since they finish soonest
        entrants = {point_of(knobs): self._enter(knobs) for knobs in tried}
        self.race()
        measured = {point: self._effort(entrant, threads=point[0]) for point, entrant in entrants.items()}
        efforts = {}
        for knobs in grid:
            for_threads, for_bucket = (measured[point_of(one)] for one in self._neighbours(knobs))
            efforts[point_of(knobs)] = self._combined(for_threads, for_bucket, measured[point_of(self.usual)])
        return efforts

    def _neighbours(self, knobs: Knobs) -> list[Knobs]:
        return [self.usual | {name: knobs[name]} for name in ("threads", "bucket")]

    def _combined(self, for_threads: Effort, for_bucket: Effort, usual: Effort) -> Effort:
        if for_bucket == usual:
            return for_threads
        changes = {}
        for name in ("iterations", "visits", "products", "updates", "tests"):
            changes[name] = getattr(for_threads, name) * getattr(for_bucket, name) / (getattr(usual, name) or 1)
        changes["iterations"] = min(changes["iterations"], EpochRules(self.plan).iteration_limit)
        return for_threads._replace(spread=max(for_threads.spread, for_bucket.spread), **changes)

    def _workers(self, threads: int) -> int:
        """Threads that share one vector see each other's steps at once, as a single thread does."""
        return self.plan.ranks * EpochRules(self.plan.with_job(threads=threads)).replicas

    def _tried_workers(self, threads: int) -> int:
        return self.islands * min(self._workers(threads) // self.plan.ranks, _MOST_WORKERS // self.islands)

    def _enter(self, knobs: Knobs) -> Entrant:
        workers = self._tried_workers(knobs["threads"])
        job = replace(self.plan.job, threads=workers, bucket=knobs["bucket"], layout=self.plan.layout, local_epochs=1)
        return self.enter((job, self.islands), functools.partial(self._start, job), knobs)

    def _start(self, job: Job, sample: Instance, seed: int) -> TurnTakingRun:
        items = sample.data.shape.extent(self.plan.draws)
        job = replace(job, seed=seed, bucket=min(job.bucket or 1, items), wild=False)
        if EpochRules(self.plan).dual:
            job = replace(job, lam=self.dual_lam(sample))
        alone = sample.plan(job, 1)
        return TurnTakingRun(self.trials.shard(sample, alone), alone, self.islands)

    def _effort(self, entrant: Entrant, threads: int) -> Effort:
        run = entrant.first.run
        shortage = self._workers(threads) / self._tried_workers(threads)
        effort = self.effort_of(entrant, entrant.need.iterations * shortage)
        seen = run.observed()[0]
        full_flops = 2 * run.iterations * max(int(seen.stored.sum()), 1)
        return effort._replace(
            visits=float(seen.tally[EVENTS, ROWS] / run.iterations / len(seen.stored)),
            products=float(seen.tally[PRODUCTS, FLOPS] / full_flops),
            updates=float(seen.tally[UPDATE, FLOPS] / full_flops),
            tests=entrant.first.driver.checks * math.sqrt(max(effort.iterations / run.iterations, 1)),
            spread=math.hypot(effort.spread, _SHORTAGE_SPREAD * math.log(shortage)),
        )

    def caveats(self) -> list[str]:
        caveats = super().caveats()
        if self._workers(self.usual["threads"]) > self._tried_workers(self.usual["threads"]):
            caveats.append(f"extrapolated in proportion beyond {_MOST_WORKERS} threads in all")
        if EpochRules(self.plan).shares_vector:
            caveats.append("assumed the same for any number of threads")
        if self.plan.job.local_epochs > 1:
            caveats.append(f"assumed the same for any {flag_of('local_epochs')}")
        return caveats
