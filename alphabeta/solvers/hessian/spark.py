"""A Hessian method on Spark: the partitions form the Hessians, and the driver takes the steps."""

import functools
from collections.abc import Callable

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.columns import moments_of_samples
from alphabeta.kernels.hessian import Sampler, form_hessians
from alphabeta.kernels.tally import EVENTS, ROWS, new_tally
from alphabeta.solvers.hessian.run import HessianRun
from alphabeta.solvers.hessian.samples import loss_sums, new_sampler, scores_of
from alphabeta.solvers.run import Observed
from alphabeta.solvers.spark import OnSpark, Partition
from alphabeta.solvers.unpenalised import Products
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
    return loss_sums(plan, _sampler(plan, part), w, linear, tally, phase), (tally, None)


def _scores(plan: Plan, w: Floats, phase: int, part: Partition) -> tuple[Floats, tuple[Ints, None]]:
    tally = new_tally()
    scores = np.zeros(plan.items)
    scores[part.first : part.first + len(part.targets)] = scores_of(_sampler(plan, part), w, tally, phase)
    return scores, (tally, None)


def _moments(plan: Plan, weights: Floats, phase: int, part: Partition) -> tuple[Floats, tuple[Ints, None]]:
    tally = new_tally()
    own = weights[part.first : part.first + len(part.targets)]
    moments = moments_of_samples(_sampler(plan, part).rows, own, plan.unknowns, tally, phase)
    return moments.reshape(-1), (tally, None)


class SparkHessianRun(OnSpark, HessianRun):
    def _round_sums(self, first: int, steps: int) -> Floats:
        task = functools.partial(_hessians, self.plan, self.work.sampler.anchor, first, steps)
        sums, _ = self._job(task)
        return sums

    def means(self, w: Floats, linear: bool = False) -> Floats:
        task = functools.partial(_losses, self.plan, w, linear, self.phase)
        return self.sum_outside_rounds(task) / self.plan.items

    def products(self, answer: Callable[[], Floats]) -> Products:
        return SparkProducts(self, answer)

    def observed(self) -> list[Observed]:
        seen = []
        for part, tally, history in self._counts():
            seen.append(self._observe(part.rank, _sampler(self.plan, part), tally, history))
        return seen


class SparkProducts(Products):
    """Partitions keep no state, so the driver holds the vectors over all the samples."""

    def __init__(self, run: SparkHessianRun, answer: Callable[[], Floats]) -> None:
        self.run = run
        self.answer = answer
        self.signs = run.partitions.empty.targets

    def present_scores(self) -> Floats:
        return self.scores(self.answer())

    def scores(self, x: Floats) -> Floats:
        run = self.run
        return run.sum_outside_rounds(functools.partial(_scores, run.plan, x, run.phase))

    def moments(self, weights: Floats) -> Floats:
        run = self.run
        return run.sum_outside_rounds(functools.partial(_moments, run.plan, weights, run.phase)).reshape(2, -1)
