"""Weighted sums down the columns of A, with an error that does not grow with the samples; and of their squares.

Each kernel counts as the two products with the shard that it forms. Carrying the rounding errors is not counted.
"""

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.jit import compiled, inlined
from alphabeta.kernels.rows import Rows
from alphabeta.kernels.tally import EVENTS, FLOPS, PASSES


@inlined
def _two_sum(left: float, right: float) -> tuple[float, float]:
    """The rounded sum, and exactly what rounding took from it."""
    total = left + right
    right_part = total - left
    return total, (left - (total - right_part)) + (right - right_part)


@compiled
def _over_samples(rows: Rows, weights: Floats, sums: Floats, errors: Floats, squares: Floats) -> None:
    for row in range(len(rows.starts)):
        weight = weights[row]
        values = rows.values[rows.starts[row] : rows.stops[row]]
        if rows.dense:
            for at in range(len(values)):
                _add_term(at, weight, values[at], sums, errors, squares)
        else:
            columns = rows.columns[rows.starts[row] : rows.stops[row]]
            for at in range(len(values)):
                _add_term(columns[at], weight, values[at], sums, errors, squares)


@inlined
def _add_term(column: int, weight: float, value: float, sums: Floats, errors: Floats, squares: Floats) -> None:
    term = weight * value
    sums[column], error = _two_sum(sums[column], term)
    errors[column] += error
    squares[column] += abs(term * value)


@compiled
def _over_features(rows: Rows, weights: Floats, sums: Floats, squares: Floats) -> None:
    for row in range(len(rows.starts)):
        start = rows.starts[row]
        total = 0.0
        errors = 0.0
        square = 0.0
        for at in range(start, rows.stops[row]):
            sample = at - start if rows.dense else np.int64(rows.columns[at])
            term = weights[sample] * rows.values[at]
            total, error = _two_sum(total, term)
            errors += error
            square += abs(term * rows.values[at])
        sums[row] = total + errors
        squares[row] = square


def moments_of_samples(rows: Rows, weights: Floats, width: int, tally: Ints, phase: int) -> Floats:
    """Aᵀ·weights above (A∘A)ᵀ·|weights|, where the rows are samples."""
    moments = np.zeros((2, width))
    errors = np.zeros(width)
    _over_samples(rows, weights, moments[0], errors, moments[1])
    moments[0] += errors
    _count(rows, tally, phase)
    return moments


def moments_of_features(rows: Rows, weights: Floats, tally: Ints, phase: int) -> Floats:
    """The same, where the rows are features."""
    moments = np.zeros((2, len(rows.starts)))
    _over_features(rows, weights, moments[0], moments[1])
    _count(rows, tally, phase)
    return moments


def _count(rows: Rows, tally: Ints, phase: int) -> None:
    tally[EVENTS, PASSES] += 2
    tally[phase, FLOPS] += 4 * (rows.stops - rows.starts).sum()
