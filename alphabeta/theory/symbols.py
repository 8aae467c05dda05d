"""The symbols of every formula."""

import sympy

H, s, b, P, m, n, f = sympy.symbols("H s b P m n f", positive=True)
alpha, beta, gamma, omega, eta = sympy.symbols("alpha beta gamma omega eta", positive=True)
k = sympy.Symbol("k", positive=True)  # rows in a round
lg = sympy.Symbol("lgP", positive=True)

SIGMOID_FLOPS = 20

LEGEND = {
    H: "iterations",
    s: "iterations in a round",
    b: "rows in a block",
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
