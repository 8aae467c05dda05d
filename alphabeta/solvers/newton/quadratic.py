"""The small problem that every rank solves alone: a quadratic in the working set's weights, plus the penalty.

Coordinate descent finds which weights are zero. It is slow where columns are nearly dependent, so once it has cost as
much as a factorisation would, Newton's method takes over on the weights that are not zero.
"""

import math

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.jit import compiled
from alphabeta.kernels.lanes import add_at
from alphabeta.kernels.tally import FLOPS, STEPS
from alphabeta.problems.penalty import Penalty
from alphabeta.solvers.meter import Meter
from alphabeta.solvers.newton.factor import Factor

_MOST_CYCLES = 20  # of both methods in turn
_LAPACK_SPEED = 4  # of its flops, against those of coordinate descent
_PYTHON_FLOPS = 1e6  # that take as long as a Newton step's calls
_MOST_HALVINGS = 20


@compiled
def descend(
    gram: Floats,
    gradient: Floats,
    x: Floats,
    starts: Ints,
    curvatures: Floats,
    tolerances: Floats,
    l1: float,
    l2: float,
    most_flops: float,
    change: Floats,
    tally: Ints,
) -> bool:
    """Cyclic proximal steps, on the groups that are off by more than their tolerance. Returns whether none is."""
    flops = 0
    moved = True
    while moved and flops < most_flops:
        moved = False
        for group in range(len(curvatures)):
            curvature = curvatures[group]
            first = starts[group]
            last = starts[group + 1]
            square = 0.0
            for i in range(first, last):
                change[i] = curvature * x[i] - gradient[i]
                square += change[i] * change[i]
            norm = math.sqrt(square)
            kept = (1.0 - l1 / norm) / (curvature + l2) if norm > l1 and curvature > 1e-290 else 0.0
            square = 0.0
            for i in range(first, last):
                change[i] = kept * change[i] - x[i]
                square += change[i] * change[i]
            flops += 8 * (last - first) + 7
            # A group that should be zero always gets there, so that the model is truly sparse.
            if math.sqrt(square) * (curvature + l2) > tolerances[group] or (square and not kept):
                moved = True
                for i in range(first, last):
                    x[i] += change[i]
                    add_at(gram[i], 0, gradient, 0, len(x), change[i])
                    flops += 2 * len(x) + 1
    tally[STEPS, FLOPS] += flops
    return not moved


def principal(matrix: Floats, places: Ints) -> Floats:
    """These rows and columns, stored row by row as `descend` needs them."""
    return matrix.take(places, axis=0).take(places, axis=1)


class Quadratic:
    """Minimises gradientᵀd + dᵀ·gram·d/2 + penalty(x + d). A group's features are adjacent, and begin at `starts`."""

    def __init__(self, gram: Floats, gradient: Floats, x: Floats, starts: Ints, whole: Penalty, meter: Meter) -> None:
        self.gram = gram
        self.gradient = gradient.copy()
        self.x = x.copy()
        self.starts = starts
        self.meter = meter
        self.grouped = len(starts) <= len(x)
        groups = np.repeat(np.arange(len(starts) - 1), np.diff(starts)) if self.grouped else None
        self.penalty = Penalty(whole.l1, whole.l2, groups)

    def minimum(self, tolerances: Floats) -> Floats:
        """To where each group's optimality condition holds within its tolerance."""
        curvatures = self._curvatures()
        scratch = np.empty(len(self.x))
        active = len(self.x)
        for _ in range(_MOST_CYCLES):
            budget = _newton_flops(active) + 10 * len(self.x) * active
            problem = self.gram, self.gradient, self.x, self.starts, curvatures, tolerances
            if descend(*problem, self.penalty.l1, self.penalty.l2, budget, scratch, self.meter.tally):
                break
            active = int(np.count_nonzero(self.x))
            spent = 0.0
            while spent < 10 * budget and not self._newton_step():
                spent += _newton_flops(int(np.count_nonzero(self.x)))
        return self.x

    def _curvatures(self) -> Floats:
        """The largest of each group."""
        curvatures = np.maximum(self.gram.diagonal()[self.starts[:-1]], 0.0)
        for group in np.flatnonzero(np.diff(self.starts) > 1):
            own = slice(self.starts[group], self.starts[group + 1])
            curvatures[group] = np.linalg.eigvalsh(np.nan_to_num(self.gram[own, own]))[-1]
        return curvatures

    def _newton_step(self) -> bool:
        """On the groups that are not zero, where the penalty is smooth. Returns False if a weight left on the way."""
        penalty = self.penalty
        norms = penalty.spread(penalty.norms(self.x))
        active = np.flatnonzero(norms)
        if not len(active):
            return True
        x = self.x[active]
        units = x / norms[active]
        gram = principal(self.gram, active)
        hessian = gram + penalty.l2 * np.eye(len(x))
        if penalty.groups is not None:
            groups = penalty.groups[active]
            bending = (np.eye(len(x)) - np.outer(units, units)) * (groups[:, None] == groups)
            hessian += penalty.l1 * bending / norms[active]
        step = -Factor(hessian, self.meter).solve(self.gradient[active] + penalty.l2 * x + penalty.l1 * units)
        if self.grouped:
            for halvings in range(_MOST_HALVINGS):
                if self._take_if_lower(active, gram, step / 2**halvings):
                    break
            return True
        crosses = (x * (x + step) < 0) & (penalty.l1 > 0)
        if not crosses.any():
            self._take_if_lower(active, gram, step)
            return True
        if self._take_if_lower(active, gram, np.where(crosses, -x, step)):
            return False
        reaches = np.full(len(x), math.inf)  # the length at which each weight is zero
        reaches[crosses] = -x[crosses] / step[crosses]
        shortened = np.where(reaches == reaches.min(), -x, reaches.min() * step)
        return not self._take_if_lower(active, gram, shortened)

    def _take_if_lower(self, active: Ints, gram: Floats, step: Floats) -> bool:
        new = self.x.copy()
        new[active] += step
        rise = step @ (self.gradient[active] + gram @ step / 2) + self.penalty.rise(self.x, new)
        self.meter.count(STEPS, 2 * gram.size)
        if not rise <= 0:
            return False
        self.gradient += (new - self.x) @ self.gram
        self.x[:] = new
        self.meter.count(STEPS, 2 * self.gram.size)
        return True


def _newton_flops(active: int) -> float:
    """The flops of coordinate descent that take as long as one Newton step."""
    return active**3 / 3 / _LAPACK_SPEED + 30 * active**2 + _PYTHON_FLOPS
