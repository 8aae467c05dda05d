"""Blocks of rows from all over a large NumPy matrix, dense or sparse."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from alphabeta.data.formats.entries import Entries, joined
from alphabeta.data.formats.stored_array import StoredArray, as_floats, require_sound
from alphabeta.data.sample import RowSampler, Runs
from alphabeta.kernels.arrays import Ints
from alphabeta.spec.job import Shape

T = TypeVar("T")

_PASS_VALUES = 1 << 20  # gone through at a time


def dense_sample(array: StoredArray, sampler: RowSampler, runs: Runs) -> list[tuple[int, Any]]:
    """Blocks as they are stored, each with the number of its first row."""
    width = array.shape[1]

    def read(start: int, stop: int) -> Any:
        return array.glance(start * width, stop * width).reshape(-1, width)

    seen = 1.0
    if array.fortran:
        matrix = _of_columns(array, sampler, runs.rows())
        blocks = np.split(matrix, runs.length * np.arange(1, len(runs.units)))
    else:
        runs, blocks, seen = _row_by_row(sampler, runs, read, array.seeks)
    sampler.take(runs, seen=seen)
    return [(unit * runs.length, block) for unit, block in zip(runs.units, blocks, strict=True)]


def _row_by_row(
    sampler: RowSampler, runs: Runs, read: Callable[[int, int], T], seeks: bool
) -> tuple[Runs, list[T], float]:
    """The runs that were read, what `read` gave for each, and the share of the rows that they are spread over."""
    if seeks:
        return runs, [read(*runs.span(unit)) for unit in runs.units], 1.0

    def read_unit(unit: int) -> T | None:
        return read(*runs.span(unit)) if unit < runs.unit_count else None

    kept, finished = sampler.streamed(read_unit, len(runs.units))
    seen = 1.0 if finished else (max(kept) + 1) / runs.unit_count
    return runs._replace(units=list(kept)), list(kept.values()), seen


def _of_columns(array: StoredArray, sampler: RowSampler, rows: Ints) -> Any:
    """These rows of a matrix that is stored column by column."""
    height, width = array.shape
    matrix = np.empty((len(rows), width), array.dtype)
    step = max(_PASS_VALUES // height, 1)
    for first in range(0, width, step):
        stop = min(first + step, width)
        places = np.add.outer(height * np.arange(first, stop), rows)
        matrix[:, first:stop] = array.at_places(places.ravel()).reshape(places.shape).T
        sampler.check_pace(stop / width, Shape(height, width, array.size))
    return matrix


def csr_sample(
    name: str, indptr: StoredArray, indices: StoredArray, data: StoredArray, sampler: RowSampler, runs: Runs
) -> Entries:
    require_sound(name, indptr.shape == (runs.height + 1,))
    last_edge = 0

    def read(start: int, stop: int) -> Entries:
        nonlocal last_edge
        first = last_edge if indptr.at > start else indptr.glance(start, start + 1)[0]  # neighbours share an edge
        edges = np.concatenate([[int(first)], indptr.glance(start + 1, stop + 1).astype(int)])
        lengths = np.diff(edges)
        require_sound(name, last_edge <= edges[0] and (lengths >= 0).all() and edges[-1] <= data.size)
        low = int(edges[0])
        last_edge = int(edges[-1])
        columns = indices.glance(low, last_edge).astype(int)
        values = as_floats(name, data.glance(low, last_edge))
        return Entries(np.repeat(np.arange(start, stop), lengths), columns, values, np.arange(low, last_edge))

    taken, parts, seen = _row_by_row(sampler, runs, read, indptr.seeks and indices.seeks and data.seeks)
    entries = joined(parts)
    sampler.take(taken, data.size / max(len(entries.rows), 1), seen)
    return entries


def scattered_sample(
    name: str,
    shape: Shape,
    rows: StoredArray,
    columns_at: Callable[[Ints], Ints],
    data: StoredArray,
    sampler: RowSampler,
    runs: Runs,
) -> Entries:
    """Of a matrix whose entries are in any order, so that the row of each must be looked at."""
    chosen = runs.chosen()
    parts = []
    for start in range(0, data.size, _PASS_VALUES):
        stop = min(start + _PASS_VALUES, data.size)
        passed = rows.glance(start, stop).astype(int)
        require_sound(name, passed.min() >= 0 and passed.max() < runs.height)
        kept = np.flatnonzero(chosen[passed // runs.length])
        if len(kept):
            places = start + kept
            values = as_floats(name, data.at_places(places))
            parts.append(Entries(passed[kept], columns_at(places).astype(int), values, places))
        sampler.check_pace(stop / data.size, shape)
    entries = joined(parts)
    sampler.take(runs, data.size / max(len(entries.rows), 1))
    return entries
