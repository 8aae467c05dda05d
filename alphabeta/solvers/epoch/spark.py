"""CoCoA on Spark. Partitions keep no state, so the driver holds their weights and sends them with each job."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from alphabeta.data.shard import Shard
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.tally import EVENTS, ROWS, SETUP
from alphabeta.parallel.collectives import Link
from alphabeta.solvers.epoch.round import run_epochs
from alphabeta.solvers.epoch.run import EpochRun
from alphabeta.solvers.epoch.subproblem import Subproblem
from alphabeta.solvers.run import Observed
from alphabeta.solvers.spark import OnSpark, Partition, Partitions
from alphabeta.spec.plan import Plan

Weights = dict[int, Floats]  # of each partition


def _subproblem(plan: Plan, weights: Weights, phase: int, part: Partition) -> Subproblem:
    local = Subproblem(part.matrix, part.targets, part.first, part.rank, plan)
    local.own.weights[:] = weights.get(part.rank, 0.0)
    local.phase = phase
    return local


def _epochs(
    plan: Plan, weights: Weights, vector: Floats, first: int, steps: int, part: Partition
) -> tuple[Floats, tuple[Ints, Floats]]:
    local = _subproblem(plan, weights, SETUP, part)
    local.find_norms()
    tally = local.tallies[0]
    no_history = np.zeros((0, *tally.shape), np.int64)
    local.allocate_rounds(Link(), [no_history], islands=1)
    work = local.works[0]
    work.buffer[:] = vector
    tally[EVENTS, ROWS] = run_epochs(work, first, steps, False, tally)
    return work.buffer, (tally, local.own.weights)


def _term(
    plan: Plan, weights: Weights, phase: int, task: Callable[..., Floats], arguments: Any, part: Partition
) -> tuple[Floats, tuple[Ints, None]]:
    local = _subproblem(plan, weights, phase, part)
    return task(local, *arguments), (local.tallies[0], None)


class SparkEpochRun(OnSpark, EpochRun):
    def __init__(self, partitions: Partitions, plan: Plan, traced: bool = False) -> None:
        self.weights: Weights = {}
        super().__init__(partitions, plan, traced)

    def _new_subproblem(self, shard: Shard) -> Subproblem:
        """With no items and no other ranks to allow for, the driver's epochs leave the vector as it is."""
        local = Subproblem(shard.matrix, np.empty(0), 0, 0, self.plan)
        local.ranks = 1
        return local

    def _round_sums(self, first: int, steps: int) -> Floats:
        task = functools.partial(_epochs, self.plan, self.weights, self.work.buffer, first, steps)
        sums, self.weights = self._job(task)
        return sums

    def total(self, task: Callable[..., Floats], *arguments: Any) -> Floats:
        term = functools.partial(_term, self.plan, self.weights, self.phase, task, arguments)
        return self.sum_outside_rounds(term)

    def observed(self) -> list[Observed]:
        seen = []
        for part, tally, history in self._counts():
            local = _subproblem(self.plan, self.weights, self.phase, part)
            seen.append(self._observe(local, tally, history))
        return seen
