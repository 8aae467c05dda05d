"""The Cholesky factor of a matrix that rounding may have left singular, whatever the scales of its columns."""

import numpy as np
from scipy.linalg import lapack

from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.tally import STEPS
from alphabeta.solvers.meter import Meter

_LEAST_DAMPING = 1e-14  # of the diagonal
_SOUND_PIVOT = 1e-9  # of the diagonal. Above it, a solve keeps some digits


class Factor:
    """Of the matrix, scaled to a unit diagonal and damped as little as lets it be factorised."""

    def __init__(self, matrix: Floats, meter: Meter) -> None:
        self.meter = meter
        size = len(matrix)
        diagonal = matrix.diagonal()
        live = diagonal > 1e-290  # an empty column stays at zero
        self.scales = np.where(live, 1 / np.sqrt(np.where(live, diagonal, 1.0)), 0.0)
        damping = 0.0
        while size:
            scaled = matrix * self.scales
            scaled *= self.scales[:, None]
            np.fill_diagonal(scaled, 1.0 + damping)
            # Its transpose is the same matrix in Fortran's order, which LAPACK takes without a copy.
            self.lower, failed = lapack.dpotrf(scaled.T, lower=True, clean=False, overwrite_a=True)
            meter.count(STEPS, size**3 / 3)
            meter.events["factorisations"] += 1
            if not failed or damping > size:  # only NaN resists so much, and the driver reports that
                break
            damping = max(100 * damping, _LEAST_DAMPING)
        self.sound = not size or (not damping and self.lower.diagonal().min() ** 2 > _SOUND_PIVOT)

    def solve(self, vector: Floats) -> Floats:
        if not len(vector):  # a rank may have no features
            return vector.copy()
        solution, _ = lapack.dpotrs(self.lower, self.scales * vector, lower=True)
        self.meter.count(STEPS, 2 * len(vector) ** 2)
        self.meter.events["solves"] += 1
        return self.scales * solution
