"""The linear SVM and logistic regression. With more than two classes, each is trained against the rest."""

import math
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from alphabeta.api.fitting import Fitting, Objective
from alphabeta.errors import require
from alphabeta.estimators.base import NO_WEIGHTS, LinearEstimator, checked_l1_ratio, is_number

_SVM_PROBLEMS = {"hinge": "svm", "squared_hinge": "svm-l2"}
_LOGISTIC_SOLVERS = ("lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga")


class Classifier(ClassifierMixin, LinearEstimator):
    _epochs = 32  # scikit-learn counts Newton steps here, each of many passes
    class_weight: Any

    def fit(self, X: Any, y: Any, *args: Any, **params: Any) -> Self:
        """scikit-learn's other argument, sample_weight, is refused unless it is None or all ones."""
        X, y = self._validated(X, y, args, params)
        fitting = Fitting(X, y, self.comm)
        classes = np.unique(np.concatenate(fitting.world.allgather(np.unique(fitting.y))))
        require(len(classes) > 1, f"a classifier needs two classes or more, and y has one class: {classes[0]!r}.")
        self._check_class_weight(fitting, classes)
        positives = classes[1:] if len(classes) == 2 else classes
        targets = [np.where(fitting.y == one, 1.0, -1.0) for one in positives]
        objective = self._objective(fitting.samples)._replace(intercept=bool(self.fit_intercept))
        coef, self.intercept_ = self._fit(fitting, targets, [objective] * len(targets))
        self.coef_: Any = coef
        self.classes_ = classes
        return self

    def decision_function(self, X: Any) -> Any:
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return self.classes_[(scores > 0).astype(int)]
        return self.classes_[scores.argmax(axis=1)]

    def sparsify(self) -> Self:
        """Stores `coef_` as a sparse matrix."""
        check_is_fitted(self)
        self.coef_ = sparse.csr_matrix(self.coef_)
        return self

    def densify(self) -> Self:
        """Stores `coef_` as an array, which `fit` does too."""
        check_is_fitted(self)
        if sparse.issparse(self.coef_):
            self.coef_ = self.coef_.toarray()
        return self

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Lists class_weight only if it is set: tools take a listed one to mean that classes can be weighted."""
        params = super().get_params(deep)
        if params.get("class_weight") is None:
            params.pop("class_weight", None)
        return params

    def set_params(self, **params: Any) -> Self:
        """Also takes the class_weight that `get_params` leaves out."""
        if "class_weight" in params:
            self.class_weight = params.pop("class_weight")
        return super().set_params(**params)

    def _objective(self, samples: int) -> Objective:
        raise NotImplementedError

    def _check_class_weight(self, fitting: Fitting, classes: Any) -> None:
        """Collective. Refuses any that gives a class a weight other than 1."""
        weights = self.class_weight
        if isinstance(weights, str) and weights == "balanced":
            counts = fitting.world.total(np.array([np.count_nonzero(fitting.y == one) for one in classes]))
            is_unweighted = counts.min() == counts.max()
        elif isinstance(weights, dict):
            is_unweighted = all(weight == 1 for weight in weights.values())
        else:
            is_unweighted = weights is None
        require(is_unweighted, f"class_weight={weights!r} is not supported. {NO_WEIGHTS}")

    def _lam(self, samples: int) -> float:
        require(is_number(self.C) and self.C > 0, f"C must be above 0, not {self.C!r}.")
        return 1 / (self.C * samples)

    def _constant(self) -> float | None:
        """LIBLINEAR's intercept is the penalised weight of a feature that has this value in every row."""
        if not self.fit_intercept:
            return None
        scaling = self.intercept_scaling
        require(is_number(scaling) and 0 < scaling < math.inf, f"intercept_scaling must be above 0, not {scaling!r}.")
        return float(scaling)


class LinearSVC(Classifier):
    """Minimises ‖w‖²/2 + C Σ loss, for the hinge or its square. As in scikit-learn, the intercept is penalised.

    loss, tol, C, fit_intercept, intercept_scaling, verbose, random_state, max_iter: as in scikit-learn.
    penalty, multi_class, class_weight: only scikit-learn's defaults are supported.
    dual: has no effect, since the primal and the dual have the same optimum.
    method, s, comm, machine, n_jobs: see the module.
    """

    _allowed: ClassVar = {
        "loss": tuple(_SVM_PROBLEMS),
        "penalty": ("l2", "l1"),
        "dual": ("auto", False, True),
        "multi_class": ("ovr", "crammer_singer"),
    }

    def __init__(
        self,
        loss: str = "squared_hinge",
        *,
        penalty: str = "l2",
        dual: bool | str = "auto",
        tol: float = 1e-4,
        C: float = 1.0,
        multi_class: str = "ovr",
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int = 1000,
        method: str = "auto",
        s: int | str = "auto",
        comm: Any = None,
        machine: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self._keep(locals())

    def _check_parameters(self) -> None:
        misplaced = f"LinearSVC's first argument is loss. Write penalty={self.loss!r}."
        require(self.loss not in self._allowed["penalty"], misplaced)
        super()._check_parameters()
        sparse_model = "For a sparse classifier, use LogisticRegression(l1_ratio=1)."
        require(self.penalty == "l2", f"penalty='l1' is not supported by LinearSVC. {sparse_model}")
        require(self.multi_class == "ovr", "multi_class='crammer_singer' is not supported. Use multi_class='ovr'.")
        require(math.inf != self.C, "C must be finite for LinearSVC. Use a large one, such as 1e6.")

    def _objective(self, samples: int) -> Objective:
        return Objective(_SVM_PROBLEMS[self.loss], self._lam(samples), constant=self._constant())


class LogisticRegression(Classifier):
    """Minimises l1_ratio ‖w‖₁ + (1 - l1_ratio) ‖w‖²/2 + C Σ log(1 + exp(-y xᵀw)). C may be infinite.

    penalty: "l2", "l1" or None, each of which overrides l1_ratio; or "elasticnet".
    C, l1_ratio, tol, fit_intercept, random_state, max_iter, verbose: as in scikit-learn.
    solver, intercept_scaling: "liblinear" penalises the intercept, as in scikit-learn. The others are all the same.
    class_weight: only weights of 1 are supported.
    warm_start: a later fit may take the last one's iterations on top of max_iter. It still starts at zero.
    dual: has no effect, since the primal and the dual have the same optimum.
    method, s, comm, machine, n_jobs: see the module.
    """

    _allowed: ClassVar = {
        "penalty": ("deprecated", "l2", "l1", "elasticnet", None),
        "dual": (False, True),
        "solver": _LOGISTIC_SOLVERS,
    }

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        tol: float = 1e-4,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int = 100,
        verbose: int = 0,
        warm_start: bool = False,
        method: str = "auto",
        s: int | str = "auto",
        comm: Any = None,
        machine: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self._keep(locals())

    def _objective(self, samples: int) -> Objective:
        lam = self._lam(samples)
        if self.penalty is None or not lam:
            return Objective("logistic", 0.0)
        constant = self._constant() if self.solver == "liblinear" else None
        return Objective("logistic", lam, self._l1_ratio() or None, constant=constant)

    def _l1_ratio(self) -> float:
        if self.penalty == "l1":
            return 1.0
        if self.penalty == "l2" or (self.l1_ratio is None and self.penalty != "elasticnet"):
            return 0.0
        return checked_l1_ratio(self.l1_ratio)

    def predict_proba(self, X: Any) -> Any:
        """With many classes, each one's probability against the rest, scaled to add up to 1."""
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return expit(np.column_stack([-scores, scores]))
        return softmax(log_expit(scores), axis=1)

    def predict_log_proba(self, X: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))
