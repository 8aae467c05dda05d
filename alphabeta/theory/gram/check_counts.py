"""A trace against the exact counts."""

import math
from collections.abc import Iterator

from alphabeta.kernels.tally import PHASES
from alphabeta.theory.gram import counts as exact
from alphabeta.theory.gram.draws import Draws
from alphabeta.theory.verdict import Check, exactly, within
from alphabeta.trace.format import FLOP_PHASES, RankTrace, Sparsity, Trace

LOG_RISK = math.log(1e12)  # a right count leaves its range once in 10¹² traces
_MOST_SWEEPS = 200  # of a block's pivots, in one search for an eigenvalue
_CALLS_A_TEST, _CALLS_BESIDE = 8, 64  # beside the tests: set-up, finishing, and condition numbers


def check_counts(trace: Trace, draws: Draws) -> Iterator[Check]:
    plan = trace.plan
    reads = exact.COUNTS[plan.job.method].reads
    pairs = sum(count * round(exact.round_pairs(plan, rows)) for rows, count in draws.rounds.items())
    correction = reads * (_sum_of_squares(draws.rounds) - _sum_of_squares(draws.blocks))
    steps = correction + sum(count * round(exact.block_flops(plan, rows)) for rows, count in draws.blocks.items())
    for rank in trace.ranks:
        yield from check_totals(rank, draws.round_count)
        yield from _events(trace, draws, rank)
        yield from check_allreduce(trace, rank, draws.round_count, reads * draws.rows + pairs)
        yield from _exchange(trace, draws, rank) if plan.exchange else ()
        yield exactly("steps flops", rank.phases["steps"].flops, steps + _search_flops(rank), rank.rank)
        yield from (_dense_flops if plan.dense else _sparse_flops)(trace, draws, rank, pairs)
    if plan.exchange:
        yield _conservation(trace)


def _sum_of_squares(histogram: dict[int, int]) -> int:
    return sum(count * size * size for size, count in histogram.items())


def _search_flops(rank: RankTrace) -> int:
    return exact.SWEEP_FLOPS * rank.events["sweeps"]


def check_totals(rank: RankTrace, rounds: int) -> Iterator[Check]:
    phases = rank.phases
    for name in ("flops", "words", "messages"):
        parts = sum(getattr(phase, name) for phase in phases.values())
        yield exactly(f"total {name}", getattr(rank, name), parts, rank.rank)
    yield exactly("rounds", rank.events["rounds"], rounds, rank.rank)
    outside = phases["check"].flops + phases["setup"].flops
    yield exactly("flops outside rounds", outside, 2 * rank.events["passes"] * rank.stored.total, rank.rank)
    stray = sum(phases[name].flops for name in ("draw", "exchange", "allreduce"))
    stray += sum(phases[name].words + phases[name].messages + phases[name].calls for name in ("draw", *FLOP_PHASES))
    yield exactly("counts in the wrong phase", stray, 0, rank.rank)


def _events(trace: Trace, draws: Draws, rank: RankTrace) -> Iterator[Check]:
    """They depend on the data's values, and so can only be bounded."""
    counts, events = exact.COUNTS[trace.plan.job.method], rank.events
    most = counts.writes * draws.rows
    yield within("rows added to vectors", events["updates"], most, 0, most, rank.rank)
    searched = counts.eigenvalue * sum(rows * count for rows, count in draws.blocks.items() if rows > 1)
    if searched or events["sweeps"]:
        yield within("eigenvalue pivots", events["sweeps"], 5 * searched, 0, _MOST_SWEEPS * searched, rank.rank)


def check_allreduce(trace: Trace, rank: RankTrace, rounds: int, words: int) -> Iterator[Check]:
    plan, phases, reduces = trace.plan, rank.phases, trace.plan.reduces
    each = exact.messages_a_call(
        "tree" if trace.schedules["allreduce"] == "binomial" else "allreduce", rank.rank, plan.ranks
    )
    yield exactly("allreduce calls", phases["allreduce"].calls, rounds * reduces, rank.rank)
    yield exactly("allreduce words", phases["allreduce"].words, words * reduces, rank.rank)
    yield exactly("allreduce messages", phases["allreduce"].messages, rounds * reduces * each, rank.rank)
    exchanged = phases["exchange"].calls + phases["exchange"].words + phases["exchange"].messages
    if exchanged and not plan.exchange:
        yield exactly("exchange counts", exchanged, 0, rank.rank)
    calls, messages = (sum(getattr(phases[name], key) for name in PHASES[-2:]) for key in ("calls", "messages"))
    most = _CALLS_A_TEST * _most_tests(trace) + _CALLS_BESIDE
    yield within("calls outside rounds", calls, most, 0, most, rank.rank)
    yield exactly("messages outside rounds", messages, calls * each, rank.rank)


def _most_tests(trace: Trace) -> int:
    first, last = trace.first_iteration, trace.first_iteration + trace.iterations
    if trace.plan.spaces_tests and not trace.plan.epochs and trace.format > 1:  # cg tests at the squares
        return math.isqrt(last) - math.isqrt(first) + 1 + bool(first)
    return math.ceil(trace.iterations / (trace.check_interval or trace.iterations)) + bool(first)


def _exchange(trace: Trace, draws: Draws, rank: RankTrace) -> Iterator[Check]:
    plan, phase, kind = trace.plan, rank.phases["exchange"], str(trace.plan.exchange)
    each = exact.messages_a_call(kind, rank.rank, plan.ranks)
    yield exactly(f"{kind} calls", phase.calls, draws.round_count, rank.rank)
    yield exactly(f"{kind} messages", phase.messages, draws.round_count * each, rank.rank)
    if draws.owned is not None:
        rows, stored = int(draws.owned[rank.rank]) * (1 if plan.dense else 2), rank.stored
        mean = stored.total / max(stored.count, 1)
        yield within(f"{kind} words", phase.words, rows * mean, rows * stored.least, rows * stored.most, rank.rank)


def _conservation(trace: Trace) -> Check:
    """Every entry that was sent was multiplied once with each vector, on one rank or on all."""
    plan = trace.plan
    multiplied = sum(rank.phases["products"].flops for rank in trace.ranks)
    entries = multiplied / (2 * exact.COUNTS[plan.job.method].reads * (1 if plan.reduces else plan.ranks))
    sent = sum(rank.phases["exchange"].words for rank in trace.ranks)
    return exactly(f"{plan.exchange} words, all ranks", sent, round(entries * (1 if plan.dense else 2)))


def _dense_flops(trace: Trace, draws: Draws, rank: RankTrace, pairs: int) -> Iterator[Check]:
    read, written = (side.total // trace.plan.items for side in (rank.read, rank.written))
    reads = exact.COUNTS[trace.plan.job.method].reads
    expected = {"products": reads * draws.rows * read, "gram": pairs * read, "update": rank.events["updates"] * written}
    for name, entries in expected.items():
        yield exactly(f"{name} flops", rank.phases[name].flops, 2 * entries, rank.rank)


def _drawn_entries(rows: Sparsity, count: float, weight: float = 1) -> tuple[float, float, float]:
    """The mean and range of the entries in `count` drawn rows, of which none counts more than `weight` times.

    By Bernstein's inequality, which holds for drawing without replacement too.
    """
    mean = rows.total / rows.count
    variance = max(rows.squares / rows.count - mean * mean, 0.0)
    margin = math.sqrt(2 * count * weight * variance * LOG_RISK) + weight * (rows.most - rows.least) * LOG_RISK
    return count * mean, max(count * mean - margin, count * rows.least), min(count * mean + margin, count * rows.most)


def _sparse_flops(trace: Trace, draws: Draws, rank: RankTrace, pairs: int) -> Iterator[Check]:
    plan, counts = trace.plan, exact.COUNTS[trace.plan.job.method]
    units, others = trace.iterations * plan.block, max(draws.rounds) - 1
    if plan.block == plan.units:
        read: tuple[float, float, float] = (trace.iterations * rank.read.total,) * 3
        written: tuple[float, float, float] = (trace.iterations * rank.written.total,) * 3
    else:
        read, written = _drawn_entries(rank.read, units), _drawn_entries(rank.written, units)
    if plan.group_sizes:  # a group's size and its entries are not independent
        gram = read[0] * pairs / draws.rows, 0.0, read[2] * others
    else:  # the order within a block is not random, so pairs within one are only bounded
        across = (_sum_of_squares(draws.rounds) - _sum_of_squares(draws.blocks)) // 2
        _, low, high = _drawn_entries(rank.read, across, others)
        gram = read[0] * pairs / draws.rows, low, high + (pairs > across) * (plan.block - 1) * read[2]
    updates, least = rank.events["updates"], 0 if plan.group_sizes else rank.written.least
    update = (
        updates * written[0] / draws.rows,
        updates * least,
        min(updates * rank.written.most, counts.writes * written[2]),
    )
    for name, scale, (mean, low, high) in (
        ("products", 2 * counts.reads, read),
        ("gram", 2, gram),
        ("update", 2, update),
    ):
        flops = rank.phases[name].flops
        yield within(
            f"{name} flops", flops, round(scale * mean), math.floor(scale * low), math.ceil(scale * high), rank.rank
        )
