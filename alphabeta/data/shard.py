"""Dealing a data set out to the ranks, balanced by non-zeros."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from alphabeta.data.dataset import Dataset
from alphabeta.data.load import Instance
from alphabeta.job import Plan
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.methods import Dimension, other
from alphabeta.parallel.world import World


@dataclass
class Shard:
    """One rank's part of the matrix that has a row for each item."""

    matrix: Any  # a slice of every row; or, if the items are split, this rank's rows whole
    item_edges: Ints  # if they are split, rank r owns the items from item_edges[r] to item_edges[r + 1]
    width_edges: Ints  # rank r works on the columns from width_edges[r] to width_edges[r + 1]
    targets: Floats  # all of them if the items are samples, else those of this rank's columns
    groups: Ints | None = None
    members: Ints | None = None
    shifts: Floats | None = None  # what was subtracted from each feature


def balanced_edges(data: Dataset, plan: Plan, dimension: Dimension) -> Ints:
    """Cuts a dimension into one run for each rank, at the places nearest to equal shares of the values."""
    counts = data.nonzeros[dimension]
    if plan.dense or not data.shape.nonzeros:
        return np.arange(plan.ranks + 1) * len(counts) // plan.ranks
    totals = np.cumsum(counts)
    inner = np.searchsorted(totals - counts / 2, totals[-1] * np.arange(1, plan.ranks) / plan.ranks)
    return np.concatenate([[0], inner, [len(counts)]])


def deal(instance: Instance, plan: Plan, world: World) -> Shard:
    """Collective."""
    data = instance.data
    item_edges, width_edges = (balanced_edges(data, plan, side) for side in (plan.draws, other(plan.draws)))
    own = _redistribute(data, plan.layout, item_edges if plan.layout == plan.draws else width_edges, world)
    shifts = _full_columns_means(data) if plan.job.intercept and not (plan.job.classifies or plan.hessians) else None
    if shifts is not None:
        edges = item_edges if plan.draws == "features" else width_edges
        own.data = own.data - shifts[own.indices + (edges[world.rank] if plan.layout == "features" else 0)]
    matrix = own if plan.draws == "samples" else own.T.tocsr()
    targets = instance.targets
    if plan.draws == "features":
        targets = targets[width_edges[world.rank] : width_edges[world.rank + 1]].copy()
    stored = matrix.toarray() if plan.dense else matrix
    return Shard(stored, item_edges, width_edges, targets, instance.groups, instance.members, shifts)


def _full_columns_means(data: Dataset) -> Floats:
    """Removing a mean implicitly cancels digits if it dwarfs the spread, as a timestamp's does.

    Only a column without zeros can be like that, and subtracting its mean outright costs no sparsity.
    """
    sums = sum((piece.matrix.sum(axis=0) for piece in data.pieces), np.zeros(data.shape.features))
    full = data.nonzeros["features"] == data.shape.samples
    return np.where(full, data.world.broadcast(data.world.total(sums)) / data.shape.samples, 0.0)


def _redistribute(data: Dataset, layout: Dimension, edges: Ints, world: World) -> Any:
    """This rank's samples or features, as a CSR matrix of samples by features."""
    if world.size == 1:
        return data.matrix()
    outgoing: list[list[tuple[int, Any]]] = [[] for _ in range(world.size)]
    for first, matrix, _ in data.pieces:
        if layout == "features":
            by_column = matrix.tocsc()
            for rank, parts in enumerate(outgoing):
                parts.append((first, by_column[:, edges[rank] : edges[rank + 1]].tocsr()))
        else:
            cuts = np.clip(edges - first, 0, matrix.shape[0])
            for rank in np.flatnonzero(np.diff(cuts)).tolist():
                outgoing[rank].append((first, matrix[cuts[rank] : cuts[rank + 1]]))
    received = sorted((part for parts in world.alltoall(outgoing) for part in parts), key=lambda part: part[0])
    if not received:
        return sparse.csr_array((0, data.shape.features))
    return sparse.vstack([matrix for _, matrix in received], format="csr")
