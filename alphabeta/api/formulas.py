"""`alphabeta.bounds`"""

from alphabeta.api.results import Bounds
from alphabeta.errors import require, suggestion
from alphabeta.report.text import facts
from alphabeta.report.theory import bounds_text
from alphabeta.spec.methods import METHODS
from alphabeta.theory import bounds as formulas
from alphabeta.theory.described import Description


def bounds(method: str | Description, *, latex: bool = False) -> Bounds:
    """A method's flops, words and messages as sympy expressions, and the s that minimises γF + βW + αL."""
    if isinstance(method, Description):
        totals, best = method.totals(), method.best_s()
        shown = {name: formulas.shown(one, latex) for name, one in totals.items()}
        summary = {
            "method": method.name,
            "exact": shown,
            "best_s": None if best is None else formulas.shown(best, latex),
        }
        lines = facts([*shown.items(), ("s*", summary["best_s"] or "no closed form; predict finds it")])
        text = f"{method.name}, for each rank and H iterations:\n{lines}"
    else:
        require(method in METHODS, f"there is no method {method!r}.{suggestion(method, METHODS)}")
        (totals, best), summary = formulas.usual_totals(method), formulas.bounds(method, latex)
        text = bounds_text(summary)
    return Bounds(flops=totals["F"], words=totals["W"], messages=totals["L"], best_s=best, _text=text, _summary=summary)
