"""The benchmark's data sets, in memory, with two classes; and the objectives, in plain NumPy."""

from pathlib import Path
from typing import Any

import numpy as np

from alphabeta.data.dataset import Dataset, from_arrays
from alphabeta.data.read import read_data
from alphabeta.data.source import Reading
from alphabeta.parallel.world import World
from alphabeta.spec.job import DENSE_FROM

SETS = {
    "a9a": "libsvm/a9a",
    "news20": "libsvm/news20.bz2",
    "dense": "synthetic:uniform:1000000,28",
    "sparse": "synthetic:text:500000,1000000,0.00004",
}


def read_set(name: str, folder: Path) -> Dataset:
    """Of news20, the first ten groups against the last ten."""
    source = SETS.get(name, name)
    data = read_data(
        source if source.startswith("synthetic:") else str(folder / source), World(), Reading(classes=True)
    )
    labels = np.where(data.labels > (10 if name == "news20" else data.labels.min()), 1.0, -1.0)
    return from_arrays(data.matrix(data.shape.density >= DENSE_FROM), labels, World(), name)


def usual_lam(data: Dataset, problem: str) -> float:
    """C = 1, as in most libraries; for the lasso, a hundredth of the λ that zeroes everything."""
    largest = np.abs(data.labels @ data.pieces[0].matrix).max()
    return float(largest / 100 if problem == "lasso" else 1) / data.shape.samples


def objective(data: Dataset, problem: str, lam: float, weights: Any) -> float:
    x = np.asarray(weights, np.float64).ravel()
    scores, labels = data.pieces[0].matrix @ x, data.labels
    if problem == "lasso":
        return float(np.mean((scores - labels) ** 2) / 2 + lam * np.abs(x).sum())
    losses = {
        "logistic": lambda: np.logaddexp(0, -labels * scores),
        "svm": lambda: np.maximum(1 - labels * scores, 0),
        "ridge": lambda: (scores - labels) ** 2 / 2,
    }
    return float(losses[problem]().mean() + lam * x @ x / 2)
