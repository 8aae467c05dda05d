"""Our solvers and other people's, behind one interface: fit(level) returns the weights, and a higher level is stricter.

To enter one of our methods, add it in `ours`. To enter a library, write a function like `skglm`, and add it to
LIBRARIES.

All get the samples row by row, as a reader leaves them. Snap ML gets them in float32 and LIBLINEAR in its own
structure beforehand, as their readers would. C = 1/(λm), and nobody fits an intercept.
"""

import importlib.util
from collections.abc import Callable
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from support.ranks import Ranks
from support.sets import Samples

CORES = 2
NARROW = 1000  # features whose Gram matrix is cheap to factorise

Fit = Callable[[int], Any]


class Race(NamedTuple):
    data: Samples
    problem: str
    lam: float
    ranks: Ranks  # they hold the data already

    @property
    def cost(self) -> float:
        """C"""
        return 1 / (self.lam * self.data.count)


class Library(NamedTuple):
    name: str
    module: str
    package: str
    solvers: Callable[[Race], dict[str, Fit]]  # by name; none if it is not entered for the problem

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.module) is not None

    @property
    def version(self) -> str:
        try:
            return metadata.version(self.package)
        except metadata.PackageNotFoundError:
            return ""


def tolerance(level: int) -> float:
    return 10 ** (-level / 2)


def ours(race: Race) -> dict[str, Fit]:
    def solver(on_ranks: bool = False, **options: Any) -> Fit:
        def fit(level: int) -> Any:
            job = options | {"problem": race.problem, "lam": race.lam, "tol": tolerance(level) / 2}
            if on_ranks:
                return race.ranks.solve(**job)["coef"]
            return race.data.solve(**job).coef

        return fit

    narrow = race.data.features <= NARROW
    solvers = {}  # the likely winner first, so that the others can give up early
    if race.problem == "ridge" and narrow:
        direct = {"method": "bcd", "block": race.data.features, "check_every": 1}
        solvers["`bcd`"] = solver(**direct)
        solvers[f"`bcd`, {CORES} ranks"] = solver(on_ranks=True, **direct)
    if race.problem == "ridge":
        solvers[f"`cg`, {CORES} ranks"] = solver(on_ranks=True, method="cg")
    solvers[f"`syscd`, {CORES} threads"] = solver(method="syscd", threads=CORES)
    solvers["`syscd`, 1 thread"] = solver(method="syscd", threads=1)
    if race.problem == "lasso":
        solvers["`acc-bcd`"] = solver(method="acc-bcd")
    if race.problem in ("lasso", "logistic") and narrow:
        solvers["`prox-newton`"] = solver(method="prox-newton", S=4)
    return solvers


def _rows(data: Samples, dtype: type = np.float64) -> Any:
    """The older libraries do not take SciPy's sparse arrays."""
    if data.dense:
        return data.matrix.astype(dtype, copy=False)
    return sparse.csr_matrix(data.matrix, dtype=dtype)


def snap_ml(race: Race) -> dict[str, Fit]:
    """By its number of epochs, with no stopping test to pay for."""
    import snapml

    estimator, options = {
        "logistic": (snapml.LogisticRegression, {}),
        "svm": (snapml.SupportVectorMachine, {}),
        "ridge": (snapml.LinearRegression, {}),
        "lasso": (snapml.LinearRegression, {"penalty": "l1", "dual": False}),
    }[race.problem]
    rows = _rows(race.data, np.float32)
    labels = race.data.labels.astype(np.float32)

    def fit(level: int) -> Any:
        epochs = round(2 * 1.5**level)
        model = estimator(max_iter=epochs, tol=0, regularizer=1 / race.cost, n_jobs=CORES, **options)
        return model.fit(rows, labels).coef_

    return {"": fit}


def liblinear_problem(data: Samples) -> Any:
    from liblinear import liblinearutil

    return liblinearutil.problem(data.labels, sparse.csr_matrix(data.matrix))


def liblinear(race: Race) -> dict[str, Fit]:
    """Its dual logistic solver has no threads."""
    from liblinear import liblinearutil

    flags = {
        "logistic": {"dual": f"-s 7 -c {race.cost}", "Newton": f"-s 0 -c {race.cost} -m {CORES}"},
        "svm": {"dual": f"-s 3 -c {race.cost} -m {CORES}"},
        "ridge": {"Newton": f"-s 11 -p 0 -c {race.cost / 2} -m {CORES}"},
    }
    if race.problem not in flags:
        return {}
    prepared = liblinear_problem(race.data)

    def solver(words: str) -> Fit:
        def fit(level: int) -> Any:
            model = liblinearutil.train(prepared, f"{words} -q -e {10 * tolerance(level)}")
            sign = 1 if race.problem == "ridge" else model.label[0]
            return sign * np.ctypeslib.as_array(model.w, (race.data.features,))

        return fit

    return {name: solver(words) for name, words in flags[race.problem].items()}


def scikit_learn(race: Race) -> dict[str, Fit]:
    from sklearn import linear_model, svm

    rows = _rows(race.data)

    def solver(estimator: type, **options: Any) -> Fit:
        def fit(level: int) -> Any:
            model = estimator(tol=tolerance(level), fit_intercept=False, max_iter=10**5, **options)
            return model.fit(rows, race.data.labels).coef_

        return fit

    narrow = race.data.features <= NARROW
    if race.problem == "svm":
        return {"": solver(svm.LinearSVC, C=race.cost, loss="hinge")}
    if race.problem == "lasso":
        return {"": solver(linear_model.Lasso, alpha=race.lam, precompute=race.data.dense)}
    if race.problem == "ridge":
        names = ["cholesky", "sparse_cg"] if narrow else ["sparse_cg"]
        return {name: solver(linear_model.Ridge, alpha=1 / race.cost, solver=name) for name in names}
    names = ["newton-cholesky", "newton-cg", "lbfgs"] if narrow else ["newton-cg", "lbfgs"]
    return {name: solver(linear_model.LogisticRegression, C=race.cost, solver=name) for name in names}


def skglm(race: Race) -> dict[str, Fit]:
    if race.problem != "lasso":
        return {}
    from skglm import Lasso

    rows = _rows(race.data)

    def fit(level: int) -> Any:
        model = Lasso(alpha=race.lam, tol=10 * race.lam * tolerance(level), fit_intercept=False)
        return model.fit(rows, race.data.labels).coef_

    return {"": fit}


OURS = Library("alphabeta", "alphabeta", "alphabeta", ours)
SNAP_ML = Library("Snap ML", "snapml", "snapml", snap_ml)
LIBLINEAR = Library("LIBLINEAR", "liblinear", "liblinear-multicore", liblinear)
SCIKIT_LEARN = Library("scikit-learn", "sklearn", "scikit-learn", scikit_learn)
SKGLM = Library("skglm", "skglm", "skglm", skglm)
LIBRARIES = (OURS, SNAP_ML, LIBLINEAR, SCIKIT_LEARN, SKGLM)
