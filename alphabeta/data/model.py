"""A fitted model, its file, and its predictions."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alphabeta.data.dataset import Dataset
from alphabeta.errors import InputError, require
from alphabeta.files import blaming, check_version, writing
from alphabeta.kernels.arrays import Floats

FORMAT = 1


@dataclass
class Model:
    coef: Floats
    intercept: float
    problem: str
    method: str
    lam: float
    classes: Floats | None  # the labels for a negative and a positive score
    index_base: int

    def save(self, path: Path) -> None:
        fields = {name: value for name, value in vars(self).items() if value is not None}
        with writing(path) as stream:
            np.savez_compressed(stream, format=FORMAT, **fields)

    def predict(self, data: Dataset) -> Floats:
        """Features that the training data lacked have no weight."""
        coef = np.zeros(data.shape.features)
        shared = min(len(coef), len(self.coef))
        coef[:shared] = self.coef[:shared]
        scores = data.matrix() @ coef + self.intercept
        return scores if self.classes is None else self.classes[(scores > 0).astype(int)]

    def score(self, data: Dataset, predictions: Floats) -> dict[str, float]:
        """Accuracy or error, beside that of the best constant answer."""
        if self.classes is None:
            error = float(np.mean((predictions - data.labels) ** 2))
            return {"mse": error, "rmse": error**0.5, "baseline_mse": float(np.var(data.labels))}
        commonest = np.unique(data.labels, return_counts=True)[1].max() / len(predictions)
        return {"accuracy": float(np.mean(predictions == data.labels)), "baseline_accuracy": float(commonest)}


def read_model(path: Path) -> Model:
    try:
        with blaming(path, "read"), np.load(path, allow_pickle=False) as stored:
            check_version(path, "model", stored["format"].item(), FORMAT)
            model = Model(
                stored["coef"].astype(float), float(stored["intercept"]), str(stored["problem"]),
                str(stored["method"]), float(stored["lam"]), stored.get("classes"), int(stored["index_base"]),
            )  # fmt: skip
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is not a model, or is damaged. 'alphabeta solve -o' writes one.") from None
    sound = model.coef.ndim == 1 and (model.classes is None or model.classes.shape == (2,))
    require(sound and np.isfinite(model.coef).all(), f"{path} is damaged: its coefficients are unusable.")
    return model
