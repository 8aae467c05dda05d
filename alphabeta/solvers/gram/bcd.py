"""Block coordinate descent for ridge: minimise ‖Ax - y‖²/(2m) + λ‖x‖²/2 exactly over the drawn features.

Stops on the duality gap. Devarakonda, Fountoulakis, Demmel and Mahoney, "Avoiding Communication in Primal
and Dual Block Coordinate Descent Methods", Algorithms 1 and 2.
"""

from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.prox import Prox
from alphabeta.kernels.small import solve_shifted
from alphabeta.kernels.tally import FLOPS, STEPS
from alphabeta.problems.gaps import Assessment
from alphabeta.problems.penalty import penalty_of
from alphabeta.solvers.gram.matrix import ItemMatrix
from alphabeta.solvers.gram.recurrence import Block, LeastSquares, Recurrence, assess_primal


class RidgeState(NamedTuple):
    """Block Gauss-Seidel that drives B·vector + shift·z to the targets, where the vector moves by Bᵀ Δz."""

    z: Floats
    targets: Floats
    shift: float

    def step(self, block: Block, size: int, iteration: int, tally: Ints) -> None:
        change = block.factors[0]
        for i in range(size):
            item = block.items[i]
            change[i] = self.targets[item] - self.shift * self.z[item] - block.products[0, i]
        solve_shifted(block.gram, self.shift, change, size, tally)
        for i in range(size):
            self.z[block.items[i]] += change[i]
        tally[STEPS, FLOPS] += 4 * size


class Bcd(Recurrence):
    """z is x, and the vector is Ax - y."""

    def __init__(self, matrix: ItemMatrix) -> None:
        super().__init__(matrix)
        self.shift = self.job.lam * self.samples
        self.state = RidgeState(np.zeros(self.plan.items), np.zeros(self.plan.items), self.shift)
        self.vectors[0] = -matrix.targets

    def assess(self) -> Assessment:
        return assess_primal(self.matrix, self.state.z, self.vector(), penalty_of(self.job))

    def least_squares(self) -> LeastSquares:
        ridge = Prox(0.0, self.shift, np.empty(0, np.int64))
        return LeastSquares(ridge, self.state.z, self.state.z, np.zeros(1))

    def coef(self) -> Floats:
        return self.state.z

    def replicated(self) -> dict[str, Floats]:
        return {"z": self.state.z, "targets": self.state.targets}
