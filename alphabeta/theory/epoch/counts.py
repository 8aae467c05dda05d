"""The epoch methods: SySCD's rate of convergence, and their exact counts."""

import sympy

from alphabeta.kernels.tally import SIGMOID_FLOPS
from alphabeta.spec.epoch import EpochRules
from alphabeta.spec.plan import Plan
from alphabeta.theory.symbols import H, P, Totals, f, lg, m, n, s

PAPER = "Ioannou, Mendler-Dünner and Parnell, SySCD: A System-Aware Parallel Coordinate Descent Algorithm"

# The paper's K is our P, its P is `threads`, its n is `items`, its γ is `smooth`, and its T₂ is our s.
threads, bucket, items, smooth, mu, norm = sympy.symbols("p B N L_f mu c_A", positive=True)
LEGEND = {
    H: "epochs",
    s: "epochs in a round (--local-epochs)",
    threads: "threads of a rank",
    bucket: "items in a bucket",
    items: "items: samples in the dual, features in the primal",
    smooth: "smoothness of the shared term",
    mu: "strong convexity of the separable terms",
    norm: "the matrix's operator norm as printed; the proof needs its square",
}

_WORKERS = P * threads
_IN_A_BUCKET = 1 - (1 - mu / (mu + smooth * _WORKERS) / items) ** bucket  # T₄ = B
THETA = (1 - _IN_A_BUCKET * bucket / items * mu / (mu + norm * smooth * _WORKERS)) ** (items / (_WORKERS * bucket))
_ON_A_RANK = 1 - (1 - (1 - THETA) * (smooth * P * norm + mu) / (smooth * _WORKERS * norm + mu)) ** s
RATE = 1 - _ON_A_RANK * mu / (mu + P * smooth * norm)  # Theorem 1: a round multiplies the suboptimality by this

_DUAL_STEPS = {"ridge": 8, "svm": 10, "svm-l2": 10, "logistic": SIGMOID_FLOPS + 14}
_PRIMAL_STEP = 6
_SHRINKING = 3  # to decide whether an item may rest
_GRADIENT = SIGMOID_FLOPS + 5  # of the logistic loss, for one sample


def step_flops(plan: Plan) -> int:
    rules = EpochRules(plan)
    flops = _DUAL_STEPS[plan.job.problem] if rules.dual else _PRIMAL_STEP
    if rules.shrinks:
        flops += _SHRINKING
    return flops


def merge_flops(plan: Plan, epochs: float, rounds: float) -> float:
    """Summing and scaling the replicas; and for the primal logistic problem, the new gradient."""
    rules = EpochRules(plan)
    each_word: float = 0
    if rules.replicas > 1:
        each_word = epochs * rules.replicas
    elif plan.ranks > 1:
        each_word = rounds
    if plan.job.classifies and not rules.dual:
        each_word += rounds * _GRADIENT
    return rules.shared_words * each_word


def totals(dual: bool) -> Totals:
    """Of a rank, without shrinking: for the logistic dual, or for the primal of least squares."""
    count = m if dual else n
    width = n if dual else m
    step = _DUAL_STEPS["logistic"] if dual else _PRIMAL_STEP
    return {
        "F": H * ((4 * f * m * n + step * count) / P + threads * width),
        "W": H / s * width * lg,
        "L": H / s * lg,
        "M": (3 * f * m * n / 2 + 5 * count) / P + threads * width,
    }
