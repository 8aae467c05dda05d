"""Our solvers and other people's, behind one interface: fit(level) returns a Result, and a higher level is stricter.

To enter one of our methods, add it in `ours`. To enter a library, write a function like `skglm`, and add it to
LIBRARIES.

All get the samples row by row, as a reader leaves them. Snap ML gets them in float32, LIBLINEAR in its own structure
and adelie column by column beforehand, as their readers would. C = 1/(λm), and nobody fits an intercept.
"""

import importlib.util
from collections.abc import Callable
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from support.adelie_client import Adelie, adelie_python, adelie_version
from support.ranks import Ranks
from support.sets import Samples

CORES = 2
NARROW = 1000  # features whose Gram matrix is cheap to factorise
RAW_ITERATIONS = 200  # on unscaled columns L-BFGS would else run for a minute, long after it has lost
PATH_LENGTH = 10  # values of λ, for a library that is built to follow a path


class Result(NamedTuple):
    weights: Any
    seconds: float | None = None  # if they are not those of the whole call
    total_seconds: float | None = None  # that alphabeta reports


Fit = Callable[[int], Result]


class Race(NamedTuple):
    data: Samples
    problem: str
    lam: float
    raw: bool  # whether the columns are unscaled. A dual method that cannot be stopped in time then stays out
    adelie: Adelie
    ranks: Ranks

    @property
    def cost(self) -> float:
        """C"""
        return 1 / (self.lam * self.data.count)

    @property
    def narrow(self) -> bool:
        return self.data.features <= NARROW


class Library(NamedTuple):
    name: str
    module: str
    package: str
    solvers: Callable[[Race], dict[str, Fit]]  # by name; none if it is not entered for the problem
    compiles: bool = False  # at its first fit

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.module) is not None

    @property
    def version(self) -> str:
        try:
            return metadata.version(self.package)
        except metadata.PackageNotFoundError:
            return ""


class AdelieLibrary(Library):
    """It is in an environment of its own."""

    @property
    def installed(self) -> bool:
        return adelie_python() is not None

    @property
    def version(self) -> str:
        return adelie_version()


def tolerance(level: int) -> float:
    return 10 ** (-level / 2)


def ours(race: Race) -> dict[str, Fit]:
    def solver(**options: Any) -> Fit:
        def fit(level: int) -> Result:
            solution = race.data.solve(problem=race.problem, lam=race.lam, tol=tolerance(level) / 2, **options)
            return Result(solution.coef, total_seconds=solution.total_seconds)

        return fit

    def cg_on_ranks(level: int) -> Result:
        answer = race.ranks.solve(method="cg", lam=race.lam, tol=tolerance(level) / 2)
        return Result(answer["coef"], total_seconds=answer["total_seconds"])

    epochs = {
        "`syscd`, 1 thread": solver(method="syscd", threads=1),
        f"`syscd`, {CORES} threads": solver(method="syscd", threads=CORES),
    }
    solvers = {}  # the likely winner first, so that the others can give up early
    if race.problem == "ridge" and not race.narrow:
        race.ranks.hand_out(race.data)
        solvers[f"`cg`, {CORES} ranks"] = cg_on_ranks
    if race.problem in ("logistic", "svm-l2") and not race.narrow:
        solvers |= epochs
    if race.problem == "lasso":
        solvers["`working-set`"] = solver(method="working-set", threads=CORES)
    elif race.problem != "svm":
        solvers["`newton`"] = solver(method="newton", threads=CORES)
    if race.problem == "ridge" and race.narrow:
        solvers["`bcd`, kept"] = solver(method="bcd", gram="kept", block=race.data.features, check_every=1)
    if race.problem == "lasso" and race.narrow:
        solvers["`prox-bcd`, kept"] = solver(method="prox-bcd", gram="kept")
    if not race.raw:
        solvers |= epochs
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
        "svm-l2": (snapml.SupportVectorMachine, {"loss": "squared_hinge"}),
        "ridge": (snapml.LinearRegression, {}),
        "lasso": (snapml.LinearRegression, {"penalty": "l1", "dual": False}),
    }[race.problem]
    rows = _rows(race.data, np.float32)
    labels = race.data.labels.astype(np.float32)

    def fit(level: int) -> Result:
        epochs = round(2 * 1.5**level)
        model = estimator(max_iter=epochs, tol=0, regularizer=1 / race.cost, n_jobs=CORES, **options)
        return Result(model.fit(rows, labels).coef_)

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
        "svm-l2": {"Newton": f"-s 2 -c {race.cost} -m {CORES}", "dual": f"-s 1 -c {race.cost} -m {CORES}"},
        "ridge": {"Newton": f"-s 11 -p 0 -c {race.cost / 2} -m {CORES}"},
    }
    if race.problem not in flags:
        return {}
    prepared = liblinear_problem(race.data)

    def solver(words: str) -> Fit:
        def fit(level: int) -> Result:
            model = liblinearutil.train(prepared, f"{words} -q -e {10 * tolerance(level)}")
            sign = 1 if race.problem == "ridge" else model.label[0]
            return Result(sign * np.ctypeslib.as_array(model.w, (race.data.features,)))

        return fit

    entered = flags[race.problem]
    if race.raw:
        entered.pop("dual", None)
    return {name: solver(words) for name, words in entered.items()}


def scikit_learn(race: Race) -> dict[str, Fit]:
    from sklearn import linear_model, svm

    rows = _rows(race.data)
    most = RAW_ITERATIONS if race.raw and race.problem == "logistic" else 10**5

    def solver(estimator: type, **options: Any) -> Fit:
        def fit(level: int) -> Result:
            model = estimator(tol=tolerance(level), fit_intercept=False, max_iter=most, **options)
            return Result(model.fit(rows, race.data.labels).coef_)

        return fit

    if race.problem == "svm":
        return {"": solver(svm.LinearSVC, C=race.cost, loss="hinge")}
    if race.problem == "svm-l2":
        solvers = {"primal": solver(svm.LinearSVC, C=race.cost, dual=False)}
        if not race.raw:
            solvers["dual"] = solver(svm.LinearSVC, C=race.cost, dual=True)
        return solvers
    if race.problem == "lasso":
        return {"": solver(linear_model.Lasso, alpha=race.lam, precompute=race.data.dense)}
    if race.problem == "ridge":
        names = ["cholesky", "sparse_cg"] if race.narrow else ["sparse_cg"]
        return {name: solver(linear_model.Ridge, alpha=1 / race.cost, solver=name) for name in names}
    names = ["newton-cholesky", "newton-cg", "lbfgs"] if race.narrow else ["newton-cg", "lbfgs"]
    return {name: solver(linear_model.LogisticRegression, C=race.cost, solver=name) for name in names}


def skglm(race: Race) -> dict[str, Fit]:
    if race.problem != "lasso":
        return {}
    from skglm import Lasso

    rows = _rows(race.data)

    def fit(level: int) -> Result:
        model = Lasso(alpha=race.lam, tol=10 * race.lam * tolerance(level), fit_intercept=False)
        return Result(model.fit(rows, race.data.labels).coef_)

    return {"": fit}


def celer(race: Race) -> dict[str, Fit]:
    if race.problem != "lasso":
        return {}
    from celer import celer_path

    rows = _rows(race.data)

    def fit(level: int) -> Result:
        _, weights, _ = celer_path(rows, race.data.labels, "lasso", alphas=[race.lam], tol=tolerance(level), prune=True)
        return Result(weights)

    return {"": fit}


def adelie(race: Race) -> dict[str, Fit]:
    """Its own process times the solve."""
    if race.problem != "lasso":
        return {}
    race.adelie.load(race.data)

    def solver(lams: list[float], threads: int) -> Fit:
        return lambda level: Result(*race.adelie.lasso(lams, 1e-2 * tolerance(level), threads))

    largest = float(np.abs(race.data.labels @ race.data.matrix).max()) / race.data.count
    path = np.geomspace(largest, race.lam, PATH_LENGTH).tolist()
    return {
        f"a path, {CORES} threads": solver(path, CORES),
        "one λ, 1 thread": solver([race.lam], 1),
        f"one λ, {CORES} threads": solver([race.lam], CORES),
    }


OURS = Library("alphabeta", "alphabeta", "alphabeta", ours, compiles=True)
SNAP_ML = Library("Snap ML", "snapml", "snapml", snap_ml)
LIBLINEAR = Library("LIBLINEAR", "liblinear", "liblinear-multicore", liblinear)
SCIKIT_LEARN = Library("scikit-learn", "sklearn", "scikit-learn", scikit_learn)
SKGLM = Library("skglm", "skglm", "skglm", skglm, compiles=True)
CELER = Library("celer", "celer", "celer", celer)
ADELIE = AdelieLibrary("adelie", "adelie", "adelie", adelie)
LIBRARIES = (OURS, SNAP_ML, LIBLINEAR, SCIKIT_LEARN, SKGLM, CELER, ADELIE)
