"""Allreduce times at sizes between and beyond the measured ones."""

import math

import numpy as np

from alphabeta.machine.description import Curve

_LEAST_SLOPE = 1e-5  # microseconds a byte, which is 100 GB/s
SHORT_BELOW = 1 << 16  # bytes; a curve that ends sooner says little of the bandwidth


def seconds_at(curve: Curve, size: float) -> float:
    """Linear between measured sizes. Beyond the largest, what it took above the latency grows with the size."""
    largest = curve.bytes[-1]
    times = curve.microseconds
    slope = max((times[-1] - min(times)) / largest, _LEAST_SLOPE)
    measured = float(np.interp(size, curve.bytes, times))
    return 1e-6 * (measured + slope * max(size - largest, 0))


def seconds_among(curves: list[Curve], curve: Curve, size: float) -> float:
    """A curve that is cut off goes on as the nearest longer one does."""
    largest = curve.bytes[-1]
    longer = [other for other in curves if other.bytes[-1] > largest]
    if size <= largest or not longer:
        return seconds_at(curve, size)
    guide = nearest(longer, curve.ranks)
    growth = seconds_among(longer, guide, size) - seconds_at(guide, largest)
    return seconds_at(curve, largest) + max(growth, 0.0)


def nearest(curves: list[Curve], ranks: int) -> Curve:
    return min(curves, key=lambda curve: abs(math.log(curve.ranks / ranks)))


def doublings_away(curves: list[Curve], ranks: int) -> float:
    return abs(math.log2(ranks / nearest(curves, ranks).ranks))
