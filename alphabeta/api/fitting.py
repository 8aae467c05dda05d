"""What the estimators ask of `solve`: choosing a method, and counting its iterations in passes over the data."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alphabeta.api.matrices import share_rows
from alphabeta.api.results import Solution
from alphabeta.api.solving import solve
from alphabeta.errors import InputError, ShortfallWarning, require
from alphabeta.parallel.world import world_of
from alphabeta.spec.families import RULES, method_named
from alphabeta.spec.job import Shape

_NARROW = 1000  # features whose Gram matrix is cheap to factorise
_REFINEMENTS = 10  # of a direct solve
_ON_RANKS = {"ridge": "bcd", "lasso": "prox-bcd", "elastic-net": "prox-bcd", "svm": "dcd", "svm-l2": "dcd"}


class Choices(NamedTuple):
    """An estimator's parameters that say how to solve."""

    method: str
    s: int | str
    machine: Any
    jobs: int | None
    seed: int
    passes: int | None  # the most

    @property
    def wants_s(self) -> bool:
        return self.s not in ("auto", 1) or self.machine is not None

    @property
    def wants_threads(self) -> bool:
        return self.jobs not in (None, 1)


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

    def fit(self, targets: Any, options: dict[str, Any], choices: Choices) -> tuple[Solution, int]:
        """The solution, and the passes that it took."""
        method = choices.method
        if method == "auto":
            alone = self.world.size == 1 and not choices.wants_s and not choices.wants_threads
            if alone and options["problem"] == "ridge":
                direct = self._direct(targets, options, choices)
                if direct:
                    return direct, direct.iterations
            method, usual = self._usual(options["problem"], choices)
            options = options | usual
        options = options | self._settings(method, choices)
        rules = RULES.of_method(method)
        shape = Shape(self.samples, self.features, 0)
        options = rules.for_estimator(options, shape)
        a_pass = rules.iterations_a_pass(method, shape)
        if choices.passes:
            options["iterations"] = choices.passes * a_pass
        solution = self._solve_centred(targets, options | {"method": method})
        return solution, math.ceil(solution.iterations / a_pass)

    def _usual(self, problem: str, choices: Choices) -> tuple[str, dict[str, Any]]:
        """A method, and options for it."""
        if choices.wants_threads and not choices.wants_s:
            return "syscd", {}
        if self.world.size == 1 and not choices.wants_s:
            return ("cg" if problem == "ridge" else "syscd"), {}
        if problem in _ON_RANKS:
            return _ON_RANKS[problem], {}
        if self.features <= _NARROW:
            return "prox-newton", {"S": 4}
        return "sgd", {}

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

    def _direct(self, targets: Any, options: dict[str, Any], choices: Choices) -> Solution | None:
        """Ridge with one block of all the features. It fails on dependent columns if rounding swallows the penalty."""
        if self.features > _NARROW:
            return None
        settings = {
            "method": "bcd",
            "block": self.features,
            "seed": choices.seed,
            "check_every": 1 if options["tol"] else None,
            "iterations": min(choices.passes or _REFINEMENTS, _REFINEMENTS),
        }
        try:
            solution = self._solve(self.X, targets, options | settings)
        except InputError:  # any other cause is met again by the next method
            return None
        return solution if solution.converged or solution.iterations == choices.passes else None

    def _solve_centred(self, targets: Any, options: dict[str, Any]) -> Solution:
        """A free intercept absorbs the means, and converges far sooner without them. Sparse data stays as it is."""
        centres = options["problem"] == "logistic" and options["intercept"]
        if not centres or any(self.world.allgather(sparse.issparse(self.X))):
            return self._solve(self.X, targets, options)
        means = self.world.broadcast(self.world.total(np.sum(self.X, axis=0))) / self.samples
        solution = self._solve(self.X - means, targets, options)
        solution.intercept -= float(means @ solution.coef)
        return solution

    def _solve(self, X: Any, targets: Any, options: dict[str, Any]) -> Solution:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ShortfallWarning)  # the estimator has its own
            return solve(X, targets, comm=self.comm, sharded=True, **options)
