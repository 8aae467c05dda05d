"""The work of every rank in each round of an s-step run that never happened."""

import math
from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.machine.compute import Amount, Work
from alphabeta.machine.description import WORD_BYTES
from alphabeta.prediction.candidates import Effort, Estimate
from alphabeta.simulation.gram import GramRoundModel, sent_by_owners
from alphabeta.simulation.rounds import Share
from alphabeta.spec.gram import GramRules
from alphabeta.spec.plan import Plan
from alphabeta.theory.gram import counts as exact

CHANGING_SHARE = 0.5  # assumed, of the steps of a method that skips those that change nothing
SWEEPS = 5  # of a block's pivots, for an eigenvalue
_SAMPLED_ROUNDS = 4  # whose rows get random owners, when only the shape is known
_ITEM_VECTORS = 6  # that a rank holds, each with a word for every item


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
    """The rows in a round. Groups differ in size, so it need not be whole."""
    rules = GramRules(plan)
    return rules.round_length * rules.block * plan.items / plan.units


def even_spread(plan: Plan) -> Spread:
    """For data of which only the shape is known, and for dense data."""
    density = 1.0 if plan.dense else plan.shape.density
    width = math.ceil(plan.width / plan.ranks)
    rows = mean_rows(plan)
    if GramRules(plan).exchange:
        whole_rows = np.full(_SAMPLED_ROUNDS, rows * density * plan.width)
        sent = sent_by_owners(whole_rows, np.full(_SAMPLED_ROUNDS, rows), plan.ranks)
        cells = math.ceil(plan.items / plan.ranks) * plan.width
    else:
        sent = None
        cells = plan.items * width
    entries = np.array([[rows * density * width]])
    return Spread(entries, sent, widths=width, stored=density * cells, longest=density * plan.width)


def changing_share(plan: Plan, effort: Effort) -> float:
    """Of the steps, that add their rows to the vectors."""
    if not exact.COUNTS[plan.job.method].skips:
        return 1.0
    return CHANGING_SHARE if effort.updates is None else effort.updates


def updates_basis(plan: Plan, estimate: Estimate) -> dict[str, str]:
    if not exact.COUNTS[plan.job.method].skips:
        return {}
    if estimate.pilot:
        return {"updates": "measured by the pilot: the share of the steps that change the answer"}
    return {"updates": f"assumed: {CHANGING_SHARE:.0%} of the steps change the answer"}


def workload(plan: Plan, spread: Spread, changing: float, reduces: bool) -> Workload:
    """Of a round of this plan's length, in a run whose rounds have an allreduce or have none."""
    rules = GramRules(plan)
    counts = exact.COUNTS[plan.job.method]
    rows = mean_rows(plan)
    block = rows / rules.round_length
    gram_entries = exact.round_pairs(plan, rows)
    read, written = _entries_touched(rules, spread, reduces)
    step = exact.block_flops(plan, block)
    if counts.eigenvalue and block > 1:
        step += SWEEPS * exact.SWEEP_FLOPS * block
    additions = counts.writes * changing  # of each row
    sent = None
    exchanged: Amount = 0.0
    if spread.sent is not None:
        sent = spread.sent * rules.sent_entry_words
        exchanged = sent + written * rules.sent_entry_words
    work = Work(
        iterations=rules.round_length,
        rows=rows,
        formed=counts.reads * rows + gram_entries,
        updates=additions * rows,
        products=2 * counts.reads * read,
        gram=2 * gram_entries * read / rows,
        steps=rules.round_length * step + counts.reads * rows * (rows - block),
        update=2 * additions * written,
        exchanged=exchanged,
    )
    width = plan.width if rules.exchange == "allgather" else spread.widths
    share = Share(width, spread.stored, counts.reads)
    return Workload(work, share, sent, _memory_bytes(rules, spread, width, work.formed))


def _entries_touched(rules: GramRules, spread: Spread, reduces: bool) -> tuple[Floats, Floats]:
    """Those of a round's rows that a rank multiplies, and those that it adds to its vectors."""
    if spread.sent is None or rules.exchange != "allgather":
        return spread.entries, spread.entries
    whole_rows = spread.sent.sum(axis=1, keepdims=True)
    if reduces:  # the products are shared out
        return spread.entries, whole_rows
    return whole_rows, whole_rows


def _memory_bytes(rules: GramRules, spread: Spread, width: Amount, buffer_words: float) -> float:
    plan = rules.plan
    entry_words = GramRoundModel(plan).entry_words
    longest = spread.longest
    if rules.exchange != "allgather":
        longest /= min(plan.ranks, mean_rows(plan))
    words = np.max(spread.stored) * entry_words + _ITEM_VECTORS * plan.items
    words += buffer_words  # MPI's own copy
    words += exact.workspace_words(plan, float(np.max(width)), longest)
    return WORD_BYTES * float(words)
