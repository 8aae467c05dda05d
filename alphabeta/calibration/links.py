"""α and β for each range of message sizes, fitted to the times of single messages or of allreduces."""

import functools
import math
import os
import statistics

import numpy as np
from msgspec.structs import replace
from scipy.optimize import nnls

from alphabeta.kernels.arrays import Floats
from alphabeta.machine.curves import seconds_at
from alphabeta.machine.description import WORD_BYTES, Curve, Hardware, Range
from alphabeta.machine.libraries import DOUBLING, LIBRARIES, running_schedule
from alphabeta.machine.schedules import Collective, steps
from alphabeta.parallel.world import World

_FEWEST_POINTS = 3
_RANGE_PRICE = 0.02  # a further range must lower the sum of squared relative errors by this much
_STEEPEST = 100  # a β this many times the least time for a word is a step
_MOST_STEPS = 2  # the further ranges that a curve with steps may have


def fit_ranges(sizes: list[int], seconds: Floats, most: int = 4) -> list[Range]:
    """The best split into a few ranges, by relative error.

    Where a change of protocol adds round trips, a line across the step has a slope that is no bandwidth. Such a curve
    is fitted again, with level ranges that may be as short as one size.
    """
    words = np.array(sizes) / WORD_BYTES
    steepest = _STEEPEST * float(np.min(seconds / words))
    ranges = _split(sizes, seconds, most, _FEWEST_POINTS, math.inf)
    if most == 1 or all(part.beta <= steepest for part in ranges):
        return ranges
    return _split(sizes, seconds, most + _MOST_STEPS, 1, steepest)


def _split(sizes: list[int], seconds: Floats, most: int, fewest_points: int, steepest: float) -> list[Range]:
    words = np.array(sizes) / WORD_BYTES

    @functools.cache
    def line(first: int, last: int) -> tuple[float, list[Range]]:
        system = np.stack([np.ones(last - first), words[first:last] / words[last - 1]], axis=1)
        scale = seconds[first]
        system *= scale / seconds[first:last, None]
        ones = np.ones(last - first)
        (alpha, beta), residual = nnls(system, ones)
        beta = beta * scale / words[last - 1]
        is_short = last - first < min(_FEWEST_POINTS, len(sizes))
        if is_short or beta > steepest:
            (alpha,), residual = nnls(system[:, :1], ones)
            beta = 0.0
        from_bytes = sizes[first] if first else 0
        return residual**2 + _RANGE_PRICE, [Range(from_bytes, float(alpha * scale), float(beta))]

    @functools.cache
    def best(first: int, ranges: int) -> tuple[float, list[Range]]:
        whole = line(first, len(sizes))
        if ranges == 1:
            return whole
        options = [whole]
        # The last range goes on to larger sizes, so it always has enough points for a bandwidth.
        for cut in range(first + fewest_points, len(sizes) - _FEWEST_POINTS + 1):
            head_error, head = line(first, cut)
            tail_error, tail = best(cut, ranges - 1)
            options.append((head_error + tail_error, head + tail))
        return min(options, key=lambda option: option[0])

    return best(0, most)[1]


def links_from_curves(curves: list[Curve], per_node: int, schedule: str = DOUBLING) -> tuple[list[Range], list[Range]]:
    """Inside and between nodes, as the time for one step of the schedule. Either may be empty."""
    if schedule == "node-by-node":  # each of its two levels is taken on its own
        schedule = DOUBLING
    local = [curve for curve in curves if curve.ranks <= per_node]
    inside = []
    if local:
        inside = _fitted([_one_step(local[-1], schedule, per_node)])
    across = []
    for curve in curves[len(local) :]:
        if local:
            curve = _between_nodes(curve, local[-1], per_node)
        elif schedule in LIBRARIES:
            curve = replace(curve, ranks=math.ceil(curve.ranks / per_node))
        across.append(_one_step(curve, schedule, 1))
    return inside, _fitted(across)


def _between_nodes(curve: Curve, on_a_node: Curve, per_node: int) -> Curve:
    """The part of an allreduce that falls to the nodes' first ranks."""
    whole = np.array(curve.microseconds)
    local = [1e6 * seconds_at(on_a_node, size) for size in curve.bytes]
    across = np.maximum(whole - local, whole / 4)
    return Curve(math.ceil(curve.ranks / per_node), curve.bytes, across.tolist())


def _one_step(curve: Curve, schedule: str, per_node: int) -> Curve:
    """The mean step's time against its message's size, which is less than the buffer's if the schedule splits it."""
    times: dict[int, list[float]] = {}
    for size, microseconds in zip(curve.bytes, curve.microseconds, strict=True):
        words = math.ceil(size / WORD_BYTES)
        taken = steps(Collective("allreduce", words, curve.ranks, per_node), schedule)
        repeats = [step.repeat for step in taken]
        share = np.average([step.words.max() for step in taken], weights=repeats) / words
        times.setdefault(round(share * size), []).append(microseconds / sum(repeats))
    sizes = sorted(times)
    return Curve(2, sizes, [statistics.median(times[size]) for size in sizes])


def _fitted(messages: list[Curve]) -> list[Range]:
    """To the median of these. A spike at some sizes or on some ranks is the allreduce's own, and not a link's."""
    if not messages:
        return []
    sizes = max(reversed(messages), key=lambda curve: curve.bytes[-1]).bytes
    seconds = []
    for size in sizes:
        seconds.append(statistics.median(seconds_at(one, size) for one in messages if size <= one.bytes[-1]))
    no_slower_than_longer = np.minimum.accumulate(seconds[::-1])[::-1]
    return fit_ranges(sizes, no_slower_than_longer)


def fit_own_links(machine: Hardware, world: World) -> None:
    """Gives a machine whose curves were timed on these ranks their library's schedule, and its links."""
    per_node = machine.ranks_per_node
    schedule = running_schedule(world.library, os.environ, world.size, per_node)
    if schedule:
        machine.schedules = {"allreduce": schedule}
        machine.sources["schedules"] = f"published: the rules of {world.library}, under this job's variables"
    machine.inside, machine.between = links_from_curves(machine.allreduce, per_node, schedule or DOUBLING)
