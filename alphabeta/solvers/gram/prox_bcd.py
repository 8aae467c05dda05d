"""Proximal block coordinate descent for lasso, elastic net and group lasso; with block 1, plain CD.

Each step has the length 1/v, for the largest eigenvalue v of its block. Stops on the duality gap. This is
the method without acceleration in Devarakonda, Fountoulakis, Demmel and Mahoney, "Avoiding Synchronization
in First-Order Methods for Sparse Convex Optimization".
"""

from typing import Any, NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.prox import Prox, prox_step
from alphabeta.kernels.small import largest_eigenvalue
from alphabeta.problems.gaps import Assessment
from alphabeta.problems.penalty import penalty_of
from alphabeta.solvers.gram.matrix import ItemMatrix
from alphabeta.solvers.gram.recurrence import Block, LeastSquares, Recurrence, assess_primal


class ProxBcdState(NamedTuple):
    x: Floats
    prox: Prox

    def step(self, block: Block, size: int, iteration: int, tally: Ints) -> None:
        curvature = largest_eigenvalue(block.gram, size, block.work, tally)
        prox_step(self.prox, self.x, block.items[:size], block.products[0], curvature, block.factors[0], tally)


class ProxBcd(Recurrence):
    """The vector is Ax - y."""

    state: Any  # the accelerated method has its own

    def __init__(self, matrix: ItemMatrix) -> None:
        super().__init__(matrix)
        penalty = penalty_of(self.job, matrix.shard.groups)
        self.penalty = penalty
        groups = np.empty(0, np.int64) if penalty.groups is None else penalty.groups
        # The steps work on m times the objective.
        self.prox = Prox(penalty.l1 * self.samples, penalty.l2 * self.samples, groups)
        self.shift = self.prox.l2
        self.state = ProxBcdState(np.zeros(self.plan.items), self.prox)
        self.vectors[0] = -matrix.targets

    def residual(self) -> Floats:
        return self.vector()

    def assess(self) -> Assessment:
        return assess_primal(self.matrix, self.coef(), self.residual(), self.penalty)

    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.prox, self.state.x, self.state.x, np.zeros(1))

    def coef(self) -> Floats:
        return self.state.x

    def replicated(self) -> dict[str, Floats]:
        return {"x": self.state.x}
