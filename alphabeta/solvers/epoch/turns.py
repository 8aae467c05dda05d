"""A run of many threads that one thread makes, by taking their turns. It has their iterates, and needs one core."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from alphabeta.data.shard import Shard
from alphabeta.kernels.arrays import Ints
from alphabeta.parallel.threads import new_barrier
from alphabeta.parallel.world import World
from alphabeta.solvers.epoch.round import take_turns
from alphabeta.solvers.epoch.run import EpochRun
from alphabeta.solvers.epoch.subproblem import Subproblem
from alphabeta.spec.plan import Plan

T = TypeVar("T")


class UnthreadedSubproblem(Subproblem):
    def _in_parts(self, task: Callable[[slice, Ints], T]) -> list[T]:
        return [task(slice(None), self.tallies[0])]


class TurnTakingRun(EpochRun):
    """For one rank, with a replica for each thread. Its islands stand in for ranks."""

    subproblem = UnthreadedSubproblem

    def __init__(self, shard: Shard, plan: Plan, islands: int = 1) -> None:
        self.islands = islands
        super().__init__(shard, plan, World())

    def _set_up(self, shard: Shard, traced: bool) -> None:
        super()._set_up(shard, traced)
        works = self.local.works
        self.decks = np.array([work.deck for work in works], np.int64)
        self.slights = np.zeros(len(works))
        longest_order = max((work.order for work in works), key=len)
        self.work = self.work._replace(barrier=new_barrier(1), order=longest_order, stop=self.rules.shared_words)

    def _run(self, last: int) -> float:
        began = time.perf_counter()
        take_turns(self.solver.state, self.work, self.decks, self.slights, self.iterations, last, self.tally)
        return time.perf_counter() - began
