"""What the public functions return. Each prints as the command would, and `to_dict` gives the command's JSON."""

import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import msgspec

if TYPE_CHECKING:
    import os

    from alphabeta.api.models import Model
    from alphabeta.kernels.arrays import Floats
    from alphabeta.prediction.candidates import Candidate
    from alphabeta.theory.checks import Check
    from alphabeta.trace.format import Trace


def plain_value(value: Any) -> Any:
    """For what msgspec cannot encode."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    _text: str
    _summary: Any

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._text)}</pre>"

    def to_dict(self) -> dict[str, Any]:
        return msgspec.json.decode(msgspec.json.encode(self._summary, enc_hook=plain_value))


@dataclass(repr=False, eq=False, kw_only=True)
class Solution(Result):
    coef: "Floats"
    intercept: float
    classes: Any  # the labels for a negative and a positive score; None for regression
    objective: float
    gap: float
    iterations: int
    converged: bool
    interrupted: bool
    seconds: float  # of the iterations alone, on the slowest rank
    settings: dict[str, int]  # s; or k and S; or threads and bucket
    trace: "Trace | None"
    _model: "Model"
    _status: int = 0

    def predict(self, X: Any, **options: Any) -> Any:
        """As `Model.predict`."""
        return self._model.predict(X, **options)

    def save(self, path: "str | os.PathLike[str]") -> None:
        """Writes the file that `Model.load` and `alphabeta apply` read."""
        self._model.save(path)


@dataclass(repr=False, eq=False, kw_only=True)
class Prediction(Result):
    best: "Candidate"  # has s (or k and S, or threads and bucket), seconds, speedup, compute, latency, bandwidth
    candidates: "list[Candidate]"
    ranks: int
    iterations: int
    basis: dict[str, str]  # what was measured, extrapolated or assumed
    settings: dict[str, Any]  # what to pass to `solve`
    scaling: "list[Prediction]" = field(default_factory=list)  # one for each number of ranks, if several were given


@dataclass(repr=False, eq=False, kw_only=True)
class Validation(Result):
    ok: bool
    checks: "list[Check]"  # each has name, ok, measured, expected, low, high and rank

    def __bool__(self) -> bool:
        return self.ok


@dataclass(repr=False, eq=False, kw_only=True)
class Replay(Result):
    seconds: float
    ranks: int
    compute: float  # these four are the mean rank's, and add up to `seconds`
    waiting: float
    latency: float
    bandwidth: float
    basis: dict[str, str]


@dataclass(repr=False, eq=False, kw_only=True)
class Bounds(Result):
    flops: Any  # sympy expressions for one rank and H iterations, in the method's usual layout
    words: Any
    messages: Any
    best_s: Any  # None if there is no closed form
