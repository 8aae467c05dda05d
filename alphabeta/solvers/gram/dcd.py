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
from alphabeta.solvers.gram.matrix import Operand
from alphabeta.solvers.gram.recurrence import Block, Recurrence


class State(NamedTuple):
    duals: Floats
    signs: Floats
    bias: Floats  # one number
    constant: float  # the value of the intercept's feature: 1 or 0
    shift: float
    ceiling: float

    def step(self, block: Block, size: int, iteration: int, tally: Ints) -> None:
        item = block.items[0]
        old, sign = self.duals[item], self.signs[item]
        slope = sign * (block.products[0, 0] + self.bias[0]) - 1.0 + self.shift * old
        # An empty row has no curvature under the hinge: the step is infinite, and ends at the ceiling.
        new = min(max(old - slope / (block.gram[0, 0] + self.constant + self.shift), 0.0), self.ceiling)
        self.duals[item] = new
        block.factors[0, 0] = (new - old) * sign
        self.bias[0] += self.constant * block.factors[0, 0]
        tally[STEPS, FLOPS] += 13


class Solver(Recurrence):
    """The vector is x."""

    def __init__(self, operand: Operand) -> None:
        super().__init__(operand)
        self.cost = 1 / (self.job.lam * self.samples)
        self.squared = self.job.problem == "svm-l2"
        self.shift, ceiling = (0.5 / self.cost, math.inf) if self.squared else (0.0, self.cost)
        constant = float(self.job.intercept)
        self.state = State(np.zeros(self.samples), operand.targets, np.zeros(1), constant, self.shift, ceiling)

    def assess(self) -> gaps.Assessment:
        x, bias = self.vector(), self.state.bias[0]
        margins = self.state.signs * (self.operand.times(x) + bias)
        ridge = self.job.lam * (self.operand.total(x @ x)[0] + bias * bias) / 2
        return gaps.svm(margins, self.state.duals / self.cost, ridge, self.squared)

    def coef(self) -> Floats:
        return self.operand.whole(self.vector())

    def intercept(self, coef: Floats) -> float:
        return float(self.state.bias[0])
