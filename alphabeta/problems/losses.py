"""The losses of a score z = aᵀx against a target y, and their terms of the dual objective.

| loss | value | dual term, for the dual variable β and the share u = yβ |
|---|---|---|
| squared | (z - y)²/2 | yβ - β²/2 |
| hinge | max(1 - yz, 0) | u |
| squared hinge | max(1 - yz, 0)² | u - u²/4 |
| logistic | log(1 + exp(-yz)) | -u log u - (1 - u) log(1 - u) |

At the optimum β is minus the loss's slope. With a ridge penalty, β stands for x = Aᵀβ/(λm).
"""

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.coordinate import HINGE, LOGISTIC, SQUARED, SQUARED_HINGE
from alphabeta.kernels.elementary import exp, log_sum
from alphabeta.kernels.jit import compiled, vectorised

_LOSSES = {"svm": HINGE, "svm-l2": SQUARED_HINGE, "logistic": LOGISTIC}
_CHUNK = 2048  # terms that are added up apart, so that rounding does not grow with the samples

LOGISTIC_SMOOTHNESS = 0.25  # the loss's largest second derivative


def loss_of(problem: str) -> int:
    return _LOSSES.get(problem, SQUARED)


@vectorised
def _losses(loss: int, scores: Floats, targets: Floats) -> float:
    total = 0.0
    if loss == SQUARED:
        for i in range(len(scores)):
            residual = scores[i] - targets[i]
            total += 0.5 * residual * residual
    elif loss == LOGISTIC:
        for i in range(len(scores)):
            margin = targets[i] * scores[i]
            total += log_sum(1.0, exp(-abs(margin))) - min(margin, 0.0)
    else:
        for i in range(len(scores)):
            hinge = max(1.0 - targets[i] * scores[i], 0.0)
            total += hinge if loss == HINGE else hinge * hinge
    return total


@vectorised
def _dual_terms(loss: int, weights: Floats, scale: float, targets: Floats) -> float:
    total = 0.0
    if loss == SQUARED:
        for i in range(len(weights)):
            dual = scale * weights[i]
            total += dual * (targets[i] - 0.5 * dual)
    elif loss == LOGISTIC:
        for i in range(len(weights)):
            share = min(max(targets[i] * weights[i] * scale, 1e-300), 1 - 1e-16)
            total -= share * log_sum(0.0, share) + (1.0 - share) * log_sum(1.0, -share)
    else:
        for i in range(len(weights)):
            share = targets[i] * weights[i] * scale
            total += share if loss == HINGE else share - 0.25 * share * share
    return total


@compiled
def loss_sum(loss: int, scores: Floats, targets: Floats) -> float:
    total = 0.0
    for start in range(0, len(scores), _CHUNK):
        total += _losses(loss, scores[start : start + _CHUNK], targets[start : start + _CHUNK])
    return total


@compiled
def dual_sum(loss: int, weights: Floats, scale: float, targets: Floats) -> float:
    """Of the dual terms, at β = scale · weights."""
    total = 0.0
    for start in range(0, len(weights), _CHUNK):
        total += _dual_terms(loss, weights[start : start + _CHUNK], scale, targets[start : start + _CHUNK])
    return total


def logistic_duals(scores: Floats, targets: Floats) -> Floats:
    """The β that go with these scores."""
    return targets * np.exp(-np.logaddexp(0, targets * scores))


def class_sums(duals: Floats) -> Floats:
    """Of the positive duals, and of the negative ones without their sign."""
    return np.array([duals[duals > 0].sum(), -duals[duals < 0].sum()])


def balanced(duals: Floats, sums: Floats) -> Floats:
    """Scales the heavier side down, given all samples' `class_sums`: a free intercept demands that Σβ = 0."""
    own_side = np.where(duals > 0, sums[0], sums[1])
    return duals * sums.min() / np.maximum(own_side, 1e-300)
