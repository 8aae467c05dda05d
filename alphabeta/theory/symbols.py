"""The symbols of every formula, and what any formula can be asked."""

from collections.abc import Callable
from typing import Any

import sympy

from alphabeta.kernels.tally import SIGMOID_FLOPS

Expr = Any  # sympy has no types
Totals = dict[str, Expr]  # of a rank: F is flops, W words moved, L messages and M words of memory
Show = Callable[[Expr], str]

H, s, b, P, m, n, f = sympy.symbols("H s b P m n f", positive=True)
alpha, beta, gamma, omega, eta = sympy.symbols("alpha beta gamma omega eta", positive=True)
k = sympy.Symbol("k", positive=True)  # rows in a round; for a Hessian method, iterations in a round
lg = sympy.Symbol("lgP", positive=True)
S, mbar = sympy.symbols("S mbar", positive=True)

LEGEND = {
    H: "iterations",
    s: "iterations in a round",
    b: "rows in a block",
    k: "Hessians in a round",
    S: "steps on each Hessian",
    mbar: "samples in a Hessian",
    P: "ranks",
    lg: "log2(P)",
    m: "samples",
    n: "features",
    f: "density",
    eta: "the most rows of a round that one rank owns",
    omega: f"flops in a sigmoid (counted as {SIGMOID_FLOPS})",
    alpha: "seconds a message",
    beta: "seconds a word",
    gamma: "seconds a flop",
}


def legend_of(*own: Expr) -> dict[Expr, str]:
    """The meanings of the symbols that every method has, and of these."""
    used = {H, P, lg, m, n, f, alpha, beta, gamma, *own}
    return {symbol: meaning for symbol, meaning in LEGEND.items() if symbol in used}


def as_text(expression: Expr) -> str:
    return str(expression).replace("**", "^")


def as_latex(expression: Expr) -> str:
    return sympy.latex(expression, symbol_names={lg: r"\log_2 P"})


def show_if_any(expression: Expr | None, show: Show) -> str | None:
    if expression is None:
        return None
    return show(expression)


def stationary_s(totals: Totals) -> Expr | None:
    """Where the derivative of γF + βW + αL by s vanishes. None unless that time has the form a/s + b + cs."""
    seconds = gamma * totals["F"] + beta * totals["W"] + alpha * totals["L"]
    slope = sympy.expand(sympy.diff(seconds, s))
    falling = slope.coeff(s, -2)
    rising = slope.coeff(s, 0)
    if falling == 0 or rising == 0 or rising.has(s):
        return None
    if sympy.expand(slope - falling / s**2 - rising) != 0:
        return None
    return sympy.sqrt(sympy.factor(-falling / rising))
