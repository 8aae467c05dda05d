"""A user's method, as the costs of one round."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy

from alphabeta.errors import InputError, require, suggestion
from alphabeta.spec.job import Shape
from alphabeta.theory.gram.counts import Expr, stationary_s
from alphabeta.theory.symbols import H, P, b, f, lg, m, n, s

SYMBOLS = {symbol.name: symbol for symbol in (s, b, P, m, n, f)}
# The words that a rank sends for each word that it hands over, and its messages; as the usual schedules have them.
COLLECTIVES = {"allreduce": (lg, lg), "allgather": (P - 1, lg), "alltoall": ((P - 1) / P, P - 1)}


@dataclass(frozen=True)
class Description:
    """What one rank does in a round of s iterations, in sympy expressions of `alphabeta.symbols`.

    flops: the rank's own.
    collectives: in their order, pairs of "allreduce", "allgather" or "alltoall" and the 8-byte words that the rank
        hands to that call.
    constants: values for any other symbols in those.
    """

    name: str
    flops: Expr
    collectives: Sequence[tuple[str, Expr]]
    constants: Mapping[Any, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in sorted(set(map(str, self.constants)) & SYMBOLS.keys()):
            raise InputError(
                f"{name} is set by the run, through its shape, ranks, s or block. Leave it out of constants."
            )
        listed = tuple(self.collectives) if isinstance(self.collectives, Iterable) else (self.collectives,)
        object.__setattr__(self, "collectives", listed)  # an iterator could be read only once
        pairs = all(isinstance(one, Sequence) and len(one) == 2 for one in self.collectives)
        require(pairs, "collectives is a list of pairs, such as [('allreduce', s * b)].")
        for kind, _ in self.collectives:
            require(
                kind in COLLECTIVES,
                f"the collectives are {', '.join(COLLECTIVES)}, not {kind!r}.{suggestion(str(kind), COLLECTIVES)}",
            )
        object.__setattr__(self, "flops", self._in_our_symbols(self.flops))
        object.__setattr__(
            self, "collectives", tuple((kind, self._in_our_symbols(one)) for kind, one in self.collectives)
        )

    def _in_our_symbols(self, given: Any) -> Expr:
        """A symbol counts by its name, whoever made it."""
        try:
            expression = sympy.sympify(given, strict=True)
        except sympy.SympifyError:
            raise InputError(f"{given!r} is not a number or a sympy expression.") from None
        known = {str(name): value for name, value in self.constants.items()} | SYMBOLS
        for name in sorted({symbol.name for symbol in expression.free_symbols} - known.keys()):
            raise InputError(f"{self.name} uses {name}, which is none of {', '.join(SYMBOLS)}. Give it in constants.")
        return expression.subs({symbol: known[symbol.name] for symbol in expression.free_symbols})

    def totals(self) -> dict[str, Expr]:
        """F, W and L of a rank, for H iterations."""
        words = sum((count * COLLECTIVES[kind][0] for kind, count in self.collectives), sympy.S.Zero)
        messages = sum((COLLECTIVES[kind][1] for kind, _ in self.collectives), sympy.S.Zero)
        return {name: sympy.expand(H / s * one) for name, one in (("F", self.flops), ("W", words), ("L", messages))}

    def best_s(self) -> Expr | None:
        return stationary_s(self.totals())

    def round(self, values: dict[str, float], length: int) -> tuple[float, list[tuple[str, float]]]:
        """The flops and collectives of a round of this many iterations. `values` has b, P, m, n and f."""
        given = {SYMBOLS[name]: value for name, value in (values | {"s": length}).items()}

        def count(expression: Expr) -> float:
            value = expression.subs(given)
            require(
                value.is_finite and value.is_nonnegative, f"{expression} is {value} at s = {length}, which is no count."
            )
            return float(value)

        return count(self.flops), [(kind, count(words)) for kind, words in self.collectives]


def values_of(shape: Shape, ranks: int, block: int) -> dict[str, float]:
    return {"m": shape.samples, "n": shape.features, "f": shape.density, "P": ranks, "b": block}


def lengths(iterations: int, s: int) -> list[tuple[int, int]]:
    """Each length of round, with how many there are: full ones, and a last that may be shorter."""
    return [(length, count) for length, count in ((s, iterations // s), (iterations % s, 1)) if length and count]
