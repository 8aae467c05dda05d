"""Sampled Hessians of a loss, as packed lower triangles, and their products with a vector."""

import math
from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.gram import Blas, syrk
from alphabeta.kernels.jit import compiled, inlined, vectorised
from alphabeta.kernels.rows import Rows, add, copy, dot, prefetch_row
from alphabeta.kernels.stream import uniform
from alphabeta.kernels.tally import FLOPS, GRAM, PANEL_ROWS, PRODUCTS, SIGMOID_FLOPS, STEPS

_AHEAD = 8  # rows that are prefetched


class Sampler(NamedTuple):
    """One process's consecutive samples, and what it needs to form its part of each iteration's Hessian."""

    rows: Rows
    targets: Floats
    first: int  # the number of its first sample
    samples: int  # in all
    size: int  # of an iteration's sample
    seed: int
    logistic: bool
    with_targets: bool  # each Hessian is followed by the sample's Aᵀy
    anchor: Floats  # where the Hessian is taken
    picks: Ints  # scratch
    blas: Blas


@inlined
def hessian_words(sampler: Sampler) -> int:
    features = len(sampler.anchor)
    words = features * (features + 1) // 2
    if sampler.with_targets:
        words += features
    return words


@inlined
def _draw_own(sampler: Sampler, iteration: int) -> int:
    """One sample from each of `size` equal strata, so that a process need not draw the others' samples."""
    stride = sampler.samples / sampler.size
    own = len(sampler.targets)
    first = int(sampler.first / stride)
    last = int((sampler.first + own) / stride)
    count = 0
    for stratum in range(max(first - 1, 0), min(last + 2, sampler.size)):
        place = (stratum + uniform(sampler.seed, iteration * sampler.size + stratum)) * stride
        sample = stratum if stride == 1.0 else min(int(place), sampler.samples - 1)
        row = sample - sampler.first
        sampler.picks[count] = row
        if 0 <= row < own:
            count += 1
    return count


@inlined
def _weight(sampler: Sampler, row: int, tally: Ints) -> float:
    """The loss's second derivative at this sample."""
    if not sampler.logistic:
        return 1.0
    tail = math.exp(-abs(dot(sampler.rows, row, sampler.anchor, tally, PRODUCTS)))
    tally[PRODUCTS, FLOPS] += SIGMOID_FLOPS
    return tail / ((1.0 + tail) * (1.0 + tail))


@inlined
def _sparse_hessian(sampler: Sampler, count: int, triangle: Floats, tally: Ints) -> None:
    rows = sampler.rows
    for number in range(count):
        prefetch_row(rows, sampler.picks[min(number + _AHEAD, count - 1)])
        row = sampler.picks[number]
        start = np.uint64(rows.starts[row])
        stop = np.uint64(rows.stops[row])
        weight = _weight(sampler, row, tally)
        for i in range(start, stop):
            column = np.uint64(rows.columns[i])
            base = column * (column + np.uint64(1)) >> np.uint64(1)
            factor = weight * rows.values[i]
            for j in range(start, i + np.uint64(1)):
                triangle[base + rows.columns[j]] += factor * rows.values[j]
        tally[GRAM, FLOPS] += np.int64(stop - start) * (np.int64(stop - start) + 1)


@inlined
def _dense_hessian(sampler: Sampler, count: int, triangle: Floats, tally: Ints) -> None:
    rows = sampler.rows
    blas = sampler.blas
    features = len(sampler.anchor)
    for first in range(0, count, PANEL_ROWS):
        height = min(PANEL_ROWS, count - first)
        for number in range(height):
            prefetch_row(rows, sampler.picks[min(first + number + _AHEAD, count - 1)])
            row = sampler.picks[first + number]
            root = math.sqrt(_weight(sampler, row, tally))
            values = rows.values[rows.starts[row] :]
            line = blas.panel[number * features :]
            for at in range(features):
                line[at] = root * values[at]
        syrk(blas, features, height, False, first > 0)
        tally[GRAM, FLOPS] += height * features * (features + 1)
    if count:
        for i in range(features):
            copy(blas.square[i * features :][: i + 1], triangle[i * (i + 1) // 2 :])


@compiled
def form_hessians(sampler: Sampler, first: int, steps: int, buffer: Floats, tally: Ints) -> int:
    """This process's sums for these iterations, one after another. Returns the rows that it drew."""
    words = hessian_words(sampler)
    drawn = 0
    for step in range(steps):
        part = buffer[step * words :][:words]
        count = _draw_own(sampler, first + step)
        part[:] = 0.0
        if sampler.rows.dense:
            _dense_hessian(sampler, count, part, tally)
        else:
            _sparse_hessian(sampler, count, part, tally)
        if sampler.with_targets:
            for row in sampler.picks[:count]:
                add(sampler.rows, row, sampler.targets[row], part[words - len(sampler.anchor) :], tally, PRODUCTS)
        drawn += count
    return drawn


@vectorised
def packed_product(triangle: Floats, vector: Floats, image: Floats, tally: Ints) -> None:
    """image = H·vector. Rows go in pairs, which halves the passes over the image."""
    features = len(vector)
    if features & 1:
        image[0] = triangle[0] * vector[0]
    for i in range(features & 1, features, 2):
        upper = triangle[i * (i + 1) // 2 :]
        lower = triangle[(i + 1) * (i + 2) // 2 :]
        here = vector[i]
        below = vector[i + 1]
        first = upper[i] * here + lower[i] * below
        second = lower[i] * here + lower[i + 1] * below
        for j in range(i):
            first += upper[j] * vector[j]
            second += lower[j] * vector[j]
            image[j] += upper[j] * here + lower[j] * below
        image[i] = first
        image[i + 1] = second
        tally[STEPS, FLOPS] += 8 * i + 6
    tally[STEPS, FLOPS] += features & 1
