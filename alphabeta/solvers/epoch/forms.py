"""The primal and the dual form of a problem for syscd, passcode and cocoa: where they start, and where they stand.

Both stop on the duality gap. Ioannou, Mendler-Dünner and Parnell, "SySCD: A System-Aware Parallel Coordinate
Descent Algorithm", equation 1. The functions of a Subproblem run on every rank or partition, and `total` sums them.
"""

from collections.abc import Callable

import numpy as np

from alphabeta.data.shard import Shard
from alphabeta.kernels.arrays import Floats
from alphabeta.parallel.world import World
from alphabeta.problems import gaps
from alphabeta.problems.losses import balanced, class_sums, dual_sum, loss_sum
from alphabeta.problems.penalty import penalty_of
from alphabeta.solvers.epoch.round import Shared
from alphabeta.solvers.epoch.subproblem import Subproblem
from alphabeta.solvers.solver import Saved, Solver
from alphabeta.solvers.unpenalised import Products

Total = Callable[..., Floats]  # total(task, *arguments) sums task(subproblem, *arguments) over the ranks

_NOTHING = np.empty(0)


class Form(Solver):
    def __init__(self, local: Subproblem, shard: Shard, world: World, total: Total) -> None:
        self.local = local
        self.world = world
        self.total = total
        self.job = local.plan.job
        self.samples = local.plan.shape.samples
        self.features = local.plan.shape.features
        self.targets = shard.targets
        # With an intercept the duals add up to zero, so the targets' mean adds nothing to the dual but rounding.
        self.target_level = shard.target_mean if self.job.intercept and not self.job.classifies else 0.0
        self.shifts = np.zeros(self.features) if shard.shifts is None else shard.shifts
        self.vector = local.works[0].buffer
        self.state = Shared(_NOTHING, _NOTHING, _NOTHING, _NOTHING)

    def replicated(self) -> dict[str, Floats]:
        state = self.state
        return {
            "scores": state.scores,
            "slopes": state.slopes,
            "signs": state.signs,
            "centre": state.centre,
            "vector": self.vector,
        }

    def save(self) -> Saved:
        own = {
            "weights": self.local.own.weights,
            "rested": self.local.own.rested,
            "slight": np.array([work.slight[0] for work in self.local.works]),
        }
        saved = super().save()
        parts = self.world.gather(own)
        if parts:
            for key in own:
                saved[key] = np.concatenate([part[key] for part in parts])
        return saved

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        local = self.local
        items = slice(local.first, local.first + local.count)
        local.own.weights[:] = saved["weights"][items]
        local.own.rested[:] = saved["rested"][items]
        slights = saved["slight"].reshape(self.world.size, -1)[self.world.rank]
        for work, slight in zip(local.works, slights, strict=True):
            work.slight[0] = slight
            work.replica[:] = self.vector


def _class_sums(local: Subproblem) -> Floats:
    return class_sums(local.own.weights)


def _dual_point(local: Subproblem, vector: Floats, sums: Floats | None, level: float, rebuilds: bool) -> Floats:
    """The loss and the dual's separable part; then, if it `rebuilds`, the x that the dual point stands for."""
    own = local.own
    weights = own.weights if sums is None else balanced(own.weights, sums)

    def terms(part: slice) -> tuple[float, float]:
        loss = loss_sum(own.kind, local.scores[part], own.targets[part])
        targets = own.targets[part] - level if level else own.targets[part]
        return loss, dual_sum(own.kind, weights[part], 1.0 / own.cost, targets)

    point = np.sum(local.products(vector, terms), axis=0)
    if rebuilds:
        return np.concatenate([point, local.combination(weights)])
    return point


class DualForm(Form):
    """The shared vector is x. A free intercept's penalty is centred on its last value, and so vanishes in the end."""

    def __init__(self, local: Subproblem, shard: Shard, world: World, total: Total) -> None:
        super().__init__(local, shard, world, total)
        self.free_intercept = local.rules.recentres
        if self.free_intercept:
            self.state = self.state._replace(centre=np.zeros(1))

    def assess(self) -> gaps.Assessment:
        model = self.vector
        sums = None
        if self.free_intercept:
            model = np.append(self.coef(), self.state.centre)
            sums = self.total(_class_sums)
        # Wild threads lose updates, and balancing changes the weights. Either way, x is not what the weights give.
        rebuilds = self.free_intercept or self.job.wild
        point = self.total(_dual_point, model, sums, self.target_level, rebuilds)
        loss, dual_terms = point[:2] / self.samples
        dual_model = point[2:] if rebuilds else model
        return gaps.between(loss + self._ridge(model), dual_terms - self._ridge(dual_model))

    def _ridge(self, model: Floats) -> float:
        penalised = model[: self.features] if self.free_intercept else model
        return float(self.job.lam * (penalised @ penalised) / 2)

    def coef(self) -> Floats:
        return self.vector[: self.features]

    def intercept(self, coef: Floats) -> float:
        if not self.job.intercept:
            return 0.0
        weight = self.state.centre[0] if self.free_intercept else self.vector[-1]
        return float(self.local.rules.constant * weight - self.shifts @ coef)


def _placed(local: Subproblem, values: Floats) -> Floats:
    whole = np.zeros(local.plan.unknowns)
    whole[local.first : local.first + local.count] = values
    return whole


def _weights(local: Subproblem) -> Floats:
    return _placed(local, local.own.weights)


def _image(local: Subproblem) -> Floats:
    return local.combination(local.own.weights)


def _gradient(local: Subproblem, slopes: Floats) -> Floats:
    local.products(slopes, lambda _: None)
    return _placed(local, local.scores)


def _scores(local: Subproblem, x: Floats) -> Floats:
    return local.combination(x[local.first : local.first + local.count])


def _moments(local: Subproblem, weights: Floats) -> Floats:
    return np.concatenate([_placed(local, moment) for moment in local.moments(weights)])


class PrimalProducts(Products):
    def __init__(self, signs: Floats, total: Total) -> None:
        self.signs = signs
        self.total = total

    def present_scores(self) -> Floats:
        return self.total(_image)

    def scores(self, x: Floats) -> Floats:
        return self.total(_scores, x)

    def moments(self, weights: Floats) -> Floats:
        return self.total(_moments, weights).reshape(2, -1)


class PrimalForm(Form):
    """The shared vector is the gradient of the summed loss by Ax."""

    def __init__(self, local: Subproblem, shard: Shard, world: World, total: Total) -> None:
        super().__init__(local, shard, world, total)
        self.penalty = penalty_of(self.job)
        self.level = 0.0  # what the best intercept adds to the constant feature's weight
        slopes_at_zero = -self.targets / 2 if self.job.classifies else -self.targets
        local.works[0].replicas[:, : self.samples] = slopes_at_zero
        if self.job.classifies:
            self.state = Shared(np.zeros(self.samples), self.vector.copy(), self.targets, _NOTHING)
        if not self.job.lam:
            self.products = PrimalProducts(self.targets, total)

    def _mean_gradient(self, slopes: Floats) -> Floats:
        return self.total(_gradient, slopes) / self.samples

    def _gradient_square(self, slopes: Floats) -> float:
        gradient = self._mean_gradient(slopes)
        return float(gradient @ gradient)

    def assess(self) -> gaps.Assessment:
        """Wild threads lose updates, so their shared vector is not the one that their weights stand for."""
        x = self.coef()
        if self.job.classifies:
            scores = self.total(_image) if self.job.wild else self.state.scores
            ridge = self.penalty.value(x)
            return gaps.logistic(self.job, scores, self.targets, ridge, self._gradient_square)
        residual = self.total(_image) - self.targets if self.job.wild else self.vector
        targets = self.targets
        if self.job.intercept:
            self.level = -float(residual.mean())
            residual = residual + self.level
            targets = targets - self.target_level
        square = float(residual @ residual) / self.samples
        overlap = float(residual @ targets) / self.samples
        gradient = self._mean_gradient(residual)[: self.features]
        return gaps.least_squares(x, gradient, square, overlap, self.penalty)

    def coef(self) -> Floats:
        return self.total(_weights)[: self.features]

    def intercept(self, coef: Floats) -> float:
        if not self.job.intercept:
            return 0.0
        return float(self.total(_weights)[-1] + self.level - self.shifts @ coef)
