"""Dual coordinate descent for the SVM: minimise the mean hinge, or squared hinge, + λ‖x‖²/2.

Stops on the duality gap. An intercept is the weight of a constant feature 1, and so is penalised, as in
LIBLINEAR. Devarakonda, Fountoulakis, Demmel and Mahoney, "Avoiding Synchronization in First-Order Methods
for Sparse Convex Optimization", Algorithms 3 and 4.
"""

import math
from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.tally import FLOPS, STEPS
from alphabeta.problems import gaps
from alphabeta.solvers.gram.matrix import ItemMatrix
from alphabeta.solvers.gram.recurrence import Block, Recurrence


class DcdState(NamedTuple):
    duals: Floats
    signs: Floats
    bias: Floats  # one number
    constant: float  # the value of the intercept's feature: 1 or 0
    shift: float
    ceiling: float

    def step(self, block: Block, size: int, iteration: int, tally: Ints) -> None:
        item = block.items[0]
        old = self.duals[item]
        sign = self.signs[item]
        slope = sign * (block.products[0, 0] + self.bias[0]) - 1.0 + self.shift * old
        # An empty row has no curvature under the hinge: the step is infinite, and ends at the ceiling.
        new = min(max(old - slope / (block.gram[0, 0] + self.constant + self.shift), 0.0), self.ceiling)
        self.duals[item] = new
        block.factors[0, 0] = (new - old) * sign
        self.bias[0] += self.constant * block.factors[0, 0]
        tally[STEPS, FLOPS] += 13


class Dcd(Recurrence):
    """The vector is x."""

    def __init__(self, matrix: ItemMatrix) -> None:
        super().__init__(matrix)
        self.cost = 1 / (self.job.lam * self.samples)
        ceiling = self.cost
        if self.job.problem == "svm-l2":
            self.shift = 0.5 / self.cost
            ceiling = math.inf
        constant = float(self.job.intercept)
        self.state = DcdState(np.zeros(self.samples), matrix.targets, np.zeros(1), constant, self.shift, ceiling)

    def assess(self) -> gaps.Assessment:
        x = self.vector()
        bias = self.state.bias[0]
        signs = self.state.signs
        scores = self.matrix.times(x) + bias
        square = self.matrix.square(x) + bias * bias
        return gaps.of_duals(self.job, scores, signs, signs * self.state.duals / self.cost, square)

    def coef(self) -> Floats:
        return self.matrix.whole(self.vector())

    def intercept(self, coef: Floats) -> float:
        return float(self.state.bias[0])

    def replicated(self) -> dict[str, Floats]:
        return {"duals": self.state.duals, "signs": self.state.signs, "bias": self.state.bias}
