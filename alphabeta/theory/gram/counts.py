"""The exact counts of our implementation, derived from the algorithms and not read from the solvers."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import sympy

from alphabeta.kernels.tally import BLAS_FROM, PANEL_WIDTH, TILE
from alphabeta.spec.methods import METHODS, Dimension, other
from alphabeta.spec.plan import Plan
from alphabeta.theory.symbols import SIGMOID_FLOPS, H, P, alpha, b, beta, f, gamma, k, lg, m, n, omega, s

Expr = Any

SWEEP_FLOPS = 16  # for each pivot in the search for an eigenvalue; their number depends on the data
_SQUARES = (b - 1) * b * (2 * b - 1) / 6
_LDL_SOLVE = _SQUARES + 3 * b**2
_TRIDIAGONAL = 4 * _SQUARES + 9 * b * (b - 1) / 2 + 11 * b - 6  # with the scaling and the first bound
_PROX = 5 * b + 5


class Counts(NamedTuple):
    step: Expr  # flops on a block of b rows, apart from its eigenvalue
    reads: int = 1  # vectors that a drawn row is multiplied with
    writes: int = 1  # and added to
    curvature: bool = True  # the products within a block are needed
    eigenvalue: bool = False
    skips: bool = False  # many steps change nothing

    @property
    def pairs(self) -> Expr:
        """Gram entries in a round of k rows. The diagonal is known beforehand."""
        return k * (k - (1 if self.curvature else b)) / 2

    @property
    def words(self) -> Expr:
        return self.reads * k + self.pairs

    def block_flops(self, single: bool, centred: bool = False, groups: int = 0) -> Expr:
        """For one iteration: on one row if `single`, with an implicit intercept, on this many groups."""
        flops = self.step + (_TRIDIAGONAL if self.eigenvalue and not single else 0)
        if centred:
            flops += 4 * b * (self.reads + self.writes) + (2 * b * (b - 1) if self.curvature else 0)
        return flops + (2 * b + 3 * groups if groups else 0)


COUNTS = {
    "bcd": Counts(_LDL_SOLVE + 4 * b),
    "bdcd": Counts(_LDL_SOLVE + 4 * b),
    "prox-bcd": Counts(_PROX, eigenvalue=True, skips=True),
    "acc-bcd": Counts(_PROX + 4 * b + 10, reads=2, writes=2, eigenvalue=True, skips=True),
    "dcd": Counts(sympy.Integer(13), skips=True),
    "sgd": Counts((omega + 6) * b + 24, writes=2, curvature=False),
    "cg": Counts(14 * b + 2, curvature=False),
}


@functools.cache
def _function_of_k_and_b(expression: Expr) -> Callable[[Any, Any], Any]:
    return sympy.lambdify((k, b), expression.subs(omega, SIGMOID_FLOPS), "math")


def round_pairs(plan: Plan, rows: Any) -> Any:
    return _function_of_k_and_b(COUNTS[plan.job.method].pairs)(rows, plan.block)


def block_flops(plan: Plan, rows: float) -> float:
    centred = plan.job.intercept and not plan.job.classifies
    flops = COUNTS[plan.job.method].block_flops(rows == 1, centred, plan.block if plan.group_sizes else 0)
    return _function_of_k_and_b(flops)(0, rows)


def messages_a_call(kind: str, rank: int, ranks: int) -> int:
    """What a rank sends under the schedules that traces name: recursive doubling, Bruck, pairwise, or a tree."""
    if kind == "tree":  # one to its parent, and one to each child
        return (rank > 0) + (min(rank & -rank or ranks, ranks - rank) - 1).bit_length()
    if kind != "allreduce":
        return ranks - 1 if kind == "alltoall" else (ranks - 1).bit_length()
    depth = ranks.bit_length() - 1
    if rank >= 2 * (ranks - 2**depth):
        return depth
    return depth + 1 if rank % 2 else 1


def workspace_words(plan: Plan, width: float, longest: float) -> float:
    """What a rank allocates beside its shard and its vectors over the items. `longest`: a whole row."""
    counts, rows = COUNTS[plan.job.method], plan.s * plan.block_rows
    pairs = round_pairs(plan, rows)
    words = counts.writes * width + pairs + rows * (8 + counts.reads + 2 * counts.writes) + 64
    words += plan.block_rows**2 if counts.curvature else 0
    if pairs and plan.dense:
        words += rows * (rows + PANEL_WIDTH) if rows >= BLAS_FROM else 0
    elif pairs:
        words += TILE * (width + rows)
    return words + (rows * (longest * (2 if plan.dense else 5) + 6) + 4 * plan.ranks if plan.exchange else 0)


def sides(method: str, layout: Dimension) -> tuple[Expr, Expr, bool]:
    """The number of items, the width, and whether drawn rows travel."""
    draws = METHODS[method].draws or other(layout)
    return (m, n, layout == draws) if draws == "samples" else (n, m, layout == draws)


def totals(method: str, layout: Dimension) -> dict[str, Expr]:
    """F, W, L and M of a rank, for evenly spread data, an s that divides H, and P a power of two.

    W counts a buffer once for each message that carries it, and F takes every step to change its rows.
    """
    counts, (items, width, travels) = COUNTS[method], sides(method, layout)
    gathers = travels and METHODS[method].exchange == "allgather"
    entries, rounds = f * width / P, H / s
    added = counts.writes * k * entries * (P if gathers else 1)
    flops = 2 * (counts.words * entries + added) + counts.reads * k * (k - b) + s * counts.block_flops(False)
    words, messages = counts.words * lg, lg
    if travels:  # two words an entry, as for sparse rows
        words += 2 * k * entries * (P - 1 if gathers else (P - 1) / P)
        messages += lg if gathers else P - 1
    memory = 3 * entries * items / 2 + items + counts.writes * (width if gathers else width / P) + counts.words
    fixed = {} if "block" in METHODS[method].options else {b: 1} if METHODS[method].draws else {b: items, s: 1}
    whole = {"F": rounds * flops, "W": rounds * words, "L": rounds * messages, "M": memory}
    return {name: sympy.expand(total.subs(k, s * b).subs(fixed)) for name, total in whole.items()}


def best_s(method: str, layout: Dimension) -> Expr | None:
    """Where the derivative of γF + βW + αL by s vanishes."""
    if "s" not in METHODS[method].options:
        return None
    return stationary_s(totals(method, layout))


def stationary_s(total: dict[str, Expr]) -> Expr | None:
    """None unless the time has the form a/s + b + cs."""
    slope = sympy.expand(sympy.diff(gamma * total["F"] + beta * total["W"] + alpha * total["L"], s))
    falling, rising = slope.coeff(s, -2), slope.coeff(s, 0)
    if falling == 0 or rising == 0 or rising.has(s) or sympy.expand(slope - falling / s**2 - rising) != 0:
        return None
    return sympy.sqrt(sympy.factor(-falling / rising))
