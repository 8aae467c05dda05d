"""Stochastic gradient descent for logistic regression: minimise mean log(1 + exp(-y aᵀx)) + λ‖x‖²/2.

Iteration t = 1, 2, ... steps by η/(1 + ηλt + √(tb/m)) along the batch's mean gradient, and the answer is
the mean of the iterates weighted by t. Stops on the duality gap; for λ = 0, on the gradient's norm relative
to that at zero. Devarakonda and Demmel, "Avoiding Communication in Logistic Regression", Algorithms 1 and 2.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.tally import FLOPS, SIGMOID_FLOPS, STEPS
from alphabeta.problems import gaps
from alphabeta.solvers.gram.matrix import Operand
from alphabeta.solvers.gram.recurrence import Block, Recurrence

# x = SCALE·v, so that shrinking costs no pass over x. Σ t·x = SCALE_SUM·v - u. WEIGHT = Σ t.
SCALE, SCALE_SUM, BIAS, BIAS_SUM, WEIGHT = range(5)


class State(NamedTuple):
    signs: Floats
    scalars: Floats
    first_length: float
    lam: float
    epochs_a_step: float
    constant: float  # the value of the intercept's feature: 1 or 0

    def step(self, block: Block, size: int, iteration: int, tally: Ints) -> None:
        scalars, t = self.scalars, iteration + 1.0
        decay = 1.0 + math.sqrt(self.epochs_a_step * t)
        length = self.first_length / (decay + self.first_length * self.lam * t)
        scale = scalars[SCALE] * (1.0 - length * self.lam)
        share, total = length / (size * scale), 0.0
        for i in range(size):
            sign = self.signs[block.items[i]]
            margin = sign * (scalars[SCALE] * block.products[0, i] + scalars[BIAS])
            factor = share * sign / (1.0 + math.exp(margin))
            block.factors[0, i], block.factors[1, i] = factor, scalars[SCALE_SUM] * factor
            total += factor
        scalars[SCALE] = scale
        scalars[SCALE_SUM] += t * scale
        # The intercept has no ridge term to pull it in, so its steps must not decay as 1/(λt).
        scalars[BIAS] += self.constant * self.first_length * total / (share * size * decay)
        scalars[BIAS_SUM] += t * scalars[BIAS]
        scalars[WEIGHT] += t
        tally[STEPS, FLOPS] += (6 + SIGMOID_FLOPS) * size + 24


class Solver(Recurrence):
    """The vectors are v and u."""

    writes = 2
    curvature = False

    def __init__(self, operand: Operand) -> None:
        super().__init__(operand)
        constant = float(self.job.intercept)
        smoothness = (operand.norms.mean() + constant) / 4  # of a typical sample's loss
        length = self.job.step or float(1 / (smoothness + self.job.lam or 1.0))
        scalars = np.array([1.0, 0.0, 0.0, 0.0, 0.0])
        self.state = State(operand.targets, scalars, length, self.job.lam, self.job.block / self.samples, constant)

    def _average(self) -> Floats:
        scalars = self.state.scalars
        return (scalars[SCALE_SUM] * self.vectors[0] - self.vectors[1]) / max(scalars[WEIGHT], 1)

    def _loss_gradient_square(self, duals: Floats) -> float:
        weights = self.state.signs * duals / self.samples
        part = self.operand.combine(weights)
        return self.operand.total(part @ part)[0] + self.state.constant * weights.sum() ** 2

    @functools.cached_property
    def _first_gradient_square(self) -> float:
        return self._loss_gradient_square(np.full(self.samples, 0.5))

    def assess(self) -> gaps.Assessment:
        x, lam = self._average(), self.job.lam
        margins = self.state.signs * (self.operand.times(x) + self.intercept(x))
        loss, duals = gaps.logistic_loss(margins), gaps.logistic_duals(margins)
        if not lam:
            ratio = self._loss_gradient_square(duals) / (self._first_gradient_square or 1.0)
            return gaps.Assessment(loss, math.sqrt(ratio))
        duals = gaps.balance(duals, self.state.signs) if self.job.intercept else duals
        dual = gaps.logistic_dual_value(duals, self._loss_gradient_square(duals), lam)
        return gaps.between(loss + lam * self.operand.total(x @ x)[0] / 2, dual)

    def coef(self) -> Floats:
        return self.operand.whole(self._average())

    def intercept(self, coef: Floats) -> float:
        return float(self.state.scalars[BIAS_SUM] / max(self.state.scalars[WEIGHT], 1))
