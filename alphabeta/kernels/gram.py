"""The Gram matrix of a round's rows, dense or sparse, written into the buffer that the round reduces."""

from typing import NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from alphabeta.kernels.arrays import Bytes, Floats, Int32s, Ints, aligned_zeros
from alphabeta.kernels.jit import compiled, inlined, vectorised, view
from alphabeta.kernels.lanes import tile_dot
from alphabeta.kernels.native import call
from alphabeta.kernels.rows import Rows, copy, dense_dot
from alphabeta.kernels.tally import BLAS_FROM, FLOPS, GRAM, PANEL_WIDTH, TILE

_STRIP = 1024  # columns at a time for plain dot products, so that the rows stay in the nearest caches


class Packed(NamedTuple):
    """The buffer that a round reduces.

    For drawn row i, buffer[offsets[i]:offsets[i + 1]] holds its products with the `reads` local vectors, and then
    its products with the first rows of the round. A shorter round is a prefix of a full one.
    """

    buffer: Floats
    offsets: Ints
    reads: int


@view
def gram_row(packed: Packed, row: int) -> Floats:
    return packed.buffer[packed.offsets[row] + packed.reads : packed.offsets[row + 1]]


class Blas(NamedTuple):
    syrk: int
    panel: Floats
    square: Floats
    letters: Bytes  # Fortran takes every argument by address
    sizes: Int32s
    factors: Floats


def new_blas(order: int, depth: int) -> Blas:
    """For symmetric products of this order, from panels of this depth."""
    address = get_cython_function_address("scipy.linalg.cython_blas", "dsyrk") if order else 0
    return Blas(
        syrk=address,
        panel=np.empty(order * depth),
        square=np.empty(order * order),
        letters=np.array([ord("U"), ord("N")], np.uint8),
        sizes=np.zeros(2, np.int32),
        factors=np.array([1.0, 0.0]),
    )


@inlined
def syrk(blas: Blas, order: int, depth: int, of_rows: bool, adds: bool) -> None:
    """The lower triangle of `square`: the products of the panel's `order` rows, or of its `order` columns."""
    blas.letters[1] = ord("T") if of_rows else ord("N")
    blas.sizes[0] = order
    blas.sizes[1] = depth
    blas.factors[1] = adds
    # The addresses of dsyrk's arguments, by BLAS's names for them.
    uplo = blas.letters.ctypes.data
    trans = uplo + 1
    n = blas.sizes.ctypes.data
    k = n + 4
    alpha = blas.factors.ctypes.data
    beta = alpha + 8
    lda = n + (4 if of_rows else 0)  # k or n
    call(blas.syrk, (uplo, trans, n, k, alpha, blas.panel.ctypes.data, lda, beta, blas.square.ctypes.data, n))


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
        strip = rows.values[left:]
        length = min(_STRIP, width - left)
        for i in range(1, len(picks)):
            row = strip[starts[picks[i]] :][:length]
            target = gram_row(packed, i)
            whole = len(target) & ~3
            for j in range(0, whole, 4):
                a = strip[starts[picks[j]] :]
                b = strip[starts[picks[j + 1]] :]
                c = strip[starts[picks[j + 2]] :]
                d = strip[starts[picks[j + 3]] :]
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


class Tile(NamedTuple):
    panel: Floats  # [column, row of the tile]; zero between tiles
    sums: Floats  # [earlier row, row of the tile]
    entries_before: Ints  # each drawn row


def new_tile(rows: int, width: int) -> Tile:
    width = width if rows else 0
    panel = aligned_zeros(width * TILE).reshape(width, TILE)  # a column to a cache line
    return Tile(panel, np.zeros((rows, TILE)), np.zeros(rows + 1, np.int64))


@inlined
def _spread(rows: Rows, picks: Ints, panel: Floats, keep: bool) -> None:
    for lane in range(len(picks)):
        for at in range(np.uint64(rows.starts[picks[lane]]), np.uint64(rows.stops[picks[lane]])):
            panel[rows.columns[at], lane] = rows.values[at] if keep else 0.0


@compiled
def sparse_gram(rows: Rows, picks: Ints, packed: Packed, tile: Tile, tally: Ints) -> None:
    """A tile of rows is spread out side by side, and each earlier row meets the whole tile in one pass.

    That does more flops than following only the entries that share a column, but no branch or address waits on
    the data, and it is the faster of the two on text as well as on denser data.
    """
    for i in range(len(picks)):
        tile.entries_before[i + 1] = tile.entries_before[i] + rows.stops[picks[i]] - rows.starts[picks[i]]
    last = len(picks)
    while last and len(gram_row(packed, last - 1)):  # from the end, where a full tile saves the most
        first = max(last - TILE, 1)
        _spread(rows, picks[first:last], tile.panel, True)
        for j in range(len(gram_row(packed, last - 1))):
            start = rows.starts[picks[j]]
            stop = rows.stops[picks[j]]
            tile_dot(rows.columns[start:stop], rows.values[start:], tile.panel, tile.sums[j])
        _spread(rows, picks[first:last], tile.panel, False)
        for i in range(first, last):
            target = gram_row(packed, i)
            lane = np.uint64(i - first)
            for j in range(len(target)):
                target[j] = tile.sums[j, lane]
            tally[GRAM, FLOPS] += 2 * tile.entries_before[len(target)]
        last = first
