"""Timers for one epoch of coordinate descent, ours and other libraries', without the set-up."""

import ctypes
from typing import Any

import numpy as np
from scipy import sparse

from support.contenders import liblinear_problem
from support.sets import Samples
from support.timing import Timer, seconds_of

EPOCHS = 3  # the first ones, in which no item is left out yet


def our_epoch(data: Samples, **job: Any) -> Timer:
    iterations = {"dcd": data.count, "prox-bcd": data.features, "syscd": 1}[job["method"]]
    return lambda: data.solve(iterations=EPOCHS * iterations, tol=0, **job).seconds / EPOCHS


def liblinear_epoch(data: Samples) -> Timer:
    """Of the squared hinge's dual, with C = 1.

    It cannot be told how many epochs to run, so two tolerances are timed, and it says how many each took.
    """
    from liblinear import liblinear, liblinearutil

    problem = liblinear_problem(data)
    said = []
    listener = liblinear.PRINT_STRING_FUN(lambda text: said.append(text.decode()))
    tolerances = list(np.geomspace(0.01, 30, 40))

    def train(tolerance: float) -> tuple[float, int]:
        settings = liblinearutil.parameter(f"-s 1 -c 1 -e {tolerance}")
        settings.print_func = ctypes.cast(listener, liblinear.PRINT_STRING_FUN)
        said.clear()
        seconds = seconds_of(liblinearutil.train, problem, settings)
        return seconds, int("".join(said).split("#iter = ")[1].split()[0])

    def timer() -> float:
        shorter, fewer = train(1e9)
        longer, more = train(tolerances[-1])
        while more < fewer + 2:
            tolerances.pop()
            longer, more = train(tolerances[-1])
        return (longer - shorter) / (more - fewer)

    return timer


def scikit_learn_epoch(data: Samples, lam: float) -> Timer:
    """Of the lasso, in random order. The difference of two runs leaves out the set-up and the last duality gap."""
    from sklearn.linear_model import lasso_path

    columns = np.asfortranarray(data.matrix) if data.dense else sparse.csc_matrix(data.matrix)
    options = {"alphas": [lam], "tol": 0, "selection": "random", "random_state": 0, "precompute": False}
    options |= {"check_input": False, "do_screening": False}

    def timer() -> float:
        longer = seconds_of(lasso_path, columns, data.labels, max_iter=EPOCHS + 1, **options)
        shorter = seconds_of(lasso_path, columns, data.labels, max_iter=1, **options)
        return (longer - shorter) / EPOCHS

    return timer
