"""CoCoA on Spark. Partitions keep no state, so the driver holds their weights and sends them with each job."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.tally import EVENTS, ROWS, SETUP, new_tally
from alphabeta.parallel.collectives import Link
from alphabeta.solvers.epoch.round import run_epochs
from alphabeta.solvers.epoch.run import EpochRun
from alphabeta.solvers.epoch.workers import Crew
from alphabeta.solvers.run import Observed
from alphabeta.solvers.spark import OnSpark, Partition, Partitions
from alphabeta.spec.plan import Plan

Weights = dict[int, Floats]  # of each partition


def _crew(plan: Plan, weights: Weights, phase: int, part: Partition) -> Crew:
    crew = Crew(*part, plan)
    crew.own.weights[:], crew.phase = weights.get(crew.rank, 0.0), phase
    return crew


def _epochs(
    plan: Plan, weights: Weights, vector: Floats, first: int, steps: int, part: Partition
) -> tuple[Floats, tuple[Ints, Floats]]:
    crew = _crew(plan, weights, SETUP, part)
    crew.find_norms()
    (work,), (tally,) = crew.rounds(Link(), [np.zeros((0, *new_tally().shape), np.int64)], 1), crew.tallies
    work.buffer[:] = vector
    tally[EVENTS, ROWS] = run_epochs(work, first, steps, False, tally)
    return work.buffer, (tally, crew.own.weights)


def _term(
    plan: Plan, weights: Weights, phase: int, task: Callable[..., Floats], arguments: Any, part: Partition
) -> tuple[Floats, tuple[Ints, None]]:
    crew = _crew(plan, weights, phase, part)
    return task(crew, *arguments), (crew.tallies[0], None)


class SparkEpochRun(OnSpark, EpochRun):
    def __init__(self, partitions: Partitions, plan: Plan, traced: bool = False) -> None:
        self.weights: Weights = {}
        super().__init__(partitions, plan, traced)

    def _new_crew(self) -> Crew:
        """With no items and no other ranks to allow for, the driver's epochs leave the vector as it is."""
        crew = Crew(self.shard.matrix, np.empty(0), 0, 0, self.plan)
        crew.ranks = 1
        return crew

    def _round_sums(self, first: int, steps: int) -> Floats:
        task = functools.partial(_epochs, self.plan, self.weights, self.work.buffer, first, steps)
        sums, self.weights = self._job(task)
        return sums

    def total(self, task: Callable[..., Floats], *arguments: Any) -> Floats:
        return self._sum_outside_rounds(functools.partial(_term, self.plan, self.weights, self.phase, task, arguments))

    def observed(self) -> list[Observed]:
        counts = self._counts(self.tally, self.work.history)
        return [self._observe(Crew(*part, self.plan), tally, history) for part, tally, history in counts]
