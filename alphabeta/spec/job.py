"""What to solve and how (a Job), the Shape of the data, and their limits."""

from typing import Literal

from msgspec import Struct

from alphabeta.errors import require
from alphabeta.spec.methods import CLASSIFIERS, Dimension

MAX_ROUND_ROWS = 16_384  # a Gram triangle of 1 GiB
MAX_RANKS = 1 << 20
MAX_THREADS = 1024
DENSE_FROM = 0.5  # the density at which dense storage is both faster and hardly larger


class Job(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A user's choices. None leaves a choice to `plan`."""

    method: str
    problem: str = ""
    lam: float = 1e-3
    l1_ratio: float | None = None
    groups: str | None = None
    intercept: bool = False
    s: int = 1
    k: int = 1
    S: int = 1
    sample_rate: float | None = None
    variance_reduction: bool = True
    block: int = 1
    step: float | None = None
    iterations: int | None = None
    tol: float | None = None
    check_every: int | None = None
    seed: int = 0
    layout: Dimension | None = None
    storage: Literal["dense", "sparse"] | None = None
    threads: int | None = None  # of each rank
    bucket: int | None = None
    static: bool = False
    shrinking: bool = True
    wild: bool = False
    local_epochs: int = 1

    @property
    def classifies(self) -> bool:
        return self.problem in CLASSIFIERS


class Shape(Struct, frozen=True):
    samples: int
    features: int
    nonzeros: int

    @property
    def density(self) -> float:
        return self.nonzeros / (self.samples * self.features)

    def extent(self, dimension: Dimension) -> int:
        return self.samples if dimension == "samples" else self.features


def setting_text(knobs: dict[str, int]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in knobs.items())


def check_ranks(ranks: int) -> None:
    require(1 <= ranks <= MAX_RANKS, f"the number of ranks must be from 1 to {MAX_RANKS}, not {ranks}.")
