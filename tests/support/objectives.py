"""The objectives as documented, and their optima by other people's solvers."""

import warnings

import numpy as np
from scipy import sparse
from sklearn import linear_model, svm


def objective(a, y, job, x, intercept=0.0):
    scores, ratio = a @ x + intercept, {"ridge": 0, "lasso": 1}.get(job.problem, job.l1_ratio)
    if not job.classifies:
        return np.mean((scores - y) ** 2) / 2 + job.lam * (ratio * np.abs(x).sum() + (1 - ratio) * x @ x / 2)
    if job.problem == "logistic":
        return np.logaddexp(0, -y * scores).mean() + job.lam * x @ x / 2
    hinge = np.maximum(1 - y * scores, 0) ** (2 if job.problem == "svm-l2" else 1)
    return hinge.mean() + job.lam * (x @ x + intercept**2) / 2


def optimum(a, y, job):
    a = sparse.csr_matrix((a.data, a.indices.astype(np.int32), a.indptr.astype(np.int32)), shape=a.shape)
    if job.problem == "ridge":
        return objective(a, y, job, *_ridge(a, y, job))
    cost, common = 1 / (job.lam * len(y)) if job.lam else np.inf, {"fit_intercept": job.intercept, "max_iter": 100_000}
    if job.problem == "logistic":
        peer = linear_model.LogisticRegression(C=cost, tol=1e-10, **common)
    elif job.classifies:
        loss = "hinge" if job.problem == "svm" else "squared_hinge"
        peer = svm.LinearSVC(C=cost, loss=loss, dual=True, tol=1e-8, random_state=0, **common)
    else:
        peer = linear_model.ElasticNet(alpha=job.lam, l1_ratio=job.l1_ratio or 1.0, tol=1e-10, **common)
        if a.shape[1] < 200:  # on the Gram matrix, ill-conditioned data takes moments
            a, peer = a.toarray(), peer.set_params(precompute=True, max_iter=2_000_000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer.fit(a, y)
    return objective(a, y, job, peer.coef_.ravel(), float(np.ravel(peer.intercept_)[0]))


def _ridge(a, y, job):
    """A direct solve, on the shorter side."""
    means, level = (np.ravel(a.mean(axis=0)), y.mean()) if job.intercept else (np.zeros(a.shape[1]), 0.0)
    centred, shift = a.toarray() - means, job.lam * len(y)
    if a.shape[1] <= a.shape[0]:
        x = np.linalg.solve(centred.T @ centred + shift * np.eye(a.shape[1]), centred.T @ (y - level))
    else:
        x = centred.T @ np.linalg.solve(centred @ centred.T + shift * np.eye(len(y)), y - level)
    return x, level - means @ x
