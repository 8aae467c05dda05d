"""SFISTA and proximal Newton in plain NumPy: one process, and one Hessian at a time."""

import numpy as np

from tests.support.classical import uniform
from tests.support.objectives import objective


def answer(a, y, job):
    """The coefficients and then the intercept; None if rounding alone could change a decision of the safeguard."""
    (m, n), ratio = a.shape, {"lasso": 1, "logistic": 0}.get(job.problem, job.l1_ratio)
    a = np.column_stack([a, np.ones(m)]) if job.intercept else a
    size, penalised = max(int(job.sample_rate * m + 1e-9), 1), np.arange(a.shape[1]) < n

    def value(w):
        return objective(a[:, :n], y, job, w[:n], w[n:].sum())

    def gradient(w):
        return a.T @ (-y / (1 + np.exp(y * (a @ w))) if job.classifies else a @ w - y) / m

    vector = np.random.default_rng(0).standard_normal(a.shape[1])
    for _ in range(12):
        vector = a.T @ (a @ vector) / m / (np.linalg.norm(vector) or 1)
    lipschitz = np.linalg.norm(vector) / (4 if job.classifies else 1)
    root = np.sqrt(lipschitz**2 / 4 + 4 * lipschitz**2 * (m - size) / (size * (m - 1)))
    step = 1 / max(lipschitz / 2 + root, lipschitz) if lipschitz else 0.0
    snapshot = w = previous = np.zeros(a.shape[1])
    t, fresh, speed, misses, interval = 1.0, True, 0, 0, job.check_every or 32
    for iteration in range(job.iterations):
        rows = [min(int((j + uniform(job.seed, iteration * size + j)) * (m / size)), m - 1) for j in range(size)]
        part = a[rows]
        weights = 1 / (2 + 2 * np.cosh(part @ snapshot)) if job.classifies else np.ones(size)
        hessian = part.T * weights @ part / size
        for _ in range(job.S):
            t, before = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
            v = w + (before - 1) / t * (w - previous)
            reduced = hessian @ (v - snapshot) + gradient(snapshot)
            point = v - step * (reduced if job.variance_reduction else hessian @ v - part.T @ y[rows] / size)
            shrunk = np.sign(point) * np.maximum(np.abs(point) - step * job.lam * ratio * penalised, 0)
            w, previous = shrunk / (1 + step * job.lam * (1 - ratio) * penalised), w
        if (iteration + 1) % interval and iteration + 1 < job.iterations:
            continue
        newton = job.method == "prox-newton"
        bar = value(snapshot if newton or (job.variance_reduction and size < m) else 0 * w)
        trials = [snapshot + length * (w - snapshot) for length in ((1, 0.5, 0.25) if newton else (1,))]
        if (w != snapshot).any() and any(abs(value(trial) - bar) < 1e-11 * bar for trial in trials):
            return None
        taken = next((at for at, trial in enumerate(trials) if value(trial) <= bar), None)
        before, speed = 0 if fresh else speed, np.linalg.norm(w - snapshot)
        slowed = job.variance_reduction and size < m and speed < before
        if taken is None:
            step /= 2 if fresh else 1
        else:
            snapshot, misses = trials[taken], misses + 1 if taken else 0
            step, misses = (step / 2, 0) if misses > 1 else (step, misses)
        fresh, w = newton or taken is None or slowed, snapshot
        t, previous = (1.0, w) if fresh else (t, previous)
    return np.append(w[:n], w[n:].sum())
