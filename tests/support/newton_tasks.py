"""Runs of newton and working-set for the pool's ranks, with the limits lowered so that small data takes every path."""

from contextlib import ExitStack
from unittest import mock

import numpy as np

from alphabeta.solvers import design
from alphabeta.solvers.newton import working_set
from alphabeta.spec.newton import NewtonRules
from tests.support import tasks


def _limits(path):
    limits = [mock.patch.object(design, "THREAD_ENTRIES", 1)]
    if path in ("growing", "narrow"):
        limits.append(mock.patch.object(working_set, "FEW_FEATURES", 0))
        limits.append(mock.patch.object(working_set, "FIRST_SET", 2))
    if path == "narrow":  # no Hessian fits, and a working set is taken in rounds
        limits.append(mock.patch.object(NewtonRules, "most_features", lambda *_: 3))
    return limits


def solve(world, data, job, path="usual"):
    """The weights, then any intercept; the outcome; and rank 0's events."""
    with ExitStack() as stack:
        for limit in _limits(path):
            stack.enter_context(limit)
        outcome, trace = tasks.solve(world, data, job)
    weights = np.append(outcome.coef, outcome.intercept) if job.intercept else outcome.coef
    return weights, outcome, trace.ranks[0] if trace.ranks else None
