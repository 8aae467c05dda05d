"""The registry of methods: what each solves and which knobs it has."""

from typing import Literal, NamedTuple

Dimension = Literal["samples", "features"]
Exchange = Literal["alltoall", "allgather"]
# What a round sums: the Gram matrix of drawn rows, sampled Hessians, or what whole epochs did to a shared vector.
Family = Literal["gram", "hessian", "epoch"]

SPARSE_PROBLEMS = ("lasso", "elastic-net", "group-lasso")
CLASSIFIERS = ("svm", "svm-l2", "logistic")
PROBLEMS = ("ridge", *SPARSE_PROBLEMS, *CLASSIFIERS)


class Method(NamedTuple):
    title: str
    problems: tuple[str, ...]  # the first is the default
    knobs: tuple[str, ...]
    draws: Dimension | None  # None: an iteration takes every item, and the layout decides what the items are
    exchange: Exchange = "alltoall"  # how drawn rows travel when the drawn dimension is the split one
    tol: float = 1e-6
    family: Family = "gram"
    spark: bool = False

    @property
    def hessians(self) -> bool:
        return self.family == "hessian"


def _hessian(title: str, problems: tuple[str, ...], *knobs: str) -> Method:
    return Method(title, problems, ("k", "S", "sample_rate", *knobs), "samples", family="hessian", spark=True)


def _epoch(title: str, *knobs: str, spark: bool = False) -> Method:
    problems = ("logistic", "ridge", "lasso", "elastic-net", "svm", "svm-l2")
    return Method(title, problems, knobs, None, family="epoch", spark=spark)


METHODS = {
    "bcd": Method("block coordinate descent", ("ridge",), ("s", "block"), "features"),
    "bdcd": Method("block dual coordinate descent", ("ridge",), ("s", "block"), "samples"),
    "prox-bcd": Method("proximal block coordinate descent", SPARSE_PROBLEMS, ("s", "block"), "features"),
    "acc-bcd": Method("accelerated block coordinate descent", SPARSE_PROBLEMS, ("s", "block"), "features"),
    "dcd": Method("dual coordinate descent", ("svm", "svm-l2"), ("s",), "samples"),
    "sgd": Method("stochastic gradient", ("logistic",), ("s", "block", "step"), "samples", "allgather", 1e-3),
    "cg": Method("conjugate gradients", ("ridge",), (), None),
    "sfista": _hessian("RC-SFISTA", ("lasso", "elastic-net"), "variance_reduction"),
    "prox-newton": _hessian("proximal Newton", ("lasso", "logistic")),
    "syscd": _epoch("system-aware coordinate descent", "threads", "bucket", "static", "shrinking", "local_epochs"),
    "passcode": _epoch("asynchronous coordinate descent", "threads", "wild"),
    "cocoa": _epoch("CoCoA+; for the lasso, ProxCoCoA", "local_epochs", spark=True),
}
SPARK_METHODS = ", ".join(name for name, method in METHODS.items() if method.spark)


def other(dimension: Dimension) -> Dimension:
    return "features" if dimension == "samples" else "samples"
