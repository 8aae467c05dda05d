"""What the estimators ask of `solve`: choosing a method, and counting its iterations in epochs."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from alphabeta.api.inputs import share_rows
from alphabeta.api.results import Solution
from alphabeta.api.solving import solve
from alphabeta.errors import InputError, require, suggestion
from alphabeta.parallel.world import world_of
from alphabeta.spec.methods import METHODS

_NARROW = 1000  # features whose Gram matrix is cheap to factorise
_REFINEMENTS = 10  # of a direct solve
_SAMPLES_A_FEATURE = 20
_HESSIANS_FLOOR = 1e-10  # their gap has a first-order term for the intercept, which rounding keeps near 1e-11
_ON_RANKS = {"ridge": "bcd", "lasso": "prox-bcd", "elastic-net": "prox-bcd", "svm": "dcd", "svm-l2": "dcd"}


class Fitting:
    """Collective. This rank's rows, for one fit or several."""

    def __init__(self, X: Any, y: Any, comm: Any) -> None:
        self.comm, self.world = comm, world_of(comm)
        self.X, self.y = share_rows(sparse.csr_array(X) if sparse.issparse(X) else X, y, self.world, None)
        self.samples, self.features = self.world.total(len(self.y)), X.shape[1]

    def fit(
        self, targets: Any, options: dict[str, Any], method: str, s: Any, machine: Any, jobs: int | None, seed: int,
        epochs: int | None,
    ) -> tuple[Solution, int]:  # fmt: skip
        """The solution, and the epochs that it took."""
        alone = self.world.size == 1 and s in ("auto", 1) and machine is None and jobs in (None, 1)
        if method == "auto" and alone and options["problem"] == "ridge":
            direct = self.features <= _NARROW and self._direct(targets, options | {"seed": seed}, epochs)
            if direct and (direct.converged or direct.iterations == epochs):
                return direct, direct.iterations
            method = "cg"
        method, chosen = self._usual(options["problem"], s, machine, jobs) if method == "auto" else (method, {})
        require(method in METHODS, f"there is no method {method!r}.{suggestion(method, METHODS)}")
        entry, options = METHODS[method], options | chosen
        knob = next((knob for knob in ("s", "k") if knob in entry.options), None)
        if knob and (s != "auto" or machine is not None or self.world.size > 1):
            options |= {knob: s, "machine": machine}
        else:
            require(
                s in ("auto", 1) and machine is None, f"{method} has no s, and no use for a machine. Leave both out."
            )
        require(jobs in (None, 1) or "threads" in entry.options, f"{method} has no threads. Leave n_jobs out.")
        options |= {"threads": None if jobs == -1 else jobs or 1} if "threads" in entry.options else {}
        options |= {} if method == "cg" else {"seed": seed}
        if entry.family == "hessian":
            options["sample_rate"] = min(max(_SAMPLES_A_FEATURE * self.features / self.samples, 0.01), 1.0)
        if entry.family == "hessian" and options["intercept"] and options["tol"]:
            options["tol"] = max(options["tol"], _HESSIANS_FLOOR)
        drawn = {"samples": self.samples, "features": self.features}.get(str(entry.draws), 1)
        each = math.ceil(drawn / options.get("block", 1)) if entry.family == "gram" else 1
        options["iterations"] = epochs and epochs * each
        X, means = self._centred() if options["problem"] == "logistic" and options["intercept"] else (self.X, None)
        solution = self._solve(X, targets, options | {"method": method})
        solution.intercept -= 0.0 if means is None else float(means @ solution.coef)
        return solution, math.ceil(solution.iterations / each)

    def _solve(self, X: Any, targets: Any, options: dict[str, Any]) -> Solution:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the gap is", RuntimeWarning)  # the estimator has its own
            return solve(X, targets, comm=self.comm, sharded=True, **options)

    def _direct(self, targets: Any, options: dict[str, Any], epochs: int | None) -> Solution | None:
        """Ridge with one block of all the features. It fails on dependent columns if rounding swallows the penalty."""
        steps = min(epochs or _REFINEMENTS, _REFINEMENTS)
        chosen = {
            "method": "bcd",
            "block": self.features,
            "check_every": 1 if options["tol"] else None,
            "iterations": steps,
        }
        try:
            return self._solve(self.X, targets, options | chosen)
        except InputError:  # any other cause is met again by the next method
            return None

    def _usual(self, problem: str, s: Any, machine: Any, jobs: int | None) -> tuple[str, dict[str, Any]]:
        wants_s = s not in ("auto", 1) or machine is not None
        if jobs not in (None, 1) and not wants_s:
            return "syscd", {}
        if self.world.size > 1 or wants_s:
            if problem in _ON_RANKS:
                return _ON_RANKS[problem], {}
            return ("prox-newton", {"S": 4}) if self.features <= _NARROW else ("sgd", {})
        return "syscd", {}

    def _centred(self) -> tuple[Any, Any]:
        """A free intercept absorbs the means, and converges far sooner without them. Sparse data stays as it is."""
        if any(self.world.allgather(sparse.issparse(self.X))):
            return self.X, None
        means = self.world.broadcast(self.world.total(np.sum(self.X, axis=0))) / self.samples
        return self.X - means, means
