"""A Hessian method, set up on one rank's samples and ready to iterate."""

from typing import Any

import numpy as np

from alphabeta.data.shard import Shard
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.hessian import Sampler
from alphabeta.kernels.tally import CHECK, new_tally
from alphabeta.parallel.collectives import sum_over_ranks
from alphabeta.parallel.topology import memory_bytes
from alphabeta.problems.gaps import Assessment
from alphabeta.solvers.hessian.round import HessianRound
from alphabeta.solvers.hessian.samples import loss_sums, new_sampler
from alphabeta.solvers.hessian.sfista import Point
from alphabeta.solvers.run import Observed, Run
from alphabeta.solvers.stopwatch import new_stopwatch
from alphabeta.spec.hessian import HessianRules


class HessianRun(Run):
    def _set_up(self, shard: Shard, traced: bool) -> None:
        memory = memory_bytes(self.world.node.size)
        with self.world.together():
            HessianRules(self.plan).check_fits(memory)
        first, last = shard.item_edges[self.world.rank : self.world.rank + 2].tolist()
        self.tally, sampler = new_tally(), new_sampler(shard.matrix, shard.targets[first:last].copy(), first, self.plan)
        buffer, history = np.full(self.plan.s * self.plan.hessian_words, 0.0), self._new_history(traced)
        watch, request = new_stopwatch(traced), np.zeros(2, np.int64)
        self.work = HessianRound(self.plan.s, self.plan.reduces, buffer, self._link(), watch, history, sampler, request)
        with np.errstate(all="ignore"):
            self.method = self._solver()(self)

    def means(self, w: Floats, linear: bool = False) -> Floats:
        """Of `loss_sums`, over all samples."""
        sums = loss_sums(self.work.sampler, w, linear, self.tally, self.phase)
        sum_over_ranks(self.world.link, sums, self.tally, self.phase)
        return sums / self.plan.items

    @property
    def charged_seconds(self) -> float:
        """The snapshots are part of the method."""
        return self.seconds + self.other_seconds[CHECK]

    def saved(self) -> dict[str, Any]:
        return super().saved() | {f"point.{name}": np.array(part) for name, part in self.method.point._asdict().items()}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        w, gradient = (saved[f"point.{name}"].reshape(self.plan.unknowns) for name in ("w", "gradient"))
        self.method.point = Point(w, gradient, Assessment(*saved["point.standing"].tolist()))

    def _replicated(self) -> dict[str, Any]:
        return super()._replicated() | {"anchor": self.work.sampler.anchor}

    def observed(self) -> list[Observed]:
        return [self._observe(self.world.rank, self.work.sampler, self.tally, self.work.history)]

    def _observe(self, rank: int, sampler: Sampler, tally: Ints, history: Ints) -> Observed:
        """What is drawn is a sample, and it is read as the pairs of its entries."""
        lengths = sampler.rows.stops - sampler.rows.starts
        arrays: Any = (sampler, self.work.buffer, self.method.state)
        pairs = lengths * (lengths + 1) // 2
        return Observed(rank, tally, history, arrays, len(sampler.anchor), sampler.first, lengths, pairs, lengths)
