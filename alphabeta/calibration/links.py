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


def fit_ranges(sizes: list[int], seconds: Floats, most: int = 4) -> list[Range]:
    """The best split into a few ranges, by relative error."""
    words = np.array(sizes) / WORD_BYTES

    @functools.cache
    def line(first: int, last: int) -> tuple[float, list[Range]]:
        system = np.stack([np.ones(last - first), words[first:last] / words[last - 1]], axis=1)
        scale = seconds[first]
        (alpha, beta), residual = nnls(system * (scale / seconds[first:last, None]), np.ones(last - first))
        fitted = Range(sizes[first] if first else 0, float(alpha * scale), float(beta * scale / words[last - 1]))
        return residual**2 + _RANGE_PRICE, [fitted]

    @functools.cache
    def best(first: int, ranges: int) -> tuple[float, list[Range]]:
        options = [line(first, len(sizes))]
        for cut in range(first + _FEWEST_POINTS, len(sizes) - _FEWEST_POINTS + 1) if ranges > 1 else ():
            (head_error, head), (tail_error, tail) = line(first, cut), best(cut, ranges - 1)
            options.append((head_error + tail_error, head + tail))
        return min(options, key=lambda option: option[0])

    return best(0, most)[1]


def _depth(ranks: int) -> int:
    return len(steps(Collective("allreduce", 1, ranks), "recursive-doubling"))


def links_from_curves(curves: list[Curve], per_node: int) -> tuple[list[Range], list[Range]]:
    """Inside and between nodes, as the time for one step of a tree. Either may be empty."""
    local = [curve for curve in curves if curve.ranks <= per_node]
    inside: list[Range] = []
    if local:
        inside = fit_ranges(local[-1].bytes, 1e-6 * np.array(local[-1].microseconds) / _depth(local[-1].ranks))
    if not curves or curves[-1].ranks <= per_node:
        return inside, []
    widest = curves[-1]
    whole = 1e-6 * np.array(widest.microseconds)
    if not local:
        return [], fit_ranges(widest.bytes, whole / _depth(widest.ranks))
    across = np.maximum(whole - [seconds_at(local[-1], size) for size in widest.bytes], whole / 4)
    return inside, fit_ranges(widest.bytes, across / _depth(math.ceil(widest.ranks / per_node)))
