"""A fitted model, its file, and its predictions."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from alphabeta.data.dataset import Dataset
from alphabeta.data.labels import plain_class, shown
from alphabeta.data.source import Origin, Reading
from alphabeta.errors import require
from alphabeta.kernels.arrays import Floats
from alphabeta.storage.npz import reading_store, write_store

FORMAT = 2


@dataclass
class StoredModel:
    coef: Floats
    intercept: float
    problem: str
    method: str
    lam: float
    classes: Any = None  # the labels for a negative and a positive score
    against_rest: bool = False  # the first class stands for every label but the second
    origin: Origin = field(default_factory=Origin)

    def save(self, path: Path) -> None:
        origin = self.origin
        fields = {name: value for name, value in vars(self).items() if name != "origin"}
        fields |= {
            "data_format": origin.format,
            "index_base": origin.index_base,
            "columns": np.array(origin.columns, str),
        }
        fields |= {"label_position": origin.label_position, "label_name": origin.label_name}
        if origin.dropped:
            places, headings = zip(*origin.dropped, strict=True)
            fields |= {"dropped_positions": np.array(places), "dropped_names": np.array(headings, str)}
        write_store(
            path, "model", FORMAT, {name: value for name, value in fields.items() if value is not None}, compress=True
        )

    def reading(self, given: Reading) -> Reading:
        return given._replace(classes=self.classes is not None, like=self.origin, features=len(self.coef))

    def predict(self, data: Dataset) -> Any:
        """Features that the training data lacked have no weight."""
        coef = np.zeros(data.shape.features)
        shared = min(len(coef), len(self.coef))
        coef[:shared] = self.coef[:shared]
        return self.answers(np.concatenate([piece.matrix @ coef for piece in data.pieces]))

    def answers(self, products: Floats) -> Any:
        scores = products + self.intercept
        return scores if self.classes is None else self.classes[(scores > 0).astype(int)]

    def truth(self, data: Dataset) -> Any:
        """The data's labels, as this model would write them."""
        if self.classes is None or (data.class_names is None and self.classes.dtype.kind == "f"):
            return data.labels
        codes, places = np.unique(data.labels, return_inverse=True)
        ours = list(map(shown, self.classes.tolist()))
        spelt = {plain_class(one): one for one in ours}
        theirs = data.class_names or list(map(shown, codes))
        names = np.array([one if one in ours else spelt.get(plain_class(one), one) for one in theirs])[places]
        return np.where(names == self.classes[1], names, self.classes[0]) if self.against_rest else names

    def score(self, truth: Any, predictions: Any) -> dict[str, float]:
        """Accuracy or error, beside that of the best constant answer."""
        if self.classes is None:
            error = float(np.mean((predictions - truth) ** 2))
            return {"mse": error, "rmse": error**0.5, "baseline_mse": float(np.var(truth))}
        if truth.dtype.kind != predictions.dtype.kind:
            predictions = np.array(list(map(shown, predictions)))
        commonest = np.unique(truth, return_counts=True)[1].max() / len(predictions)
        return {"accuracy": float(np.mean(predictions == truth)), "baseline_accuracy": float(commonest)}


def read_model(path: Path) -> StoredModel:
    """Format 1 knew only LIBSVM text, and classes that are numbers."""
    with reading_store(path, "model", FORMAT, "'alphabeta solve -o' writes one") as stored:
        base, position = (int(stored[key]) if key in stored else None for key in ("index_base", "label_position"))
        names = str(stored.get("label_name", "")), tuple(map(str, stored.get("columns", ())))
        places, headings = stored.get("dropped_positions", ()), stored.get("dropped_names", ())
        dropped = tuple(zip(map(int, places), map(str, headings), strict=True))
        model = StoredModel(
            stored["coef"].astype(float), float(stored["intercept"]), str(stored["problem"]), str(stored["method"]),
            float(stored["lam"]), stored.get("classes"), bool(stored.get("against_rest", False)),
            Origin(str(stored.get("data_format", "LIBSVM")), base, position, *names, dropped=dropped),
        )  # fmt: skip
    sound = model.coef.ndim == 1 and (model.classes is None or model.classes.shape == (2,))
    require(
        sound and np.isfinite(np.append(model.coef, model.intercept)).all(),
        f"{path} is damaged: its coefficients are unusable.",
    )
    return model
