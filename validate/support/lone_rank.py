"""One rank of a large run, alone: the solver's own rounds on its own shard, with the other ranks played from a tape.

The sums of an s-step run do not depend on the ranks. So a run on the whole data records them, and a stand-in for
MPI's allreduce gives them to any shard, which then takes the very steps that it would take in the real run. The
stand-in also reads the clock, which gives the time from each allreduce to the next.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

import numba
import numpy as np
from numba import types

from alphabeta.data.load import Instance
from alphabeta.data.shard import Shard, balanced_edges, deal
from alphabeta.kernels.native import nanoseconds
from alphabeta.parallel.collectives import Link
from alphabeta.parallel.world import World
from alphabeta.solvers.gram.run import GramRun
from alphabeta.spec.families import rules_of
from alphabeta.spec.methods import other
from alphabeta.spec.plan import Plan

_WORD, _CALL, _RECORDS = range(3)  # a tape's position, and whether it is being written
_MARKS = 3  # for each call: the clock on entering, and twice on leaving, which shows the clock's own cost
_SET_UP_CALLS = 8  # at most
_CACHED_BYTES = 16 << 20  # a larger array would not stay in the cache during a run either
_FLOATS = types.CPointer(types.float64)
_INTS = types.CPointer(types.int64)


@numba.cfunc(types.int32(types.int64, _FLOATS, types.int64, _FLOATS, _INTS, _INTS))
def _allreduce(_, buffer, count, sums, marks, position):
    """It has the arguments of MPI_Allreduce, with a tape's arrays in place of the three handles."""
    mark = _MARKS * position[_CALL]
    marks[mark] = nanoseconds()
    first = position[_WORD]
    if position[_RECORDS]:
        for at in range(count):
            sums[first + at] = buffer[at]
    else:
        for at in range(count):
            buffer[at] = sums[first + at]
    position[_WORD] += count
    position[_CALL] += 1
    marks[mark + 1] = nanoseconds()
    marks[mark + 2] = nanoseconds()
    return 0


class Tape(NamedTuple):
    """The sums of a run's set-up and first rounds."""

    sums: np.ndarray
    rounds: int
    whole: GramRun  # that made them


class TapedWorld(World):
    def __init__(self, rank: int, size: int, sums: np.ndarray, rounds: int, records: bool = False) -> None:
        super().__init__()
        self.rank = rank
        self.size = size
        self.node = World()
        self.marks = np.zeros((_SET_UP_CALLS + rounds, _MARKS), np.int64)
        self.position = np.array([0, 0, records], np.int64)
        arrays = [array.ctypes.data for array in (sums, self.marks, self.position)]
        self.link = Link(rank, size, _allreduce.address, double=arrays[0], sum=arrays[1], comm=arrays[2])

    def together(self, *also: type[Exception]) -> AbstractContextManager[None]:
        """No other rank has an error to share."""
        return World().together(*also)


class Dealer:
    """Any rank's shard, in the layout in which no row travels."""

    def __init__(self, instance: Instance, plan: Plan) -> None:
        self.instance = instance
        self.whole = deal(instance, rules_of(plan).on(1), World())
        self._by_column = self.whole.matrix if plan.dense else self.whole.matrix.tocsc()

    def edges(self, plan: Plan) -> np.ndarray:
        return balanced_edges(self.instance.data, plan, other(plan.draws))

    def shard(self, plan: Plan, edges: np.ndarray, rank: int) -> Shard:
        own = slice(edges[rank], edges[rank + 1])
        columns = self._by_column[:, own]
        matrix = np.ascontiguousarray(columns) if plan.dense else columns.tocsr()
        targets = self.whole.targets[own] if rules_of(plan).splits_targets else self.whole.targets
        return Shard(matrix, self.whole.item_edges, edges, targets)

    def record(self, plan: Plan, rounds: int) -> Tape:
        """As the first of two ranks, of which the second has no columns."""
        pair = rules_of(plan).on(2)
        rows = plan.job.s * plan.job.block
        sums = np.zeros(_SET_UP_CALLS * plan.items + rounds * rows * (rows + 3) // 2)
        shard = Shard(
            self.whole.matrix, self.whole.item_edges, np.array([0, plan.width, plan.width]), self.whole.targets
        )
        run = GramRun(shard, pair, TapedWorld(0, 2, sums, rounds, records=True))
        run.advance(rounds * plan.job.s)
        return Tape(sums, rounds, run)


class LoneRank:
    def __init__(self, shard: Shard, plan: Plan, rank: int, tape: Tape) -> None:
        self.tape = tape
        self.world = TapedWorld(rank, plan.ranks, tape.sums, tape.rounds)
        self.run = GramRun(shard, plan, self.world)
        solver = self.run.solver
        changing = [*_arrays(solver.state), solver.vectors, solver.lag, self.world.position]
        self._start = [(array, array.copy()) for array in changing]

    def round_seconds(self) -> np.ndarray:
        """Runs the tape from its start. The time that leads up to each allreduce but the first."""
        run = self.run
        for array in _arrays(run.work):  # a long run has them in the cache, and has paid for their pages
            if array.nbytes < _CACHED_BYTES:
                np.add(array, 0, out=array)
        for array, start in self._start:
            array[...] = start
        first_call = self.world.position[_CALL]
        run.iterations = 0
        run.advance(self.tape.rounds * run.plan.job.s)
        entered, leaving, left = self.world.marks[first_call : self.world.position[_CALL]].T
        return 1e-9 * (entered[1:] - left[:-1] - np.mean(np.sort(left - leaving)[: -1 - len(left) // 10]))


def _arrays(value: object) -> Iterator[np.ndarray]:
    """Those in nested tuples."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _arrays(part)
