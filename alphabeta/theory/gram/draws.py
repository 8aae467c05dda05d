"""How many rows a run's rounds and blocks held, worked out from its plan and the index stream."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from alphabeta.kernels.arrays import Ints
from alphabeta.spec.gram import GramRules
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

    @property
    def pairs_across_blocks(self) -> int:
        """The pairs of rows that shared a round but not a block."""
        in_rounds = sum(count * size**2 for size, count in self.rounds.items())
        in_blocks = sum(count * size**2 for size, count in self.blocks.items())
        return (in_rounds - in_blocks) // 2


def expected_draws(trace: Trace) -> Draws:
    rules = GramRules(trace.plan)
    if trace.plan.group_sizes or rules.exchange:
        return _from_stream(trace)
    draws = Draws()
    for length, count in trace.round_lengths().items():
        draws.rounds[length * rules.block] = count
    draws.blocks[rules.block] = trace.iterations
    return draws


def _batches(trace: Trace) -> Iterator[tuple[int, int, int]]:
    """Stretches of whole rounds: the first iteration, their number, and those in a round. A test ends a round."""
    for rules, start, last in trace.spans():
        length = rules.round_length
        batch = length * max(1, _BATCH_ROWS // (length * rules.block_rows))
        interval = trace.check_interval or last
        for test in range(start // interval * interval, last, interval):
            stop = min(test + interval, last)
            for first in range(max(test, start), stop, batch):
                yield first, min(batch, stop - first), length


def _from_stream(trace: Trace) -> Draws:
    from alphabeta.kernels.stream import drawn  # compiled, so imported only when it is needed

    plan = trace.plan
    rules = GramRules(plan)
    has_owners = rules.exchange and not plan.group_sizes
    first_items = np.array([rank.first_item for rank in trace.ranks])
    owned = np.zeros(plan.ranks, np.int64)
    largest_loads = 0
    draws = Draws()
    for first, steps, length in _batches(trace):
        items, block_bounds = drawn(plan, first, steps)
        round_starts = block_bounds[:steps:length]
        round_sizes = np.diff(np.append(round_starts, block_bounds[-1]))
        draws.rounds.update(_histogram(round_sizes))
        draws.blocks.update(_histogram(np.diff(block_bounds)))
        if has_owners:
            owners = np.maximum(np.searchsorted(first_items, items, side="right") - 1, 0)
            owned += np.bincount(owners, minlength=plan.ranks)
            largest_loads += _largest_loads(owners, round_sizes, plan.ranks).sum()
    draws.largest_load = max(draws.rounds)
    if has_owners:
        draws.owned = owned
        draws.largest_load = float(largest_loads / draws.round_count)
    return draws


def _histogram(values: Ints) -> dict[int, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def _largest_loads(owners: Ints, round_sizes: Ints, ranks: int) -> Ints:
    """For each round, the most of its rows that one rank owns."""
    round_keys = np.arange(len(round_sizes)) * ranks
    keys, loads = np.unique(np.repeat(round_keys, round_sizes) + owners, return_counts=True)
    return np.maximum.reduceat(loads, np.searchsorted(keys, round_keys))
