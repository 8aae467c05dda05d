"""An s-step method, set up on one shard."""

from typing import Any

import numpy as np

from alphabeta.data.shard import Shard
from alphabeta.errors import require
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.gram import Packed, new_blas, new_tile
from alphabeta.kernels.stream import new_stream
from alphabeta.kernels.tally import BLAS_FROM, CHECK, PANEL_WIDTH
from alphabeta.parallel.topology import memory_bytes
from alphabeta.solvers.gram.exchange import row_lengths, staging
from alphabeta.solvers.gram.matrix import Operand
from alphabeta.solvers.gram.recurrence import Block, Recurrence
from alphabeta.solvers.gram.round import GramRound
from alphabeta.solvers.gram.single_round import AHEAD, SingleRound
from alphabeta.solvers.run import STRETCH_ENTRIES, Observed, Run
from alphabeta.solvers.stopwatch import new_stopwatch
from alphabeta.spec.gram import MAX_ROUND_ROWS

_STRETCH_ROUNDS = 1 << 15


class GramRun(Run):
    def _set_up(self, shard: Shard, traced: bool) -> None:
        self.operand = Operand(shard, self.plan, self.world)
        self.tally, self.method = self.operand.tally, self._solver()(self.operand)
        allocate = _allocate_single if self.plan.single else _allocate
        self.work = allocate(self.method, traced, self._new_history(traced))
        self.operand.phase = CHECK

    @property
    def stretch(self) -> int:
        plan, rows = self.plan, self.plan.s * self.plan.block_rows
        pairs = rows * _has_gram(self.method)
        entries = rows * (pairs + plan.shape.nonzeros / plan.items / plan.ranks + 1)
        return plan.s * int(min(max(STRETCH_ENTRIES / entries, 1), _STRETCH_ROUNDS))

    def _replicated(self) -> dict[str, Any]:
        return super()._replicated() | {"lag": self.method.lag}

    def saved(self) -> dict[str, Any]:
        parts = [self.method.vectors] if self.operand.replicated else self.world.gather(self.method.vectors)
        return super().saved() | {"vectors": np.hstack(parts) if parts else None}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.method.vectors[:] = saved["vectors"].reshape(self.method.writes, self.plan.width)[:, self.operand.span]

    def observed(self) -> list[Observed]:
        operand, rows, arrays = self.operand, self.operand.rows, (self.work._replace(history=None), self.method.state)
        reads_whole = operand.replicated and not self.work.reduces
        lengths = [row_lengths(operand, whole) for whole in (reads_whole, operand.replicated)]
        groups = operand.shard.groups
        read, written = (one if groups is None else np.bincount(groups, one).astype(np.int64) for one in lengths)
        placed = operand.length, int(operand.owned.start), rows.stops - rows.starts, read, written
        return [Observed(self.world.rank, self.tally, self.work.history, arrays, *placed)]


def _has_gram(method: Recurrence) -> bool:
    return method.plan.s > 1 or (method.curvature and method.plan.block_rows > 1)


def _allocate_single(method: Recurrence, traced: bool, history: Ints) -> SingleRound:
    plan, operand = method.plan, method.operand
    return SingleRound(
        s=1,
        reduces=plan.reduces,
        buffer=np.zeros(method.reads),
        link=operand.world.link,
        watch=new_stopwatch(traced),
        history=history,
        seed=plan.job.seed,
        coming=np.zeros(AHEAD, np.int64),
        read=operand.rows,
        norms=operand.norms if method.curvature else np.empty(0),
        by_item=_by_item(method),
        block=_new_block(method, 1),
        vectors=method.vectors,
    )


def _allocate(method: Recurrence, traced: bool, history: Ints) -> GramRound:
    plan, operand = method.plan, method.operand
    size, rows = plan.block_rows, plan.s * plan.block_rows
    has_gram = _has_gram(method)
    memory = memory_bytes(operand.world.node.size)
    needed = 8.0 * rows * (rows * (2 if plan.dense else 1) * has_gram + 16)
    with operand.world.together():
        asked = f"a round of {rows:,} rows (s times the block)"
        require(
            not has_gram or rows <= MAX_ROUND_ROWS,
            f"{asked} is over the limit of {MAX_ROUND_ROWS}. Lower -s or --block.",
        )
        require(needed < 0.8 * memory, f"{asked} needs {needed / 1e9:.2g} GB, which does not fit. Lower -s or --block.")
    # A method without curvature has no use for products within a block.
    reach = np.arange(rows) if method.curvature else np.arange(rows) // size * size
    offsets = np.concatenate([[0], np.cumsum(method.reads + reach)])
    stage = staging(operand, rows, shares_work=has_gram)
    items = np.zeros(rows, np.int64)
    buffer = np.full(offsets[-1], 0.0)
    return GramRound(
        s=plan.s,
        reduces=plan.reduces,
        overwrites=method.overwrites,
        stream=new_stream(plan, operand.shard.members),
        items=items,
        bounds=np.zeros(plan.s + 1, np.int64),
        next_items=np.zeros(rows, np.int64),
        next_bounds=np.zeros(plan.s + 1, np.int64),
        picks=np.arange(rows) if plan.exchange else items,
        routes=stage.routes,
        read=stage.read,
        written=stage.written,
        packed=Packed(buffer, offsets, method.reads),
        buffer=buffer,
        tile=new_tile(rows if has_gram and not plan.dense else 0, operand.length),
        blas=new_blas(rows if has_gram and plan.dense and rows >= BLAS_FROM else 0, PANEL_WIDTH),
        norms=operand.norms if method.curvature else np.empty(0),
        by_item=_by_item(method),
        centring=operand.centring,
        block=_new_block(method, size),
        factors=np.zeros((method.writes, rows)),
        vectors=method.vectors,
        lag=method.lag,
        link=operand.world.link,
        watch=new_stopwatch(traced),
        history=history,
    )


def _by_item(method: Recurrence) -> tuple[Floats, Floats]:
    arrays = [part for part in method.state if isinstance(part, np.ndarray) and len(part) == method.plan.items]
    return arrays[0], arrays[:2][-1]


def _new_block(method: Recurrence, size: int) -> Block:
    products, factors = np.zeros((method.reads, size)), np.zeros((method.writes, size))
    gram = np.zeros((size, size) if method.curvature else (0, 0))
    return Block(np.zeros(size, np.int64), products, gram, factors, np.zeros(size))
