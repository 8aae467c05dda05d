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
    standing: gaps.Assessment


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

    def _evaluate(self, w: Floats) -> Snapshot:
        means = self.samples.means(w)
        gradient = means[:-2]
        loss, overlap = means[-2:]
        if self.job.classifies:
            objective, gap = self._assess_logistic(w, gradient, loss)
        else:
            objective, gap = self._assess_squares(w, gradient, loss, overlap)
        if self.job.intercept and self.job.lam and objective:
            reach = abs(w[-1]) + math.sqrt(2 * loss)  # the best intercept is taken to be within this
            gap += abs(gradient[-1]) * reach / objective
        return Snapshot(w, gradient, self.samples.agreed(gaps.Assessment(float(objective), float(gap))))

    def _assess_squares(self, w: Floats, gradient: Floats, loss: float, overlap: float) -> gaps.Assessment:
        features = self.features
        overlap -= float(gradient[features:] @ w[features:])  # the intercept counts as part of the targets
        return gaps.least_squares(w[:features], gradient[:features], 2 * loss, overlap, self.penalty)

    def _assess_logistic(self, w: Floats, gradient: Floats, loss: float) -> gaps.Assessment:
        """At the duals that go with w, the gap is ‖∇P‖²/(2λ)."""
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
        """Near the optimum the objective cannot tell, and the gap still can."""
        new = snapshot.standing
        old = than.standing
        if abs(new.objective - old.objective) <= _ROUNDING * old.objective:
            return new.gap <= 1.5 * old.gap + 10 * _ROUNDING
        return new.objective < old.objective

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
            "point.standing": np.array(self.snapshot.standing),
        }

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.fresh = bool(saved["fresh"].tolist())
        self.speed = float(saved["speed"].tolist())
        self.warnings = tuple(saved["warnings"].tolist())
        self.snapshot = Snapshot(
            w=saved["point.w"].reshape(self.plan.unknowns),
            gradient=saved["point.gradient"].reshape(self.plan.unknowns),
            standing=gaps.Assessment(*saved["point.standing"].tolist()),
        )
