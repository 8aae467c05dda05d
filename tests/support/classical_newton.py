"""Newton's method and the accelerated proximal gradient method in plain NumPy. The last weight is any intercept."""

import numpy as np
from scipy.special import expit

from tests.support.classical import groups_of


class Objective:
    def __init__(self, a, y, job):
        self.a = np.column_stack([a, np.ones(len(y))]) if job.intercept else a
        self.y = y
        self.job = job
        self.features = a.shape[1]
        self.groups = groups_of(job, self.features)
        ratio = job.l1_ratio or float(job.problem in ("lasso", "group-lasso"))
        self.l1 = job.lam * ratio
        self.l2 = np.full(self.a.shape[1], job.lam * (1 - ratio))
        if job.problem != "svm-l2":
            self.l2[self.features :] = 0.0

    def loss(self, w):
        """Each sample's, with its two derivatives."""
        z = self.a @ w
        margins = self.y * z
        if self.job.problem == "logistic":
            return np.logaddexp(0, -margins), -self.y * expit(-margins), expit(margins) * expit(-margins)
        if self.job.problem == "svm-l2":
            hinge = np.maximum(1 - margins, 0)
            return hinge**2, -2 * self.y * hinge, 2.0 * (hinge > 0)
        return (z - self.y) ** 2 / 2, z - self.y, np.ones(len(z))

    def value(self, w):
        norms = sum(np.linalg.norm(w[group]) for group in self.groups)
        return self.loss(w)[0].mean() + self.l1 * norms + self.l2 @ w**2 / 2

    def gradient(self, w):
        """Without the L1 term."""
        return self.a.T @ self.loss(w)[1] / len(self.y) + self.l2 * w

    def newton_direction(self, w):
        hessian = self.a.T * self.loss(w)[2] @ self.a / len(self.y) + np.diag(self.l2)
        return -np.linalg.solve(hessian, self.gradient(w))

    def by_newton(self):
        w = np.zeros(self.a.shape[1])
        for _ in range(100):
            trials = w + np.outer(0.5 ** np.arange(12), self.newton_direction(w))
            best = min(trials, key=self.value)
            if self.value(best) >= self.value(w):
                break
            w = best
        return w

    def by_proximal_gradient(self, iterations=1500):
        length = 1 / (np.linalg.norm(self.a, 2) ** 2 / len(self.y) + self.l2.max() + 1e-12)
        owners = np.full(self.a.shape[1], len(self.groups))
        for number, group in enumerate(self.groups):
            owners[group] = number
        threshold = np.where(owners < len(self.groups), length * self.l1, 0.0)
        w = ahead = np.zeros(self.a.shape[1])
        run = 0
        for _ in range(iterations):
            point = ahead - length * self.gradient(ahead)
            norms = np.sqrt(np.bincount(owners, point**2))[owners]
            new = point * np.maximum(1 - threshold / np.maximum(norms, 1e-100), 0)
            run = 0 if (ahead - new) @ (new - w) > 0 else run + 1
            ahead = new + run / (run + 3) * (new - w)
            w = new
        return w
