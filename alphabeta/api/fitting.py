"""What the estimators ask of `solve`: choosing a method, and counting its iterations in epochs."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from alphabeta.api.inputs import share_rows
from alphabeta.api.results import Solution
from alphabeta.api.solving import solve
from alphabeta.errors import require, suggestion
from alphabeta.methods import METHODS
from alphabeta.parallel.world import world_of

_NARROW = 1000  # features whose Gram matrix is cheap to factorise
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
        method, chosen = self._usual(options["problem"], s, machine, jobs) if method == "auto" else (method, {})
        require(method in METHODS, f"there is no method {method!r}.{suggestion(method, METHODS)}")
        entry, options = METHODS[method], options | chosen
        knob = next((knob for knob in ("s", "k") if knob in entry.knobs), None)
        if knob and (s != "auto" or machine is not None or self.world.size > 1):
            options |= {knob: s, "machine": machine}
        else:
            require(
                s in ("auto", 1) and machine is None, f"{method} has no s, and no use for a machine. Leave both out."
            )
        require(jobs in (None, 1) or "threads" in entry.knobs, f"{method} has no threads. Leave n_jobs out.")
        options |= {"threads": None if jobs == -1 else jobs or 1} if "threads" in entry.knobs else {}
        options |= {} if method == "cg" else {"seed": seed}
        if entry.hessians:  # a Hessian of hardly more samples than features is too noisy for a tight tolerance
            options["sample_rate"] = min(max(_SAMPLES_A_FEATURE * self.features / self.samples, 0.01), 1.0)
        if entry.hessians and options["intercept"] and options["tol"]:
            options["tol"] = max(options["tol"], _HESSIANS_FLOOR)
        drawn = {"samples": self.samples, "features": self.features}.get(str(entry.draws), 1)
        each = math.ceil(drawn / options.get("block", 1)) if entry.family == "gram" else 1
        options["iterations"] = epochs and epochs * each
        X, means = self._centred() if options["problem"] == "logistic" and options["intercept"] else (self.X, None)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the gap is", RuntimeWarning)  # the estimator has its own
            solution = solve(X, targets, method=method, comm=self.comm, sharded=True, **options)
        solution.intercept -= 0.0 if means is None else float(means @ solution.coef)
        return solution, math.ceil(solution.iterations / each)

    def _usual(self, problem: str, s: Any, machine: Any, jobs: int | None) -> tuple[str, dict[str, Any]]:
        wants_s = s not in ("auto", 1) or machine is not None
        if jobs not in (None, 1) and not wants_s:
            return "syscd", {}
        if self.world.size > 1 or wants_s:
            if problem in _ON_RANKS:
                return _ON_RANKS[problem], {}
            return ("prox-newton", {"S": 4}) if self.features <= _NARROW else ("sgd", {})
        if problem == "ridge":  # one block of all the features is a direct solve
            return ("bcd", {"block": self.features, "check_every": 1}) if self.features <= _NARROW else ("cg", {})
        return "syscd", {}

    def _centred(self) -> tuple[Any, Any]:
        """A free intercept absorbs the means, and converges far sooner without them. Sparse data stays as it is."""
        if any(self.world.allgather(sparse.issparse(self.X))):
            return self.X, None
        means = self.world.broadcast(self.world.total(np.sum(self.X, axis=0))) / self.samples
        return self.X - means, means
