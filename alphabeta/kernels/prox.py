"""The proximal step on one block, shared by the plain and the accelerated method."""

import math
from typing import NamedTuple

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.jit import inlined
from alphabeta.kernels.tally import FLOPS, STEPS


class Prox(NamedTuple):
    """Of the penalty l1 Σ‖x_g‖ + l2 ‖x‖²/2."""

    l1: float
    l2: float
    groups: Ints  # each item's group; empty when each item is its own


@inlined
def prox_step(
    prox: Prox, x: Floats, items: Ints, gradient: Floats, curvature: float, change: Floats, tally: Ints
) -> None:
    """x[items] <- prox(x[items] - gradient/curvature). The items of a group are adjacent."""
    length = 1.0 / curvature if curvature > 1e-290 else 0.0  # empty columns stay at zero
    threshold = length * prox.l1
    damping = 1.0 / (1.0 + length * prox.l2)
    tally[STEPS, FLOPS] += 5 + 5 * len(items)
    for i in range(len(items)):
        change[i] = x[items[i]] - length * gradient[i]
    if len(prox.groups):
        _shrink_groups(prox.groups, items, threshold, change, tally)
    else:
        for i in range(len(items)):
            change[i] -= min(max(change[i], -threshold), threshold)
    for i in range(len(items)):
        new = damping * change[i]
        change[i] = new - x[items[i]]
        x[items[i]] = new


@inlined
def _shrink_groups(groups: Ints, items: Ints, threshold: float, point: Floats, tally: Ints) -> None:
    first = 0
    square = 0.0
    for last in range(len(items)):
        square += point[last] * point[last]
        tally[STEPS, FLOPS] += 2
        if last + 1 == len(items) or groups[items[last + 1]] != groups[items[last]]:
            norm = math.sqrt(square)
            kept = 1.0 - threshold / norm if norm > threshold else 0.0
            for i in range(first, last + 1):
                point[i] *= kept
            first = last + 1
            square = 0.0
            tally[STEPS, FLOPS] += 3
