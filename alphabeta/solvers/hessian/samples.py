"""One process's run of samples, and its share of the sums that the Hessian methods need."""

from typing import Any

import numpy as np

from alphabeta.data.blocks import with_constant
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.gram import new_blas
from alphabeta.kernels.hessian import Sampler
from alphabeta.kernels.rows import add_all, dot_all, rows_of
from alphabeta.kernels.tally import PANEL_ROWS
from alphabeta.problems.gaps import logistic_duals
from alphabeta.spec.plan import Plan


def new_sampler(matrix: Any, targets: Floats, first: int, plan: Plan) -> Sampler:
    """An intercept is the weight of a last, constant feature."""
    job, features = plan.job, plan.unknowns
    if job.intercept:
        matrix = with_constant(matrix, 1.0, axis=1)
    if not plan.dense:
        matrix.sort_indices()
    picks = np.empty(len(targets) * plan.block // plan.items + 8, np.int64)
    blas = new_blas(features if plan.dense else 0, PANEL_ROWS)
    logistic, with_targets = job.problem == "logistic", not job.variance_reduction
    rows, anchor = rows_of(matrix), np.zeros(features)
    return Sampler(rows, targets, first, plan.items, plan.block, job.seed, logistic, with_targets, anchor, picks, blas)


def loss_sums(sampler: Sampler, w: Floats, linear: bool, tally: Ints, phase: int) -> Floats:
    """Over these samples: the loss's gradient, the loss, and rᵀy for a residual r. If `linear`, AᵀAw in place
    of the gradient."""
    scores, sums, targets = np.empty(len(sampler.targets)), np.zeros(len(w) + 2), sampler.targets
    dot_all(sampler.rows, w, scores, tally, phase)
    if sampler.logistic and not linear:
        margins = targets * scores
        slopes, sums[-2] = -targets * logistic_duals(margins), np.logaddexp(0, -margins).sum()
    else:
        slopes = scores if linear else scores - targets
        sums[-2:] = slopes @ slopes / 2, slopes @ targets
    add_all(sampler.rows, slopes, sums[:-2], tally, phase)
    return sums
