"""Allreduce times at sizes and rank counts between and beyond the measured ones."""

import math
from collections.abc import Iterator

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.machine.description import Curve

_LEAST_DRIFT = 0.1


def seconds_at(curve: Curve, size: float) -> float:
    """Linear between measured sizes, and in proportion to the size beyond the largest."""
    return 1e-6 * float(np.interp(size, curve.bytes, curve.microseconds)) * max(1.0, size / curve.bytes[-1])


def estimate(curves: list[Curve], ranks: int, size: float, ranks_per_node: int) -> float | None:
    """From curves in rank order; None where they give no trend to follow."""
    doublings, wanted = np.log2([curve.ranks for curve in curves]), math.log2(ranks)
    seconds = np.array([seconds_at(curve, size) for curve in curves])
    if curves[0].ranks <= ranks <= curves[-1].ranks:
        return float(np.interp(wanted, doublings, seconds))
    # A tree gains one step between nodes with each doubling, so the time is a line in log P.
    across = np.array([curve.ranks >= ranks_per_node for curve in curves])
    if ranks < curves[0].ranks or across.sum() < 2 or curves[-1].ranks <= ranks_per_node:
        return None
    slope, beyond = max(np.polyfit(doublings[across], seconds[across], 1)[0], 0.0), wanted - doublings[-1]
    # The last curve's departure from the line is part real and part the luck of that job's placement.
    departure = seconds[-1] - seconds[across].mean() - slope * (doublings[-1] - doublings[across].mean())
    return float(seconds[-1] - min(beyond, 1) * departure / 2 + slope * beyond)


def doublings_away(curves: list[Curve], ranks: int) -> float:
    return min(abs(math.log2(ranks / curve.ranks)) for curve in curves)


def held_out(curves: list[Curve], ranks_per_node: int) -> Iterator[tuple[Curve, Floats, Curve]]:
    """Each curve that those of fewer ranks can foretell, with their estimate of it and the nearest of them."""
    for count, target in enumerate(curves[2:], start=2):
        guesses = [estimate(curves[:count], target.ranks, size, ranks_per_node) for size in target.bytes]
        if None not in guesses:
            yield target, np.array(guesses), curves[count - 1]


def drift(curves: list[Curve], ranks_per_node: int) -> float:
    """The spread of the logarithm's error for one doubling of the ranks, by how well each curve was foretold."""
    errors = [
        np.log(1e6 * guesses / target.microseconds) / math.sqrt(doublings_away([nearest], target.ranks))
        for target, guesses, nearest in held_out(curves, ranks_per_node)
    ]
    return max(float(np.sqrt(np.mean(np.concatenate(errors) ** 2))), _LEAST_DRIFT) if errors else 2 * _LEAST_DRIFT
