"""A data set as it was read: runs of rows spread over the ranks, and what all ranks know of the whole."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alphabeta.errors import require
from alphabeta.job import Shape
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.methods import Dimension
from alphabeta.parallel.world import World


class Piece(NamedTuple):
    """Consecutive samples. `key` orders the pieces; in a Dataset it is the number of the first sample."""

    key: int
    matrix: Any  # CSR
    labels: Floats


@dataclass
class Dataset:
    name: str
    shape: Shape
    pieces: list[Piece]  # this rank's
    labels: Floats
    nonzeros: dict[Dimension, Ints]  # in each sample, and in each feature
    world: World
    index_base: int = 1

    def matrix(self) -> Any:
        """This rank's samples as one CSR matrix: all of them, in a world of one."""
        return sparse.vstack([piece.matrix for piece in self.pieces], format="csr")


def assemble(name: str, pieces: list[Piece], world: World, features: int = 0, index_base: int = 1) -> Dataset:
    """Collective. There are as many features as the highest index needs, or `features` if that is more."""
    highest = max((int(piece.matrix.indices.max(initial=-1)) for piece in pieces), default=-1)
    features = max(features, *world.allgather(highest + 1))
    for piece in pieces:
        piece.matrix.eliminate_zeros()
    summaries = world.total([(key, labels, np.diff(matrix.indptr)) for key, matrix, labels in pieces])
    summaries.sort(key=lambda summary: summary[0])
    edges = np.cumsum([0, *(len(labels) for _, labels, _ in summaries)])
    with world.together():
        require(edges[-1], f"{name} has no rows of data.")
        require(features, f"{name} has labels but no features. A row is: label index:value ...")
    firsts = {summary[0]: int(first) for summary, first in zip(summaries, edges, strict=False)}
    pieces = [Piece(firsts[key], _widened(matrix, features), labels) for key, matrix, labels in pieces]
    in_features = np.zeros(features, np.int64)
    for piece in pieces:
        np.add.at(in_features, piece.matrix.indices, 1)
    labels, in_samples = (np.concatenate([summary[field] for summary in summaries]) for field in (1, 2))
    nonzeros: dict[Dimension, Ints] = {"samples": in_samples, "features": world.total(in_features)}
    shape = Shape(len(labels), features, int(in_samples.sum()))
    return Dataset(name, shape, pieces, labels, nonzeros, world, index_base)


def _widened(matrix: Any, features: int) -> Any:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], features))


def from_arrays(matrix: Any, labels: Floats, world: World, name: str = "arrays") -> Dataset:
    """Collective. Each rank gives its own samples, in rank order."""
    rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    return assemble(name, [Piece(world.rank, rows, np.asarray(labels, np.float64))], world, rows.shape[1])
