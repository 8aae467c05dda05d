"""Conjugate gradients for ridge, on (BBᵀ + λm I) z = c: one allreduce an iteration.

With the samples split, B = Aᵀ and z = x. With the features split, B = A and x = Aᵀz. Stops on the duality
gap. The baseline of Devarakonda, Fountoulakis, Demmel and Mahoney, "Avoiding Communication in Primal and Dual
Block Coordinate Descent Methods", Table 2.
"""

from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.rows import dense_dot
from alphabeta.kernels.tally import FLOPS, STEPS
from alphabeta.problems.gaps import Assessment
from alphabeta.problems.penalty import penalty_of
from alphabeta.solvers.gram.matrix import ItemMatrix
from alphabeta.solvers.gram.recurrence import Block, Recurrence, assess_dual, assess_primal


class CgState(NamedTuple):
    z: Floats
    residual: Floats
    direction: Floats
    shift: float

    def step(self, block: Block, size: int, iteration: int, tally: Ints) -> None:
        """A block of all the items is in their order."""
        image = block.products[0]
        residual = self.residual
        direction = self.direction
        for i in range(size):
            image[i] += self.shift * direction[i]
        before = dense_dot(residual, residual)
        curvature = dense_dot(direction, image)
        moving = min(before, curvature) > 1e-290  # else it has converged beyond all precision
        length = before / curvature if moving else 0.0
        for i in range(size):
            self.z[i] += length * direction[i]
            residual[i] -= length * image[i]
        memory = dense_dot(residual, residual) / before if moving else 0.0
        for i in range(size):
            direction[i] = block.factors[0, i] = residual[i] + memory * direction[i]
        tally[STEPS, FLOPS] += 14 * size + 2


class Cg(Recurrence):
    """The vector is Bᵀ times the direction."""

    curvature = False
    overwrites = True

    def __init__(self, matrix: ItemMatrix) -> None:
        super().__init__(matrix)
        self.primal = self.plan.draws == "features"
        side = matrix.times(matrix.targets) if self.primal else matrix.targets
        self.state = CgState(np.zeros_like(side), side.copy(), side.copy(), self.job.lam * self.samples)
        self.vectors[0] = matrix.combine(side)
        if matrix.centred:
            self.lag[0, 1] = matrix.centring.centred_w @ side

    def assess(self) -> Assessment:
        matrix = self.matrix
        z = self.state.z
        if self.primal:
            return assess_primal(matrix, z, matrix.combine(z) - matrix.targets, penalty_of(self.job))
        return assess_dual(matrix, self.state.shift * z, matrix.combine(z))

    def coef(self) -> Floats:
        if self.primal:
            return self.state.z
        return self.matrix.whole(self.matrix.combine(self.state.z))

    def replicated(self) -> dict[str, Floats]:
        return {"z": self.state.z, "residual": self.state.residual, "direction": self.state.direction}
