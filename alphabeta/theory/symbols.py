"""The symbols of every formula."""

import sympy

from alphabeta.kernels.tally import SIGMOID_FLOPS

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
