"""The classical algorithms in plain NumPy: one process, one iteration at a time, nothing unrolled."""

import numpy as np

MASK = 2**64 - 1


def mix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def uniform(seed, counter):
    return (mix(mix(seed) + (counter + 1) * 0x9E3779B97F4A7C15 & MASK) >> 11) / 2**53


def blocks(job, count):
    for iteration in range(job.iterations):
        chosen = []
        for slot in range(job.block):
            last = count - job.block + slot
            unit = int(uniform(job.seed, iteration * job.block + slot) * (last + 1))
            chosen.append(last if unit in chosen else unit)
        yield chosen


def bcd(a, y, job):
    m, x = len(y), np.zeros(a.shape[1])
    for block in blocks(job, len(x)):
        part = a[:, block]
        hessian = part.T @ part / m + job.lam * np.eye(len(block))
        x[block] -= np.linalg.solve(hessian, part.T @ (a @ x - y) / m + job.lam * x[block])
    return x


def bdcd(a, y, job):
    scale, duals = job.lam * len(y), np.zeros(len(y))
    for block in blocks(job, len(y)):
        part, x = a[block], a.T @ duals / scale
        duals[block] += np.linalg.solve(part @ part.T / scale + np.eye(len(block)), y[block] - duals[block] - part @ x)
    return a.T @ duals / scale


def groups_of(job, features):
    sizes = [int(size) for size in (job.groups or "1").split(",")]
    cuts = np.arange(sizes[0], features, sizes[0]) if len(sizes) == 1 else np.cumsum(sizes)[:-1]
    return np.split(np.arange(features), cuts)


def proximal_step(a, y, job, groups, start, gradient_at, damping):
    part = a[:, np.concatenate(groups)]
    curvature = damping * np.linalg.eigvalsh(part.T @ part / len(y))[-1]
    new, ratio = start.copy(), 1.0 if job.l1_ratio is None else job.l1_ratio
    for group in groups if curvature > 1e-20 else ():
        point = start[group] - a[:, group].T @ (a @ gradient_at - y) / len(y) / curvature
        norm = np.linalg.norm(point)
        kept = max(1 - job.lam * ratio / curvature / norm, 0) if norm else 0
        new[group] = kept * point / (1 + job.lam * (1 - ratio) / curvature)
    return new


def prox_bcd(a, y, job):
    x, groups = np.zeros(a.shape[1]), groups_of(job, a.shape[1])
    for block in blocks(job, len(groups)):
        x = proximal_step(a, y, job, [groups[unit] for unit in block], x, x, 1.0)
    return x


def acc_bcd(a, y, job):
    (z, u), groups = np.zeros((2, a.shape[1])), groups_of(job, a.shape[1])
    q = len(groups) / job.block
    theta = 1 / q
    for block in blocks(job, len(groups)):
        new = proximal_step(a, y, job, [groups[unit] for unit in block], z, theta**2 * u + z, q * theta)
        u, z = u - (1 - q * theta) / theta**2 * (new - z), new
        theta = (np.sqrt(theta**4 + 4 * theta**2) - theta**2) / 2
    return theta**2 * u + z


def cg(a, y, job):
    dual = job.layout == "features"
    matrix, residual = (a @ a.T, y.copy()) if dual else (a.T @ a, a.T @ y)
    matrix, z, direction = matrix + job.lam * len(y) * np.eye(len(matrix)), 0 * residual, residual
    for _ in range(job.iterations):
        before = residual @ residual
        if before < 1e-200:
            break
        length = before / (direction @ matrix @ direction)
        z, residual = z + length * direction, residual - length * matrix @ direction
        direction = residual + residual @ residual / before * direction
    return a.T @ z if dual else z


def dcd(a, y, job):
    cost, duals = 1 / (job.lam * len(y)), np.zeros(len(y))
    shift, ceiling = (0.5 / cost, np.inf) if job.problem == "svm-l2" else (0.0, cost)
    for (i,) in blocks(job, len(y)):
        slope, curvature = y[i] * a[i] @ (a.T @ (y * duals)) - 1 + shift * duals[i], a[i] @ a[i] + shift
        duals[i] = np.clip(duals[i] - slope / curvature, 0, ceiling) if curvature else ceiling
    return a.T @ (y * duals)


def sgd(a, y, job):
    first = job.step or 1 / ((a * a).sum(axis=1).mean() / 4 + job.lam or 1)
    x, total, penalised = np.zeros(a.shape[1]), 0, np.arange(a.shape[1]) < a.shape[1] - 1
    for t, block in enumerate(blocks(job, len(y)), start=1):
        part = y[block, None] * a[block]
        gradient = -part.T @ (1 / (1 + np.exp(part @ x))) / len(block) + job.lam * x * penalised
        x = x - first / (1 + first * job.lam * t * penalised + np.sqrt(t * job.block / len(y))) * gradient
        total = total + t * x
    return total / (job.iterations * (job.iterations + 1) / 2)


def answer(a, y, job):
    """The coefficients, and then the intercept."""
    method = globals()[job.method.replace("-", "_")]
    if job.classifies:
        return method(np.column_stack([a, np.full(len(y), float(job.intercept))]), y, job)
    means, level = (a.mean(axis=0), y.mean()) if job.intercept else (np.zeros(a.shape[1]), 0.0)
    x = method(a - means, y - level, job)
    return np.append(x, level - means @ x)
