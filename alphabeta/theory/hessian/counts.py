"""The costs of the methods that sample Hessians: as Soori et al. publish them, and exactly."""

import math

import sympy

from alphabeta.spec.hessian import HessianRules
from alphabeta.spec.plan import Plan
from alphabeta.theory.published import MATRIX, MESSAGES, REDUCED, REPLICATED, Claim, Theorem
from alphabeta.theory.symbols import Expr, H, P, S, Totals, alpha, beta, f, gamma, k, lg, m, mbar, n

PAPER = "Soori et al., Reducing Communication in Proximal Newton Methods for Sparse Least Squares Problems"

TABLE_1 = Theorem(
    "Table 1",
    {
        MATRIX: Claim(H * n**2 * mbar * f / P),
        REPLICATED: Claim(S * n**2, H * S * (2 * n**2 + 11 * n + 13), "the S steps are taken in every iteration"),
        REDUCED: Claim(H * n**2 * lg),
        MESSAGES: Claim(H / k * lg),
    },
)
EQUATION_24 = gamma * TABLE_1.bound("F") + alpha * TABLE_1.bound("L") + beta * TABLE_1.bound("W")


def _k_where_latency_equals(cost: Expr) -> Expr:
    return sympy.factor(alpha * TABLE_1.bound("L") * k / cost)


_AGAINST_BANDWIDTH = _k_where_latency_equals(beta * TABLE_1.bound("W"))
_AGAINST_FLOPS = _k_where_latency_equals(gamma * TABLE_1.bound("F"))
_WITHOUT_DATA = S * _AGAINST_FLOPS.subs(f, 0)
# By the paper's equation number: what is bounded, and by what.
BOUNDS = {
    25: (k, _AGAINST_BANDWIDTH),
    26: (k, _AGAINST_FLOPS),
    27: (k * S, _WITHOUT_DATA),
    28: (S, _WITHOUT_DATA / _AGAINST_BANDWIDTH),
}
_BOUND_NAMES = {25: "k", 26: "k_flops", 27: "kS", 28: "S"}


def paper_bounds(plan: Plan, iterations: float, rates: dict[str, float]) -> dict[str, float | None]:
    """Equation 26 is taken at S = 1. None stands for no bound."""
    values = {
        H: iterations,
        n: plan.width,
        mbar: HessianRules(plan).block,
        f: plan.shape.density,
        P: plan.ranks,
        S: 1,
        lg: math.log2(plan.ranks),
        alpha: rates["alpha"],
        beta: rates["beta"],
        gamma: rates["gamma"],
    }
    found = {}
    for number, (_, bound) in BOUNDS.items():
        value = bound.subs(values)
        found[_BOUND_NAMES[number]] = float(value) if value.is_finite else None
    return found


def hessian_words(plan: Plan) -> int:
    """Written apart from the rules' own figure, which sizes the solver's buffer and which this checks."""
    triangle = plan.unknowns * (plan.unknowns + 1) // 2
    if plan.job.variance_reduction:
        return triangle
    return triangle + plan.unknowns


def step_flops(unknowns: Expr, penalised: Expr) -> Expr:
    """One FISTA step: a symmetric product, ten flops a coordinate, two a penalised one, and the scalars."""
    return unknowns * (2 * unknowns - 1) + 10 * unknowns + 2 * penalised + 13


def totals() -> Totals:
    """For the lasso with variance reduction, rows of fn entries, and no snapshots."""
    words = n * (n + 1) / 2
    flops = mbar / P * f * n * (f * n + 1) + S * step_flops(n, n)
    return {
        "F": H * flops,
        "W": H * words * lg,
        "L": H / k * lg,
        "M": 3 * f * m * n / (2 * P) + m / P + k * words + 6 * n,
    }
