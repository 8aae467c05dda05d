"""The bounds that the s-step methods' papers give, each with the terms that it leaves out."""

from collections.abc import Callable
from typing import NamedTuple

import sympy

from alphabeta.spec.methods import METHODS, Dimension
from alphabeta.theory.gram.counts import COUNTS, Sides, sides
from alphabeta.theory.published import MATRIX, MEMORY, MESSAGES, MOVED, REDUCED, REPLICATED, Claim, Theorem
from alphabeta.theory.symbols import H, P, b, eta, f, lg, n, omega, s

Claims = dict[str, Claim]

_RIDGE = "Devarakonda et al., Avoiding Communication in Primal and Dual Block Coordinate Descent Methods"
_LASSO = "Devarakonda et al., Avoiding Synchronization in First-Order Methods for Sparse Convex Optimization"
_LOGISTIC = "Devarakonda and Demmel, Avoiding Communication in Logistic Regression"
_ALL_TO_ALL = "with the all-to-all of the ridge paper"
_TILES = "the products with x, and a Gram kernel that is faster for multiplying by some zeros (f in place of f²)"


def _coordinate(method: str, data: Sides, classical: bool) -> Claims:
    items, width, travels = data
    steps = Claim(H * b**3)
    if not classical:
        recurrence = COUNTS[method].reads * H * s * b**2
        steps = Claim(H * b**3, recurrence, "every rank runs the whole recurrence, which dominates at large P")
    memory = (f * items * width + width) / P + b**2 * s**2 + items
    claims = {
        MATRIX: Claim(H * b**2 * s * f * width / P),
        REPLICATED: steps,
        REDUCED: Claim(H * b**2 * s * lg),
        MESSAGES: Claim(H / s * lg),
        MEMORY: Claim(memory),
    }
    if travels:
        claims[MESSAGES] = Claim(H / s * P)  # the form for large messages: MPI_Alltoallv's
        claims[MEMORY] = Claim(memory + b * s * f * width / P)
        claims[MOVED] = Claim(H * eta * f * width)
    return claims


def _krylov(method: str, data: Sides, classical: bool) -> Claims:
    items, width, _ = data
    return {
        MATRIX: Claim(H * f * items * width / P),
        REPLICATED: Claim(sympy.S.Zero, 16 * H * items, "every rank updates the replicated vectors"),
        REDUCED: Claim(H * items * lg),
        MESSAGES: Claim(H * lg),
        MEMORY: Claim((f * items * width + width) / P + items),
    }


def _gradient(method: str, data: Sides, classical: bool) -> Claims:
    if data.travels:
        return _gradient_on_split_samples(classical)
    if classical:
        return {
            MATRIX: Claim(H * (f * b * n + n) / P),
            REPLICATED: Claim(H * omega * b),
            REDUCED: Claim(H * b),
            MESSAGES: Claim(H / s * lg),
        }
    return {
        MATRIX: Claim(H * (f**2 * s * b**2 * n + n) / P, H * f * b * n * (s * b + 6) / P, _TILES),
        REPLICATED: Claim(H * omega * b + H * s * b**2),
        REDUCED: Claim(H * s * b**2),
        MESSAGES: Claim(H / s * lg),
    }


def _gradient_on_split_samples(classical: bool) -> Claims:
    loop = "every rank runs every step: each needs all earlier sigmoids, so sharing them out costs a message a step"
    whole_loop = H * b * (s * b + 3 * omega)
    if classical:
        rows = "the drawn rows are gathered in place of summing a gradient of n words"
        return {
            REPLICATED: Claim(H * omega * b / P, whole_loop, loop),
            MESSAGES: Claim(H / s * lg),
            MATRIX: Claim(H * (f * b * n / P + n), 6 * H * f * b * n, "every rank applies the gathered rows"),
            MOVED: Claim(H * n, 2 * H * f * b * n, rows),
        }
    gram = "the replicated steps need the whole Gram matrix, so it is summed over the ranks"
    matrix = H * f * b * n * (4 + (s * b + 2) / P)
    return {
        REPLICATED: Claim(H * (omega * b + s * b**2) / P, whole_loop, loop),
        MESSAGES: Claim(H / s * lg),
        MATRIX: Claim(H * (f**2 * s * b**2 * n / P + n), matrix, f"the update on every rank, {_TILES}"),
        MOVED: Claim(H * f * b * n + H * n / s),
        REDUCED: Claim(H * b, H * (s - 1) * b**2 / 2, gram),
    }


class Publication(NamedTuple):
    """Where a method's bounds stand. Each pair of names is that of the classical and of the s-step form."""

    paper: str
    claims: Callable[[str, Sides, bool], Claims]
    names: tuple[str, str]
    travelling_names: tuple[str, str] | None = None  # for the layout in which drawn rows travel, if they differ
    travelling_remark: str = ""
    centring_factor: int = 1  # by which an implicit intercept multiplies the terms that the paper leaves out


_AS_IN_TABLE_I = Publication(_LASSO, _coordinate, ("derived as in Table I",) * 2, travelling_remark=_ALL_TO_ALL)
PUBLICATIONS = {
    "bcd": Publication(_RIDGE, _coordinate, ("Theorem 4.1", "Theorem 4.6"), ("Theorem 4.4", "Theorem 4.8")),
    "bdcd": Publication(_RIDGE, _coordinate, ("Theorem 4.2", "Theorem 4.7"), ("Theorem 4.5", "Theorem 4.9")),
    "prox-bcd": _AS_IN_TABLE_I,
    "acc-bcd": Publication(_LASSO, _coordinate, ("Table I",) * 2, travelling_remark=_ALL_TO_ALL),
    "dcd": _AS_IN_TABLE_I,
    "sgd": Publication(_LOGISTIC, _gradient, ("Theorem IV.3", "Theorem IV.4"), ("Theorem IV.5", "Theorem IV.6")),
    "cg": Publication(_RIDGE, _krylov, ("Table 2",) * 2, centring_factor=2),
}


def theorem(method: str, layout: Dimension, classical: bool) -> Theorem:
    publication = PUBLICATIONS[method]
    data = sides(method, layout)
    names = publication.names
    remark = ""
    if data.travels:
        names = publication.travelling_names or names
        remark = publication.travelling_remark
    fixed = {}
    if classical:
        fixed[s] = 1
    if not METHODS[method].takes("block"):
        fixed[b] = 1
    claims = {}
    for part, claim in publication.claims(method, data, classical).items():
        claims[part] = Claim(claim.bound.subs(fixed), claim.omitted.subs(fixed), claim.why)
    return Theorem(names[0] if classical else names[1], claims, remark)
