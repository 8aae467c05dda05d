"""Algebra on one iteration's block. Matrices are symmetric, given by their lower triangle, and destroyed."""

import math

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.jit import compiled, inlined
from alphabeta.kernels.tally import EVENTS, FLOPS, STEPS, SWEEPS

_MAX_SWEEPS = 200  # Laguerre's method needs about 5, and more only at a multiple eigenvalue


@inlined
def solve_shifted(matrix: Floats, shift: float, vector: Floats, size: int, tally: Ints) -> None:
    """vector <- (matrix + shift I)⁻¹ vector, for a semi-definite matrix."""
    if size == 1:
        vector[0] *= 1.0 / (matrix[0, 0] + shift)  # this division need not wait for the vector
        tally[STEPS, FLOPS] += 3
    else:
        _solve_by_ldl(matrix, shift, vector, size, tally)


@compiled
def _solve_by_ldl(matrix: Floats, shift: float, vector: Floats, size: int, tally: Ints) -> None:
    flops = 0
    for i in range(size):
        row = matrix[i]
        for j in range(i):
            total = row[j]
            for k in range(j):
                total -= row[k] * matrix[j, k]
            row[j] = total
            flops += 2 * j
        pivot = row[i] + shift
        total = vector[i]
        for j in range(i):
            factor = row[j] * matrix[j, j]
            pivot -= factor * row[j]
            total -= factor * vector[j]
            row[j] = factor
        row[i] = 1.0 / max(pivot, shift)  # only rounding can push a pivot below the shift
        vector[i] = total
        flops += 5 * i + 2
    for i in range(size - 1, -1, -1):
        total = vector[i] * matrix[i, i]
        for j in range(i + 1, size):
            total -= matrix[j, i] * vector[j]
        vector[i] = total
        flops += 2 * (size - i) - 1
    tally[STEPS, FLOPS] += flops


@inlined
def _tridiagonalise(matrix: Floats, size: int, work: Floats) -> int:
    """Householder's reduction. Leaves the diagonal, and in matrix[i, i - 1] its neighbours' squares."""
    flops = 0
    for i in range(size - 1, 0, -1):
        reflector = matrix[i]
        square = 0.0
        for j in range(i):
            square += reflector[j] * reflector[j]
            work[j] = 0.0
        norm = math.copysign(math.sqrt(square), reflector[i - 1])
        reflector[i - 1] += norm
        scale = 1.0 / (norm * reflector[i - 1]) if square > 1e-200 else 0.0
        for j in range(i):
            total = matrix[j, j] * reflector[j]
            for k in range(j):
                total += matrix[j, k] * reflector[k]
                work[k] += matrix[j, k] * reflector[j]
            work[j] = total
            flops += 4 * j + 1
        overlap = 0.0
        for j in range(i):
            work[j] *= scale
            overlap += work[j] * reflector[j]
        overlap *= 0.5 * scale
        for j in range(i):
            work[j] -= overlap * reflector[j]
            for k in range(j + 1):
                matrix[j, k] -= reflector[j] * work[k] + work[j] * reflector[k]
            flops += 4 * (j + 1)
        reflector[i - 1] = square
        flops += 7 * i + 6
    return flops


@inlined
def _laguerre_step(matrix: Floats, size: int, above: float, tally: Ints) -> float:
    """How far a point above all eigenvalues may fall without passing the largest; 0 once it is there."""
    first = second = inverse = slope = bend = 0.0
    for i in range(size):
        neighbour = matrix[i, i - 1] if i else 0.0
        coupling = neighbour * inverse
        pivot = above - matrix[i, i] - coupling
        tally[EVENTS, SWEEPS] += 1
        tally[STEPS, FLOPS] += 16
        inverse = 1.0 / max(pivot, 1e-100)
        # The pivot's first and second derivatives, each divided by the pivot.
        bend = coupling * (bend - 2.0 * slope * slope) * inverse  # from the last pivot's slope
        slope = (1.0 + coupling * slope) * inverse
        first += slope
        second += slope * slope - bend
        if pivot <= 0.0:
            return 0.0
    return size / (first + math.sqrt(max((size - 1) * (size * second - first * first), 0.0)))


@compiled
def _largest_of_many(matrix: Floats, size: int, work: Floats, tally: Ints) -> float:
    trace = 0.0
    for i in range(size):
        trace += matrix[i, i]
    scale = 1.0 / trace if trace > 1e-300 else 0.0  # keeps the squares below from overflowing
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] *= scale
        tally[STEPS, FLOPS] += i + 2
    tally[STEPS, FLOPS] += _tridiagonalise(matrix, size, work)
    above = below = 0.0
    for i in range(size):  # Gershgorin's bound
        beside = math.sqrt(matrix[i + 1, i]) if i + 1 < size else 0.0
        above = max(above, matrix[i, i] + below + beside)
        below = beside
        tally[STEPS, FLOPS] += 3
    for _ in range(_MAX_SWEEPS):
        fall = _laguerre_step(matrix, size, above, tally)
        if not fall > 2e-16 * above:
            break
        above -= fall
    return above * trace


@inlined
def largest_eigenvalue(matrix: Floats, size: int, work: Floats, tally: Ints) -> float:
    return matrix[0, 0] if size == 1 else _largest_of_many(matrix, size, work, tally)
