"""Array types, for annotations, and arrays that start on a cache line."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]
Indices = NDArray[np.uint32]  # unsigned, so that indexing needs no test for negatives
Bytes = NDArray[np.uint8]

_PAIR_OF_LINES = 16  # words; processors fetch lines in pairs


def aligned_zeros(words: int) -> Floats:
    """No other array shares its cache lines. It is touched now, so that the rounds meet no page faults."""
    store = np.full(words + 3 * _PAIR_OF_LINES, 0.0)
    to_boundary = -store.ctypes.data // 8 % _PAIR_OF_LINES
    start = to_boundary + _PAIR_OF_LINES
    return store[start : start + words]
