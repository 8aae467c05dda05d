"""Two nested levels of CoCoA+ in plain NumPy, with each thread's subproblem written out."""

import numpy as np
from scipy.special import expit

from alphabeta.kernels.order import new_deck, visiting_order
from alphabeta.spec.epoch import EpochRules


def order_of(seed, bucket, items, thread, threads, islands, epoch, rested=()):
    order = np.empty(items + 1, np.uint32)
    deck = new_deck(seed, bucket, items, thread, threads, islands)
    return order[: visiting_order(deck, epoch, np.array(rested, np.uint8), order)].astype(int)


def dual_change(problem, weight, label, score, curvature, cost):
    if problem == "ridge":
        return (label - score - weight / cost) / (curvature + 1 / cost)
    share = weight * label / cost
    if problem == "logistic":
        goal = expit(-label * score)
        flattest = np.clip(0.5, min(share, goal), max(share, goal))
        return label * cost * (goal - share) / (1 + cost * curvature * flattest * (1 - flattest))
    shift, ceiling = (0, 1) if problem == "svm" else (0.5, np.inf)
    with np.errstate(divide="ignore"):
        new = np.clip(share + (1 - label * score - shift * share) / (cost * curvature + shift), 0, ceiling)
    return label * cost * (new - share)


def primal_change(weight, slope, curvature, l1, l2):
    if not curvature:
        return -weight
    point = weight - slope / curvature
    return np.sign(point) * max(abs(point) - l1 / curvature, 0) / (1 + l2 / curvature) - weight


def nested_cocoa(a, y, plan, edges):
    """Rank k has the items from edges[k] to edges[k + 1]."""
    job, dual, ranks, threads = plan.job, plan.layout == "samples", plan.ranks, plan.threads
    rows, weights = (a, np.zeros(len(a))) if dual else (a.T, np.zeros(a.shape[1]))
    ratio = {"lasso": 1, "elastic-net": job.l1_ratio}.get(job.problem, 0)
    l1, l2, smooth = ratio * job.lam * len(y), (1 - ratio) * job.lam * len(y), 1 if dual or not job.classifies else 0.25
    for first in range(0, job.iterations, job.local_epochs):
        v = weights @ rows
        gradient = v if dual else -y * expit(-y * v) if job.classifies else v - y
        for rank in range(ranks):
            u, seed = np.zeros_like(v), (job.seed + rank * 0x9E3779B97F4A7C15) % 2**63
            for epoch in range(first, min(first + job.local_epochs, job.iterations)):
                changes = np.zeros((threads, len(v)))
                for thread, d in enumerate(changes):
                    deal = (
                        EpochRules(plan).bucket,
                        int(edges[rank + 1] - edges[rank]),
                        thread,
                        threads,
                        threads if job.static else 1,
                    )
                    for item in edges[rank] + order_of(seed, *deal, epoch):
                        row = rows[item]
                        slope = row @ (gradient + smooth * ranks * (u + threads * d))
                        curvature = smooth * ranks * threads * (row @ row) / (1.75 if ranks * threads > 1 else 1)
                        if dual:
                            change = dual_change(job.problem, weights[item], y[item], slope, curvature, 1 / l2)
                        else:
                            change = primal_change(weights[item], slope, curvature, l1, l2)
                        weights[item] += change
                        d += change * row
                u += changes.sum(axis=0)
    return weights @ rows if dual else weights
