"""Objectives and relative duality gaps, from sums that the solvers have already formed over the ranks."""

from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.problems.penalty import Penalty


class Assessment(NamedTuple):
    objective: float
    gap: float


def between(primal: float, dual: float) -> Assessment:
    return Assessment(float(primal), float(max(primal - dual, 0.0) / primal) if primal else 0.0)


def least_squares(x: Floats, gradient: Floats, square: float, overlap: float, penalty: Penalty) -> Assessment:
    """With r = Ax - y: gradient = Aᵀr/m, square = rᵀr/m and overlap = rᵀy/m. The dual point is a scaled r."""
    duals = [-c * c * square / 2 - c * overlap - conjugate for c, conjugate in penalty.dual_points(gradient)]
    return between(square / 2 + penalty.value(x), max(duals))


def dual_ridge(scores: Floats, targets: Floats, duals: Floats, ridge: float) -> Assessment:
    """For x = Aᵀ·duals/(λm): scores = Ax and ridge = λ‖x‖²/2."""
    primal = np.mean((scores - targets) ** 2) / 2 + ridge
    return between(float(primal), float(np.mean(duals * (targets - duals / 2))) - ridge)


def svm(margins: Floats, duals: Floats, ridge: float, squared: bool) -> Assessment:
    """For x = Aᵀ(y·duals)/(λm): margins = y·Ax and ridge = λ‖x‖²/2."""
    hinge = np.maximum(1 - margins, 0)
    loss, gain = (hinge * hinge, duals - duals * duals / 4) if squared else (hinge, duals)
    return between(loss.mean() + ridge, gain.mean() - ridge)


def logistic_loss(margins: Floats) -> float:
    return float(np.logaddexp(0, -margins).mean())


def logistic_duals(margins: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, margins))


def balance(duals: Floats, targets: Floats) -> Floats:
    """Scales the heavier class down: a free intercept demands that yᵀ·duals be zero."""
    positive, negative = duals[targets > 0].sum(), duals[targets < 0].sum()
    return duals * min(positive, negative) / np.maximum(np.where(targets > 0, positive, negative), 1e-300)


def logistic_dual_value(duals: Floats, mean_square: float, lam: float) -> float:
    """mean_square = ‖Aᵀ(y·duals)/m‖²"""
    entropy = -sum(share * np.log(np.maximum(share, 1e-300)) for share in (duals, 1 - duals))
    return float(np.mean(entropy)) - mean_square / (2 * lam)
