"""The record of a job on data of one shape, on a number of ranks. What it implies is in its family's rules.

Every method works on *items* (features or samples) and sees the data as a matrix with one row for each item.
The length of such a row is the *width*.
"""

from msgspec import Struct
from msgspec.structs import replace

from alphabeta.spec.job import Job, Shape
from alphabeta.spec.methods import Dimension, Method, other


class Plan(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    job: Job
    shape: Shape
    ranks: int
    layout: Dimension  # the side that is split over the ranks
    dense: bool
    group_sizes: list[int] | None = None

    @property
    def method(self) -> Method:
        return self.job.variant

    @property
    def draws(self) -> Dimension:
        """Which side the items are."""
        if self.method.draws:
            return self.method.draws
        return self.layout if self.method.visits_own else other(self.layout)

    @property
    def items(self) -> int:
        return self.shape.extent(self.draws)

    @property
    def width(self) -> int:
        return self.shape.extent(other(self.draws))

    @property
    def units(self) -> int:
        """How many things an iteration draws from: groups if there are any, else items."""
        return len(self.group_sizes) if self.group_sizes else self.items

    @property
    def unknowns(self) -> int:
        return self.shape.features + int(self.job.intercept)

    @property
    def threads(self) -> int:
        return self.job.threads or 1

    @property
    def tol(self) -> float:
        return self.method.tol if self.job.tol is None else self.job.tol

    def with_job(self, **changes: object) -> "Plan":
        return replace(self, job=replace(self.job, **changes))
