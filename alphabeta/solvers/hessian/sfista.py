"""RC-SFISTA for the lasso and the elastic net: FISTA on sampled Hessians, with variance reduction.

At each snapshot it forms the full gradient, tests the duality gap, and goes back if the objective has risen.
Soori, Devarakonda, Blanco, Demmel, Gürbüzbalaban and Dehnavi, "Reducing Communication in Proximal Newton
Methods for Sparse Least Squares Problems", Algorithms 3 and 5.
"""

import math
from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.problems import gaps
from alphabeta.problems.losses import LOGISTIC_SMOOTHNESS
from alphabeta.problems.penalty import penalty_of
from alphabeta.solvers.hessian.round import LENGTH, MOMENTUM, Fista
from alphabeta.solvers.hessian.samples import AllSamples
from alphabeta.solvers.solver import Saved, Solver
from alphabeta.spec.hessian import HessianRules
from alphabeta.spec.options import named
from alphabeta.spec.plan import Plan

_POWER_STEPS = 12
_ROUNDING = 1e-12  # relative changes below this decide nothing, so that every k and P decide alike


class Snapshot(NamedTuple):
    w: Floats
    gradient: Floats  # of the loss
    objective: float
    progress: float  # a figure that falls with the gradient. It is no bound, and only decides between equal objectives
    gap: float

    @property
    def standing(self) -> gaps.Assessment:
        return gaps.Assessment(self.objective, self.gap)


def safe_length(lipschitz: float, samples: int, size: int) -> float:
    """The paper's Theorem 1, with L²/4 for its 1/4, so that it does not depend on the data's scale."""
    if not lipschitz > 1e-290:
        return 0.0
    variance = (samples - size) / (size * max(samples - 1, 1))
    return 1 / (lipschitz * (0.5 + math.sqrt(0.25 + 4 * variance)))


class Sfista(Solver):
    """`assess` takes the snapshot. `anchor` is where the sampled Hessians are formed."""

    def __init__(self, plan: Plan, samples: AllSamples, anchor: Floats) -> None:
        self.plan = plan
        self.job = plan.job
        self.samples = samples
        self.anchor = anchor
        self.penalty = penalty_of(self.job)
        self.features = plan.width
        self.sample_size = HessianRules(plan).block
        self.first_length = safe_length(self._lipschitz(), plan.items, self.sample_size)
        w, previous, gradient, offset, image = np.zeros((5, plan.unknowns))
        self.state = Fista(
            w=w,
            previous=previous,
            gradient=gradient,
            scalars=np.array([1.0, self.first_length]),
            l1=self.penalty.l1,
            l2=self.penalty.l2,
            penalised=self.features,
            reuses=self.job.S,
            offset=offset,
            image=image,
        )
        self.first_gradient = 0.0  # its norm at zero
        self.speed = 0.0  # the distance between the last two snapshots
        self.column_means = self._column_means()
        if not self.job.lam:
            self.products = samples.products(lambda: self.state.w)
        self.start = self._evaluate(w.copy())
        self._stand_at(self.start, fresh=True)

    def _lipschitz(self) -> float:
        """By the power method. FISTA bears the few percent by which it may fall short."""
        vector = np.random.default_rng(0).standard_normal(self.plan.unknowns)
        for _ in range(_POWER_STEPS):
            unit = vector / (np.linalg.norm(vector) or 1.0)
            vector = self.samples.means(unit, linear=True)[:-2]
        norm = float(np.linalg.norm(vector))
        return norm * LOGISTIC_SMOOTHNESS if self.job.classifies else norm

    def _column_means(self) -> Floats:
        """For least squares with an intercept. They are the intercept's row of the Hessian."""
        if self.job.classifies or not self.job.intercept:
            return np.empty(0)
        only_intercept = np.zeros(self.plan.unknowns)
        only_intercept[-1] = 1.0
        return self.samples.means(only_intercept, linear=True)[:-2]

    def _evaluate(self, w: Floats) -> Snapshot:
        gradient, (loss, overlap), intercept_row = np.split(self.samples.means(w), [len(w), len(w) + 2])
        if self.job.classifies:
            objective, progress = self._assess_logistic(w, gradient, loss)
        else:
            objective, progress = self._assess_squares(w, gradient, loss, overlap)
            intercept_row = self.column_means
        if self.job.intercept and self.job.lam and objective:
            progress += abs(gradient[-1]) * (abs(w[-1]) + math.sqrt(2 * loss)) / objective
        objective, progress = self.samples.agreed(objective, progress)
        if not self.job.lam:
            gap = 1.0  # the run searches for a dual point
        elif self.job.intercept:
            gap = self._gap_with_intercept(w, gradient, loss, intercept_row)
        else:
            gap = progress
        return Snapshot(w, gradient, objective, progress, gap)

    def _gap_with_intercept(self, w: Floats, gradient: Floats, loss: float, intercept_row: Floats) -> float:
        """The duals follow the intercept's Newton step, and so add up to zero. That undoes any shift of a column."""
        slope = gradient[-1]
        curvature = intercept_row[-1]
        if self.job.classifies and not abs(slope) < curvature:  # they could leave their domain
            return 1.0
        step = -slope / curvature
        slack = curvature * step**2 if self.job.classifies else step**2 / 2
        centred = (gradient + step * intercept_row)[:-1]
        return gaps.at_gradient(self.job, w[:-1], loss, centred, slack, self.penalty).gap

    def _assess_squares(self, w: Floats, gradient: Floats, loss: float, overlap: float) -> gaps.Assessment:
        features = self.features
        overlap -= float(gradient[features:] @ w[features:])  # the intercept counts as part of the targets
        return gaps.least_squares(w[:features], gradient[:features], 2 * loss, overlap, self.penalty)

    def _assess_logistic(self, w: Floats, gradient: Floats, loss: float) -> gaps.Assessment:
        """At the duals that go with w, the gap is ‖∇P‖²/(2λ). Without a penalty, the gradient shows the progress."""
        x = w[: self.features]
        objective = loss + self.penalty.value(x)
        whole = gradient.copy()
        whole[: self.features] += self.job.lam * x
        if self.job.lam:
            penalised = whole[: self.features]
            return gaps.Assessment(objective, np.dot(penalised, penalised) / (2 * self.job.lam * objective))
        norm = float(np.linalg.norm(whole))
        self.first_gradient = self.first_gradient or norm
        return gaps.Assessment(objective, norm / (self.first_gradient or 1.0))

    def _stand_at(self, snapshot: Snapshot, fresh: bool) -> None:
        """`fresh` drops the momentum."""
        self.snapshot = snapshot
        self.fresh = fresh
        self.state.w[:] = snapshot.w
        self.state.gradient[:] = snapshot.gradient
        if self.job.variance_reduction:
            self.anchor[:] = snapshot.w
        if fresh:
            self.state.previous[:] = snapshot.w
            self.state.scalars[MOMENTUM] = 1.0

    def _is_no_worse(self, snapshot: Snapshot, than: Snapshot) -> bool:
        """Near the optimum the objective cannot tell, and the gradient still can."""
        if abs(snapshot.objective - than.objective) <= _ROUNDING * than.objective:
            return snapshot.progress <= 1.5 * than.progress + 10 * _ROUNDING
        return snapshot.objective < than.objective

    def _shorten(self) -> None:
        self.state.scalars[LENGTH] /= 2
        length = self.state.scalars[LENGTH]
        cut = round(self.first_length / length) if length else math.inf
        advice = f"A higher {named('sample_rate')} or a lower {named('S')} would avoid that."
        self.warnings = (f"the iteration diverged, and went on with 1/{cut:g} of its step. {advice}",)

    def _retreat(self) -> None:
        """Back to the last snapshot. If even a start without momentum failed, the step was too long."""
        if self.fresh:
            self._shorten()
        self._stand_at(self.snapshot, fresh=True)

    def assess(self) -> gaps.Assessment:
        new = self._evaluate(self.state.w.copy())
        # Plain FISTA ripples, and the printed form stalls in its noise. Neither is divergence.
        is_plain_fista = not self.plan.tol and self.sample_size >= self.plan.items
        monotone = self.job.variance_reduction and not is_plain_fista
        if self._is_no_worse(new, self.snapshot if monotone else self.start):
            # Momentum amplifies the sampling noise, so it is dropped as soon as it stops adding speed.
            before = 0.0 if self.fresh else self.speed
            self.speed = float(np.linalg.norm(new.w - self.snapshot.w))
            self._stand_at(new, fresh=monotone and self.speed < before)
        else:
            self._retreat()
        return self.snapshot.standing

    def coef(self) -> Floats:
        return self.state.w[: self.features]

    def intercept(self, coef: Floats) -> float:
        return float(self.state.w[-1]) if self.job.intercept else 0.0

    def replicated(self) -> dict[str, Floats]:
        state = self.state
        return {
            "w": state.w,
            "previous": state.previous,
            "gradient": state.gradient,
            "scalars": state.scalars,
            "offset": state.offset,
            "image": state.image,
            "anchor": self.anchor,
        }

    def save(self) -> Saved:
        return super().save() | {
            "fresh": np.array(self.fresh),
            "speed": np.array(self.speed),
            "warnings": np.array(self.warnings),
            "point.w": self.snapshot.w,
            "point.gradient": self.snapshot.gradient,
            "point.standing": np.array([self.snapshot.objective, self.snapshot.progress]),
        }

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.fresh = bool(saved["fresh"].tolist())
        self.speed = float(saved["speed"].tolist())
        self.warnings = tuple(saved["warnings"].tolist())
        w = saved["point.w"].reshape(self.plan.unknowns)
        gradient = saved["point.gradient"].reshape(self.plan.unknowns)
        objective, progress = saved["point.standing"].tolist()
        self.snapshot = Snapshot(w, gradient, objective, progress, self._evaluate(w).gap)
