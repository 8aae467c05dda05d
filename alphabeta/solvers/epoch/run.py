"""syscd, passcode or cocoa, set up on one rank's items and ready to iterate."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from alphabeta.data.shard import Shard
from alphabeta.errors import require
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.tally import CHECK
from alphabeta.parallel.collectives import sum_over_ranks
from alphabeta.parallel.threads import side_by_side
from alphabeta.parallel.topology import memory_bytes
from alphabeta.parallel.world import World
from alphabeta.solvers.epoch.forms import Dual, Primal
from alphabeta.solvers.epoch.workers import Crew, merged
from alphabeta.solvers.round import run_rounds
from alphabeta.solvers.run import STRETCH_ENTRIES, Observed, Run
from alphabeta.spec.plan import Plan

_FIRST_TEST = 3  # epochs
# Times the root of the epochs so far, which balances the tests against the overshoot when the gap falls suddenly.
_LONGEST_WAIT = 4


class EpochRun(Run):
    def __init__(self, shard: Shard, plan: Plan, world: World, traced: bool = False, islands: int = 1) -> None:
        """With `islands`, groups of threads keep to their own items, as ranks would."""
        self.shard, self.islands = shard, plan.threads if plan.job.static else islands
        self.tested = [(0, 1.0)]  # epochs, and the gap there
        self.due = plan.s * math.ceil(_FIRST_TEST / plan.s)
        super().__init__(shard, plan, world, traced)

    def _set_up(self, shard: Shard, traced: bool) -> None:
        plan, world = self.plan, self.world
        needed, memory = 8 * plan.replicas * plan.shared_words, memory_bytes(world.node.size)
        with world.together():
            require(needed < memory, f"the threads' replicas need {needed / 1e9:,.3g} GB a rank. Lower --threads.")
        self.crew = self._new_crew()
        self.tally = self.crew.tallies[0]
        self.works = self.crew.rounds(
            self._link(), [self._new_history(traced) for _ in range(plan.threads)], self.islands
        )
        self.work = self.works[0]
        self.method = (Dual if plan.draws == "samples" else Primal)(self)
        self.crew.phase = CHECK

    def _new_crew(self) -> Crew:
        first, last = self.shard.item_edges[self.world.rank : self.world.rank + 2].tolist()
        targets = self.shard.targets[first : last if self.plan.draws == "samples" else first]
        crew = Crew(self.shard.matrix, targets, first, self.world.rank, self.plan)
        crew.find_norms()
        return crew

    def total(self, task: Callable[..., Floats], *arguments: Any) -> Floats:
        """Of task(crew, *arguments), over the ranks."""
        sums = task(self.crew, *arguments)
        sum_over_ranks(self.world.link, sums, self.tally, self.phase)
        return sums

    def _run(self, last: int) -> float:
        state, first, tallies = self.method.state, self.iterations, self.crew.tallies
        if last == first:
            return super()._run(last)
        return side_by_side(
            lambda thread: run_rounds(state, self.works[thread], first, last, tallies[thread]), self.crew.barrier
        )[0]

    @property
    def stretch(self) -> int:
        plan = self.plan
        entries = (plan.shape.nonzeros + 20 * plan.items) / plan.ranks + plan.replicas * (plan.width + 2000)
        return plan.s * math.ceil(STRETCH_ENTRIES / entries / plan.s)

    def _spaced_test(self, passed: int, gap: float) -> int:
        """A test costs about an epoch, so the next is put where the gap's fall so far would reach the tolerance."""
        plan, done = self.plan, self.iterations
        if not math.isnan(gap):
            self.tested.append((done, gap))
            then, earlier = self.earlier_test()
            fall = math.log(earlier / gap) / (done - then) if 0 < gap < earlier else 0.0
            needed = math.log(gap / plan.tol) / fall if fall else done / 4
            wait = min(max(needed, done / 16), _LONGEST_WAIT * math.sqrt(done))
            self.due = done + plan.s * math.ceil(wait / plan.s)
        return max(self.due, done)

    def _replicated(self) -> dict[str, Any]:
        return super()._replicated() | {"vector": self.work.buffer}

    def saved(self) -> dict[str, Any]:
        own = self.crew.own
        parts = self.world.gather((own.weights, own.rested, np.array([work.slight[0] for work in self.works])))
        whole = dict(zip(("weights", "rested", "slight"), map(np.concatenate, zip(*parts, strict=True)), strict=False))
        return super().saved() | whole | {"tested": np.array(self.tested), "due": self.due}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        own, items = self.crew.own, slice(self.crew.first, self.crew.first + self.crew.count)
        own.weights[:], own.rested[:] = saved["weights"][items], saved["rested"][items]
        for work, slight in zip(self.works, saved["slight"].reshape(self.plan.ranks, -1)[self.world.rank], strict=True):
            work.slight[0], work.replica[:] = slight, work.buffer
        self.tested, self.due = [(int(done), gap) for done, gap in saved["tested"].tolist()], int(saved["due"])

    def earlier_test(self) -> tuple[int, float]:
        """One far enough back for the gap's noise not to hide its fall."""
        return next(one for one in reversed(self.tested) if 3 * one[0] <= 2 * self.iterations)

    def observed(self) -> list[Observed]:
        history = merged([work.history for work in self.works])
        return [self._observe(self.crew, merged(self.crew.tallies), history)]

    def _observe(self, crew: Crew, tally: Ints, history: Ints) -> Observed:
        lengths = crew.own.rows.stops - crew.own.rows.starts
        arrays = crew.own, crew.scores, self.work.replicas, self.method.state, tuple(work.order for work in self.works)
        return Observed(crew.rank, tally, history, arrays, self.plan.shared_words, crew.first, *[lengths] * 3)
