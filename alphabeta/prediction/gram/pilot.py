"""The iterations that an s-step method needs. They do not depend on s, the ranks, or keeping the Gram matrix."""

import math

from msgspec.structs import replace

from alphabeta.data.load import Instance
from alphabeta.kernels.tally import EVENTS, FLOPS, ROWS, UPDATES
from alphabeta.parallel.world import World
from alphabeta.prediction.candidates import Effort, Knobs, Point, point_of
from alphabeta.prediction.pilot import Pilot, reference_seconds
from alphabeta.prediction.race import Entrant
from alphabeta.solvers.driver import Driver
from alphabeta.solvers.engines import RUNS
from alphabeta.solvers.gram.kept_run import KeptRun
from alphabeta.solvers.run import Run
from alphabeta.spec.families import rules_of
from alphabeta.spec.gram import FEW_ITEMS
from alphabeta.spec.job import Job
from alphabeta.theory.gram.counts import COUNTS

_KEPT_SPEED = 4  # of a flop on the rows of a kept matrix, against one on the data


class GramPilot(Pilot):
    @property
    def _is_dual(self) -> bool:
        """Whether it keeps a weight for each sample."""
        return self.plan.method.draws == "samples" and COUNTS[self.plan.job.method].curvature

    def _keeps(self, items: int, nonzeros: int) -> bool:
        """Whether its steps are quicker on the whole Gram matrix. For blocks, that also compiles sooner."""
        if not self.plan.method.draws or items > FEW_ITEMS:
            return False
        return self.plan.job.block > 1 or items * items < _KEPT_SPEED * nonzeros

    @property
    def starts_small(self) -> bool:  # type: ignore[override]
        return self.plan.draws == "samples" and self._is_dual

    def scale(self, sample: Instance) -> float:
        """A dual method needs as many epochs."""
        if not self._is_dual:
            return 1.0
        return self.plan.shape.samples / sample.data.shape.samples

    def cost(self, driver: Driver) -> float:
        run = driver.run
        if not isinstance(run, KeptRun):
            return super().cost(driver)
        tests = driver.checks + (0 if run.screen else run.kept_tests)
        return reference_seconds(run.tally[:EVENTS, FLOPS].sum() / _KEPT_SPEED, run.tally[EVENTS, ROWS], tests)

    def efforts(self, grid: list[Knobs]) -> dict[Point, Effort]:
        job = replace(self.plan.job, s=1, gram=None, threads=None, iterations=None, layout=None)
        if not self.plan.method.draws:  # the layout decides which system it solves
            job = replace(job, layout=self.plan.layout)
        entrant = self.enter(job, lambda sample, seed: self._start(replace(job, seed=seed), sample), grid[0])
        self.race()
        return {point_of(knobs): self._effort(entrant, knobs) for knobs in grid}

    def _start(self, job: Job, sample: Instance) -> Run:
        shape = sample.data.shape
        items = shape.extent(self.plan.draws)
        job = replace(job, block=min(job.block, items), storage="dense" if self.plan.dense else "sparse")
        if self._is_dual:
            job = replace(job, lam=self.dual_lam(sample))
        if self._is_dual and job.check_every:
            job = replace(job, check_every=math.ceil(job.check_every / self.scale(sample)))
        if self._keeps(items, shape.nonzeros):
            job = replace(job, gram="kept", threads=1)
        alone = sample.plan(job, 1)
        return RUNS.of_job(job)(self.trials.shard(sample, alone), alone, World())

    def _effort(self, entrant: Entrant, knobs: Knobs) -> Effort:
        """A run stops at the first test after the gap has crossed the tolerance."""
        rules = rules_of(self.plan.with_job(**knobs))
        needed = min(entrant.need.iterations, rules.iteration_limit)
        interval = rules.check_interval or 1
        iterations = interval * math.ceil(needed / interval)
        if rules.spaces_tests:
            iterations = max(math.ceil(math.sqrt(needed)), 2) ** 2
        events = entrant.first.run.tally[EVENTS]
        changing = events[UPDATES] / (events[ROWS] * COUNTS[self.plan.job.method].writes)
        return self.effort_of(entrant, iterations)._replace(updates=float(changing))
