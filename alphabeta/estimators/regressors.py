"""Ridge, the lasso and the elastic net."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin

from alphabeta.api.fitting import Choices, Fit, Fitting, Objective
from alphabeta.errors import require
from alphabeta.estimators.base import LinearEstimator, checked_l1_ratio, is_number
from alphabeta.estimators.positive import ActiveSet
from alphabeta.kernels.arrays import Floats

_RIDGE_SOLVERS = ("auto", "svd", "cholesky", "lsqr", "sparse_cg", "sag", "saga", "lbfgs")


class Regressor(MultiOutputMixin, RegressorMixin, LinearEstimator):
    def fit(self, X: Any, y: Any, *args: Any, **params: Any) -> Self:
        """y may have a column for each of several targets. Of scikit-learn's other arguments, weights are refused."""
        X, y = self._validated(X, y, args, params, y_numeric=True, multi_output=True)
        fitting = Fitting(X, y.reshape(len(y), -1), self.comm)
        targets = list(fitting.y.T)
        objectives = []
        for alpha in self._alphas(len(targets)):
            objective = self._objective(alpha, fitting.samples) if alpha else Objective("ridge", 0.0)
            objectives.append(objective._replace(intercept=bool(self.fit_intercept)))
        coef, intercept = self._fit(fitting, targets, objectives)
        self.coef_: Any = coef[0] if len(coef) == 1 else coef
        self.intercept_: Any = float(intercept[0]) if y.ndim == 1 else intercept
        return self

    def predict(self, X: Any) -> Any:
        return self._scores(X)

    def _objective(self, alpha: float, samples: int) -> Objective:
        raise NotImplementedError

    def _alphas(self, targets: int) -> list[float]:
        alphas = np.ravel(np.asarray(self.alpha, object)).tolist()
        for alpha in alphas:
            require(is_number(alpha) and 0 <= alpha < np.inf, f"alpha must be finite and 0 or more, not {alpha!r}.")
        if len(alphas) == 1:
            return alphas * targets
        require(len(alphas) == targets, f"alpha has {len(alphas)} values for {targets} target(s). Give one for each.")
        return alphas

    def _fit_one(self, fitting: Fitting, targets: Floats, objective: Objective, choices: Choices) -> Fit:
        if self.positive:
            return ActiveSet(fitting, targets, objective, choices).minimum()
        return fitting.fit(targets, objective, choices)


class Ridge(Regressor):
    """Minimises ‖y - Xw‖² + alpha ‖w‖².

    alpha: 0 or more; or one for each target.
    fit_intercept, max_iter, tol, random_state: as in scikit-learn.
    positive: whether no coefficient may be negative.
    solver, copy_X: have no effect. Every solver has the same optimum, and X is never changed.
    method, s, comm, machine, n_jobs: see the module.
    """

    _allowed: ClassVar = {"solver": _RIDGE_SOLVERS, "positive": (False, True)}

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        solver: str = "auto",
        positive: bool = False,
        random_state: Any = None,
        method: str = "auto",
        s: int | str = "auto",
        comm: Any = None,
        machine: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self._keep(locals())

    def _objective(self, alpha: float, samples: int) -> Objective:
        return Objective("ridge", alpha / samples)


class SparseRegressor(Regressor):
    _tol_is_gap = True
    _fit_parameters = ("sample_weight", "check_input")
    _allowed: ClassVar = {"selection": ("cyclic", "random"), "positive": (False, True)}

    @property
    def sparse_coef_(self) -> Any:
        return sparse.csr_matrix(self.coef_)


class ElasticNet(SparseRegressor):
    """Minimises ‖y - Xw‖²/(2m) + alpha (l1_ratio ‖w‖₁ + (1 - l1_ratio) ‖w‖²/2), for m samples.

    alpha: 0 or more; or one for each target.
    l1_ratio, fit_intercept, max_iter, tol, random_state: as in scikit-learn.
    positive: whether no coefficient may be negative.
    warm_start: a later fit may take the last one's iterations on top of max_iter. It still starts at zero.
    precompute, selection, copy_X: have no effect. The optimum is the same, and X is never changed.
    method, s, comm, machine, n_jobs: see the module.
    """

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int = 1000,
        copy_X: bool = True,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        method: str = "auto",
        s: int | str = "auto",
        comm: Any = None,
        machine: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self._keep(locals())

    def _objective(self, alpha: float, samples: int) -> Objective:
        return Objective("elastic-net", alpha, checked_l1_ratio(self.l1_ratio))


class Lasso(SparseRegressor):
    """Minimises ‖y - Xw‖²/(2m) + alpha ‖w‖₁, for m samples.

    alpha: 0 or more; or one for each target.
    fit_intercept, max_iter, tol, random_state: as in scikit-learn.
    positive: whether no coefficient may be negative.
    warm_start: a later fit may take the last one's iterations on top of max_iter. It still starts at zero.
    precompute, selection, copy_X: have no effect. The optimum is the same, and X is never changed.
    method, s, comm, machine, n_jobs: see the module.
    """

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        method: str = "auto",
        s: int | str = "auto",
        comm: Any = None,
        machine: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self._keep(locals())

    def _objective(self, alpha: float, samples: int) -> Objective:
        return Objective("lasso", alpha)
