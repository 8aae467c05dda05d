"""The Gram matrix of a round's sparse rows.

A tile of rows is spread out side by side, and each earlier row meets the whole tile in one pass of vector
instructions. That does more flops than following only the entries that share a column, but no branch or
address waits on the data, and it is the faster of the two on text as well as on denser data.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from alphabeta.kernels.arrays import Floats, Ints, aligned_zeros
from alphabeta.kernels.jit import compiled, inlined
from alphabeta.kernels.lanes import spread
from alphabeta.kernels.packed import Packed, gram_row
from alphabeta.kernels.rows import Rows
from alphabeta.kernels.sizes import TILE
from alphabeta.kernels.tally import FLOPS, GRAM

_UNROLL = 4


class Tile(NamedTuple):
    panel: Floats  # [column, row of the tile]; zero between tiles
    sums: Floats  # [earlier row, row of the tile]
    entries_before: Ints  # each drawn row


def new_tile(rows: int, width: int) -> Tile:
    width = width if rows else 0
    panel = aligned_zeros(width * TILE).reshape(width, TILE)  # a column to a cache line
    return Tile(panel, np.zeros((rows, TILE)), np.zeros(rows + 1, np.int64))


@intrinsic
def _tile_dot(_: Any, columns: Any, values: Any, panel: Any, sums: Any) -> Any:
    """sums = Σ values[e] · panel[columns[e]]. numba would not vectorise across the tile by itself."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        arrays = zip(signature.args, given, strict=True)
        columns, values, panel, sums = (context.make_array(kind)(context, builder, a) for kind, a in arrays)
        line, word = ir.VectorType(ir.DoubleType(), TILE), ir.IntType(64)
        lines = builder.bitcast(panel.data, line.as_pointer())
        totals = [cgutils.alloca_once_value(builder, line(None)) for _ in range(_UNROLL)]

        def accumulate(total: Any, at: Any, mask: Any = None) -> None:
            value = builder.load(builder.gep(values.data, [at]))
            if mask is not None:  # a select would be compiled to a branch
                value = builder.bitcast(builder.and_(builder.bitcast(value, word), mask), ir.DoubleType())
            values_across = spread(builder, value, TILE)
            column = builder.zext(builder.load(builder.gep(columns.data, [at])), word)
            term = builder.fmul(values_across, builder.load(builder.gep(lines, [column]), align=8), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)

        whole = builder.and_(columns.nitems, word(-_UNROLL))
        with cgutils.for_range_slice(builder, word(0), whole, word(_UNROLL)) as (start, _):
            for offset, total in enumerate(totals):
                accumulate(total, builder.add(start, word(offset)))
        with builder.if_then(builder.icmp_signed(">", columns.nitems, word(0))):
            for offset, total in enumerate(totals[:-1]):  # the rest, masked: a loop would mispredict
                at = builder.add(whole, word(offset))
                mask = builder.ashr(builder.sub(at, columns.nitems), word(63))
                accumulate(total, builder.and_(at, mask), mask)
        a, b, c, d = (builder.load(total) for total in totals)
        result = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        builder.store(result, builder.bitcast(sums.data, line.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(columns, values, panel, sums), generate


@inlined
def _spread(rows: Rows, picks: Ints, panel: Floats, keep: bool) -> None:
    for lane in range(len(picks)):
        for at in range(np.uint64(rows.starts[picks[lane]]), np.uint64(rows.stops[picks[lane]])):
            panel[rows.columns[at], lane] = rows.values[at] if keep else 0.0


@compiled
def sparse_gram(rows: Rows, picks: Ints, packed: Packed, tile: Tile, tally: Ints) -> None:
    for i in range(len(picks)):
        tile.entries_before[i + 1] = tile.entries_before[i] + rows.stops[picks[i]] - rows.starts[picks[i]]
    last = len(picks)
    while last and len(gram_row(packed, last - 1)):  # from the end, where a full tile saves the most
        first = max(last - TILE, 1)
        _spread(rows, picks[first:last], tile.panel, True)
        for j in range(len(gram_row(packed, last - 1))):
            start, stop = rows.starts[picks[j]], rows.stops[picks[j]]
            _tile_dot(rows.columns[start:stop], rows.values[start:], tile.panel, tile.sums[j])
        _spread(rows, picks[first:last], tile.panel, False)
        for i in range(first, last):
            target, lane = gram_row(packed, i), np.uint64(i - first)
            for j in range(len(target)):
                target[j] = tile.sums[j, lane]
            tally[GRAM, FLOPS] += 2 * tile.entries_before[len(target)]
        last = first
