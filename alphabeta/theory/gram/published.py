"""The papers' bounds, in this project's symbols, each with the terms that it leaves out.

A bound is split into claims so that each can be held against the phases it speaks of, with a small constant.
"""

from typing import NamedTuple

import sympy

from alphabeta.spec.methods import Dimension
from alphabeta.theory.gram.counts import COUNTS, Expr, sides
from alphabeta.theory.symbols import H, P, b, eta, f, lg, n, omega, s

RIDGE = "Devarakonda et al., Avoiding Communication in Primal and Dual Block Coordinate Descent Methods"
LASSO = "Devarakonda et al., Avoiding Synchronization in First-Order Methods for Sparse Convex Optimization"
LOGISTIC = "Devarakonda and Demmel, Avoiding Communication in Logistic Regression"

# What each claim bounds: a quantity, and the part of a round.
MATRIX, REPLICATED, REDUCED, MOVED = "F on the matrix", "F in the steps", "W reduced", "W of rows"
MESSAGES, MEMORY = "L", "M"


class Claim(NamedTuple):
    bound: Expr
    omitted: Expr = sympy.S.Zero
    why: str = ""


class Theorem(NamedTuple):
    paper: str
    name: str
    claims: dict[str, Claim]

    def bound(self, quantity: str) -> Expr:
        return sum(claim.bound for name, claim in self.claims.items() if name[0] == quantity)


# By whether drawn rows travel, and then whether s is 1.
_RIDGE_NAMES = {
    "bcd": (("4.6", "4.1"), ("4.8", "4.4")),
    "bdcd": (("4.7", "4.2"), ("4.9", "4.5")),
}


def theorem(method: str, layout: Dimension, classical: bool) -> Theorem:
    items, width, travels = sides(method, layout)
    if method == "cg":
        found = Theorem(RIDGE, "Table 2", _krylov(items, width))
    elif method == "sgd":
        number = 3 + 2 * travels + (not classical)
        found = Theorem(LOGISTIC, f"Theorem IV.{number}", (_sgd_samples if travels else _sgd_features)(classical))
    elif method in _RIDGE_NAMES:
        name = f"Theorem {_RIDGE_NAMES[method][travels][classical]}"
        found = Theorem(RIDGE, name, _coordinate(method, items, width, travels, classical))
    else:
        name = "Table I" if method == "acc-bcd" else "derived as in Table I"
        name += ", with the all-to-all of the ridge paper" if travels else ""
        found = Theorem(LASSO, name, _coordinate(method, items, width, travels, classical))
    fixed = ({s: 1} if classical else {}) | ({b: 1} if method == "dcd" else {})
    claims = {name: Claim(c.bound.subs(fixed), c.omitted.subs(fixed), c.why) for name, c in found.claims.items()}
    return found._replace(claims=claims)


def _coordinate(method: str, items: Expr, width: Expr, travels: bool, classical: bool) -> dict[str, Claim]:
    recurrence = COUNTS[method].reads * H * s * b**2
    why = "every rank runs the whole recurrence, which dominates at large P"
    claims = {
        MATRIX: Claim(H * b**2 * s * f * width / P),
        REPLICATED: Claim(H * b**3) if classical else Claim(H * b**3, recurrence, why),
        REDUCED: Claim(H * b**2 * s * lg),
        MESSAGES: Claim(H / s * (P if travels else lg)),  # the form for large messages: MPI_Alltoallv's
        MEMORY: Claim((f * items * width + width) / P + b**2 * s**2 + items + int(travels) * b * s * f * width / P),
    }
    return claims | ({MOVED: Claim(H * eta * f * width)} if travels else {})


def _krylov(items: Expr, width: Expr) -> dict[str, Claim]:
    return {
        MATRIX: Claim(H * f * items * width / P),
        REPLICATED: Claim(sympy.S.Zero, 16 * H * items, "every rank updates the replicated vectors"),
        REDUCED: Claim(H * items * lg),
        MESSAGES: Claim(H * lg),
        MEMORY: Claim((f * items * width + width) / P + items),
    }


_TILES = "the products with x, and a Gram kernel that is faster for multiplying by some zeros (f in place of f²)"


def _sgd_features(classical: bool) -> dict[str, Claim]:
    if classical:
        matrix = Claim(H * (f * b * n + n) / P)
    else:
        matrix = Claim(H * (f**2 * s * b**2 * n + n) / P, H * f * b * n * (s * b + 6) / P, _TILES)
    return {
        MATRIX: matrix,
        REPLICATED: Claim(H * omega * b + (0 if classical else H * s * b**2)),
        REDUCED: Claim(H * b if classical else H * s * b**2),
        MESSAGES: Claim(H / s * lg),
    }


def _sgd_samples(classical: bool) -> dict[str, Claim]:
    loop = "every rank runs every step: each needs all earlier sigmoids, so sharing them out costs a message a step"
    claims = {
        REPLICATED: Claim(H * (omega * b + (0 if classical else s * b**2)) / P, H * b * (s * b + 3 * omega), loop),
        MESSAGES: Claim(H / s * lg),
    }
    if classical:
        rows = "the drawn rows are gathered in place of summing a gradient of n words"
        return claims | {
            MATRIX: Claim(H * (f * b * n / P + n), 6 * H * f * b * n, "every rank applies the gathered rows"),
            MOVED: Claim(H * n, 2 * H * f * b * n, rows),
        }
    gram = "the replicated steps need the whole Gram matrix, so it is summed over the ranks"
    matrix = H * f * b * n * (4 + (s * b + 2) / P)
    return claims | {
        MATRIX: Claim(H * (f**2 * s * b**2 * n / P + n), matrix, f"the update on every rank, {_TILES}"),
        MOVED: Claim(H * f * b * n + H * n / s),
        REDUCED: Claim(H * b, H * (s - 1) * b**2 / 2, gram),
    }
