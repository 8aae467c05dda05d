"""A model's predictions for a data set, and how good they are."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alphabeta.data.dataset import Dataset
from alphabeta.data.labels import listing, shown
from alphabeta.data.model import StoredModel


def doubts(model: StoredModel, data: Dataset) -> list[str]:
    """Signs that the file was not read as the model's own data was."""
    unseen = np.count_nonzero(data.nonzeros["features"][len(model.coef) :])
    beyond = f"{unseen:,} feature(s) beyond the model's {len(model.coef):,} count for nothing."
    return [*data.origin.doubts, *[beyond] * bool(unseen)]


def applied(model: StoredModel, data: Dataset, warn: Callable[[str], None]) -> tuple[Any, dict[str, float]]:
    """The predictions, and their scores if the data has labels."""
    predictions = model.predict(data)
    for doubt in doubts(model, data):
        warn(doubt)
    if not data.origin.labelled:
        return predictions, {}
    truth = model.truth(data)
    scores, known = model.score(truth, predictions), [] if model.classes is None else model.classes.tolist()
    if strange := known and sorted(set(map(shown, np.unique(truth).tolist())) - set(map(shown, known))):
        warn(f"the model knows the classes {listing(known)}; labels such as {strange[0]} count as wrong.")
    if not model.intercept and scores.get("mse", 0) > scores.get("baseline_mse", 0):
        warn("the model does worse than the mean, and has no intercept. solve --intercept fits one.")
    return predictions, scores
