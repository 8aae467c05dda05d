"""A method's published bounds beside its exact counts."""

from typing import Any

import sympy

from alphabeta.methods import METHODS, Dimension, other
from alphabeta.theory import exact, published
from alphabeta.theory.symbols import LEGEND, P, lg

_ASSUMPTIONS = (
    "F is flops, W words moved, L messages and M words of memory; s* minimises γF + βW + αL.\n"
    "The exact counts are for evenly spread sparse data, an s that divides H, and P a power of two.\n"
    "They take every step to change its rows, and leave out the stopping tests and the intercept."
)
_EIGENVALUE = "\nThe last search for a block's eigenvalue adds about 80b flops an iteration; for b = 1 none is sought."


def bounds(method: str, latex: bool = False) -> dict[str, Any]:
    def show(expression: exact.Expr) -> str:
        return sympy.latex(expression, symbol_names={lg: r"\log_2 P"}) if latex else str(expression).replace("**", "^")

    draws = METHODS[method].draws or "features"
    layouts: tuple[Dimension, ...] = (other(draws), draws)
    forms = (True, False) if "s" in METHODS[method].knobs else (True,)
    described = []
    for layout in layouts:
        best, totals = exact.best_s(method, layout), exact.totals(method, layout)
        described.append({
            "layout": layout,
            "published": [_theorem(published.theorem(method, layout, one), one, show) for one in forms],
            "exact": {name: show(sympy.collect(total, [1 / P, lg], sympy.factor)) for name, total in totals.items()},
            "best_s": None if best is None else show(best),
        })  # fmt: skip
    return {
        "method": method,
        "title": METHODS[method].title,
        "paper": published.theorem(method, layouts[0], True).paper,
        "layouts": described,
        "symbols": {show(symbol): meaning for symbol, meaning in LEGEND.items()},
        "assumptions": _ASSUMPTIONS + _EIGENVALUE * exact.COUNTS[method].eigenvalue,
    }


def _theorem(theorem: published.Theorem, classical: bool, show: Any) -> dict[str, Any]:
    return {
        "name": f"{theorem.name} ({'classical' if classical else 's-step'})",
        "bounds": {name: show(theorem.bound(name)) for name in "FWLM" if theorem.bound(name) != 0},
        "omitted": [
            {"of": name, "term": show(claim.omitted), "why": claim.why}
            for name, claim in theorem.claims.items()
            if claim.omitted != 0
        ],
    }
