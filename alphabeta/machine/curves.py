"""Allreduce times at sizes and rank counts between and beyond the measured ones."""

import math
from collections.abc import Iterator

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.machine.description import Curve

_LEAST_DRIFT = 0.1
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


def estimate(curves: list[Curve], ranks: int, size: float, ranks_per_node: int) -> float | None:
    """From curves in rank order; None where they give no trend to follow."""
    doublings = np.log2([curve.ranks for curve in curves])
    wanted = math.log2(ranks)
    seconds = np.array([seconds_among(curves, curve, size) for curve in curves])
    if curves[0].ranks <= ranks <= curves[-1].ranks:
        return float(np.interp(wanted, doublings, seconds))
    # A tree gains one step between nodes with each doubling, so the time is a line in log P.
    across = np.array([curve.ranks >= ranks_per_node for curve in curves])
    if ranks < curves[0].ranks or across.sum() < 2 or curves[-1].ranks <= ranks_per_node:
        return None
    slope = max(np.polyfit(doublings[across], seconds[across], 1)[0], 0.0)
    beyond = wanted - doublings[-1]
    # The last curve's departure from the line is part real and part the luck of that job's placement.
    departure = seconds[-1] - seconds[across].mean() - slope * (doublings[-1] - doublings[across].mean())
    return float(seconds[-1] - min(beyond, 1) * departure / 2 + slope * beyond)


def doublings_away(curves: list[Curve], ranks: int) -> float:
    return abs(math.log2(ranks / nearest(curves, ranks).ranks))


def held_out(curves: list[Curve], ranks_per_node: int) -> Iterator[tuple[Curve, Floats, Curve]]:
    """Each curve that those of fewer ranks can foretell, with their estimate of it and the nearest of them."""
    for count, target in enumerate(curves[2:], start=2):
        guesses = [estimate(curves[:count], target.ranks, size, ranks_per_node) for size in target.bytes]
        if None not in guesses:
            yield target, np.array(guesses), curves[count - 1]


def drift(curves: list[Curve], ranks_per_node: int) -> float:
    """The spread of the logarithm's error for one doubling of the ranks, by how well each curve was foretold."""
    errors = []
    for target, guesses, last in held_out(curves, ranks_per_node):
        away = doublings_away([last], target.ranks)
        errors.append(np.log(1e6 * guesses / target.microseconds) / math.sqrt(away))
    if not errors:
        return 2 * _LEAST_DRIFT
    root_mean_square = float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
    return max(root_mean_square, _LEAST_DRIFT)
