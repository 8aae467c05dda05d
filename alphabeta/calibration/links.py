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
        from_bytes = sizes[first] if first else 0
        fitted = Range(from_bytes, float(alpha * scale), float(beta * scale / words[last - 1]))
        return residual**2 + _RANGE_PRICE, [fitted]

    @functools.cache
    def best(first: int, ranges: int) -> tuple[float, list[Range]]:
        whole = line(first, len(sizes))
        if ranges == 1:
            return whole
        options = [whole]
        for cut in range(first + _FEWEST_POINTS, len(sizes) - _FEWEST_POINTS + 1):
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
