"""A method's published bounds beside its exact counts."""

import functools
from typing import Any

import sympy

from alphabeta.spec.methods import METHODS, other
from alphabeta.theory.epoch import counts as epochs
from alphabeta.theory.gram import counts as exact
from alphabeta.theory.gram import published
from alphabeta.theory.hessian import counts as hessian
from alphabeta.theory.symbols import LEGEND, P, S, b, eta, k, lg, mbar, omega, s

_ASSUMPTIONS = (
    "F is flops, W words moved, L messages and M words of memory; s* minimises γF + βW + αL.\n"
    "The exact counts are for evenly spread sparse data, an s that divides H, and P a power of two.\n"
    "They take every step to change its rows, and leave out the stopping tests and the intercept."
)
_HESSIAN_ASSUMPTIONS = (
    "F is flops, W words moved, L messages and M words of memory.\n"
    "The exact counts are for the lasso on rows of fn entries, and a k that divides the snapshot interval.\n"
    "Each snapshot adds two passes over the data and an allreduce of n + 2 words."
)
_EPOCH_ASSUMPTIONS = (
    "F is flops, W words moved, L messages and M words of memory.\n"
    "The exact counts are for several threads, without shrinking or stopping tests, and take every step to change\n"
    "its row: for the logistic loss with the samples split, and for least squares with the features split.\n"
    "Theorem 1 is for strongly convex separable terms, and does not cover passcode."
)
_EIGENVALUE = "\nThe last search for a block's eigenvalue adds about 80b flops an iteration; for b = 1 none is sought."


def shown(expression: exact.Expr, latex: bool) -> str:
    return sympy.latex(expression, symbol_names={lg: r"\log_2 P"}) if latex else str(expression).replace("**", "^")


def usual_totals(method: str) -> tuple[dict[str, exact.Expr], exact.Expr | None]:
    """The exact counts in the method's first layout, and its best s."""
    entry = METHODS[method]
    if entry.family != "gram":
        return hessian.totals() if entry.family == "hessian" else epochs.totals(dual=True), None
    layout = other(entry.draws or "features")
    return exact.totals(method, layout), exact.best_s(method, layout)


def bounds(method: str, latex: bool = False) -> dict[str, Any]:
    show = functools.partial(shown, latex=latex)
    family, legend = METHODS[method].family, LEGEND
    unused: tuple[exact.Expr, ...] = (k, S, mbar)
    if family == "epoch":
        described, paper, assumptions = _epoch_layouts(method, show), epochs.PAPER, _EPOCH_ASSUMPTIONS
        legend, unused = LEGEND | epochs.LEGEND, (*unused, b, eta, omega)
    elif family == "hessian":
        described, paper, assumptions = _hessian_layouts(show), hessian.PAPER, _HESSIAN_ASSUMPTIONS
        unused = s, b, eta, omega
    else:
        described, paper = _gram_layouts(method, show), published.theorem(method, "samples", True).paper
        assumptions = _ASSUMPTIONS + _EIGENVALUE * exact.COUNTS[method].eigenvalue
    return {
        "method": method,
        "title": METHODS[method].title,
        "paper": paper,
        "layouts": described,
        "symbols": {show(symbol): meaning for symbol, meaning in legend.items() if symbol not in unused},
        "assumptions": assumptions,
    }


def _gram_layouts(method: str, show: Any) -> list[dict[str, Any]]:
    draws = METHODS[method].draws or "features"
    forms = (True, False) if "s" in METHODS[method].options else (True,)
    described = []
    for layout in (other(draws), draws):
        best, totals = exact.best_s(method, layout), exact.totals(method, layout)
        theorems = {"classical" if one else "s-step": published.theorem(method, layout, one) for one in forms}
        described.append(
            {
                "layout": layout,
                "published": [_theorem(theorem, form, show) for form, theorem in theorems.items()],
                "exact": {
                    name: show(sympy.collect(total, [1 / P, lg], sympy.factor)) for name, total in totals.items()
                },
                "best_s": None if best is None else show(best),
            }
        )
    return described


def _hessian_layouts(show: Any) -> list[dict[str, Any]]:
    equations = {"24": f"T = {show(hessian.EQUATION_24)}"}
    equations |= {str(number): f"{show(side)} <= {show(bound)}" for number, (side, bound) in hessian.BOUNDS.items()}
    exact_counts = {
        name: show(sympy.factor(total) if name != "M" else total) for name, total in hessian.totals().items()
    }
    table = [_theorem(hessian.TABLE_1, "k = S = 1 is SFISTA", show)]
    return [{"layout": "samples", "published": table, "equations": equations, "exact": exact_counts, "best_s": None}]


def _epoch_layouts(method: str, show: Any) -> list[dict[str, Any]]:
    knobs = METHODS[method].options
    fixed = {
        symbol: 1 for symbol, knob in ((epochs.threads, "threads"), (epochs.bucket, "bucket")) if knob not in knobs
    }
    theta = sympy.Symbol("theta")
    rate = f"E[suboptimality] falls each round by {show(epochs.RATE.subs(epochs.THETA, theta).subs(fixed))}"
    theorem = {"equations": {"2 (Theorem 1)": rate, "3": f"{show(theta)} = {show(epochs.THETA.subs(fixed))}"}}
    if "wild" in knobs:
        theorem, fixed = {}, {epochs.threads: 1, P: 1, lg: 0}
    return [
        {
            "layout": layout,
            "published": [],
            "exact": {name: show(total.subs(fixed)) for name, total in epochs.totals(layout == "samples").items()},
            "best_s": None,
        }
        | (theorem if layout == "samples" else {})
        for layout in ("samples", "features")
    ]


def _theorem(theorem: published.Theorem, form: str, show: Any) -> dict[str, Any]:
    return {
        "name": f"{theorem.name} ({form})",
        "bounds": {name: show(theorem.bound(name)) for name in "FWLM" if theorem.bound(name) != 0},
        "omitted": [
            {"of": name, "term": show(claim.omitted), "why": claim.why}
            for name, claim in theorem.claims.items()
            if claim.omitted != 0
        ],
    }
