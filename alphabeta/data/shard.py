"""Dealing a data set out to the ranks, balanced by non-zeros."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from alphabeta.data.blocks import is_dense, stack
from alphabeta.data.dataset import Dataset, Piece
from alphabeta.data.load import Instance
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.parallel.world import World
from alphabeta.spec.methods import Dimension, other
from alphabeta.spec.plan import Plan


@dataclass
class Shard:
    """One rank's part of the matrix that has a row for each item."""

    matrix: Any  # a slice of every row; or, if the items are split, this rank's rows whole
    item_edges: Ints  # if they are split, rank r owns the items from item_edges[r] to item_edges[r + 1]
    width_edges: Ints  # rank r works on the columns from width_edges[r] to width_edges[r + 1]
    targets: Floats  # all of them, unless the samples are this rank's columns
    groups: Ints | None = None
    members: Ints | None = None
    shifts: Floats | None = None  # what was subtracted from each feature


def balanced_edges(data: Dataset, plan: Plan, dimension: Dimension) -> Ints:
    """Cuts a dimension into one run for each rank, at the places nearest to equal shares of the values."""
    counts = data.nonzeros[dimension]
    if plan.dense or plan.ranks == 1 or not data.shape.nonzeros:
        return np.arange(plan.ranks + 1) * len(counts) // plan.ranks
    totals = np.cumsum(counts)
    inner = np.searchsorted(totals - counts / 2, totals[-1] * np.arange(1, plan.ranks) / plan.ranks)
    return np.concatenate([[0], inner, [len(counts)]])


def deal(instance: Instance, plan: Plan, world: World, consume: bool = False) -> Shard:
    """Collective. With `consume` the data set gives its rows up as they are dealt, which halves the memory."""
    data, by_feature = instance.data, plan.draws == "features"
    item_edges, width_edges = (balanced_edges(data, plan, side) for side in (plan.draws, other(plan.draws)))
    edges = item_edges if plan.layout == plan.draws else width_edges
    columns = slice(*edges[world.rank : world.rank + 2]) if plan.layout == "features" else slice(0, data.shape.features)
    shifts = _full_columns_means(data) if plan.job.intercept and not (plan.job.classifies or plan.hessians) else None
    blocks = _redistribute(data.pieces if consume else list(data.pieces), plan.layout, edges, world)
    own = stack(blocks, int(columns.stop - columns.start), plan.dense, "F" if by_feature else "C")
    if shifts is not None and shifts.any():
        own = _shifted(own, shifts[columns])
    matrix, targets = own, instance.targets
    if by_feature:
        matrix = np.ascontiguousarray(own.T) if plan.dense else own.T.tocsr()
        targets = targets if plan.epochs else targets[slice(*width_edges[world.rank : world.rank + 2])].copy()
    return Shard(matrix, item_edges, width_edges, targets, instance.groups, instance.members, shifts)


def _shifted(block: Any, shifts: Floats) -> Any:
    if is_dense(block):
        return block - shifts
    return sparse.csr_array((block.data - shifts[block.indices], block.indices, block.indptr), shape=block.shape)


def _full_columns_means(data: Dataset) -> Floats:
    """Removing a mean implicitly cancels digits if it dwarfs the spread, as a timestamp's does.

    Only a column without zeros can be like that, and subtracting its mean outright costs no sparsity.
    """
    sums = sum((piece.matrix.sum(axis=0) for piece in data.pieces), np.zeros(data.shape.features))
    full = data.nonzeros["features"] == data.shape.samples
    return np.where(full, data.world.broadcast(data.world.total(sums)) / data.shape.samples, 0.0)


def _redistribute(pieces: list[Piece], layout: Dimension, edges: Ints, world: World) -> list[Any]:
    """This rank's samples or features, as blocks of samples in order. The pieces leave the list one at a time."""
    received: list[tuple[int, Any]] = []
    for _ in range(max(world.allgather(len(pieces)))):
        outgoing = _cut(pieces.pop(), layout, edges) if pieces else [None] * world.size
        received += filter(None, world.alltoall(outgoing))
    return [block for _, block in sorted(received, key=lambda part: part[0])]


def _cut(piece: Piece, layout: Dimension, edges: Ints) -> list[Any]:
    """For each rank, the piece's key and that rank's part of it, or None."""
    first, matrix, _ = piece
    if len(edges) == 2:
        return [(first, matrix)]
    if layout == "samples":
        cuts = np.clip(edges - first, 0, matrix.shape[0]).tolist()
        return [(first, matrix[start:stop]) if stop > start else None for start, stop in pairwise(cuts)]
    if is_dense(matrix):
        return [(first, matrix[:, start:stop].copy()) for start, stop in pairwise(edges)]  # a view would keep it all
    by_column = matrix.tocsc()
    return [(first, by_column[:, start:stop].tocsr()) for start, stop in pairwise(edges)]
