"""α and β for each range of message sizes, fitted to the times of single messages or of allreduces."""

import functools
import math

import numpy as np
from scipy.optimize import nnls

from alphabeta.kernels.arrays import Floats
from alphabeta.machine.curves import seconds_at
from alphabeta.machine.description import WORD_BYTES, Curve, Range
from alphabeta.machine.schedules import Collective, steps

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


def _depth(ranks: int) -> int:
    return len(steps(Collective("allreduce", 1, ranks), "recursive-doubling"))


def links_from_curves(curves: list[Curve], per_node: int) -> tuple[list[Range], list[Range]]:
    """Inside and between nodes, as the time for one step of a tree. Either may be empty."""
    if not curves:
        return [], []
    widest = curves[-1]
    local = [curve for curve in curves if curve.ranks <= per_node]
    if not local:
        return [], _one_step(widest)
    inside = _one_step(local[-1])
    if widest.ranks <= per_node:
        return inside, []
    whole = 1e-6 * np.array(widest.microseconds)
    on_a_node = [seconds_at(local[-1], size) for size in widest.bytes]
    across = np.maximum(whole - on_a_node, whole / 4)
    nodes = math.ceil(widest.ranks / per_node)
    return inside, fit_ranges(widest.bytes, across / _depth(nodes))


def _one_step(curve: Curve) -> list[Range]:
    return fit_ranges(curve.bytes, 1e-6 * np.array(curve.microseconds) / _depth(curve.ranks))
