"""The steps on a kept Gram matrix. They touch no data and send nothing: a row of the matrix updates all products."""

from typing import Any, NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.jit import compiled, inlined
from alphabeta.kernels.lanes import add_at
from alphabeta.kernels.native import nanoseconds
from alphabeta.kernels.stream import Stream, draw
from alphabeta.kernels.tally import EVENTS, FLOPS, ITERATIONS, ROWS, UPDATE, UPDATES
from alphabeta.solvers.gram.recurrence import Block, step


class KeptRound(NamedTuple):
    """All that the steps work on. The matrix and the vectors are as in kept_matrix.py."""

    stream: Stream
    bounds: Ints  # scratch for the stream
    block: Block
    gram: Floats
    vectors: Floats


@compiled
def take_steps(state: Any, work: KeptRound, first: int, last: int, tally: Ints) -> float:
    """Runs the iterations from `first` up to `last`, and returns the seconds they took."""
    started = nanoseconds()
    for iteration in range(first, last):
        size = draw(work.stream, iteration, 1, work.block.items, work.bounds)
        if size == 1:  # a second copy of the code, in which the loops over the block fold away
            _take_step(state, work, np.int64(1), iteration, tally)
        else:
            _take_step(state, work, size, iteration, tally)
        tally[EVENTS, ROWS] += size
        tally[EVENTS, ITERATIONS] += 1
    return 1e-9 * (nanoseconds() - started)


@inlined
def _take_step(state: Any, work: KeptRound, size: Any, iteration: int, tally: Ints) -> None:
    _look_up(work, size)
    step(state, work.block, size, iteration, tally)
    _add_rows(work, size, tally)


@inlined
def _look_up(work: KeptRound, size: int) -> None:
    """Fills the block as the classical method would find it."""
    block = work.block
    for i in range(size):
        item = np.uint64(block.items[i])
        for vector in range(len(block.products)):
            block.products[vector, i] = work.vectors[vector, item]
        if len(block.gram):
            for j in range(i + 1):
                block.gram[i, j] = work.gram[item, np.uint64(block.items[j])]


@inlined
def _add_rows(work: KeptRound, size: int, tally: Ints) -> None:
    block = work.block
    order, stride = work.gram.shape
    for i in range(size):
        item = block.items[i]
        for vector in range(len(work.vectors)):
            factor = block.factors[vector, i]
            if factor != 0.0:  # most are zero in a lasso or an SVM near its optimum
                add_at(work.gram, item * stride, work.vectors, 2 * vector * stride, order, factor)
                work.vectors[vector, np.uint64(stride + item)] += factor
                tally[UPDATE, FLOPS] += 2 * order + 1
                tally[EVENTS, UPDATES] += 1
