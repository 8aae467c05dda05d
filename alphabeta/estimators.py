"""scikit-learn estimators, with its parameters, scaling and defaults. They need the `sklearn` extra.

All also take:

method: a solver's name, or "auto": the fastest here on one process, and an s-step method on several ranks.
s: iterations in a round (k, for the methods that sample Hessians), or "auto" to have it predicted.
comm: an mpi4py communicator, whose ranks all call `fit`, each with all the rows or with its own. It is not pickled.
machine: what s="auto" predicts for; by default it times `comm` briefly.
n_jobs: threads of each rank, for syscd and passcode; -1 takes all its cores.

With more than two classes, a classifier trains one against the rest.
"""

import copy
import math
import numbers
import warnings
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, softmax

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, MultiOutputMixin, RegressorMixin, is_classifier
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("alphabeta.estimators needs scikit-learn 1.6 or later: pip install scikit-learn") from error

from alphabeta.api.fitting import Choices, Fitting
from alphabeta.api.inputs import ONE_RUN
from alphabeta.api.matrices import shared_columns
from alphabeta.errors import require
from alphabeta.parallel.world import world_of

__all__ = ["ElasticNet", "Lasso", "LinearSVC", "LogisticRegression", "Ridge"]

_OWN = ("comm", "machine", "random_state")  # ranks may differ in these: the last two are taken from rank 0


class _Linear(BaseEstimator):
    _epochs: ClassVar[int] = 1  # in one of max_iter's iterations
    _smooth: ClassVar[bool] = True  # then `tol` is like a gradient's norm, whose square a gap is like

    def _keep(self, parameters: dict[str, Any]) -> None:
        self.__dict__.update({name: value for name, value in parameters.items() if name not in ("self", "__class__")})

    def _objective(self, samples: int) -> dict[str, Any]:
        raise NotImplementedError

    def _validated(self, X: Any, y: Any, **checks: bool) -> tuple[Any, Any]:
        """Collective."""
        world = world_of(self.comm)
        given = {name: repr(value) for name, value in self.get_params(deep=False).items() if name not in _OWN}
        world.require_alike(given, ONE_RUN)
        for frame in (X, y):
            shared_columns(frame, world)
        with world.together(ValueError, TypeError):
            require(not sparse.issparse(y), "y must be dense. Pass y.toarray().")
            X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, **checks)
            if is_classifier(self):
                check_classification_targets(y)
        kind = "numbers" if y.dtype.kind in "biuf" else "text"
        world.require_alike({"y": f"{y[0:1].size} column(s) of {kind}"}, "Give all ranks targets of one kind.")
        return X, y

    def _fitting(self, X: Any, y: Any) -> Fitting:
        require(self.tol >= 0, f"tol must not be negative, not {self.tol}.")
        require(self.max_iter is None or self.max_iter >= 1, f"max_iter must be 1 or more, not {self.max_iter}.")
        require(
            self.n_jobs in (None, -1) or self.n_jobs > 0,
            f"n_jobs must be 1 or more, or -1 for every core, not {self.n_jobs}.",
        )
        return Fitting(X, y, self.comm)

    def _fit(self, fitting: Fitting, targets: list[Any]) -> tuple[Any, Any, list[int]]:
        """The coefficients, intercept and iterations for each vector of targets."""
        seed = fitting.world.broadcast(int(check_random_state(self.random_state).randint(2**31 - 1)))
        tol = self._gap_tolerance()
        options = self._objective(fitting.samples) | {"intercept": bool(self.fit_intercept), "tol": tol}
        passes = None if self.max_iter is None else self.max_iter * self._epochs
        choices = Choices(self.method, self.s, self.machine, self.n_jobs, seed, passes)
        solutions = []
        counts = []
        for one in targets:
            solution, taken = fitting.fit(one, options, choices)
            solutions.append(solution)
            counts.append(math.ceil(taken / self._epochs))
        short = [solution.gap for solution in solutions if not solution.converged]
        if short:
            advice = "Scale the features, raise max_iter, or regularise more."
            message = f"{type(self).__name__} stopped at a gap of {max(short):.1e}, above {tol:.1e}. {advice}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        self.dual_gap_ = max(solution.gap * solution.objective for solution in solutions)
        coefs = np.array([solution.coef for solution in solutions])
        intercepts = np.array([solution.intercept for solution in solutions])
        return coefs, intercepts, counts

    def _gap_tolerance(self) -> float:
        if not self.tol:
            return 0.0
        return max(self.tol**2 if self._smooth else self.tol, 1e-13)

    def _scores(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse=["csr", "csc"], reset=False) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_clone__(self) -> Self:
        """A communicator cannot be copied, and is shared."""
        return type(self)(**self.get_params(deep=False))

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = self.__copy__()
        twin.__dict__.update(copy.deepcopy({name: value for name, value in vars(self).items() if name != "comm"}, memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return dict(super().__getstate__()) | {"comm": None}


class _Regressor(MultiOutputMixin, RegressorMixin, _Linear):
    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._validated(X, y, y_numeric=True, multi_output=True)
        columns = y.reshape(len(y), -1)
        fitting = self._fitting(X, columns)
        coef, intercept, counts = self._fit(fitting, list(fitting.y.T))
        self.coef_: Any = coef[0] if len(coef) == 1 else coef
        self.intercept_: Any = float(intercept[0]) if y.ndim == 1 else intercept
        self.n_iter_ = max(counts)
        return self

    def predict(self, X: Any) -> Any:
        return self._scores(X)

    def _lam(self) -> float:
        require(isinstance(self.alpha, numbers.Real), f"alpha must be one number, not {self.alpha!r}.")
        require(0 < self.alpha < math.inf, f"alpha must be above 0, not {self.alpha}.")
        return self.alpha


class Ridge(_Regressor):
    """Minimises ‖y - Xw‖² + alpha ‖w‖²."""

    def __init__(
        self, alpha: float = 1.0, *, fit_intercept: bool = True, max_iter: int | None = None, tol: float = 1e-4,
        random_state: Any = None, method: str = "auto", s: int | str = "auto", comm: Any = None, machine: Any = None,
        n_jobs: int | None = None,
    ) -> None:  # fmt: skip
        self._keep(locals())

    def _objective(self, samples: int) -> dict[str, Any]:
        return {"problem": "ridge", "lam": self._lam() / samples}


class ElasticNet(_Regressor):
    """Minimises ‖y - Xw‖²/(2m) + alpha (l1_ratio ‖w‖₁ + (1 - l1_ratio) ‖w‖²/2), for m samples."""

    def __init__(
        self, alpha: float = 1.0, *, l1_ratio: float = 0.5, fit_intercept: bool = True, max_iter: int = 1000,
        tol: float = 1e-4, random_state: Any = None, method: str = "auto", s: int | str = "auto", comm: Any = None,
        machine: Any = None, n_jobs: int | None = None,
    ) -> None:  # fmt: skip
        self._keep(locals())

    _smooth = False

    def _objective(self, samples: int) -> dict[str, Any]:
        return {"problem": "elastic-net", "lam": self._lam(), "l1_ratio": self.l1_ratio}


class Lasso(_Regressor):
    """Minimises ‖y - Xw‖²/(2m) + alpha ‖w‖₁, for m samples."""

    _smooth = False

    def __init__(
        self, alpha: float = 1.0, *, fit_intercept: bool = True, max_iter: int = 1000, tol: float = 1e-4,
        random_state: Any = None, method: str = "auto", s: int | str = "auto", comm: Any = None, machine: Any = None,
        n_jobs: int | None = None,
    ) -> None:  # fmt: skip
        self._keep(locals())

    def _objective(self, samples: int) -> dict[str, Any]:
        return {"problem": "lasso", "lam": self._lam()}


class _Classifier(ClassifierMixin, _Linear):
    _epochs = 32  # scikit-learn counts Newton steps here, each of many passes

    def fit(self, X: Any, y: Any) -> Self:
        fitting = self._fitting(*self._validated(X, y))
        self.classes_ = np.unique(np.concatenate(fitting.world.allgather(np.unique(fitting.y))))
        require(
            len(self.classes_) > 1,
            f"a classifier needs two classes or more, and y has one class: {self.classes_[0]!r}.",
        )
        positives = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        self.coef_, self.intercept_, counts = self._fit(
            fitting, [np.where(fitting.y == one, 1.0, -1.0) for one in positives]
        )
        self.n_iter_ = max(counts)
        return self

    def decision_function(self, X: Any) -> Any:
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return self.classes_[(scores > 0).astype(int)]
        return self.classes_[scores.argmax(axis=1)]

    def _lam(self, samples: int) -> float:
        require(self.C > 0, f"C must be above 0, not {self.C}.")
        return 1 / (self.C * samples)


class LinearSVC(_Classifier):
    """Minimises ‖w‖²/2 + C Σ loss, for the hinge or its square. As in scikit-learn, the intercept is penalised."""

    def __init__(
        self, loss: str = "squared_hinge", *, tol: float = 1e-4, C: float = 1.0, fit_intercept: bool = True,
        random_state: Any = None, max_iter: int = 1000, method: str = "auto", s: int | str = "auto", comm: Any = None,
        machine: Any = None, n_jobs: int | None = None,
    ) -> None:  # fmt: skip
        self._keep(locals())

    def _objective(self, samples: int) -> dict[str, Any]:
        problems = {"hinge": "svm", "squared_hinge": "svm-l2"}
        require(self.loss in problems, f"loss must be 'hinge' or 'squared_hinge', not {self.loss!r}.")
        return {"problem": problems[self.loss], "lam": self._lam(samples)}


class LogisticRegression(_Classifier):
    """Minimises ‖w‖²/2 + C Σ log(1 + exp(-y xᵀw)). C may be infinite."""

    def __init__(
        self, *, C: float = 1.0, tol: float = 1e-4, fit_intercept: bool = True, random_state: Any = None,
        max_iter: int = 100, method: str = "auto", s: int | str = "auto", comm: Any = None, machine: Any = None,
        n_jobs: int | None = None,
    ) -> None:  # fmt: skip
        self._keep(locals())

    def _objective(self, samples: int) -> dict[str, Any]:
        return {"problem": "logistic", "lam": self._lam(samples)}

    def predict_proba(self, X: Any) -> Any:
        """With many classes, each one's probability against the rest, scaled to add up to 1."""
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return expit(np.column_stack([-scores, scores]))
        return softmax(log_expit(scores), axis=1)

    def predict_log_proba(self, X: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))
