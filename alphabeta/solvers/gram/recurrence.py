"""What an s-step method gives the shared round: its classical step, and a way to judge where it stands.

A method keeps a few *vectors* over the width, and changes them only by adding multiples of drawn rows.
Its step sees the drawn rows' products with those vectors as if every earlier step had been applied.
Its stopping test takes all products of vectors from the matrix, for which a kept Gram matrix can then stand in.
"""

from typing import Any, NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.jit import method
from alphabeta.kernels.prox import Prox
from alphabeta.problems import gaps
from alphabeta.problems.penalty import Penalty
from alphabeta.solvers.gram.matrix import ItemMatrix
from alphabeta.solvers.solver import Saved, Solver


class Block(NamedTuple):
    """One iteration's rows. The first `size` places of each array count, and a step may overwrite them."""

    items: Ints
    products: Floats  # [vector read, row]
    gram: Floats  # the lower triangle of the rows' Gram matrix, if the method has curvature
    factors: Floats  # [vector written, row]: the step's answer
    work: Floats


class LeastSquares(NamedTuple):
    """A method's answer is z + θ²y, and its residual is its first vector plus θ² times its last. θ may stay 0."""

    prox: Prox  # of m times the penalty
    z: Floats
    y: Floats
    theta: Floats  # one number


@method
def step(self: Any, block: Block, size: int, iteration: int, tally: Ints) -> None:
    """One iteration of the classical method."""
    raise NotImplementedError


class Recurrence(Solver):
    """Its `state` has a compiled method `step`, and is replicated on every rank."""

    reads = 1  # a step needs the products with this many of the vectors,
    writes = 1  # and adds rows to this many
    curvature = True  # it needs its block's Gram matrix
    overwrites = False  # the vectors are cleared before its rows are added
    shift = 0.0  # what the method adds to the Gram matrix's diagonal

    def __init__(self, matrix: ItemMatrix) -> None:
        self.matrix = matrix
        self.plan = matrix.plan
        self.job = matrix.plan.job
        self.samples = self.plan.shape.samples
        self.vectors = np.full((self.writes, matrix.length), 0.0)
        # Under centring, vector i is vectors[i] - lag[i, 0]·w, and lag[i, 1] is its product with w.
        self.lag = np.zeros((self.writes, 2))

    def least_squares(self) -> LeastSquares | None:
        """For a method whose `assess` is `assess_primal`: what compiled code needs to find the same gap."""
        return None

    @property
    def adapts_at(self) -> float:
        """The largest gap at which `adapt` does anything."""
        return 0.0

    def new_block(self, size: int) -> Block:
        return Block(
            items=np.zeros(size, np.int64),
            products=np.zeros((self.reads, size)),
            gram=np.zeros((size, size) if self.curvature else (0, 0)),
            factors=np.zeros((self.writes, size)),
            work=np.zeros(size),
        )

    def move_to(self, matrix: Any, vectors: Floats) -> None:
        """Goes on with another form of the same matrix, and with its vectors in that form."""
        self.matrix = matrix
        self.vectors = vectors
        self.lag[:] = 0.0

    def vector(self, index: int = 0) -> Floats:
        if not self.matrix.centred:
            return self.vectors[index]
        return self.vectors[index] - self.lag[index, 0] * self.matrix.w

    def intercept(self, coef: Floats) -> float:
        return self.matrix.intercept(coef)

    def save(self) -> Saved:
        parts = [self.vectors] if self.matrix.replicated else self.matrix.world.gather(self.vectors)
        vectors = np.hstack(parts) if parts else None
        return super().save() | {"lag": self.lag, "vectors": vectors}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.lag[:] = saved["lag"].reshape(self.lag.shape)
        whole = saved["vectors"].reshape(self.writes, self.plan.width)
        self.vectors[:] = whole[:, self.matrix.span]


def assess_primal(matrix: ItemMatrix, x: Floats, residual: Floats, penalty: Penalty) -> gaps.Assessment:
    """For least squares over features, from this rank's part of Ax - y."""
    samples = matrix.plan.shape.samples
    square, overlap = matrix.dots(residual, residual, matrix.targets)
    gradient = matrix.times(residual) / samples
    return gaps.least_squares(x, gradient, square / samples, overlap / samples, penalty)


def assess_dual(matrix: ItemMatrix, duals: Floats, x: Floats) -> gaps.Assessment:
    """For ridge over samples, from this rank's part of x = Aᵀ·duals/(λm)."""
    square = matrix.square(x)
    return gaps.of_duals(matrix.plan.job, matrix.times(x), matrix.targets, duals, square)
