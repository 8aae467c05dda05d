"""One method, set up on one shard and ready to iterate."""

import importlib
import time

import numpy as np

from alphabeta.data.shard import Shard
from alphabeta.errors import require
from alphabeta.job import MAX_ROUND_ROWS, Plan
from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.dense_gram import new_blas
from alphabeta.kernels.packed import Packed
from alphabeta.kernels.sparse_gram import new_tile
from alphabeta.kernels.stream import new_stream
from alphabeta.kernels.tally import CHECK, SETUP
from alphabeta.parallel.world import World
from alphabeta.solvers.exchange import staging
from alphabeta.solvers.operand import Operand
from alphabeta.solvers.recurrence import Block, Recurrence
from alphabeta.solvers.round import Round, run_rounds
from alphabeta.solvers.stopwatch import new_stopwatch

_HISTORY_ROUNDS, _HISTORY_RECORDS = 256, 16_384  # for one rank, and for all together


class Run:
    """Constructing and advancing it are collective."""

    def __init__(self, shard: Shard, plan: Plan, world: World, traced: bool = False) -> None:
        began = time.perf_counter()
        self.plan, self.world = plan, world
        self.operand = Operand(shard, plan, world)
        self.tally = self.operand.tally
        module = importlib.import_module(f"alphabeta.solvers.{plan.job.method.replace('-', '_')}")
        self.method: Recurrence = module.Solver(self.operand)
        self.work = _allocate(self.method, traced)
        self.iterations, self.seconds = 0, 0.0
        self.advance(0)  # compiles, or loads from the cache
        self.operand.phase = CHECK
        self.other_seconds = {SETUP: time.perf_counter() - began, CHECK: 0.0}

    def advance(self, iterations: int) -> float:
        """Returns this rank's seconds for them."""
        last = self.iterations + iterations
        seconds = run_rounds(self.method.state, self.work, self.iterations, last, self.tally)
        self.iterations, self.seconds = last, self.seconds + seconds
        return seconds

    def phase_seconds(self) -> Floats:
        """The rounds' measured time, shared out as in the timed rounds; and the time outside them."""
        spent = self.work.watch.spent
        seconds = self.seconds * spent / (spent.sum() or 1.0)
        for phase, extra in self.other_seconds.items():
            seconds[phase] = extra
        return seconds


def _allocate(method: Recurrence, traced: bool) -> Round:
    plan, operand = method.plan, method.operand
    size, rows = plan.block_rows, plan.s * plan.block_rows
    has_gram = plan.s > 1 or (method.curvature and size > 1)
    with operand.world.together():
        too_many = f"a round of {rows} rows (s times the block) is over the limit of {MAX_ROUND_ROWS}."
        require(not has_gram or rows <= MAX_ROUND_ROWS, f"{too_many} Lower -s or --block.")
    # A method without curvature has no use for products within a block.
    reach = np.arange(rows) if method.curvature else np.arange(rows) // size * size
    offsets = np.concatenate([[0], np.cumsum(method.reads + reach)])
    stage = staging(operand, rows, shares_work=has_gram)
    items = np.zeros(rows, np.int64)
    recorded = min(_HISTORY_ROUNDS, max(8, _HISTORY_RECORDS // plan.ranks)) if traced else 0
    return Round(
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
        packed=Packed(np.full(offsets[-1], 0.0), offsets, method.reads),
        tile=new_tile(rows if has_gram and not plan.dense else 0, operand.length),
        blas=new_blas(rows if has_gram and plan.dense else 0),
        norms=operand.norms if method.curvature else np.empty(0),
        centring=operand.centring,
        block=_new_block(method, size),
        factors=np.zeros((method.writes, rows)),
        vectors=method.vectors,
        lag=method.lag,
        link=operand.world.link,
        watch=new_stopwatch(traced),
        history=np.zeros((recorded, *operand.tally.shape), np.int64),
    )


def _new_block(method: Recurrence, size: int) -> Block:
    products, factors = np.zeros((method.reads, size)), np.zeros((method.writes, size))
    gram = np.zeros((size, size) if method.curvature else (0, 0))
    return Block(np.zeros(size, np.int64), products, gram, factors, np.zeros(size))
