"""A trace of syscd, passcode or cocoa against its exact counts."""

from collections.abc import Iterator

from alphabeta.theory.epoch import counts as epochs
from alphabeta.theory.gram.check_counts import check_allreduce, check_totals
from alphabeta.theory.verdict import Check, exactly, within
from alphabeta.trace.format import RankTrace, Trace

_FULL_EPOCHS = 32  # under shrinking, every item is still visited once in this many


def check_epoch_counts(trace: Trace) -> Iterator[Check]:
    plan = trace.plan
    rounds = trace.round_lengths().total()
    constant = plan.job.intercept and plan.draws == "features"
    yield exactly("items, all ranks", sum(rank.stored.count for rank in trace.ranks), plan.items + constant)
    for rank in trace.ranks:
        yield from check_totals(rank, rounds)
        yield from check_allreduce(trace, rank, rounds, rounds * plan.shared_words)
        merging = epochs.merge_flops(plan, trace.iterations, rounds)
        yield exactly("merging flops", rank.phases["gram"].flops, merging, rank.rank)
        yield exactly(
            "steps flops", rank.phases["steps"].flops, rank.events["rows"] * epochs.step_flops(plan), rank.rank
        )
        yield from _visits(trace, rank)


def _visits(trace: Trace, rank: RankTrace) -> Iterator[Check]:
    """Exact without shrinking, since an epoch then visits every item once."""
    stored, visits, updates, most = rank.stored, rank.events["rows"], rank.events["updates"], trace.iterations
    full = len(range(-trace.first_iteration % _FULL_EPOCHS, most, _FULL_EPOCHS))
    least = full if trace.plan.shrinks else most
    yield within("items visited", visits, most * stored.count, least * stored.count, most * stored.count, rank.rank)
    low, high = max(least * stored.total, visits * stored.least), min(most * stored.total, visits * stored.most)
    products, mean = rank.phases["products"].flops, 2 * stored.total / max(stored.count, 1)
    yield within("products flops", products, round(visits * mean), 2 * low, 2 * high, rank.rank)
    yield within("rows added to vectors", updates, visits, 0, visits, rank.rank)
    unchanged = 2 * (visits - updates)
    low = max(2 * updates * stored.least, products - unchanged * stored.most)
    high = min(2 * updates * stored.most, products - unchanged * stored.least)
    yield within("update flops", rank.phases["update"].flops, round(updates * mean), low, high, rank.rank)
