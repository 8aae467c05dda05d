"""`alphabeta.Model`"""

import os
from pathlib import Path
from typing import Any, Unpack

from alphabeta.api.applying import doubts
from alphabeta.api.inputs import (
    FileOptions,
    PathLike,
    as_matrix,
    column_names,
    is_path,
    reading_from,
    refuse_unknown,
    require_finite,
)
from alphabeta.api.wording import public, warn
from alphabeta.data import model
from alphabeta.data.blocks import stored_values
from alphabeta.data.columns import models_order
from alphabeta.data.read import read_data
from alphabeta.errors import require
from alphabeta.kernels.survey import magnitudes
from alphabeta.parallel.world import World


class Model:
    """A fitted model, as `Solution.save` and `alphabeta solve -o` write it."""

    def __init__(self, stored: model.StoredModel) -> None:
        self._stored, self.coef, self.intercept, self.classes = stored, stored.coef, stored.intercept, stored.classes

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        return cls(model.read_model(Path(path)))

    def save(self, path: PathLike) -> None:
        self._stored.save(Path(path))

    @public
    def predict(self, X: Any, **options: Unpack[FileOptions]) -> Any:
        """Values, or classes, for a matrix, a data frame or a file. Named columns may come in any order."""
        refuse_unknown(options, FileOptions.__annotations__)
        stored, reading = self._stored, reading_from(X, options)
        if is_path(X):
            data = read_data(os.fspath(X), World(), stored.reading(reading))
            for doubt in doubts(stored, data):
                warn(doubt)
            return stored.predict(data)
        if unused := stored.origin.dropped_names.intersection(column_names(X)):
            X = X[[name for name in X.columns if str(name) not in unused]]
        matrix = as_matrix(X)
        require_finite(magnitudes(stored_values(matrix))[1])
        order = models_order("X", list(column_names(X)), matrix.shape[1], stored.origin, len(self.coef))
        require(matrix.shape[1] == len(self.coef), f"X has {matrix.shape[1]} features, and the model {len(self.coef)}.")
        return stored.answers((matrix if order is None else matrix[:, order]) @ self.coef)

    def __repr__(self) -> str:
        return f"<Model of {len(self.coef):,} features: {self._stored.problem}, λ = {self._stored.lam:g}>"
