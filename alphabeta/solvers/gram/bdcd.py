"""Block dual coordinate descent for ridge: maximise the dual exactly over the drawn samples.

Stops on the duality gap. Devarakonda, Fountoulakis, Demmel and Mahoney, "Avoiding Communication in Primal
and Dual Block Coordinate Descent Methods", Algorithms 3 and 4.
"""

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.problems.gaps import Assessment
from alphabeta.solvers.gram.bcd import RidgeState
from alphabeta.solvers.gram.matrix import ItemMatrix
from alphabeta.solvers.gram.recurrence import Recurrence, assess_dual


class Bdcd(Recurrence):
    """With z = duals/(λm) and the vector x = Aᵀz, the step is that of the primal method."""

    def __init__(self, matrix: ItemMatrix) -> None:
        super().__init__(matrix)
        self.shift = self.job.lam * self.samples
        self.state = RidgeState(np.zeros(self.samples), matrix.targets, self.shift)

    def assess(self) -> Assessment:
        return assess_dual(self.matrix, self.shift * self.state.z, self.vector())

    def coef(self) -> Floats:
        return self.matrix.whole(self.vector())

    def replicated(self) -> dict[str, Floats]:
        return {"z": self.state.z, "targets": self.state.targets}
