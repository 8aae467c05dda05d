"""Rows of a dense or sparse matrix behind one type, and their products with vectors."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphabeta.jit import compiled, inlined, vectorised
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.native import prefetch
from alphabeta.kernels.tally import EVENTS, FLOPS, PASSES


class Rows(NamedTuple):
    """Row i is values[starts[i]:stops[i]]. Dense rows have no columns, and begin at column `offset`."""

    dense: bool
    starts: Ints
    stops: Ints
    columns: NDArray[np.uint32]  # unsigned, so that indexing needs no test for negatives
    values: Floats
    offset: int = 0


def rows_of(matrix: Any) -> Rows:
    """A view of a C-ordered array or a CSR matrix."""
    if isinstance(matrix, np.ndarray):
        edges = np.arange(matrix.shape[0] + 1) * matrix.shape[1]
        return Rows(True, edges[:-1], edges[1:], np.empty(0, np.uint32), matrix.reshape(-1))
    edges = matrix.indptr.astype(np.int64)
    columns = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    return Rows(False, edges[:-1], edges[1:], columns, matrix.data)


@inlined
def prefetch_row(rows: Rows, row: int) -> None:
    """Only its first cache lines: the hardware follows a longer row by itself."""
    start, last = rows.starts[row], rows.stops[row] - 1
    for line in range(6):
        prefetch(rows.values, min(start + 8 * line, last))
    if not rows.dense:
        for line in range(3):
            prefetch(rows.columns, min(start + 16 * line, last))


@inlined
def copy(source: Any, target: Any) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@vectorised
def dense_dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for at in range(len(left)):
        total += left[at] * right[at]
    return total


@inlined
def _sparse_dot(columns: NDArray[np.uint32], values: Floats, vector: Floats) -> float:
    """Four running sums hide the latency of an addition; vector gathers are slower than this."""
    a = b = c = d = 0.0
    for quad in range(len(values) >> 2):
        at = np.uint64(4 * quad)
        a += values[at] * vector[columns[at]]
        b += values[at + np.uint64(1)] * vector[columns[at + np.uint64(1)]]
        c += values[at + np.uint64(2)] * vector[columns[at + np.uint64(2)]]
        d += values[at + np.uint64(3)] * vector[columns[at + np.uint64(3)]]
    for rest in range(len(values) & ~3, len(values)):
        a += values[np.uint64(rest)] * vector[columns[np.uint64(rest)]]
    return (a + b) + (c + d)


@inlined
def dot(rows: Rows, row: int, vector: Floats, tally: Ints, phase: int) -> float:
    start, stop = rows.starts[row], rows.stops[row]
    tally[phase, FLOPS] += 2 * (stop - start)
    if rows.dense:
        return dense_dot(rows.values[start:stop], vector[rows.offset :])
    return _sparse_dot(rows.columns[start:stop], rows.values[start:stop], vector)


@vectorised
def add(rows: Rows, row: int, factor: float, vector: Floats, tally: Ints, phase: int) -> None:
    """vector += factor * row"""
    start, stop = rows.starts[row], rows.stops[row]
    tally[phase, FLOPS] += 2 * (stop - start)
    values = rows.values[start:stop]
    if rows.dense:
        window = vector[rows.offset :]
        for at in range(len(values)):
            window[at] += factor * values[at]
    else:
        columns = rows.columns[start:stop]
        for at in range(len(values)):
            vector[columns[at]] += factor * values[at]


@compiled
def dot_all(rows: Rows, vector: Floats, products: Floats, tally: Ints, phase: int) -> None:
    tally[EVENTS, PASSES] += 1
    for row in range(len(rows.starts)):
        products[row] = dot(rows, row, vector, tally, phase)


@compiled
def add_all(rows: Rows, factors: Floats, vector: Floats, tally: Ints, phase: int) -> None:
    tally[EVENTS, PASSES] += 1
    for row in range(len(rows.starts)):
        add(rows, row, factors[row], vector, tally, phase)


@compiled
def square_all(rows: Rows, norms: Floats, tally: Ints, phase: int) -> None:
    tally[EVENTS, PASSES] += 1
    for row in range(len(rows.starts)):
        values = rows.values[rows.starts[row] : rows.stops[row]]
        norms[row] = dense_dot(values, values)
        tally[phase, FLOPS] += 2 * len(values)
