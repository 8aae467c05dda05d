"""What has to be known of a matrix before it is dealt out. NumPy would take several passes, longer than an epoch."""

import numpy as np

from alphabeta.kernels.arrays import Floats, Indices, Ints
from alphabeta.kernels.jit import compiled, inlined

_MAGNITUDE = (1 << 63) - 1  # a double's bits without its sign, which rise with its size up to infinity and NaN


@compiled
def _extremes(words: Ints) -> tuple[int, int]:
    least = _MAGNITUDE
    most = 0
    for at in range(len(words)):
        magnitude = words[at] & _MAGNITUDE
        least = min(least, magnitude)
        most = max(most, magnitude)
    return least, most


def magnitudes(values: Floats) -> tuple[bool, float]:
    """Whether any is zero, and the largest. That is NaN if any is."""
    least, most = _extremes(values.ravel("K").view(np.int64))
    return least == 0, float(np.int64(most).view(np.float64))


@inlined
def _count_row(row: Floats, in_columns: Ints) -> int:
    """It adds truth values, where a branch would keep the loop from vectorising."""
    count = 0
    for at in range(len(row)):
        in_columns[at] += row[at] != 0.0
        count += row[at] != 0.0
    return count


@compiled
def count_dense(matrix: Floats, in_rows: Ints, in_columns: Ints) -> None:
    for row in range(len(matrix)):
        in_rows[row] += _count_row(matrix[row], in_columns)


@compiled
def count_indices(columns: Indices, in_columns: Ints) -> None:
    for at in range(len(columns)):
        in_columns[columns[at]] += 1
