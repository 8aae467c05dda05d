"""The costs of the methods that sample Hessians: as Soori et al. publish them, and exactly."""

import math

import sympy

from alphabeta.spec.plan import Plan
from alphabeta.theory.gram.counts import Expr
from alphabeta.theory.gram.published import MATRIX, MESSAGES, REDUCED, REPLICATED, Claim, Theorem
from alphabeta.theory.symbols import H, P, S, alpha, beta, f, gamma, k, lg, m, mbar, n

PAPER = "Soori et al., Reducing Communication in Proximal Newton Methods for Sparse Least Squares Problems"

TABLE_1 = Theorem(
    PAPER,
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
BOUNDS = {25: (k, _AGAINST_BANDWIDTH), 26: (k, _AGAINST_FLOPS), 27: (k * S, _WITHOUT_DATA)}
BOUNDS[28] = S, _WITHOUT_DATA / _AGAINST_BANDWIDTH


def paper_bounds(plan: Plan, iterations: float, rates: dict[str, float]) -> dict[str, float | None]:
    """Equation 26 is taken at S = 1. None stands for no bound."""
    values = {H: iterations, n: plan.width, mbar: plan.block, f: plan.shape.density, P: plan.ranks, S: 1}
    values |= {lg: math.log2(plan.ranks), alpha: rates["alpha"], beta: rates["beta"], gamma: rates["gamma"]}
    found = {
        name: BOUNDS[number][1].subs(values) for name, number in (("k", 25), ("k_flops", 26), ("kS", 27), ("S", 28))
    }
    return {name: float(bound) if bound.is_finite else None for name, bound in found.items()}


def step_flops(unknowns: Expr, penalised: Expr) -> Expr:
    """One FISTA step: a symmetric product, ten flops a coordinate, two a penalised one, and the scalars."""
    return unknowns * (2 * unknowns - 1) + 10 * unknowns + 2 * penalised + 13


def totals() -> dict[str, Expr]:
    """For the lasso with variance reduction, rows of fn entries, and no snapshots."""
    words = n * (n + 1) / 2
    flops = mbar / P * f * n * (f * n + 1) + S * step_flops(n, n)
    return {
        "F": H * flops,
        "W": H * words * lg,
        "L": H / k * lg,
        "M": 3 * f * m * n / (2 * P) + m / P + k * words + 6 * n,
    }
