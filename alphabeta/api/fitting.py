"""What the estimators ask of `solve`: a method, its tolerance and limit, and a model no worse than a constant."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alphabeta.api.choosing import Setting, given_knobs
from alphabeta.api.inputs import instance_from, job_of
from alphabeta.api.matrices import share_rows
from alphabeta.api.results import Solution
from alphabeta.api.solving import solve
from alphabeta.errors import DivergenceWarning, ShortfallWarning, require
from alphabeta.kernels.arrays import Floats
from alphabeta.machine.files import as_machine
from alphabeta.parallel.world import world_of
from alphabeta.prediction.chooser import choose_plan
from alphabeta.problems.gaps import best_intercept, of_zero_model
from alphabeta.spec.families import RULES, method_named
from alphabeta.spec.job import Job, Shape
from alphabeta.spec.methods import CLASSIFIERS
from alphabeta.spec.options import check_counts

_NARROW = 1000  # features whose Hessian is cheap
_LEAST_GAP = 1e-13  # that a run is asked for
_EXACT = 1e-10  # a gap that satisfies any tol
_TIE = 1e-8  # a relative difference within which two objectives are as good


class Objective(NamedTuple):
    """What an estimator minimises, in the terms of `solve`."""

    problem: str
    lam: float
    l1_ratio: float | None = None
    intercept: bool = False
    constant: float | None = None  # if the intercept is penalised as the weight of a feature: that feature's value

    @property
    def l1(self) -> float:
        """The weight of ‖w‖₁."""
        if self.problem == "lasso":
            return self.lam
        return self.lam * (self.l1_ratio or 0.0)


class Choices(NamedTuple):
    """An estimator's parameters that say how to solve."""

    method: str
    s: int | str
    machine: Any
    jobs: int | None
    seed: int
    tol: float
    tol_is_gap: bool  # or else it is like a gradient's norm, whose square a gap is like
    max_iter: int | None
    epochs: int  # that one of max_iter's iterations stands for, if the method takes no Newton steps

    @property
    def wants_s(self) -> bool:
        return self.s not in ("auto", 1) or self.machine is not None

    @property
    def wants_threads(self) -> bool:
        return self.jobs not in (None, 1)

    @property
    def gap(self) -> float:
        """That `tol` asks for."""
        if not self.tol:
            return 0.0
        return max(self.tol if self.tol_is_gap else self.tol**2, _LEAST_GAP)


class Fit(NamedTuple):
    coef: Floats
    intercept: float
    objective: float
    gap: float  # relative to the objective
    iterations: int  # as max_iter counts them
    converged: bool
    replaced: bool = False  # whether a constant model stands in for a worse one


class Fitting:
    """Collective. This rank's rows, for one fit or several."""

    def __init__(self, X: Any, y: Any, comm: Any) -> None:
        self.comm = comm
        self.world = world_of(comm)
        if sparse.issparse(X):
            X = sparse.csr_array(X)
        self.X, self.y = share_rows(X, y, self.world, None)
        self.samples = self.world.total(len(self.y))
        self.features = X.shape[1]

    def mean(self, sums: Any) -> Any:
        """From each rank's sums over its rows. Every rank gets the same bits."""
        return self.world.broadcast(self.world.total(sums)) / self.samples

    def constant_fit(self, targets: Floats, objective: Objective) -> Fit:
        """The best model whose coefficients are all zero."""
        mean = float(self.mean(targets.sum()))
        deviation = math.sqrt(self.mean(np.sum((targets - mean) ** 2)))
        lam = objective.lam / (objective.constant or 1.0) ** 2  # on an SVM's intercept
        has_closed_form = not objective.constant or objective.problem != "logistic"
        job = Job(method="", problem=objective.problem, lam=lam, intercept=objective.intercept and has_closed_form)
        intercept = best_intercept(job, mean)
        value = of_zero_model(job, mean, deviation)
        return Fit(np.zeros(self.features), intercept, value, gap=0.0, iterations=0, converged=True)

    def fit(self, targets: Floats, objective: Objective, choices: Choices, columns: Any = None) -> Fit:
        """With `columns`, only those features may have a coefficient."""
        X = self.X if columns is None else self.X[:, columns]
        baseline = self.constant_fit(targets, objective)
        fit = self._fit_with_intercept(X, targets, objective, choices, baseline.objective)
        if columns is not None:
            coef = np.zeros(self.features)
            coef[columns] = fit.coef
            fit = fit._replace(coef=coef)
        if fit.objective <= baseline.objective * (1 + _TIE):
            return fit
        lower_bound = max(fit.objective * (1 - fit.gap), 0.0)
        gap = max(1 - lower_bound / baseline.objective, 0.0) if baseline.objective else 0.0
        converged = fit.converged or gap <= _EXACT
        return baseline._replace(gap=gap, iterations=fit.iterations, converged=converged, replaced=not converged)

    def _fit_with_intercept(self, X: Any, targets: Floats, objective: Objective, choices: Choices, scale: float) -> Fit:
        """`solve` has a free intercept, or for an SVM the weight of a feature of ones. Any other is a new column."""
        constant = objective.constant
        is_usual = constant is None or (constant == 1 and objective.problem != "logistic")
        if is_usual or not objective.intercept:
            return self._fit(X, targets, objective, choices, scale)
        column = np.full((X.shape[0], 1), constant, float)
        wider = sparse.hstack([X, column], format="csr") if sparse.issparse(X) else np.hstack([X, column])
        fit = self._fit(wider, targets, objective._replace(intercept=False), choices, scale)
        return fit._replace(coef=fit.coef[:-1], intercept=float(fit.coef[-1] * constant))

    def _fit(self, X: Any, targets: Floats, objective: Objective, choices: Choices, scale: float) -> Fit:
        """`scale` is the objective of a constant model."""
        shape = Shape(self.samples, X.shape[1], 0)
        options = objective._asdict() | {"tol": choices.gap}
        del options["constant"]
        method = choices.method
        if method == "auto":
            method, options = self._chosen(X, targets, options, choices)
        else:
            options |= self._settings(method, choices)
        rules = RULES.of_method(method)
        options = rules.for_estimator(options, shape) | {"method": method}
        if rules.takes_newton_steps:
            unit = 1
            options["tol"] = max(choices.tol**2, _LEAST_GAP)  # the last digits cost only a step or two
            if options["problem"] == "ridge" and shape.features <= _NARROW:  # as exact as a direct solve
                options["tol"] = _LEAST_GAP
        else:
            block = int(options.get("block", 1))
            unit = choices.epochs * math.ceil(rules.iterations_a_pass(method, shape) / block)
        if choices.max_iter:
            options["iterations"] = choices.max_iter * unit
        has_free_intercept = objective.intercept and objective.problem in CLASSIFIERS and not objective.constant
        if has_free_intercept and not rules.takes_newton_steps:
            solution = self._solve_centred(X, targets, options)
        else:
            solution = self._solve(X, targets, options)

        iterations = math.ceil(solution.iterations / unit)
        converged = solution.gap <= max(choices.gap, _EXACT)
        if rules.takes_newton_steps and iterations != choices.max_iter:
            # Rounding ended it, and hides the last digits of the gap. scikit-learn's lasso always asks only for this.
            converged = converged or solution.gap * solution.objective <= choices.tol * scale
        return Fit(solution.coef, solution.intercept, solution.objective, solution.gap, iterations, converged)

    def _chosen(self, X: Any, targets: Floats, options: dict[str, Any], choices: Choices) -> tuple[str, dict[str, Any]]:
        """What method="auto" means: the method that `solve` would choose, and the options with its settings."""
        if options["problem"] == "elastic-net" and not options["l1_ratio"]:
            options = options | {"problem": "ridge", "l1_ratio": None}
        given = options | {"tol": choices.gap or _LEAST_GAP, "seed": choices.seed}
        if choices.jobs != -1:
            given["threads"] = choices.jobs or 1
        lists: dict[str, list[int]] = {}
        if choices.s not in ("auto", 1):
            check_counts(s=choices.s)
            lists["s"] = [int(choices.s)]
            if X.shape[1] > _NARROW:  # a round of s Hessians is then out of the question
                given["s"] = choices.s
        job = job_of(None, given)
        machine = None
        if choices.machine is not None:
            machine = self.world.from_first(lambda: as_machine(choices.machine))
        nonzeros = self.world.total(X.nnz if sparse.issparse(X) else X.size)
        shape = Shape(self.samples, X.shape[1], max(nonzeros, 1))
        question = Setting(self.world, machine).question(job, shape, None, {**given_knobs(job), **lists})
        proposal = choose_plan(question, self.world, lambda: instance_from(X, targets, job, self.world, {}, True))
        chosen = proposal.job
        settings = {name: getattr(chosen, name) for name in ("block", "gram", "layout", "seed")}
        return chosen.method, options | settings | proposal.forecast.settings

    def _settings(self, name: str, choices: Choices) -> dict[str, Any]:
        """The choices as options of this method. Those that it has no use for are refused."""
        method = method_named(name)
        settings: dict[str, Any] = {}
        lengths = [knob for knob in ("s", "k") if method.takes(knob)]
        if not lengths:
            require(not choices.wants_s, f"{name} has no s, and no use for a machine. Leave both out.")
        elif choices.wants_s or self.world.size > 1:
            settings = {lengths[0]: choices.s, "machine": choices.machine}
        if not method.threaded:
            require(not choices.wants_threads, f"{name} has no threads. Leave n_jobs out.")
        elif choices.jobs != -1:
            settings["threads"] = choices.jobs or 1
        if method.seeded:
            settings["seed"] = choices.seed
        return settings

    def _solve_centred(self, X: Any, targets: Floats, options: dict[str, Any]) -> Solution:
        """A free intercept absorbs the means, and converges far sooner without them. Sparse data stays as it is."""
        if any(self.world.allgather(sparse.issparse(X))):
            return self._solve(X, targets, options)
        means = self.mean(np.sum(X, axis=0))
        solution = self._solve(X - means, targets, options)
        solution.intercept -= float(means @ solution.coef)
        return solution

    def _solve(self, X: Any, targets: Floats, options: dict[str, Any]) -> Solution:
        with warnings.catch_warnings():  # the estimator has its own
            warnings.simplefilter("ignore", ShortfallWarning)
            warnings.simplefilter("ignore", DivergenceWarning)
            return solve(X, targets, comm=self.comm, sharded=True, **options)
