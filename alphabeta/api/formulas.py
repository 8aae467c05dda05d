"""`alphabeta.bounds`"""

from typing import Any, Literal

from alphabeta.api.results import Bounds
from alphabeta.errors import require, suggestion
from alphabeta.report.theory import bounds_text, described_bounds_text
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS
from alphabeta.theory.described import DescribedTheory, Description
from alphabeta.theory.families import Theory, theory_of
from alphabeta.theory.symbols import as_latex, as_text


def bounds(method: str | Description, *, latex: bool = False, gram: Literal["kept"] | None = None) -> Bounds:
    """A method's flops, words and messages as sympy expressions, and the s that minimises γF + βW + αL.

    method: a method's name, or the Description of your own.
    latex: write the formulas in LaTeX, in the result's text and JSON.
    gram: "kept" gives the counts of an s-step method that forms its whole Gram matrix once.
    """
    theory: Theory[Any]
    require(gram in (None, "kept"), f"gram is 'kept' or None, not {gram!r}.")
    if isinstance(method, Description):
        require(not gram, "a Description has no gram. Leave it out.")
        theory = DescribedTheory(method)
        text_of = described_bounds_text
    else:
        require(isinstance(method, str), f"method is a method's name or a Description, not {method!r}.")
        require(method in METHODS, f"there is no method {method!r}.{suggestion(method, METHODS)}")
        theory = theory_of(checked(Job(method=method, gram=gram)))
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
