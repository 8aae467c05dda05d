"""Accelerated proximal block coordinate descent for lasso, elastic net and group lasso.

The answer is θ²y + z. Stops on the duality gap, restarts at a test that finds the gap well reduced, and ends
with a proximal step that gives exact zeros. Devarakonda, Fountoulakis, Demmel and Mahoney, "Avoiding
Synchronization in First-Order Methods for Sparse Convex Optimization", Algorithms 1 and 2.
"""

import math
from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.prox import Prox, prox_step
from alphabeta.kernels.small import largest_eigenvalue
from alphabeta.kernels.tally import FLOPS, STEPS
from alphabeta.problems.gaps import Assessment, between, least_squares_objective
from alphabeta.solvers.gram.matrix import ItemMatrix
from alphabeta.solvers.gram.prox_bcd import ProxBcd
from alphabeta.solvers.gram.recurrence import Block, LeastSquares

_RESTART_GAIN = 4.0
_POLISH_TRIES = 12


class AccBcdState(NamedTuple):
    z: Floats
    y: Floats
    theta: Floats  # one number
    blocks: float  # in an epoch
    prox: Prox

    def step(self, block: Block, size: int, iteration: int, tally: Ints) -> None:
        theta = self.theta[0]
        square = theta * theta
        share = self.blocks * theta
        gradient = block.products[0]
        change = block.factors[0]
        for i in range(size):
            gradient[i] += square * block.products[1, i]
        curvature = share * largest_eigenvalue(block.gram, size, block.work, tally)
        prox_step(self.prox, self.z, block.items[:size], gradient, curvature, change, tally)
        momentum = (share - 1.0) / square
        for i in range(size):
            block.factors[1, i] = momentum * change[i]
            self.y[block.items[i]] += block.factors[1, i]
        self.theta[0] = 0.5 * (theta * math.sqrt(square + 4.0) - square)
        tally[STEPS, FLOPS] += 4 * size + 10


class AccBcd(ProxBcd):
    """The vectors are Az - (the targets) and Ay."""

    reads = 2
    writes = 2

    def __init__(self, matrix: ItemMatrix) -> None:
        super().__init__(matrix)
        blocks = self.plan.units / self.job.block
        z, y = np.zeros((2, self.plan.items))
        self.state = AccBcdState(z, y, np.array([1 / blocks]), blocks, self.prox)
        self.gap_at_restart = np.array(1.0)

    def residual(self) -> Floats:
        return self.vector(0) + self.state.theta[0] ** 2 * self.vector(1)

    def coef(self) -> Floats:
        return self.state.z + self.state.theta[0] ** 2 * self.state.y

    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.prox, self.state.z, self.state.y, self.state.theta)

    @property
    def adapts_at(self) -> float:
        return float(self.gap_at_restart) / _RESTART_GAIN

    def adapt(self, assessment: Assessment) -> None:
        if assessment.gap <= self.adapts_at:
            self.gap_at_restart[...] = assessment.gap
            self._restart(self.coef(), self.residual())

    def _restart(self, x: Floats, residual: Floats) -> None:
        self.state.z[:] = x
        self.state.y[:] = 0.0
        self.state.theta[0] = 1 / self.state.blocks
        self.vectors[0] = residual
        self.vectors[1] = 0.0
        self.lag[:] = 0.0

    def finish(self, assessment: Assessment) -> Assessment:
        """One proximal gradient step, as long as the objective allows."""
        matrix = self.matrix
        penalty = self.penalty
        x = self.coef()
        residual = self.residual()
        gradient = matrix.times(residual) / self.samples
        curvatures = penalty.norms(np.sqrt(matrix.norms / self.samples)) ** 2
        lengths = np.divide(1, curvatures, out=np.zeros_like(curvatures), where=curvatures > 1e-290)
        for _ in range(_POLISH_TRIES):
            new = penalty.prox(x - penalty.spread(lengths) * gradient, lengths)
            moved = residual + matrix.combine(new - x)
            objective = least_squares_objective(new, matrix.square(moved) / self.samples, penalty)
            if matrix.world.broadcast(objective <= assessment.objective * (1 + 1e-14)):
                self._restart(new, moved)
                return between(objective, assessment.objective * (1 - assessment.gap))
            lengths /= 4
        return assessment

    def replicated(self) -> dict[str, Floats]:
        state = self.state
        return {"z": state.z, "y": state.y, "theta": state.theta, "gap_at_restart": self.gap_at_restart}
