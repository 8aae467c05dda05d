"""A Recording against the Description of its method."""

from collections import Counter

from alphabeta.theory.described import Description, lengths, values_of
from alphabeta.theory.verdict import Check, exactly, within, worst_of_each
from alphabeta.trace.recording import Recording

_FLOP_SLACK = 0.1  # a description usually leaves out the terms of lower order
_ROUNDING = 1e-9


def check_recording(recording: Recording, method: Description) -> list[Check]:
    """Calls must match on every rank. Words and flops are the mean rank's, since shares can be uneven."""
    ranks, values = recording.ranks, values_of(recording.shape, len(recording.ranks), recording.block)
    calls, words, flops = Counter[str](), Counter[str](), 0.0
    for length, count in lengths(recording.iterations, recording.s):
        each, collectives = method.round(values, length)
        flops += count * each
        for kind, handed in collectives:
            calls[kind] += count
            words[kind] += count * handed  # type: ignore[assignment]
    kinds = sorted({*calls, *(kind for rank in ranks for kind in rank.calls)})
    checks = worst_of_each(
        exactly(f"{kind} calls", rank.calls.get(kind, 0), calls[kind], at)
        for kind in kinds
        for at, rank in enumerate(ranks)
    )
    for kind in kinds:
        mean = sum(rank.words.get(kind, 0) for rank in ranks) / len(ranks)
        checks.append(
            within(f"{kind} words", mean, words[kind], words[kind] * (1 - _ROUNDING), words[kind] * (1 + _ROUNDING))
        )
    if counted := sum(rank.flops for rank in ranks) / len(ranks):
        checks.append(within("flops", counted, flops, flops * (1 - _FLOP_SLACK), flops * (1 + _FLOP_SLACK)))
    return checks
