"""A comparison of a measured count with what theory expects, and the comparisons that hold for every family."""

import math
from collections.abc import Iterable, Iterator

from msgspec import Struct

from alphabeta.spec.families import rules_of
from alphabeta.trace.format import FLOP_PHASES, Phase, RankTrace, Trace

LOG_RISK = math.log(1e12)  # a right count leaves its range once in 10¹² traces
_CALLS_A_TEST = 8
_OTHER_CALLS = 64  # for set-up, finishing, and condition numbers
_CALLS_A_PASS = 3  # in the search for a dual point


class Check(Struct):
    name: str
    ok: bool
    measured: float
    expected: float
    low: float  # the range that passes
    high: float
    rank: int | None = None
    differs: bool = False  # it passes only with a term that the paper leaves out
    note: str = ""


def within(name: str, measured: float, expected: float, low: float, high: float, rank: int | None = None) -> Check:
    return Check(name, bool(low <= measured <= high), measured, expected, low, high, rank)


def exactly(name: str, measured: float, expected: float, rank: int | None = None) -> Check:
    return within(name, measured, expected, expected, expected, rank)


def worst_of_each(checks: Iterable[Check]) -> list[Check]:
    """For each name: a rank that fails if any does, else the one with the highest count."""
    by_name: dict[str, list[Check]] = {}
    for check in checks:
        by_name.setdefault(check.name, []).append(check)
    return [max(alike, key=_badness) for alike in by_name.values()]


def _badness(check: Check) -> tuple[bool, bool, float]:
    return not check.ok, check.differs, check.measured


def check_totals(rank: RankTrace, rounds: int) -> Iterator[Check]:
    """The phases add up, and each holds only its own kind of count."""
    phases = rank.phases
    for name in ("flops", "words", "messages"):
        parts = sum(getattr(phase, name) for phase in phases.values())
        yield exactly(f"total {name}", getattr(rank, name), parts, rank.rank)
    yield exactly("rounds", rank.events["rounds"], rounds, rank.rank)
    outside = phases["check"].flops + phases["setup"].flops
    yield exactly("flops outside rounds", outside, 2 * rank.events["passes"] * rank.stored.total, rank.rank)
    stray = sum(phases[name].flops for name in ("draw", "exchange", "allreduce"))
    stray += sum(_communication(phases[name]) for name in ("draw", *FLOP_PHASES))
    yield exactly("counts in the wrong phase", stray, 0, rank.rank)


def check_allreduce(trace: Trace, rank: RankTrace, rounds: int, words: int, tests: int) -> Iterator[Check]:
    """One allreduce a round, of `words` in all; and few calls beside them, for at most `tests` stopping tests."""
    rules = rules_of(trace.plan)
    if not rules.reduces:
        rounds = words = 0
    kind = "tree" if trace.schedules["allreduce"] == "binomial" else "allreduce"
    each = messages_a_call(kind, rank.rank, trace.plan.ranks)
    phase = rank.phases["allreduce"]
    yield exactly("allreduce calls", phase.calls, rounds, rank.rank)
    yield exactly("allreduce words", phase.words, words, rank.rank)
    yield exactly("allreduce messages", phase.messages, rounds * each, rank.rank)
    exchanged = _communication(rank.phases["exchange"])
    if exchanged and not rules.exchange:
        yield exactly("exchange counts", exchanged, 0, rank.rank)
    calls = rank.phases["check"].calls + rank.phases["setup"].calls
    messages = rank.phases["check"].messages + rank.phases["setup"].messages
    most = _CALLS_A_TEST * tests + _OTHER_CALLS + trace.decisions + search_calls(trace, rank)
    yield within("calls outside rounds", calls, most, 0, most, rank.rank)
    yield exactly("messages outside rounds", messages, calls * each, rank.rank)


def search_calls(trace: Trace, rank: RankTrace) -> int:
    """The most that stopping tests make in their search for a dual point, which they need if there is no penalty."""
    return 0 if trace.plan.job.lam else _CALLS_A_PASS * rank.events["passes"]


def _communication(phase: Phase) -> int:
    return phase.calls + phase.words + phase.messages


def regular_tests(trace: Trace) -> int:
    """The most stopping tests of a run that tests at a fixed interval."""
    tests = math.ceil(trace.iterations / (trace.check_interval or trace.iterations))
    if trace.first_iteration:  # it may have resumed within an interval
        tests += 1
    return tests


def messages_a_call(kind: str, rank: int, ranks: int) -> int:
    """What a rank sends under the schedules that traces name: recursive doubling, Bruck, pairwise, or a tree."""
    if kind == "alltoall":
        return ranks - 1
    if kind == "allgather":
        return (ranks - 1).bit_length()
    if kind == "tree":  # one to each child, and one to its parent
        if rank == 0:
            return (ranks - 1).bit_length()
        subtree = min(rank & -rank, ranks - rank)
        return (subtree - 1).bit_length() + 1
    # Beyond a power of two, the first ranks pair up, and the even one of each pair sits out.
    depth = ranks.bit_length() - 1
    paired = 2 * (ranks - 2**depth)
    if rank >= paired:
        return depth
    if rank % 2:
        return depth + 1
    return 1
