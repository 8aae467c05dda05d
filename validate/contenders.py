"""Our solvers and other people's, behind one interface: fit(level) returns the weights, and a higher level is stricter.

All get the samples row by row, as a reader leaves them. Snap ML gets them in float32 and LIBLINEAR in its own
structure beforehand, as their readers would. C = 1/(λm), and nobody fits an intercept.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from ranks import Pool
from scipy import sparse

import alphabeta
from alphabeta.data.blocks import is_dense
from alphabeta.data.dataset import Dataset
from alphabeta.parallel.world import World

CORES = 2
_OWN_ROWS: list[Any] = []  # in a rank of the pool


class Contender(NamedTuple):
    maker: str
    name: str
    fit: Callable[[int], Any]


def run_ours(data: Dataset, **options: Any) -> alphabeta.Solution:
    """The public function, so its checks of the input and its set-up count."""
    return alphabeta.solve(data.pieces[0].matrix, data.labels, **options)


def tolerance(level: int) -> float:
    return 10 ** (-level / 2)


def epochs(level: int) -> int:
    return round(2 * 1.5**level)


def hand_out(ranks: Pool, data: Dataset) -> None:
    """Each rank gets its own rows beforehand, as from a reader."""
    ranks.run(CORES, _keep_rows, data.pieces[0].matrix, data.labels)


def _keep_rows(world: World, matrix: Any, labels: Any) -> None:
    own = slice(*world.share(len(labels)))
    _OWN_ROWS[:] = matrix[own].copy(), labels[own].copy()


def _fit_on_ranks(world: World, options: dict[str, Any]) -> Any:
    warnings.simplefilter("ignore")
    solution = alphabeta.solve(*_OWN_ROWS, comm=world.comm, sharded=True, **options)
    return None if world.rank else solution.coef


def ours(data: Dataset, problem: str, lam: float, ranks: Pool) -> list[Contender]:
    def one(name: str, on_ranks: bool = False, **options: Any) -> Contender:
        def fit(level: int) -> Any:
            job = options | {"problem": problem, "lam": lam, "tol": tolerance(level) / 2}
            return ranks.run(CORES, _fit_on_ranks, job)[0] if on_ranks else run_ours(data, **job).coef

        return Contender("alphabeta", name, fit)

    found = [one("syscd", method="syscd", threads=CORES), one("syscd, 1 thread", method="syscd", threads=1)]
    if problem == "ridge":
        found.append(one("cg, 2 ranks", on_ranks=True, method="cg"))
    if problem == "ridge" and data.shape.features <= 1000:
        direct = {"method": "bcd", "block": data.shape.features, "check_every": 1}
        found += [one("bcd, 1 rank", **direct), one("bcd, 2 ranks", on_ranks=True, **direct)]
    if problem == "lasso":
        found.append(one("acc-bcd", method="acc-bcd"))
    if problem in ("lasso", "logistic") and data.shape.features <= 1000:
        found.append(one("prox-newton", method="prox-newton", S=4))
    return found


def snap_ml(matrix: Any, labels: Any, problem: str, lam: float) -> list[Contender]:
    """By its number of epochs, with no stopping test to pay for."""
    import snapml

    rows = matrix.astype(np.float32) if is_dense(matrix) else sparse.csr_matrix(matrix, dtype=np.float32)
    weight, targets = lam * len(labels), labels.astype(np.float32)
    kind, options = {
        "logistic": (snapml.LogisticRegression, {}),
        "svm": (snapml.SupportVectorMachine, {}),
        "ridge": (snapml.LinearRegression, {}),
        "lasso": (snapml.LinearRegression, {"penalty": "l1", "dual": False}),
    }[problem]

    def fit(level: int) -> Any:
        return kind(max_iter=epochs(level), tol=0, regularizer=weight, n_jobs=CORES, **options).fit(rows, targets).coef_

    return [Contender("Snap ML", "", fit)]


def liblinear_problem(matrix: Any, labels: Any) -> Any:
    from liblinear import liblinearutil

    return liblinearutil.problem(labels, sparse.csr_matrix(matrix))


def liblinear(matrix: Any, labels: Any, problem: str, lam: float) -> list[Contender]:
    """Its dual logistic solver has no threads."""
    from liblinear import liblinearutil

    cost, threads = 1 / (lam * len(labels)), f"-m {CORES}"
    solvers = {
        "logistic": {"dual": f"-s 7 -c {cost}", "Newton": f"-s 0 -c {cost} {threads}"},
        "svm": {"dual": f"-s 3 -c {cost} {threads}"},
        "ridge": {"Newton": f"-s 11 -p 0 -c {cost / 2} {threads}"},
    }.get(problem, {})
    prepared = liblinear_problem(matrix, labels) if solvers else None

    def one(name: str, options: str) -> Contender:
        def fit(level: int) -> Any:
            model = liblinearutil.train(prepared, f"{options} -q -e {10 * tolerance(level)}")
            sign = 1 if problem == "ridge" else model.label[0]
            return sign * np.ctypeslib.as_array(model.w, (matrix.shape[1],))

        return Contender("LIBLINEAR", name, fit)

    return [one(*solver) for solver in solvers.items()]


def _estimator(maker: str, name: str, make: Callable[[float], Any], matrix: Any, labels: Any) -> Contender:
    rows = matrix if is_dense(matrix) else sparse.csr_matrix(matrix)
    return Contender(maker, name, lambda level: make(tolerance(level)).fit(rows, labels).coef_)


def scikit_learn(matrix: Any, labels: Any, problem: str, lam: float) -> list[Contender]:
    from sklearn import linear_model, svm

    cost, narrow, common = 1 / (lam * len(labels)), matrix.shape[1] <= 1000, {"fit_intercept": False, "max_iter": 10**5}
    kind, options, choices = {
        "logistic": (
            linear_model.LogisticRegression,
            {"C": cost},
            ["lbfgs", "newton-cg", *["newton-cholesky"] * narrow],
        ),
        "svm": (svm.LinearSVC, {"C": cost, "loss": "hinge"}, [""]),
        "ridge": (linear_model.Ridge, {"alpha": 1 / cost}, ["sparse_cg", *["cholesky"] * narrow]),
        "lasso": (linear_model.Lasso, {"alpha": lam, "precompute": is_dense(matrix)}, [""]),
    }[problem]

    def one(solver: str) -> Contender:
        chosen = options | common | ({"solver": solver} if solver else {})
        return _estimator("scikit-learn", solver, lambda tol: kind(tol=tol, **chosen), matrix, labels)

    return [one(solver) for solver in choices]


def skglm(matrix: Any, labels: Any, problem: str, lam: float) -> list[Contender]:
    from skglm import Lasso

    def make(tol: float) -> Any:
        return Lasso(alpha=lam, tol=tol * lam * 10, fit_intercept=False)

    return [_estimator("skglm", "", make, matrix, labels)] * (problem == "lasso")


PEERS = (snap_ml, liblinear, scikit_learn, skglm)
