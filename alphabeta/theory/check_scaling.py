"""Traces against each other: messages fall as 1/s, words grow as s, and flops fall as 1/P."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from alphabeta.theory.gram import counts as exact
from alphabeta.theory.verdict import Check, within
from alphabeta.trace.format import Trace

_SAMPLING = 0.25  # how far different draws may move a ratio of sparse or grouped counts


def _series(
    traces: list[Trace], knob: Callable[[Trace], int], rest: Callable[[Trace], int]
) -> Iterator[tuple[Trace, Trace]]:
    """Neighbours among the traces that differ in one knob alone."""
    families: dict[object, dict[int, Trace]] = {}
    for trace in traces:
        plan = trace.plan
        key = (
            plan.shape,
            plan.job.method,
            plan.job.groups,
            plan.block,
            plan.layout,
            plan.dense,
            plan.hessians and plan.hessian_words,
            plan.epochs and plan.shared_words,
            rest(trace),
        )
        families.setdefault(key, {})[knob(trace)] = trace
    for family in families.values():
        yield from pairwise(family[value] for value in sorted(family))


def _each_iteration(trace: Trace, quantity: str, *phases: str) -> float:
    total = sum(getattr(rank.phases[phase], quantity) for rank in trace.ranks for phase in phases)
    return total / (trace.iterations * trace.plan.ranks)


def _ratio(pair: tuple[Trace, Trace], quantity: str, *phases: str) -> float:
    return _each_iteration(pair[1], quantity, *phases) / (_each_iteration(pair[0], quantity, *phases) or 1.0)


def _shortfall(trace: Trace) -> float:
    """How far short rounds, at stopping tests and at the end, can move a count."""
    interval, s = trace.check_interval or trace.iterations, trace.plan.s
    short_rounds = trace.iterations // interval * (interval % s > 0) + (trace.iterations % interval % s > 0)
    short_rounds += bool(trace.first_iteration)
    return 1 + 1e-9 + 2 * short_rounds * s / trace.iterations


def check_scaling(traces: list[Trace]) -> Iterator[Check]:
    for pair in _series(traces, lambda trace: trace.plan.s, lambda trace: trace.plan.ranks):
        if pair[0].plan.ranks > 1:
            yield from _against_s(pair)
    for pair in _series(traces, lambda trace: trace.plan.ranks, lambda trace: trace.plan.s):
        yield from _against_ranks(pair)


def _against_s(pair: tuple[Trace, Trace]) -> Iterator[Check]:
    first, second = (trace.plan for trace in pair)
    knob = "k" if first.hessians else "s"
    growth = second.s / first.s
    slack = _shortfall(pair[0]) * _shortfall(pair[1])
    span = f"{knob} = {first.s} to {second.s}"
    ratio = _ratio(pair, "messages", "allreduce" if first.reduces else "exchange")
    yield within(f"messages fall as 1/{knob}, {span}", ratio, 1 / growth, 1 / growth / slack, slack / growth)
    if first.hessians:
        yield within(f"words do not grow, {span}", _ratio(pair, "words", "allreduce"), 1, 1 - 1e-9, 1 + 1e-9)
    elif first.epochs:
        ratio = _ratio(pair, "words", "allreduce")
        yield within(f"words fall as 1/s, {span}", ratio, 1 / growth, 1 / growth / slack, slack / growth)
    elif first.reduces:
        reads = exact.COUNTS[first.job.method].reads
        rows = [plan.s * plan.block * plan.items / plan.units for plan in (first, second)]
        before, after = (reads + exact.round_pairs(first, count) / count for count in rows)
        slack *= 1 + 4 * _SAMPLING * bool(first.group_sizes)
        ratio, expected = _ratio(pair, "words", "allreduce"), after / before
        check = within(f"words grow as s, {span}", ratio, expected, expected / slack, expected * slack)
        check.note = f"linear in s, with an offset for the products with vectors; s itself grew {growth:g}-fold"
        yield check


def _against_ranks(pair: tuple[Trace, Trace]) -> Iterator[Check]:
    first, second = (trace.plan for trace in pair)
    if not second.reduces or not _each_iteration(pair[0], "flops", "products", "gram"):
        return  # every rank forms whole products, as the theorem's own check reports
    if first.shrinks or second.shrinks:
        return  # the items that rest differ
    phases = ("products",) if first.epochs else ("products", "gram")
    same_draws = (
        len({(trace.plan.job.seed, trace.first_iteration, trace.iterations, trace.check_interval) for trace in pair})
        == 1
    )
    slack = 1 + 1e-9 if same_draws else _shortfall(pair[0]) * _shortfall(pair[1]) * (1 + _SAMPLING)
    ratio, expected = _ratio(pair, "flops", *phases), first.ranks / second.ranks
    name = f"flops fall as 1/P, P = {first.ranks} to {second.ranks}"
    check = within(name, ratio, expected, expected / slack, expected * slack)
    check.note = "products and Gram matrix of the mean rank; the steps are replicated and do not fall"
    yield check
