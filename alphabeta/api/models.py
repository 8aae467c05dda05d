"""`alphabeta.Model`"""

import os
from pathlib import Path
from typing import Any

from alphabeta.api.inputs import PathLike, as_matrix, column_names, require_finite
from alphabeta.data import model
from alphabeta.data.blocks import stored_values
from alphabeta.data.columns import models_order
from alphabeta.data.read import read_data
from alphabeta.data.source import Reading
from alphabeta.errors import require
from alphabeta.kernels.survey import magnitudes
from alphabeta.parallel.world import World


class Model:
    """A fitted model, as `Solution.save` and `alphabeta solve -o` write it."""

    def __init__(self, stored: model.Model) -> None:
        self._stored, self.coef, self.intercept, self.classes = stored, stored.coef, stored.intercept, stored.classes

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        return cls(model.read_model(Path(path)))

    def save(self, path: PathLike) -> None:
        self._stored.save(Path(path))

    def predict(self, X: Any) -> Any:
        """Values, or classes, for a matrix, a data frame or a file. Named columns may come in any order."""
        stored = self._stored
        if isinstance(X, str | os.PathLike):
            return stored.predict(read_data(os.fspath(X), World(), stored.reading(Reading())))
        if unused := stored.origin.dropped_names.intersection(column_names(X)):
            X = X[[name for name in column_names(X) if name not in unused]]
        matrix = as_matrix(X)
        require_finite(magnitudes(stored_values(matrix))[1])
        order = models_order("X", list(column_names(X)), matrix.shape[1], stored.origin, len(self.coef))
        require(matrix.shape[1] == len(self.coef), f"X has {matrix.shape[1]} features, and the model {len(self.coef)}.")
        return stored.answers((matrix if order is None else matrix[:, order]) @ self.coef)

    def __repr__(self) -> str:
        return f"<Model of {len(self.coef):,} features: {self._stored.problem}, λ = {self._stored.lam:g}>"
