"""A trace against its paper's theorem. Each O(...) is given the constant of our leading term."""

import functools
import math
from collections.abc import Iterator

import sympy

from alphabeta.theory.gram import counts as exact
from alphabeta.theory.gram import published
from alphabeta.theory.gram.draws import Draws
from alphabeta.theory.gram.published import MATRIX, MEMORY, MESSAGES, MOVED, REDUCED, REPLICATED, Claim
from alphabeta.theory.symbols import SIGMOID_FLOPS, H, P, b, eta, f, lg, m, n, omega, s
from alphabeta.theory.verdict import Check, within
from alphabeta.trace.format import RankTrace, Trace

_MEMORY_CONSTANT = 16  # a method keeps about a dozen vectors over the items


def check_bounds(trace: Trace, draws: Draws) -> Iterator[Check]:
    plan = trace.plan
    theorem = published.theorem(plan.job.method, plan.layout, plan.s == 1)
    for name, claim in theorem.claims.items():
        rank = max(trace.ranks, key=functools.partial(measured_part, name))
        yield _check(f"{theorem.name.split(',')[0]}: {name}", name, claim, trace, draws, rank)
    if draws.owned is not None and plan.exchange == "alltoall":
        yield _largest_load(trace, draws)


def measured_part(name: str, rank: RankTrace) -> float:
    phases = rank.phases
    return {
        MATRIX: sum(phases[phase].flops for phase in ("products", "gram", "update")),
        REPLICATED: phases["steps"].flops - exact.SWEEP_FLOPS * rank.events["sweeps"],
        REDUCED: phases["allreduce"].words,
        MOVED: phases["exchange"].words,
        MESSAGES: phases["allreduce"].messages + phases["exchange"].messages,
        MEMORY: rank.array_bytes // 8,
    }[name]


def _constant(name: str, trace: Trace) -> float:
    plan, counts = trace.plan, exact.COUNTS[trace.plan.job.method]
    one_row = exact.block_flops(plan, 1) + (plan.block_rows > 1) * counts.eigenvalue
    return {
        MATRIX: 2 * counts.reads + 2 * counts.writes,
        REPLICATED: math.ceil(one_row / (SIGMOID_FLOPS if counts.step.has(omega) else 1)),
        REDUCED: counts.reads,
        MOVED: 1 if plan.dense else 2,
        MESSAGES: 2 if plan.exchange else 1,
        MEMORY: _MEMORY_CONSTANT,
    }[name]


def _values(name: str, trace: Trace, draws: Draws, rank: RankTrace) -> dict[object, float]:
    """The theorems take the data to be spread evenly. Here f is what the busiest rank really met."""
    plan, counts, phases = trace.plan, exact.COUNTS[trace.plan.job.method], rank.phases
    values = {H: trace.iterations, s: plan.s, b: plan.block_rows, P: plan.ranks, omega: SIGMOID_FLOPS}
    values |= {m: plan.shape.samples, n: plan.shape.features, eta: draws.largest_load, lg: 1}
    entries = phases["products"].flops / (2 * counts.reads * draws.rows)  # in this rank's part of a row
    if name == MESSAGES:
        return values | {s: trace.iterations / draws.round_count, lg: (plan.ranks - 1).bit_length()}
    if name == MEMORY:
        entries = (rank.stored.total + rank.width) / plan.items
    elif name == MOVED or plan.exchange == "allgather":
        whole = sum(other.phases["exchange"].words for other in trace.ranks) / (_constant(MOVED, trace) * draws.rows)
        longest = rank.stored.most if plan.exchange == "alltoall" else whole
        entries = max(entries * plan.reduces, longest / plan.ranks)
    return values | {f: entries * plan.ranks / plan.width}


def _check(title: str, name: str, claim: Claim, trace: Trace, draws: Draws, rank: RankTrace) -> Check:
    if name == MEMORY:  # sized for the worst round, but touched only as far as real rounds reach
        words = exact.workspace_words(trace.plan, 0, max(other.stored.most for other in trace.ranks))
        claim = claim._replace(omitted=sympy.Integer(math.ceil(words)), why="work space, sized for the worst round")
    if trace.plan.job.intercept and trace.plan.job.method == "cg":
        claim = claim._replace(omitted=2 * claim.omitted)  # the centring
    values = _values(name, trace, draws, rank)
    return against_claim(title, measured_part(name, rank), claim, _constant(name, trace), values, rank.rank)


def against_claim(
    title: str, measured: float, claim: Claim, constant: float, values: dict[object, float], rank: int
) -> Check:
    allowed, extra = math.ceil(constant * float(claim.bound.subs(values))), math.ceil(float(claim.omitted.subs(values)))
    check = within(title, measured, allowed, 0, allowed + extra, rank)
    check.differs = check.ok and measured > allowed
    term = f"{extra:,}" if claim.omitted.is_Integer else f"{claim.omitted} = {extra:,}"
    check.note = f"at most {constant:g} times {claim.bound}" + f"; the paper leaves out {term}: {claim.why}" * (
        extra > 0
    )
    return check


def _largest_load(trace: Trace, draws: Draws) -> Check:
    """Lemma 4.3 leaves gaps between its three regimes. Bernstein's inequality covers them all."""
    plan = trace.plan
    mean = max(draws.rounds) * max(rank.stored.count for rank in trace.ranks) / plan.items
    risk = math.log(plan.ranks) + math.log(1e12) / draws.round_count
    bound = mean + math.sqrt(2 * mean * risk) + risk
    check = within("Lemma 4.3: largest load", draws.largest_load, bound, 0, bound)
    check.note = "the most rows of a round that one rank owned, averaged over the rounds"
    return check
