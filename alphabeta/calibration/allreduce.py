"""Timing the allreduce with the solvers' own call, on several rank counts in one job."""

from collections.abc import Callable, Sequence

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.tally import new_tally
from alphabeta.machine.description import WORD_BYTES, Curve
from alphabeta.parallel.collectives import time_allreduce
from alphabeta.parallel.world import World

# The buffers of rounds of 1, 2, 3, 4, 6, 8, ... rows, so that usual values of s need no interpolation.
_ROWS = sorted({1, *(2**power for power in range(11)), *(3 * 2**power for power in range(9))})
WORDS = [rows * (rows + 1) // 2 for rows in _ROWS]
_REPEATS = 8  # in each half
_MEDIAN_TO_DEVIATION = 1.48  # for normal errors


def rank_counts(ranks: int, per_node: int) -> list[int]:
    """Two ranks, half a node, a node, and then twice as many nodes each time."""
    nodes = [per_node << power for power in range((ranks // per_node).bit_length())]
    return sorted(count for count in {2, per_node // 2, *nodes, ranks} if 2 <= count <= ranks)


def measure_allreduce(
    world: World, per_node: int, seconds: float, interlude: Callable[[], object] = lambda: None
) -> tuple[list[Curve], float]:
    """Collective. The curves and the relative spread of their repeats, both valid on rank 0.

    A shared host's latency can stay in one state for seconds, so half the repeats come after the interlude.
    """
    leaders = world.allgather(world.node.broadcast(world.rank))
    place = sorted(range(world.size), key=lambda rank: leaders[rank]).index(world.rank)  # filling node by node
    counts = rank_counts(world.size, per_node)
    groups = {count: world.split(0 if place < count else 1) for count in counts}

    def half() -> dict[int, Floats]:
        times = {}
        for count, group in groups.items():
            if place < count:
                times[count] = _repeats(group, seconds / len(counts) / (2 * _REPEATS) / len(WORDS))
            world.rest()
        return times

    before = half()
    interlude()
    after = half()
    curves = []
    spreads = []
    for count in before:
        curve, spread = curve_of(count, WORDS, np.concatenate([before[count], after[count]]))
        curves.append(curve)
        spreads.append(spread)
    if not spreads:
        return [], 0.0
    return curves, float(np.median(spreads))


def curve_of(ranks: int, words: Sequence[int], seconds: Floats) -> tuple[Curve, float]:
    """The medians of seconds[repeat, size], and the relative spread of the repeats."""
    median = np.median(seconds, axis=0)
    curve = Curve(ranks, [WORD_BYTES * count for count in words], (1e6 * median).tolist())
    return curve, _MEDIAN_TO_DEVIATION * float(np.median(np.abs(seconds / median - 1)))


def _repeats(group: World, seconds_each: float) -> Floats:
    """[repeat, size], as the mean over the ranks."""
    buffers = [np.ones(words) for words in WORDS]
    tally = new_tally()

    def once(calls: list[int]) -> Floats:
        times = []
        for buffer, count in zip(buffers, calls, strict=True):
            time_allreduce(group.link, buffer, 1, tally)  # brings the ranks and their caches into step
            times.append(time_allreduce(group.link, buffer, count, tally))
        return group.total(np.maximum(times, 1e-9)) / group.size

    trial = once([3] * len(WORDS))
    calls = group.broadcast(np.clip(seconds_each / trial, 1, 10_000).astype(int).tolist())
    return np.array([once(calls) for _ in range(_REPEATS)])
