"""Every problem's optimum on small, dense data, whatever the scales and shifts of its columns. Plain NumPy and SciPy.

Each kink is rounded off, less and less, and Newton's method follows the minimum. It factorises a root of the Hessian,
whose condition number is not squared. The result is the objective of a real model, so it is never below the optimum.
"""

import numpy as np
from scipy import linalg, special


def _penalty_of(job, features):
    """The weights of its two terms, and the columns of each group."""
    ratio = job.l1_ratio
    if ratio is None:
        ratio = 1.0 if "lasso" in job.problem else 0.0
    size = int(job.groups or 1)
    groups = [np.arange(first, min(first + size, features)) for first in range(0, features, size)]
    return job.lam * ratio, job.lam * (1 - ratio), groups


def _losses(problem, scores, y, blur=0.0):
    """With their first and second derivatives."""
    if problem == "logistic":
        wrong = special.expit(-np.float64(y * scores))
        return np.logaddexp(0, -y * scores), -y * wrong, wrong * (1 - wrong)
    short = 1 - y * scores
    if problem == "svm-l2":
        return np.maximum(short, 0) ** 2, -2 * y * np.maximum(short, 0), 2.0 * (short > 0)
    if problem == "svm":
        root = np.hypot(short, blur) + 1e-100
        return (short + root) / 2, -y * (1 + short / root) / 2, blur**2 / root**3 / 2
    return (scores - y) ** 2 / 2, scores - y, np.ones(len(y))


def precise_objective(a, y, job, x, intercept):
    l1, l2, groups = _penalty_of(job, len(x))
    scores = a.astype(np.longdouble) @ x + intercept
    square = x @ x + (intercept**2 if "svm" in job.problem else 0.0)
    norms = sum(np.linalg.norm(x[group]) for group in groups)
    return float(_losses(job.problem, scores, y)[0].mean() + l1 * norms + l2 * square / 2)


def least_objective(a, y, job):
    samples, features = a.shape
    l1, l2, groups = _penalty_of(job, features)
    ridge = np.full(features, l2)
    if job.intercept:
        is_free = "svm" not in job.problem
        a = np.column_stack([a - a.mean(axis=0) if is_free else a, np.ones(samples)])
        y = y if job.classifies else y - y.mean()
        ridge = np.append(ridge, 0.0 if is_free else l2)

    def model(w, blur):
        """The blurred objective, its gradient, and a root of its Hessian."""
        losses, slopes, curvatures = _losses(job.problem, a @ w, y, blur)
        value = losses.mean() + ridge @ w**2 / 2
        gradient = a.T @ slopes / samples + ridge * w
        roots = [np.sqrt(curvatures / samples)[:, None] * a, np.diag(np.sqrt(ridge))]
        for group in groups if l1 else []:
            part = l1 * w[group]
            length = np.hypot(np.linalg.norm(part), blur)
            value += length
            gradient[group] += l1 * part / length
            root = np.zeros((len(group), len(w)))
            root[:, group] = np.eye(len(group)) - np.outer(part, part) / (length * (length + blur))
            roots.append(root * l1 / np.sqrt(length))
        return value, gradient, np.vstack(roots)

    w = np.zeros(a.shape[1])
    has_kinks = l1 or job.problem == "svm"
    for blur in np.logspace(0, -10, 11) if has_kinks else [0.0]:
        w = _minimise(lambda w, blur=blur: model(w, blur), w)
    return precise_objective(a[:, :features], y, job, w[:features], w[features:].sum())


def _minimise(model, w):
    value, gradient, root = model(w)
    for _ in range(200):
        scales = np.linalg.norm(root, axis=0) + 1e-150
        _, values, vectors = linalg.svd(root / scales, full_matrices=False)
        basis = vectors[values > 1e-13].T / values[values > 1e-13] / scales[:, None]
        step = -basis @ (basis.T @ gradient)
        for length in 0.5 ** np.arange(30):
            trial = model(w + length * step)
            if trial[0] < value * (1 - 1e-15):
                break
        else:
            break
        w = w + length * step
        value, gradient, root = trial
    return w
