"""A trace of a Hessian method against its exact counts and its paper's Table 1."""

import math
from collections.abc import Iterator

from alphabeta.kernels.tally import SIGMOID_FLOPS
from alphabeta.theory.gram.check_bounds import against_claim, measured_part
from alphabeta.theory.gram.check_counts import LOG_RISK, check_allreduce, check_totals
from alphabeta.theory.gram.published import MATRIX, REPLICATED
from alphabeta.theory.hessian import counts as hessian
from alphabeta.theory.symbols import H, P, S, f, k, lg, mbar, n
from alphabeta.theory.verdict import Check, exactly, within
from alphabeta.trace.format import RankTrace, Sparsity, Trace


def round_count(trace: Trace) -> int:
    return trace.round_lengths().total()


def check_hessian_counts(trace: Trace) -> Iterator[Check]:
    plan, job, iterations = trace.plan, trace.plan.job, trace.iterations
    unknowns = plan.width + job.intercept
    words = iterations * (unknowns * (unknowns + 1) // 2 + (0 if job.variance_reduction else unknowns))
    yield exactly("rows drawn, all ranks", sum(rank.events["rows"] for rank in trace.ranks), iterations * plan.block)
    for rank in trace.ranks:
        flops, rows = {name: phase.flops for name, phase in rank.phases.items()}, rank.events["rows"]
        yield from check_totals(rank, round_count(trace))
        yield from check_allreduce(trace, rank, round_count(trace), words)
        yield exactly(
            "steps flops",
            flops["steps"] + flops["update"],
            iterations * job.S * hessian.step_flops(unknowns, plan.width),
            rank.rank,
        )
        share = rank.stored.count * plan.block / plan.items  # a stratum at either end may be another rank's
        yield within(
            "rows drawn",
            rows,
            round(iterations * share),
            iterations * math.floor(share - 2),
            iterations * math.ceil(share + 2),
            rank.rank,
        )
        yield _sampled("gram flops", flops["gram"], 2, rank.read, trace, rank)
        passes = job.classifies + (not job.variance_reduction)
        yield _sampled(
            "products flops",
            flops["products"] - job.classifies * SIGMOID_FLOPS * rows,
            2 * passes,
            rank.written,
            trace,
            rank,
        )


def _sampled(name: str, measured: int, scale: int, amounts: Sparsity, trace: Trace, rank: RankTrace) -> Check:
    """Each sample is drawn with the same chance. Exact where all rows are alike; else by Bernstein's inequality."""
    chance, rows = trace.iterations * trace.plan.block / trace.plan.items, rank.events["rows"]
    mean, margin = chance * amounts.total, math.sqrt(2 * chance * amounts.squares * LOG_RISK) + amounts.most * LOG_RISK
    low, high = max(math.floor(mean - margin), rows * amounts.least), min(math.ceil(mean + margin), rows * amounts.most)
    return within(name, measured, scale * min(max(round(mean), low), high), scale * low, scale * high, rank.rank)


def check_table_1(trace: Trace) -> Iterator[Check]:
    plan, job = trace.plan, trace.plan.job
    for name, claim in hessian.TABLE_1.claims.items():
        measured = [
            measured_part(name, rank) - (name == MATRIX) * job.classifies * SIGMOID_FLOPS * rank.events["rows"]
            for rank in trace.ranks
        ]
        rank = trace.ranks[measured.index(max(measured))]
        # The table takes the work to be even. Here m̄/P and f are those of the busiest rank and its longest row.
        values = {H: trace.iterations, n: plan.unknowns, S: job.S, P: 1, mbar: rank.events["rows"] / trace.iterations}
        values |= {f: rank.stored.most / plan.unknowns, k: trace.iterations / round_count(trace)}
        values[lg] = (plan.ranks - 1).bit_length() if name == "L" else 1
        constant = {MATRIX: 4, REPLICATED: 2, "L": 1}.get(name, 2)
        yield against_claim(f"Table 1: {name}", max(measured), claim, constant, values, rank.rank)
