"""The duality gap of logistic regression without a penalty, for methods that have no dual point of their own.

A dual point must then have Aᵀβ = 0. The duals that a Newton step predicts do, and their gap is about half the squared
Newton decrement, which no scaling, shifting or mixing of the columns changes. Conjugate gradients find that step.

They go on until Aᵀβ is down to rounding, because a small residual may still hide a large gain between two nearly
equal columns. They give up as soon as the gain that they have found is too large, which is usually at once.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.coordinate import LOGISTIC
from alphabeta.problems.gaps import between
from alphabeta.problems.losses import dual_sum, logistic_duals

FAR = 0.25  # beyond this, the gap of 1 that every model has says as much

_ROUNDING = 32 * np.finfo(float).eps  # of a column's sum, against the size of its terms
_NEGLIGIBLE = 1e-20  # a share that is taken for zero
_STAGE = 1e-4  # the fall of the squared residual between two looks at the duals' domain
_FEWEST_PRODUCTS = 100
_PRODUCTS_A_FEATURE = 10
_MOST_PRODUCTS = 5000


class Products(Protocol):
    """A solver's matrix, with an intercept as a last column of ones. All its methods are collective.

    Vectors over the columns are whole. Vectors over the samples cover those of `signs`.
    """

    signs: Floats

    def present_scores(self) -> Floats:
        """Of the solver's answer."""
        ...

    def scores(self, x: Floats) -> Floats:
        """A x"""
        ...

    def moments(self, weights: Floats) -> Floats:
        """Aᵀ·weights above (A∘A)ᵀ·|weights|"""
        ...

    def over_samples(self, *sums: float) -> list[float]:
        """Completes sums over the samples. That is nothing to do where every rank has them all."""
        return list(sums)


class DualSearch:
    """Moves the shares u = yβ from those that go with the scores to a dual point. `agreed` gives rank 0's values."""

    def __init__(self, products: Products, samples: int, agreed: Callable[..., list[float]]) -> None:
        self.products = products
        self.samples = samples
        self.agreed = agreed
        self.signs = products.signs
        scores = products.present_scores()
        self.mistakes = int(np.count_nonzero(self.signs * scores <= 0))
        self.shares = self.signs * logistic_duals(scores, self.signs)
        self.shares[self.shares < _NEGLIGIBLE] = 0.0
        self.curvatures = self.shares * (1 - self.shares)
        self.gain = 0.0  # that the quadratic model promises for the summed loss
        self.steps = 0

    def gap(self, objective: float, enough: float) -> float:
        """Collective. A true gap; or, once it is seen to be above `enough`, an estimate that is above it too.

        If the model separates the classes, the objective tends to zero, and no gap relative to it would ever fall.
        The gap is then relative to the objective at x = 0.
        """
        if not self._totals(self.mistakes)[0]:
            return objective / math.log(2)
        most_gain = enough * objective * self.samples
        while self._descend(most_gain):
            if not self._pin():
                terms = dual_sum(LOGISTIC, self.signs * self.shares, 1.0, self.signs)
                (dual,) = self._totals(terms / self.samples)
                return between(objective, dual).gap
        if enough < FAR and self.gain > most_gain:
            return min(self.gain / (objective * self.samples), 1.0)
        return 1.0

    def _descend(self, most_gain: float) -> bool:
        """Until Aᵀβ = 0 or a share has left its domain. False if it gives up first."""
        residual, squares = self.products.moments(self.signs * self.shares)
        inverse = np.divide(1.0, squares, out=np.zeros(len(squares)), where=squares > 1e-290)
        noise = _ROUNDING**2 * self._totals(self.shares.sum())[0]
        most_steps = min(_FEWEST_PRODUCTS + _PRODUCTS_A_FEATURE * len(residual), _MOST_PRODUCTS)
        search = np.zeros(len(residual))
        energy = math.inf
        next_look = math.inf
        while True:
            scaled = inverse * residual
            before = energy
            energy, worst = self.agreed(scaled @ residual, np.max(scaled * residual))
            if worst <= noise:
                return True
            if energy <= next_look:
                if self._outside():
                    return True
                next_look = _STAGE * energy
            search = scaled + energy / before * search
            change = self.products.scores(search)
            weighted = self.curvatures * change
            (curvature,) = self.products.over_samples(float(weighted @ change))
            slope, curvature = self.agreed(search @ residual, curvature)
            self.steps += 1
            if not curvature > 0 or self.steps > most_steps:
                return False
            length = slope / curvature
            self.gain += length * slope / 2
            if not self.gain <= most_gain:
                return False
            self.shares -= length * self.signs * weighted
            residual = self.products.moments(self.signs * self.shares)[0]

    def _outside(self) -> bool:
        return self._totals(float(self._strays().sum()))[0] > 0

    def _strays(self) -> np.ndarray:
        return (self.shares < 0) | (self.shares > 1)

    def _pin(self) -> bool:
        """Holds the shares that have left their domain at its edge, and says whether there were any.

        The step takes such a sample so far that its curvature is gone, and that curvature must hide no other gain.
        """
        if not self._outside():
            return False
        self.curvatures[self._strays()] = 0.0
        np.clip(self.shares, 0.0, 1.0, out=self.shares)
        return True

    def _totals(self, *sums: float) -> list[float]:
        return self.agreed(*self.products.over_samples(*sums))
