"""A Hessian method on Spark: the partitions form the Hessians, and the driver takes the steps."""

import functools

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.hessian import form_hessians
from alphabeta.kernels.tally import EVENTS, ROWS, new_tally
from alphabeta.solvers.hessian.run import HessianRun
from alphabeta.solvers.hessian.samples import loss_sums, new_sampler
from alphabeta.solvers.run import Observed
from alphabeta.solvers.spark import OnSpark, Partition
from alphabeta.spec.plan import Plan


def _hessians(plan: Plan, anchor: Floats, first: int, steps: int, part: Partition) -> tuple[Floats, tuple[Ints, None]]:
    sampler, buffer, tally = new_sampler(*part[:3], plan), np.empty(steps * plan.hessian_words), new_tally()
    sampler.anchor[:] = anchor
    tally[EVENTS, ROWS] = form_hessians(sampler, first, steps, buffer, tally)
    return buffer, (tally, None)


def _losses(plan: Plan, w: Floats, linear: bool, phase: int, part: Partition) -> tuple[Floats, tuple[Ints, None]]:
    tally = new_tally()
    return loss_sums(new_sampler(*part[:3], plan), w, linear, tally, phase), (tally, None)


class SparkHessianRun(OnSpark, HessianRun):
    def _round_sums(self, first: int, steps: int) -> Floats:
        return self._job(functools.partial(_hessians, self.plan, self.work.sampler.anchor, first, steps))[0]

    def means(self, w: Floats, linear: bool = False) -> Floats:
        return self._sum_outside_rounds(functools.partial(_losses, self.plan, w, linear, self.phase)) / self.plan.items

    def observed(self) -> list[Observed]:
        return [
            self._observe(part[3], new_sampler(*part[:3], self.plan), tally, history)
            for part, tally, history in self._counts(self.tally, self.work.history)
        ]
