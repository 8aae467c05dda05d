"""The primal and the dual form of a problem for syscd, passcode and cocoa: where they start, and where they stand.

Both stop on the duality gap. Ioannou, Mendler-Dünner and Parnell, "SySCD: A System-Aware Parallel Coordinate
Descent Algorithm", equation 1. The functions of a Crew run on every rank or partition, and `total` sums them.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.coordinate import dual_sums
from alphabeta.problems import gaps
from alphabeta.problems.penalty import penalty_of
from alphabeta.solvers.epoch.round import Shared
from alphabeta.solvers.epoch.workers import Crew

if TYPE_CHECKING:
    from alphabeta.solvers.epoch.run import EpochRun

_NOTHING = np.empty(0)


class Form:
    reads = 1
    warnings: tuple[str, ...] = ()
    remembered = ()
    state = Shared(_NOTHING, _NOTHING, _NOTHING, _NOTHING)

    def __init__(self, run: "EpochRun") -> None:
        self.run, self.plan, self.job = run, run.plan, run.plan.job
        self.samples, self.features, self.vector = self.plan.shape.samples, self.plan.shape.features, run.work.buffer
        shifts = run.shard.shifts
        self.shifts, self.targets = np.zeros(self.features) if shifts is None else shifts, run.shard.targets

    def adapt(self, assessment: gaps.Assessment) -> None:
        """Nothing depends on the tests."""

    def finish(self, assessment: gaps.Assessment) -> gaps.Assessment:
        return assessment


def _class_sums(crew: Crew) -> Floats:
    weights = crew.own.weights
    return np.array([weights[weights > 0].sum(), -weights[weights < 0].sum()])


def _dual_point(crew: Crew, vector: Floats, class_sums: Floats | None, rebuilds: bool) -> Floats:
    """The loss and the dual's separable part; then, if it `rebuilds`, the x that the dual point stands for."""
    own, weights = crew.own, crew.own.weights
    if class_sums is not None:  # a free intercept demands that the weights sum to zero
        weights = weights * class_sums.min() / np.maximum(np.where(weights > 0, *class_sums), 1e-300)
    sums = crew.products(vector, lambda part: dual_sums(own, crew.scores[part], weights[part], own.targets[part]))
    return np.concatenate([np.sum(sums, axis=0), crew.combination(weights) if rebuilds else []])


class Dual(Form):
    """The shared vector is x. A free intercept's penalty is centred on its last value, and so vanishes in the end."""

    def __init__(self, run: "EpochRun") -> None:
        super().__init__(run)
        self.free = self.plan.recentres
        self.state = self.state._replace(centre=np.zeros(int(self.free)))

    def assess(self) -> gaps.Assessment:
        """Wild threads lose updates, so their x is not the one that their weights stand for."""
        run, rebuilds = self.run, self.free or self.job.wild
        model = np.append(self.coef(), self.state.centre) if self.free else self.vector
        sums = run.total(_dual_point, model, run.total(_class_sums) if self.free else None, rebuilds)
        x, penalised = sums[2:] if rebuilds else model, slice(self.features if self.free else None)
        ridge = self.job.lam * (model[penalised] @ model[penalised]) / 2
        dual_ridge = self.job.lam * (x[penalised] @ x[penalised]) / 2 if rebuilds else ridge
        return gaps.between(sums[0] / self.samples + ridge, sums[1] / self.samples - dual_ridge)

    def coef(self) -> Floats:
        return self.vector[: self.features]

    def intercept(self, coef: Floats) -> float:
        weight = (self.state.centre if self.free else self.vector[self.features :]).sum()
        return float(self.plan.constant * weight - self.shifts @ coef)


def _placed(crew: Crew, values: Floats) -> Floats:
    whole = np.zeros(crew.plan.unknowns)
    whole[crew.first : crew.first + crew.count] = values
    return whole


def _weights(crew: Crew) -> Floats:
    return _placed(crew, crew.own.weights)


def _image(crew: Crew) -> Floats:
    return crew.combination(crew.own.weights)


def _gradient(crew: Crew, slopes: Floats) -> Floats:
    crew.products(slopes, lambda _: None)
    return _placed(crew, crew.scores)


class Primal(Form):
    """The shared vector is the gradient of the summed loss by Ax."""

    def __init__(self, run: "EpochRun") -> None:
        super().__init__(run)
        self.penalty, self.level, self.first_norm = penalty_of(self.job), 0.0, 0.0
        run.work.replicas[:, : self.samples] = -self.targets / (2 if self.job.classifies else 1)
        if self.job.classifies:
            self.state = Shared(np.zeros(self.samples), self.vector.copy(), self.targets, _NOTHING)
        if not self.job.lam:
            self.first_norm = float(np.linalg.norm(self._mean_gradient(self.vector)))

    def _mean_gradient(self, slopes: Floats) -> Floats:
        return self.run.total(_gradient, slopes) / self.samples

    def assess(self) -> gaps.Assessment:
        x, scores = self.coef(), self.run.total(_image) if self.job.wild else None
        if self.job.classifies:
            return self._assess_logistic(x, self.targets * (self.state.scores if scores is None else scores))
        residual = self.vector if scores is None else scores - self.targets
        if self.job.intercept:  # the best one for this x
            self.level = -float(residual.mean())
            residual = residual + self.level
        square, overlap = (float(residual @ other) / self.samples for other in (residual, self.targets))
        return gaps.least_squares(x, self._mean_gradient(residual)[: self.features], square, overlap, self.penalty)

    def _assess_logistic(self, x: Floats, margins: Floats) -> gaps.Assessment:
        loss, duals = gaps.logistic_loss(margins), gaps.logistic_duals(margins)
        duals = gaps.balance(duals, self.targets) if self.job.intercept and self.job.lam else duals
        gradient = self._mean_gradient(self.targets * duals)
        square = float(gradient @ gradient)
        if not self.job.lam:
            return gaps.Assessment(loss, math.sqrt(square) / (self.first_norm or 1.0))
        return gaps.between(loss + self.penalty.value(x), gaps.logistic_dual_value(duals, square, self.job.lam))

    def coef(self) -> Floats:
        return self.run.total(_weights)[: self.features]

    def intercept(self, coef: Floats) -> float:
        if not self.job.intercept:
            return 0.0
        return float(self.run.total(_weights)[-1] + self.level - self.shifts @ coef)
