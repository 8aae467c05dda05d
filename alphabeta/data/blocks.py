"""Blocks of consecutive rows, dense or CSR, and joining them without holding the matrix twice."""

import ctypes
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from scipy import sparse

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.rows import columns_of, transpose
from alphabeta.kernels.survey import count_dense, count_indices, magnitudes
from alphabeta.spec.job import DENSE_FROM


def is_dense(block: Any) -> bool:
    return isinstance(block, np.ndarray)


def stored_values(block: Any) -> Floats:
    return block if is_dense(block) else block.data


def row_nonzeros(block: Any) -> Ints:
    return np.count_nonzero(block, axis=1) if is_dense(block) else np.diff(block.indptr)


def compact(block: Any) -> Any:
    """A dense block, as CSR if it is mostly zeros."""
    return block if np.count_nonzero(block) >= DENSE_FROM * block.size else sparse.csr_array(block)


def surveyed(block: Any, in_columns: Ints) -> tuple[Any, Ints, float]:
    """The block without stored zeros, its rows' non-zeros and its largest magnitude. Adds its columns' non-zeros."""
    has_zeros, largest = magnitudes(stored_values(block))
    if not is_dense(block):
        if has_zeros:
            block = block.copy()  # it may be a caller's
            block.eliminate_zeros()
        count_indices(columns_of(block), in_columns)
        return block, row_nonzeros(block), largest
    in_rows = np.full(len(block), 0 if has_zeros else block.shape[1])
    if not has_zeros:
        in_columns[: block.shape[1]] += len(block)
    elif block.flags.f_contiguous:
        count_dense(block.T, in_columns, in_rows)
    else:
        count_dense(np.ascontiguousarray(block), in_rows, in_columns)
    return block, in_rows, largest


def widened(block: Any, width: int) -> Any:
    if is_dense(block):
        return block if block.shape[1] == width else np.pad(block, ((0, 0), (0, width - block.shape[1])))
    return sparse.csr_array((block.data, block.indices, block.indptr), shape=(block.shape[0], width))


def with_constant(block: Any, value: float, axis: int) -> Any:
    """With one more row (axis 0) or column (axis 1), all of this value."""
    extra = np.full((block.shape[0], 1) if axis else (1, block.shape[1]), value)
    if is_dense(block):
        return np.concatenate([block, extra], axis)
    return (sparse.hstack if axis else sparse.vstack)([block, sparse.csr_array(extra)], format="csr")


def stack(blocks: list[Any], width: int, dense: bool, order: Literal["C", "F"] = "C") -> Any:
    """Empties the list as it goes. A single block of the right kind is not copied."""
    if len(blocks) == 1 and is_dense(blocks[0]) == dense and (not dense or blocks[0].flags[order]):
        return blocks.pop()
    return _stack_dense(blocks, width, order) if dense else _stack_sparse(blocks, width)


def _stack_dense(blocks: list[Any], width: int, order: Literal["C", "F"]) -> Any:
    stop = sum(block.shape[0] for block in blocks)
    whole = np.empty((stop, width), order=order)
    while blocks:
        block = blocks.pop()
        block, stop = block if is_dense(block) else block.toarray(), stop - block.shape[0]
        if whole.flags.c_contiguous or not block.flags.c_contiguous:
            whole[stop : stop + len(block)] = block
        else:
            transpose(block, whole.T, stop)
        return_freed_memory()
    return whole


def _stack_sparse(blocks: list[Any], width: int) -> Any:
    edges = np.cumsum(np.concatenate([[0], *map(row_nonzeros, blocks)]))
    stop = int(edges[-1])
    index = np.int32 if stop < 2**31 else np.int64
    values, columns = np.empty(stop), np.empty(stop, index)
    while blocks:
        block = sparse.csr_array(blocks.pop())
        window, stop = slice(stop - block.nnz, stop), stop - block.nnz
        values[window], columns[window] = block.data, block.indices
        return_freed_memory()
    return sparse.csr_array((values, columns, edges.astype(index)), shape=(len(edges) - 1, width))


def return_freed_memory() -> None:
    """glibc keeps freed blocks of a few megabytes for itself, which would double the peak."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
