"""The registry of methods: what each solves and which knobs it has."""

from typing import Literal, NamedTuple

Dimension = Literal["samples", "features"]
Exchange = Literal["alltoall", "allgather"]

SPARSE_PROBLEMS = ("lasso", "elastic-net", "group-lasso")
CLASSIFIERS = ("svm", "svm-l2", "logistic")
PROBLEMS = ("ridge", *SPARSE_PROBLEMS, *CLASSIFIERS)


class Method(NamedTuple):
    title: str
    problems: tuple[str, ...]  # the first is the default
    knobs: tuple[str, ...]
    draws: Dimension | None  # None: every iteration takes all of the dimension that is not split
    exchange: Exchange = "alltoall"  # how drawn rows travel when the drawn dimension is the split one
    tol: float = 1e-6

    @property
    def hessians(self) -> bool:
        """Whether its rounds sum sampled Hessians, and not the Gram matrix of drawn rows."""
        return "k" in self.knobs


_HESSIAN_KNOBS = ("k", "S", "sample_rate")
METHODS = {
    "bcd": Method("block coordinate descent", ("ridge",), ("s", "block"), "features"),
    "bdcd": Method("block dual coordinate descent", ("ridge",), ("s", "block"), "samples"),
    "prox-bcd": Method("proximal block coordinate descent", SPARSE_PROBLEMS, ("s", "block"), "features"),
    "acc-bcd": Method("accelerated block coordinate descent", SPARSE_PROBLEMS, ("s", "block"), "features"),
    "dcd": Method("dual coordinate descent", ("svm", "svm-l2"), ("s",), "samples"),
    "sgd": Method("stochastic gradient", ("logistic",), ("s", "block", "step"), "samples", "allgather", 1e-3),
    "cg": Method("conjugate gradients", ("ridge",), (), None),
    "sfista": Method("RC-SFISTA", ("lasso", "elastic-net"), (*_HESSIAN_KNOBS, "variance_reduction"), "samples"),
    "prox-newton": Method("proximal Newton", ("lasso", "logistic"), _HESSIAN_KNOBS, "samples"),
}


def other(dimension: Dimension) -> Dimension:
    return "features" if dimension == "samples" else "samples"
