"""`alphabeta.bounds`"""

from typing import Any

from alphabeta.api.results import Bounds
from alphabeta.errors import require, suggestion
from alphabeta.report.theory import bounds_text, described_bounds_text
from alphabeta.spec.methods import METHODS
from alphabeta.theory.described import DescribedTheory, Description
from alphabeta.theory.families import Theory, theory_of
from alphabeta.theory.symbols import as_latex, as_text


def bounds(method: str | Description, *, latex: bool = False) -> Bounds:
    """A method's flops, words and messages as sympy expressions, and the s that minimises γF + βW + αL.

    method: a method's name, or the Description of your own.
    latex: write the formulas in LaTeX, in the result's text and JSON.
    """
    theory: Theory[Any]
    if isinstance(method, Description):
        theory = DescribedTheory(method)
        text_of = described_bounds_text
    else:
        require(isinstance(method, str), f"method is a method's name or a Description, not {method!r}.")
        require(method in METHODS, f"there is no method {method!r}.{suggestion(method, METHODS)}")
        theory = theory_of(method)
        text_of = bounds_text
    totals = theory.totals()
    summary = theory.summary(as_latex if latex else as_text)
    return Bounds(
        flops=totals["F"],
        words=totals["W"],
        messages=totals["L"],
        best_s=theory.best_s(),
        _text=text_of(summary),
        _summary=summary,
    )
