"""A run on Spark. The driver runs the usual round with no data, and its allreduce is a Spark job."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from alphabeta.data.load import Instance
from alphabeta.data.shard import balanced_edges, deal
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.tally import CALLS, EVENTS, ROUNDS, WORDS, new_tally
from alphabeta.parallel.collectives import Link, delegate
from alphabeta.parallel.spark import Cluster
from alphabeta.parallel.world import World
from alphabeta.solvers.run import Run
from alphabeta.spec.families import rules_of
from alphabeta.spec.plan import Plan


class Partition(NamedTuple):
    matrix: Any  # a row for each of its items
    targets: Floats  # empty unless the items are samples
    first: int  # the number of its first item
    rank: int  # its own number


Task = Callable[[Partition], tuple[Floats, tuple[Ints, Any]]]  # gives a term of a sum, its tally, and any news


class Partitions:
    """A data set on the cluster, balanced by non-zeros."""

    def __init__(self, cluster: Cluster, instance: Instance, plan: Plan) -> None:
        whole = deal(instance, rules_of(plan).on(1), World())
        edges = balanced_edges(instance.data, plan, plan.draws).tolist()
        self.parts = []
        for rank, (first, last) in enumerate(pairwise(edges)):
            targets = whole.targets[first:last] if plan.draws == "samples" else np.empty(0)
            self.parts.append(Partition(whole.matrix[first:last], targets, first, rank))
        no_edges = np.zeros(2, np.int64)
        self.empty = replace(whole, matrix=whole.matrix[:0], item_edges=no_edges, width_edges=no_edges, seconds=0.0)
        self.cluster = cluster
        self.cached = cluster.distribute(self.parts)


class OnSpark(Run):
    """Each partition is a rank of the trace. The driver's own work is recorded on all of them."""

    schedule = "binomial"

    def __init__(self, partitions: Partitions, plan: Plan, traced: bool = False) -> None:
        self.partitions = partitions
        self.library = partitions.cluster.library
        self.remote = np.zeros((plan.ranks, *new_tally().shape), np.int64)  # the partitions' tallies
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
        """The sum of the partitions' terms, and each one's news."""
        sums, notes = self.partitions.cluster.total(self.partitions.cached, task)
        news = {}
        for rank, (tally, own_news) in notes.items():
            self.remote[rank] += tally
            news[rank] = own_news
        return sums, news

    def sum_outside_rounds(self, task: Task) -> Floats:
        sums, _ = self._job(task)
        self.tally[self.phase, CALLS] += 1
        self.tally[self.phase, WORDS] += len(sums)
        return sums

    def advance(self, iterations: int) -> float:
        try:
            return super().advance(iterations)
        except RuntimeError:  # compiled code knows only that the allreduce failed
            raise self.failures[0] from None

    def _counts(self) -> Iterator[tuple[Partition, Ints, Ints]]:
        """Each partition, with its tally and its history."""
        remote = np.array(self.remote_history)
        own = self.work.history[: len(remote)]
        for part in self.partitions.parts:
            yield part, self.tally + self.remote[part.rank], own + remote[:, part.rank]
