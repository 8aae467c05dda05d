"""What a method gives the shared round: its classical step, and a way to judge where it stands.

A method keeps a few *vectors* over the width, and changes them only by adding multiples of drawn rows.
Its step sees the drawn rows' products with those vectors as if every earlier step had been applied.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.jit import method
from alphabeta.problems import gaps
from alphabeta.problems.penalty import Penalty
from alphabeta.solvers.gram.matrix import Operand


class Block(NamedTuple):
    """One iteration's rows. The first `size` places of each array count, and a step may overwrite them."""

    items: Ints
    products: Floats  # [vector read, row]
    gram: Floats  # the lower triangle of the rows' Gram matrix, if the method has curvature
    factors: Floats  # [vector written, row]: the step's answer
    work: Floats


@method
def step(self: Any, block: Block, size: int, iteration: int, tally: Ints) -> None:
    """One iteration of the classical method."""
    raise NotImplementedError


class Recurrence(ABC):
    reads = 1  # a step needs the products with this many of the vectors,
    writes = 1  # and adds rows to this many
    curvature = True  # it needs its block's Gram matrix
    overwrites = False  # the vectors are cleared before its rows are added
    state: Any  # a NamedTuple with a compiled method `step`, replicated on every rank
    warnings: tuple[str, ...] = ()
    remembered: tuple[str, ...] = ()  # the attributes, beside the state and the vectors, that a checkpoint keeps
    shift = 0.0  # what the method adds to the Gram matrix's diagonal

    def __init__(self, operand: Operand) -> None:
        self.operand, self.plan, self.job = operand, operand.plan, operand.plan.job
        self.samples = self.plan.shape.samples
        self.vectors = np.full((self.writes, operand.length), 0.0)
        # Under centring, vector i is vectors[i] - lag[i, 0]·w, and lag[i, 1] is its product with w.
        self.lag = np.zeros((self.writes, 2))

    def vector(self, index: int = 0) -> Floats:
        stored = self.vectors[index]
        return stored - self.lag[index, 0] * self.operand.w if self.operand.centred else stored

    @abstractmethod
    def assess(self) -> gaps.Assessment:
        """The objective and gap of the present answer."""

    @abstractmethod
    def coef(self) -> Floats:
        """The present answer, whole on every rank."""

    def intercept(self, coef: Floats) -> float:
        return self.operand.intercept(coef)

    def adapt(self, assessment: gaps.Assessment) -> None:  # noqa: B027
        """Called after each stopping test that lets the run go on."""

    def finish(self, assessment: gaps.Assessment) -> gaps.Assessment:
        """Called once, after the last test."""
        return assessment


def assess_primal(operand: Operand, x: Floats, residual: Floats, penalty: Penalty) -> gaps.Assessment:
    """For least squares over features, from this rank's part of Ax - y."""
    samples = operand.plan.shape.samples
    square, overlap = operand.total(residual @ residual, residual @ operand.targets)
    return gaps.least_squares(x, operand.times(residual) / samples, square / samples, overlap / samples, penalty)


def assess_dual(operand: Operand, duals: Floats, x: Floats) -> gaps.Assessment:
    """For ridge over samples, from this rank's part of x = Aᵀ·duals/(λm)."""
    ridge = operand.plan.job.lam * operand.total(x @ x)[0] / 2
    return gaps.dual_ridge(operand.times(x), operand.targets, duals, ridge)
