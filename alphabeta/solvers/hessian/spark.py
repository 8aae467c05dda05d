"""A Hessian method on Spark: the partitions form the Hessians, and the driver takes the steps."""

import functools

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.hessian import Sampler, form_hessians
from alphabeta.kernels.tally import EVENTS, ROWS, new_tally
from alphabeta.solvers.hessian.run import HessianRun
from alphabeta.solvers.hessian.samples import loss_sums, new_sampler
from alphabeta.solvers.run import Observed
from alphabeta.solvers.spark import OnSpark, Partition
from alphabeta.spec.hessian import HessianRules
from alphabeta.spec.plan import Plan


def _sampler(plan: Plan, part: Partition) -> Sampler:
    return new_sampler(part.matrix, part.targets, part.first, plan)


def _hessians(plan: Plan, anchor: Floats, first: int, steps: int, part: Partition) -> tuple[Floats, tuple[Ints, None]]:
    sampler = _sampler(plan, part)
    sampler.anchor[:] = anchor
    buffer = np.empty(steps * HessianRules(plan).hessian_words)
    tally = new_tally()
    tally[EVENTS, ROWS] = form_hessians(sampler, first, steps, buffer, tally)
    return buffer, (tally, None)


def _losses(plan: Plan, w: Floats, linear: bool, phase: int, part: Partition) -> tuple[Floats, tuple[Ints, None]]:
    tally = new_tally()
    return loss_sums(_sampler(plan, part), w, linear, tally, phase), (tally, None)


class SparkHessianRun(OnSpark, HessianRun):
    def _round_sums(self, first: int, steps: int) -> Floats:
        task = functools.partial(_hessians, self.plan, self.work.sampler.anchor, first, steps)
        sums, _ = self._job(task)
        return sums

    def means(self, w: Floats, linear: bool = False) -> Floats:
        task = functools.partial(_losses, self.plan, w, linear, self.phase)
        return self._sum_outside_rounds(task) / self.plan.items

    def observed(self) -> list[Observed]:
        seen = []
        for part, tally, history in self._counts():
            seen.append(self._observe(part.rank, _sampler(self.plan, part), tally, history))
        return seen
