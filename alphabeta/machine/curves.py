"""Allreduce times at sizes and rank counts between and beyond the measured ones."""

import math

import numpy as np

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
    slope = max(np.polyfit(doublings[across], seconds[across], 1)[0], 0.0)
    return float(seconds[-1] + slope * (wanted - doublings[-1]))


def doublings_away(curves: list[Curve], ranks: int) -> float:
    return min(abs(math.log2(ranks / curve.ranks)) for curve in curves)


def drift(curves: list[Curve], ranks_per_node: int) -> float:
    """The spread of the logarithm's error for each doubling: how well fewer curves foretold the next one."""
    errors = []
    for count in range(2, len(curves)):
        target = curves[count]
        for size, microseconds in zip(target.bytes, target.microseconds, strict=True):
            guess = estimate(curves[:count], target.ranks, size, ranks_per_node)
            if guess:
                errors.append(math.log(1e6 * guess / microseconds) / doublings_away(curves[:count], target.ranks))
    return max(float(np.sqrt(np.mean(np.square(errors)))), _LEAST_DRIFT) if errors else 2 * _LEAST_DRIFT
