"""A Hessian method on Spark. The driver runs the usual round with no samples, and its allreduce is a Spark job."""

import functools
from itertools import pairwise
from typing import Any

import numpy as np

from alphabeta.data.load import Instance
from alphabeta.data.shard import Shard, balanced_edges
from alphabeta.job import Plan
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.hessian import Sampler, form_hessians
from alphabeta.kernels.tally import CALLS, EVENTS, ROUNDS, ROWS, WORDS, new_tally
from alphabeta.parallel.binding import delegate
from alphabeta.parallel.collectives import Link
from alphabeta.parallel.spark import Cluster
from alphabeta.parallel.world import World
from alphabeta.solvers.hessian_run import HessianRun
from alphabeta.solvers.run import Observed
from alphabeta.solvers.samples import loss_sums, new_sampler

Partition = tuple[Any, Floats, int]  # samples, their targets, and the number of the first


class Partitions:
    """A data set on the cluster, balanced by non-zeros."""

    def __init__(self, cluster: Cluster, instance: Instance, plan: Plan) -> None:
        matrix, edges = instance.data.matrix(), balanced_edges(instance.data, plan, "samples").tolist()
        stored = matrix.toarray() if plan.dense else matrix
        self.parts = [(stored[first:last], instance.targets[first:last], first) for first, last in pairwise(edges)]
        self.cluster, self.cached = cluster, cluster.distribute(self.parts)


def _hessians(plan: Plan, anchor: Floats, first: int, steps: int, partition: Partition) -> tuple[Floats, Ints]:
    sampler, buffer, tally = new_sampler(*partition, plan), np.empty(steps * plan.hessian_words), new_tally()
    sampler.anchor[:] = anchor
    tally[EVENTS, ROWS] = form_hessians(sampler, first, steps, buffer, tally)
    return buffer, tally


def _losses(plan: Plan, w: Floats, linear: bool, phase: int, partition: Partition) -> tuple[Floats, Ints]:
    tally = new_tally()
    return loss_sums(new_sampler(*partition, plan), w, linear, tally, phase), tally


class SparkRun(HessianRun):
    """Each partition is a rank of the trace. The driver's steps are recorded on all of them."""

    schedule = "binomial"

    def __init__(self, partitions: Partitions, plan: Plan, traced: bool = False) -> None:
        self.partitions, self.library = partitions, partitions.cluster.library
        self.remote = np.zeros((plan.ranks, *new_tally().shape), np.int64)
        self.remote_history: list[Ints] = []
        matrix, targets, _ = partitions.parts[0]
        nothing = np.zeros(2, np.int64)
        super().__init__(Shard(matrix[:0], nothing, nothing, targets[:0]), plan, World(), traced)

    def _link(self) -> Link:
        link, self._callback, self.failures = delegate(self._sum_hessians, self.plan.ranks)
        return link

    def _total(self, task: Any) -> Floats:
        sums, tallies = self.partitions.cluster.total(self.partitions.cached, task)
        for number, tally in tallies.items():
            self.remote[number] += tally
        return sums

    def _sum_hessians(self) -> None:
        sums = self._total(
            functools.partial(_hessians, self.plan, self.work.sampler.anchor, *self.work.request.tolist())
        )
        self.work.buffer[: len(sums)] = sums
        if self.tally[EVENTS, ROUNDS] < len(self.work.history):
            self.remote_history.append(self.remote.copy())

    def advance(self, iterations: int) -> float:
        try:
            return super().advance(iterations)
        except RuntimeError:
            raise self.failures[0] from None

    def means(self, w: Floats, linear: bool = False) -> Floats:
        sums = self._total(functools.partial(_losses, self.plan, w, linear, self.phase))
        self.tally[self.phase, [CALLS, WORDS]] += 1, len(sums)
        return sums / self.plan.items

    def observed(self) -> list[Observed]:
        remote = np.array(self.remote_history)
        samplers: list[Sampler] = [new_sampler(*part, self.plan) for part in self.partitions.parts]
        return [
            self._observe(
                rank, sampler, self.tally + self.remote[rank], self.work.history[: len(remote)] + remote[:, rank]
            )
            for rank, sampler in enumerate(samplers)
        ]
