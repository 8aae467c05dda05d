"""RC-SFISTA for the lasso and the elastic net: FISTA on sampled Hessians, with variance reduction.

At each snapshot it forms the full gradient, tests the duality gap, and goes back if the objective has risen.
Soori, Devarakonda, Blanco, Demmel, Gürbüzbalaban and Dehnavi, "Reducing Communication in Proximal Newton
Methods for Sparse Least Squares Problems", Algorithms 3 and 5.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.problems import gaps
from alphabeta.problems.penalty import penalty_of
from alphabeta.solvers.hessian.round import LENGTH, MOMENTUM, Fista

if TYPE_CHECKING:
    from alphabeta.solvers.hessian.run import HessianRun

_POWER_STEPS = 12
_ROUNDING = 1e-12  # relative changes below this decide nothing, so that every k and P decide alike


class Point(NamedTuple):
    w: Floats
    gradient: Floats
    standing: gaps.Assessment


def safe_length(lipschitz: float, samples: int, size: int) -> float:
    """The paper's Theorem 1, with L²/4 for its 1/4, so that it does not depend on the data's scale."""
    variance = (samples - size) / (size * max(samples - 1, 1))
    return 1 / (lipschitz * (0.5 + math.sqrt(0.25 + 4 * variance))) if lipschitz > 1e-290 else 0.0


class Solver:
    """`assess` takes the snapshot."""

    reads = 1
    remembered: tuple[str, ...] = ("fresh", "speed", "warnings")

    def __init__(self, run: "HessianRun") -> None:
        self.run, self.plan, self.job = run, run.plan, run.plan.job
        self.penalty, self.features, self.warnings = penalty_of(self.job), self.plan.width, tuple[str, ...]()
        w, previous, gradient, offset, image = np.zeros((5, self.plan.unknowns))
        self.first_length = safe_length(self._lipschitz(), self.plan.items, self.plan.block)
        scalars, weights = np.array([1.0, self.first_length]), (self.penalty.l1, self.penalty.l2)
        self.state = Fista(w, previous, gradient, scalars, *weights, self.features, self.job.S, offset, image)
        self.first_gradient = self.speed = 0.0
        self.start = self._evaluate(w.copy())
        self._stand_at(self.start, fresh=True)

    def _lipschitz(self) -> float:
        """By the power method. FISTA bears the few percent by which it may fall short."""
        vector, norm = np.random.default_rng(0).standard_normal(self.plan.unknowns), 1.0
        for _ in range(_POWER_STEPS):
            vector = self.run.means(vector / (np.linalg.norm(vector) or 1.0), linear=True)[:-2]
            norm = float(np.linalg.norm(vector))
        return norm / (4 if self.job.classifies else 1)

    def _evaluate(self, w: Floats) -> Point:
        sums = self.run.means(w)
        gradient, (loss, overlap), x = sums[:-2], sums[-2:], w[: self.features]
        if self.job.classifies:
            objective, whole = loss + self.penalty.value(x), gradient + self.job.lam * np.append(x, 0)[: len(w)]
            self.first_gradient = self.first_gradient or float(np.linalg.norm(whole))
            excess = whole[: len(x)] @ whole[: len(x)] / (2 * self.job.lam * objective) if self.job.lam else None
            gap = np.linalg.norm(whole) / (self.first_gradient or 1.0) if excess is None else excess
        else:
            offset = gradient[len(x) :] @ w[len(x) :]  # the intercept counts as part of the targets
            objective, gap = gaps.least_squares(x, gradient[: len(x)], 2 * loss, overlap - offset, self.penalty)
        if self.job.intercept and self.job.lam and objective:  # the best intercept is taken to be within this
            gap += abs(gradient[-1]) * (abs(w[-1]) + math.sqrt(2 * loss)) / objective
        return Point(w, gradient, self.run.agreed(gaps.Assessment(float(objective), float(gap))))

    def _stand_at(self, point: Point, fresh: bool) -> None:
        """`fresh` drops the momentum."""
        self.point, self.fresh, state = point, fresh, self.state
        state.w[:], state.gradient[:] = point.w, point.gradient
        if self.job.variance_reduction:
            self.run.work.sampler.anchor[:] = point.w
        if fresh:
            state.previous[:], state.scalars[MOMENTUM] = point.w, 1.0

    def _is_no_worse(self, point: Point, than: Point) -> bool:
        """Near the optimum the objective cannot tell, and the gap still can."""
        new, old = point.standing, than.standing
        if abs(new.objective - old.objective) <= _ROUNDING * old.objective:
            return new.gap <= 1.5 * old.gap + 10 * _ROUNDING
        return new.objective < old.objective

    def _shorten(self) -> None:
        self.state.scalars[LENGTH] /= 2
        cut = round(self.first_length / self.state.scalars[LENGTH]) if self.state.scalars[LENGTH] else math.inf
        advice = "A higher --sample-rate or a lower -S would avoid that."
        self.warnings = (f"the iteration diverged, and went on with 1/{cut:g} of its step. {advice}",)

    def _retreat(self) -> None:
        """Back to the last snapshot. If even a start without momentum failed, the step was too long."""
        if self.fresh:
            self._shorten()
        self._stand_at(self.point, fresh=True)

    def assess(self) -> gaps.Assessment:
        new = self._evaluate(self.state.w.copy())
        # Plain FISTA ripples, and the printed form stalls in its noise. Neither is divergence.
        monotone = self.job.variance_reduction and (self.plan.tol or self.plan.block < self.plan.items)
        if self._is_no_worse(new, self.point if monotone else self.start):
            # Momentum amplifies the sampling noise, so it is dropped as soon as it stops adding speed.
            before, self.speed = 0.0 if self.fresh else self.speed, float(np.linalg.norm(new.w - self.point.w))
            self._stand_at(new, fresh=bool(monotone) and self.speed < before)
        else:
            self._retreat()
        return self.point.standing

    def adapt(self, assessment: gaps.Assessment) -> None:
        """The snapshot has done it all."""

    def finish(self, assessment: gaps.Assessment) -> gaps.Assessment:
        return assessment

    def coef(self) -> Floats:
        return self.state.w[: self.features]

    def intercept(self, coef: Floats) -> float:
        return float(self.state.w[self.features :].sum())
