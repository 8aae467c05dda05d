"""A run on Spark. The driver runs the usual round with no data, and its allreduce is a Spark job."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from alphabeta.data.load import Instance
from alphabeta.data.shard import Shard, balanced_edges, deal
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.tally import CALLS, EVENTS, ROUNDS, WORDS, new_tally
from alphabeta.parallel.collectives import Link, delegate
from alphabeta.parallel.spark import Cluster
from alphabeta.parallel.world import World
from alphabeta.solvers.run import Run
from alphabeta.spec.plan import Plan

Partition = tuple[Any, Floats, int, int]  # rows, their targets, the number of the first, and its own number
Task = Callable[[Partition], tuple[Floats, tuple[Ints, Any]]]  # gives a term of a sum, its tally, and any news


class Partitions:
    """A data set on the cluster, balanced by non-zeros."""

    def __init__(self, cluster: Cluster, instance: Instance, plan: Plan) -> None:
        whole, edges = deal(instance, plan.on(1), World()), balanced_edges(instance.data, plan, plan.draws).tolist()
        self.parts = [
            (whole.matrix[first:last], whole.targets[first:last] if plan.draws == "samples" else np.empty(0), first, at)
            for at, (first, last) in enumerate(pairwise(edges))
        ]
        nothing = np.zeros(2, np.int64)
        self.empty = Shard(whole.matrix[:0], nothing, nothing, whole.targets, shifts=whole.shifts)
        self.cluster, self.cached = cluster, cluster.distribute(self.parts)


class OnSpark(Run):
    """Each partition is a rank of the trace. The driver's own work is recorded on all of them."""

    schedule = "binomial"

    def __init__(self, partitions: Partitions, plan: Plan, traced: bool = False) -> None:
        self.partitions, self.library = partitions, partitions.cluster.library
        self.remote = np.zeros((plan.ranks, *new_tally().shape), np.int64)
        self.remote_history: list[Ints] = []
        super().__init__(partitions.empty, plan, World(), traced)

    @abstractmethod
    def _round_sums(self, first: int, steps: int) -> Floats:
        """What the round's allreduce would give."""

    def _link(self) -> Link:
        link, self._callback, self.failures = delegate(self._fill_buffer, self.plan.ranks)
        return link

    def _fill_buffer(self) -> None:
        sums = self._round_sums(*self.work.request.tolist())
        self.work.buffer[: len(sums)] = sums
        if self.tally[EVENTS, ROUNDS] < len(self.work.history):
            self.remote_history.append(self.remote.copy())

    def _job(self, task: Task) -> tuple[Floats, dict[int, Any]]:
        sums, notes = self.partitions.cluster.total(self.partitions.cached, task)
        for number, (tally, _) in notes.items():
            self.remote[number] += tally
        return sums, {number: news for number, (_, news) in notes.items()}

    def _sum_outside_rounds(self, task: Task) -> Floats:
        sums = self._job(task)[0]
        self.tally[self.phase, [CALLS, WORDS]] += 1, len(sums)
        return sums

    def advance(self, iterations: int) -> float:
        try:
            return super().advance(iterations)
        except RuntimeError:
            raise self.failures[0] from None

    def _counts(self, own: Ints, history: Ints) -> Iterator[tuple[Partition, Ints, Ints]]:
        """Each partition, with its tally and its history."""
        remote = np.array(self.remote_history)
        for rank, part in enumerate(self.partitions.parts):
            yield part, own + self.remote[rank], history[: len(remote)] + remote[:, rank]
