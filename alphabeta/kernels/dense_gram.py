"""The Gram matrix of a round's dense rows."""

from typing import NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from alphabeta.kernels.arrays import Bytes, Floats, Int32s, Ints
from alphabeta.kernels.jit import compiled, inlined, vectorised
from alphabeta.kernels.native import call
from alphabeta.kernels.packed import Packed, gram_row
from alphabeta.kernels.rows import Rows, copy, dense_dot
from alphabeta.kernels.sizes import BLAS_FROM, PANEL_WIDTH
from alphabeta.kernels.tally import FLOPS, GRAM

_STRIP = 1024  # columns at a time for plain dot products, so that the rows stay in the nearest caches


class Blas(NamedTuple):
    syrk: int
    panel: Floats
    square: Floats
    letters: Bytes  # Fortran takes every argument by address
    sizes: Int32s
    factors: Floats


def new_blas(order: int, depth: int) -> Blas:
    """For symmetric products of this order, from panels of this depth."""
    letters, factors = np.array([ord("U"), ord("N")], np.uint8), np.array([1.0, 0.0])
    address = get_cython_function_address("scipy.linalg.cython_blas", "dsyrk") if order else 0
    return Blas(address, np.empty(order * depth), np.empty(order * order), letters, np.zeros(2, np.int32), factors)


@inlined
def syrk(blas: Blas, order: int, depth: int, of_rows: bool, adds: bool) -> None:
    """The lower triangle of `square`: the products of the panel's `order` rows, or of its `order` columns."""
    blas.letters[1] = ord("T") if of_rows else ord("N")
    blas.sizes[0], blas.sizes[1], blas.factors[1] = order, depth, adds
    letters, sizes, factors = blas.letters.ctypes.data, blas.sizes.ctypes.data, blas.factors.ctypes.data
    panel, stride, square = blas.panel.ctypes.data, sizes + 4 * of_rows, blas.square.ctypes.data
    call(blas.syrk, (letters, letters + 1, sizes, sizes + 4, factors, panel, stride, factors + 8, square, sizes))


@vectorised
def _four_dots(row: Floats, a: Floats, b: Floats, c: Floats, d: Floats, target: Floats) -> None:
    sum_a = sum_b = sum_c = sum_d = 0.0
    for at in range(len(row)):
        sum_a += row[at] * a[at]
        sum_b += row[at] * b[at]
        sum_c += row[at] * c[at]
        sum_d += row[at] * d[at]
    target[0] += sum_a
    target[1] += sum_b
    target[2] += sum_c
    target[3] += sum_d


@inlined
def _gram_by_dots(rows: Rows, picks: Ints, width: int, packed: Packed, tally: Ints) -> None:
    packed.buffer[: packed.offsets[len(picks)]] = 0.0
    starts = rows.starts
    for left in range(0, width, _STRIP):
        strip, length = rows.values[left:], min(_STRIP, width - left)
        for i in range(1, len(picks)):
            row, target = strip[starts[picks[i]] :][:length], gram_row(packed, i)
            whole = len(target) & ~3
            for j in range(0, whole, 4):
                a, b = strip[starts[picks[j]] :], strip[starts[picks[j + 1]] :]
                c, d = strip[starts[picks[j + 2]] :], strip[starts[picks[j + 3]] :]
                _four_dots(row, a, b, c, d, target[j:])
            for j in range(whole, len(target)):
                target[j] += dense_dot(row, strip[starts[picks[j]] :])
            tally[GRAM, FLOPS] += 2 * length * len(target)


@inlined
def _gram_by_syrk(rows: Rows, picks: Ints, width: int, packed: Packed, blas: Blas, tally: Ints) -> None:
    count = len(picks)
    for left in range(0, width, PANEL_WIDTH):
        length = min(PANEL_WIDTH, width - left)
        for i in range(count):
            copy(rows.values[rows.starts[picks[i]] + left :][:length], blas.panel[i * length :])
        syrk(blas, count, length, True, left > 0)
    for i in range(count):
        target = gram_row(packed, i)
        copy(blas.square[i * count :][: len(target)], target)
        tally[GRAM, FLOPS] += 2 * width * len(target)


@compiled
def dense_gram(rows: Rows, picks: Ints, packed: Packed, blas: Blas, tally: Ints) -> None:
    width = rows.stops[picks[0]] - rows.starts[picks[0]]
    if len(picks) >= BLAS_FROM and width:
        _gram_by_syrk(rows, picks, width, packed, blas, tally)
    else:
        _gram_by_dots(rows, picks, width, packed, tally)
