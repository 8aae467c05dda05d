"""The work of every rank in each round of a run that never happened."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.machine.compute import Amount, Work
from alphabeta.simulation.gram import sent_by_owners
from alphabeta.simulation.rounds import Share
from alphabeta.spec.plan import Plan
from alphabeta.theory.gram import counts as exact

if TYPE_CHECKING:
    from alphabeta.prediction.pattern import Pattern

CHANGING_SHARE = 0.5  # assumed, of the steps of a method that skips those that change nothing
_SWEEPS = 5  # of a block's pivots, for an eigenvalue


class Spread(NamedTuple):
    """How the data falls on the ranks. Arrays are [round, rank] or [rank]; one column stands for all ranks."""

    entries: Floats  # of the round's rows, in the rank's columns
    sent: Floats | None  # entries of the rows that it owns, if rows travel
    widths: Amount
    stored: Amount
    longest: float  # the most entries in a whole row


class Workload(NamedTuple):
    work: Work
    share: Share
    sent: Floats | None  # words
    memory_bytes: float  # of the fullest rank


def mean_rows(plan: Plan) -> float:
    return plan.s * plan.block * plan.items / plan.units


def even_spread(plan: Plan) -> Spread:
    density = 1.0 if plan.dense else plan.shape.density
    width, rows = math.ceil(plan.width / plan.ranks), mean_rows(plan)
    sent = (
        sent_by_owners(np.full(4, rows * density * plan.width), np.full(4, rows), plan.ranks) if plan.exchange else None
    )
    share = math.ceil(plan.items / plan.ranks) * plan.width if plan.exchange else plan.items * width
    return Spread(np.array([[rows * density * width]]), sent, width, density * share, density * plan.width)


def workload(plan: Plan, pattern: "Pattern | None") -> Workload:
    spread = pattern.spread(plan, mean_rows(plan)) if pattern else even_spread(plan)
    counts, rows, gathers = exact.COUNTS[plan.job.method], mean_rows(plan), plan.exchange == "allgather"
    block, pairs = rows / plan.s, exact.round_pairs(plan, rows)
    sent = None if spread.sent is None else spread.sent * (1 if plan.dense else 2)
    whole = spread.entries if spread.sent is None else spread.sent.sum(axis=1, keepdims=True)
    read, written = whole if gathers and not plan.reduces else spread.entries, whole if gathers else spread.entries
    step = exact.block_flops(plan, block) + (counts.eigenvalue and block > 1) * _SWEEPS * exact.SWEEP_FLOPS * block
    added = counts.writes * (CHANGING_SHARE if counts.skips else 1.0)
    work = Work(
        iterations=plan.s,
        rows=rows,
        formed=counts.reads * rows + pairs,
        updates=added * rows,
        products=2 * counts.reads * read,
        gram=2 * pairs * read / rows,
        steps=plan.s * step + counts.reads * rows * (rows - block),
        update=2 * added * written,
        exchanged=0.0 if sent is None else sent + written * (1 if plan.dense else 2),
    )
    width = plan.width if gathers else spread.widths
    share = Share(width, spread.stored, counts.reads)
    words = np.max(spread.stored) * (1 if plan.dense else 1.5) + 6 * plan.items + work.formed  # MPI's own copy
    words += exact.workspace_words(
        plan, float(np.max(width)), spread.longest / (1 if gathers else min(plan.ranks, rows))
    )
    return Workload(work, share, sent, 8 * float(words))
