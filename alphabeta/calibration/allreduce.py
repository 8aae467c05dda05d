"""Timing the allreduce with the solvers' own call, on several rank counts in one job."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.tally import new_tally
from alphabeta.machine.curves import SHORT_BELOW, seconds_at
from alphabeta.machine.description import WORD_BYTES, Curve, Hardware
from alphabeta.machine.steadiness import BUSY, TWO_GROUPS, as_noise, group_warnings, spread_of, two_groups
from alphabeta.parallel.collectives import time_allreduce
from alphabeta.parallel.world import World

# The buffers of rounds of 1, 2, 3, 4, 6, 8, ... rows, so that usual values of s need no interpolation.
_ROWS = sorted({1, *(2**power for power in range(11)), *(3 * 2**power for power in range(9))})
WORDS = [rows * (rows + 1) // 2 for rows in _ROWS]
_REPEATS = 8  # in each half
_STRIDE = 3  # a first survey times every third size
_OVERRUN = 1.5  # how far single calls may exceed the time given, before repeats are dropped
_SHORT_WORDS = 128  # up to which the latency shows


class Sampling(NamedTuple):
    words: list[int]
    calls: list[int]  # that are timed together, for each size
    repeats: int  # in each half; with none, the survey is the measurement
    expected: Floats  # seconds for each size, by the survey


class Timings(NamedTuple):
    curves: list[Curve]
    spread: float  # relative, of the most erratic curve's repeats
    warnings: list[str]


def rank_counts(ranks: int, per_node: int) -> list[int]:
    """Two ranks, half a node, a node, and then twice as many nodes each time."""
    nodes = [per_node << power for power in range((ranks // per_node).bit_length())]
    return sorted(count for count in {2, per_node // 2, *nodes, ranks} if 2 <= count <= ranks)


def measure_allreduce(
    world: World, per_node: int, seconds: float, interlude: Callable[[], object] = lambda: None
) -> Timings:
    """Collective; valid on rank 0.

    A shared host's latency can stay in one state for seconds, so half the repeats come after the interlude.
    """
    leaders = world.allgather(world.node.broadcast(world.rank))
    place = sorted(range(world.size), key=lambda rank: leaders[rank]).index(world.rank)  # filling node by node
    counts = rank_counts(world.size, per_node)
    groups = {count: world.split(0 if place < count else 1) for count in counts}
    samplings: dict[int, Sampling] = {}

    def half() -> dict[int, Floats]:
        times = {}
        for count, group in groups.items():
            if place < count:
                if count not in samplings:
                    samplings[count] = affordable(functools.partial(_agreed_time, group), seconds / len(counts))
                times[count] = _repeats(group, samplings[count])
            world.rest()
        return times

    before = half()
    interlude()
    after = half()
    repeats = {count: (samplings[count].words, np.concatenate([before[count], after[count]])) for count in before}
    return timings_of(repeats)


def timings_of(repeats: Mapping[int, tuple[Sequence[int], Floats]]) -> Timings:
    """From the words and the seconds[repeat, size] on each number of ranks."""
    curves = []
    spreads = [0.0]
    latencies = {}
    for ranks, (words, seconds) in repeats.items():
        curves.append(curve_of(ranks, words, seconds))
        ratios = seconds / np.median(seconds, axis=0)
        spreads.append(spread_of(ratios))
        latency = np.median(ratios[:, np.array(words) <= _SHORT_WORDS], axis=1).tolist()
        latencies[f"a short allreduce on {ranks:,} ranks"] = latency
        if split := two_groups(latency):
            spreads.append(split.spread)
    return Timings(curves, max(spreads), group_warnings(latencies))


def adopt(machine: Hardware, timings: Timings, busy: Sequence[str] = ()) -> None:
    """The warnings stay among the sources, since they hold for whatever is predicted from the file."""
    machine.allreduce = timings.curves
    machine.noise = as_noise(timings.spread)
    for key, warnings in ((BUSY, busy), (TWO_GROUPS, timings.warnings)):
        if warnings:
            machine.sources[key] = " ".join(warnings)


def curve_of(ranks: int, words: Sequence[int], seconds: Floats) -> Curve:
    """The medians of seconds[repeat, size]."""
    return Curve(ranks, [WORD_BYTES * count for count in words], (1e6 * np.median(seconds, axis=0)).tolist())


def affordable(time_of: Callable[[int, int], float], seconds: float) -> Sampling:
    """What can be timed in about these seconds. A slow network gets fewer repeats, and then fewer sizes.

    time_of(words, calls) is the mean of so many calls.
    """
    surveyed: list[int] = []
    times: list[float] = []
    for words in WORDS[::_STRIDE]:
        is_quick = not times or times[-1] < seconds / 1000
        times.append(time_of(words, 3 if is_quick else 1))
        surveyed.append(words)
        if words * WORD_BYTES >= SHORT_BELOW and times[-1] > seconds / len(WORDS):
            break
    survey = curve_of(2, surveyed, np.array([times]))

    def sampling(sizes: list[int]) -> Sampling:
        expected = np.array([seconds_at(survey, WORD_BYTES * words) for words in sizes])
        least = 2 * 2 * expected.sum()  # a repeat in each half, with an untimed call before each timed one
        repeats = min(int(_OVERRUN * seconds / least), _REPEATS)
        seconds_each = seconds / (2 * _REPEATS) / len(WORDS)
        calls = np.clip(seconds_each / expected, 1, 10_000).astype(int)
        return Sampling(sizes, calls.tolist(), repeats, expected)

    whole = sampling(WORDS)
    if whole.repeats > 1:
        return whole
    return sampling(surveyed)


def _own_time(group: World, buffer: Floats, calls: int) -> float:
    tally = new_tally()
    time_allreduce(group.link, buffer, 1, tally)  # brings the ranks and their caches into step
    return max(time_allreduce(group.link, buffer, calls, tally), 1e-9)


def _agreed_time(group: World, words: int, calls: int) -> float:
    """Collective. The same on every rank, so that all choose the same sampling."""
    return group.broadcast(_own_time(group, np.ones(words), calls))


def _repeats(group: World, sampling: Sampling) -> Floats:
    """Collective. [repeat, size], as the mean over the ranks."""
    if not sampling.repeats:
        return np.array([sampling.expected])
    buffers = [np.ones(words) for words in sampling.words]
    times = []
    for _ in range(sampling.repeats):
        times.append([_own_time(group, buffer, calls) for buffer, calls in zip(buffers, sampling.calls, strict=True)])
    return group.total(np.array(times)) / group.size
