"""The round that every method shares: draw, form products, one allreduce, s steps, update."""

from typing import Any, NamedTuple

import numpy as np

from alphabeta.jit import compiled, inlined
from alphabeta.kernels import tally as counters
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.dense_gram import Blas, dense_gram
from alphabeta.kernels.native import nanoseconds, prefetch
from alphabeta.kernels.packed import Packed, gram_row
from alphabeta.kernels.rows import Rows, add, copy, dense_dot, dot, prefetch_row
from alphabeta.kernels.sparse_gram import Tile, sparse_gram
from alphabeta.kernels.stream import Stream, draw
from alphabeta.kernels.tally import ALLREDUCE, DRAW, EVENTS, EXCHANGE, FLOPS, GRAM, PRODUCTS, STEPS, UPDATE
from alphabeta.parallel.collectives import Link, allreduce
from alphabeta.solvers.exchange import Routes, exchange
from alphabeta.solvers.operand import Centring
from alphabeta.solvers.recurrence import Block, step
from alphabeta.solvers.stopwatch import Stopwatch, begin, end, lap

_AHEAD = 64  # rows of the next round that are prefetched


class Round(NamedTuple):
    """All that the rounds work on, allocated beforehand."""

    s: int
    reduces: bool  # False when every rank forms the whole of each product itself
    overwrites: bool
    stream: Stream
    items: Ints  # the drawn rows
    bounds: Ints  # step j has the drawn rows from bounds[j] to bounds[j + 1]
    next_items: Ints  # those of the next round, drawn early so that their rows can be fetched meanwhile
    next_bounds: Ints
    picks: Ints  # where the drawn rows are in `read` and `written`
    routes: Routes
    read: Rows
    written: Rows
    packed: Packed
    tile: Tile
    blas: Blas
    norms: Floats  # empty when the method needs no curvature
    centring: Centring
    block: Block
    factors: Floats  # [vector, drawn row]: the multiple of the row that the vector is owed
    vectors: Floats
    lag: Floats
    link: Link
    watch: Stopwatch
    history: Ints  # the tally after each of the first rounds


@compiled
def run_rounds(state: Any, work: Round, first: int, last: int, tally: Ints) -> float:
    """Runs the iterations from `first` up to `last`, and returns the seconds they took."""
    started, watch = nanoseconds(), work.watch
    draw(work.stream, first, work.s, work.next_items, work.next_bounds)
    for iteration in range(first, last, work.s):
        timed, steps = begin(watch), min(work.s, last - iteration)
        count = _draw_ahead(work, iteration, steps)
        lap(watch, timed, DRAW)
        if len(work.routes.owners):
            exchange(work.routes, work.items[:count], work.read, work.written, work.link, tally)
            lap(watch, timed, EXCHANGE)
        words = work.packed.offsets[count]
        if words > work.packed.reads * count:
            _form_gram(work, count, tally)
            lap(watch, timed, GRAM)
        _form_products(work, count, tally)
        _fetch_ahead(work)
        lap(watch, timed, PRODUCTS)
        if work.reduces:
            allreduce(work.link, work.packed.buffer[:words], tally, ALLREDUCE)
            lap(watch, timed, ALLREDUCE)
        for inner in range(steps):
            start, size = work.bounds[inner], work.bounds[inner + 1] - work.bounds[inner]
            if size == 1:  # a second copy of the code, in which the loops over the block fold away
                _take_step(state, work, start, np.int64(1), iteration + inner, tally)
            else:
                _take_step(state, work, start, size, iteration + inner, tally)
        lap(watch, timed, STEPS)
        _update_vectors(work, count, tally)
        lap(watch, timed, UPDATE)
        end(watch, timed)
        _count_round(work.history, steps, count, words, tally)
    return 1e-9 * (nanoseconds() - started)


@inlined
def _draw_ahead(work: Round, iteration: int, steps: int) -> int:
    """Takes up this round's rows, and returns their number."""
    count = work.next_bounds[steps]
    copy(work.next_bounds[: steps + 1], work.bounds)
    copy(work.next_items[:count], work.items)
    coming = draw(work.stream, iteration + steps, work.s, work.next_items, work.next_bounds)
    for item in work.next_items[: min(coming, _AHEAD)]:
        prefetch(work.read.starts, item)
        prefetch(work.norms, item)
    return count


@inlined
def _fetch_ahead(work: Round) -> None:
    if not len(work.routes.owners):
        for item in work.next_items[: min(work.next_bounds[work.s], _AHEAD)]:
            prefetch_row(work.read, item)


@inlined
def _form_gram(work: Round, count: int, tally: Ints) -> None:
    if work.read.dense:
        dense_gram(work.read, work.picks[:count], work.packed, work.blas, tally)
    else:
        sparse_gram(work.read, work.picks[:count], work.packed, work.tile, tally)


@inlined
def _form_products(work: Round, count: int, tally: Ints) -> None:
    packed = work.packed
    for i in range(count):
        for vector in range(packed.reads):
            product = dot(work.read, work.picks[i], work.vectors[vector], tally, PRODUCTS)
            packed.buffer[packed.offsets[i] + vector] = product


@inlined
def _take_step(state: Any, work: Round, start: int, size: Any, iteration: int, tally: Ints) -> None:
    _catch_up(work, start, size, tally)
    step(state, work.block, size, iteration, tally)
    _defer(work, start, size, tally)


@inlined
def _catch_up(work: Round, start: int, size: int, tally: Ints) -> None:
    """Fills the block as the classical method would find it: the s-step recurrence is the correction here."""
    block, packed = work.block, work.packed
    for i in range(size):
        row = gram_row(packed, start + i)
        block.items[i] = work.items[start + i]
        for vector in range(packed.reads):
            correction = dense_dot(row[:start], work.factors[vector])
            block.products[vector, i] = packed.buffer[packed.offsets[start + i] + vector] + correction
            tally[STEPS, FLOPS] += 2 * start
        if len(work.norms):
            for j in range(i):
                block.gram[i, j] = row[start + j]
            block.gram[i, i] = work.norms[block.items[i]]
    if len(work.centring.u):
        _centre(work, size, tally)


@inlined
def _centre(work: Round, size: int, tally: Ints) -> None:
    block, (u, raw_w, centred_w) = work.block, work.centring
    for i in range(size):
        item = block.items[i]
        for vector in range(work.packed.reads):
            block.products[vector, i] -= work.lag[vector, 0] * raw_w[item] + work.lag[vector, 1] * u[item]
            tally[STEPS, FLOPS] += 4
        for j in range(i if len(work.norms) else 0):
            block.gram[i, j] -= u[block.items[j]] * raw_w[item] + centred_w[block.items[j]] * u[item]
            tally[STEPS, FLOPS] += 4


@inlined
def _defer(work: Round, start: int, size: int, tally: Ints) -> None:
    """Notes what the step adds to the vectors, which stay as they are until the round ends."""
    block, centring = work.block, work.centring
    for vector in range(len(work.vectors)):
        if work.overwrites:
            work.lag[vector, 0] = work.lag[vector, 1] = 0.0
        for i in range(size):
            work.factors[vector, start + i] = factor = block.factors[vector, i]
            if len(centring.u):
                work.lag[vector, 0] += factor * centring.u[block.items[i]]
                work.lag[vector, 1] += factor * centring.centred_w[block.items[i]]
                tally[STEPS, FLOPS] += 4


@inlined
def _update_vectors(work: Round, count: int, tally: Ints) -> None:
    if work.overwrites:
        work.vectors[:] = 0.0
    for i in range(count):
        for vector in range(len(work.vectors)):
            if work.factors[vector, i] != 0.0:  # most are zero in a lasso or an SVM near its optimum
                add(work.written, work.picks[i], work.factors[vector, i], work.vectors[vector], tally, UPDATE)
                tally[EVENTS, counters.UPDATES] += 1


@inlined
def _count_round(history: Ints, steps: int, rows: int, words: int, tally: Ints) -> None:
    number = tally[EVENTS, counters.ROUNDS]
    tally[EVENTS, counters.ROUNDS] += 1
    tally[EVENTS, counters.ITERATIONS] += steps
    tally[EVENTS, counters.ROWS] += rows
    tally[EVENTS, counters.FORMED] += words
    if number < len(history):
        for row in range(tally.shape[0]):
            for column in range(tally.shape[1]):
                history[number, row, column] = tally[row, column]
