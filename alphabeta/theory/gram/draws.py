"""How many rows a run's rounds and blocks held, worked out from its plan and the index stream."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from alphabeta.kernels.arrays import Ints
from alphabeta.trace.format import Trace

_BATCH_ROWS = 1 << 20


@dataclass
class Draws:
    rounds: Counter[int] = field(default_factory=Counter)  # how many rounds had each number of rows
    blocks: Counter[int] = field(default_factory=Counter)
    owned: Ints | None = None  # drawn rows that each rank stores, where rows travel and are not grouped
    largest_load: float = 0.0  # the mean over the rounds of the most that one rank owned

    @property
    def round_count(self) -> int:
        return self.rounds.total()

    @property
    def rows(self) -> int:
        return sum(size * count for size, count in self.rounds.items())


def expected_draws(trace: Trace) -> Draws:
    plan, draws = trace.plan, Draws()
    if plan.group_sizes or plan.exchange:
        return _from_stream(trace)
    for length, count in trace.round_lengths().items():
        draws.rounds[length * plan.block] = count
    draws.blocks[plan.block] = trace.iterations
    return draws


def _batches(trace: Trace) -> Iterator[tuple[int, int]]:
    """Stretches of whole rounds; a stopping test ends a round."""
    plan = trace.plan
    batch = plan.s * max(1, _BATCH_ROWS // (plan.s * plan.block_rows))
    last = trace.first_iteration + trace.iterations
    interval = trace.check_interval or last
    for test in range(trace.first_iteration // interval * interval, last, interval):
        stop = min(test + interval, last)
        for first in range(max(test, trace.first_iteration), stop, batch):
            yield first, min(batch, stop - first)


def _from_stream(trace: Trace) -> Draws:
    from alphabeta.kernels.stream import drawn  # compiled, so imported only when it is needed

    plan, draws, loads = trace.plan, Draws(), 0
    firsts, owned = np.array([rank.first_item for rank in trace.ranks]), np.zeros(plan.ranks, np.int64)
    for first, steps in _batches(trace):
        items, bounds = drawn(plan, first, steps)
        sizes = np.diff(np.append(bounds[: steps : plan.s], bounds[-1]))
        for counter, values in ((draws.rounds, sizes), (draws.blocks, np.diff(bounds))):
            counter.update(dict(zip(*(part.tolist() for part in np.unique(values, return_counts=True)), strict=True)))
        if plan.exchange and not plan.group_sizes:
            owners = np.maximum(np.searchsorted(firsts, items, side="right") - 1, 0)
            owned += np.bincount(owners, minlength=plan.ranks)
            keys, counts = np.unique(np.repeat(np.arange(len(sizes)), sizes) * plan.ranks + owners, return_counts=True)
            loads += np.maximum.reduceat(counts, np.searchsorted(keys, np.arange(len(sizes)) * plan.ranks)).sum()
    draws.owned = owned if loads else None
    draws.largest_load = float(loads / draws.round_count) if loads else max(draws.rounds)
    return draws
