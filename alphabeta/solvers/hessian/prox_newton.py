"""Proximal Newton for the lasso and logistic regression, with RC-SFISTA as the inner solver.

The iterations between two snapshots solve one Newton subproblem, and the step towards its solution is halved
until the objective does not rise. Stops on the duality gap. Soori et al., "Reducing Communication in Proximal
Newton Methods for Sparse Least Squares Problems", Algorithm 1.
"""

import numpy as np

from alphabeta.problems.gaps import Assessment
from alphabeta.solvers.hessian.sfista import Sfista
from alphabeta.solvers.solver import Saved

_LENGTHS = (1.0, 0.5, 0.25)


class ProxNewton(Sfista):
    misses = 0  # subproblems in a row whose solution was worse than their start

    def assess(self) -> Assessment:
        direction = self.state.w - self.snapshot.w
        for length in _LENGTHS:
            trial = self._evaluate(self.state.w - (1 - length) * direction)
            if self._is_no_worse(trial, self.snapshot):
                self._stand_at(trial, fresh=True)
                self.misses = 0 if length == 1 else self.misses + 1
                if self.misses > 1:  # the inner solver is on the edge of diverging
                    self.misses = 0
                    self._shorten()
                break
        else:
            self._retreat()
        return self.snapshot.standing

    def save(self) -> Saved:
        return super().save() | {"misses": np.array(self.misses)}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.misses = int(saved["misses"].tolist())
