"""What a job means for data of one shape, on a number of ranks.

Every method draws *items* (features or samples) and sees the data as a matrix with one row for each item.
The length of such a row is the *width*.
"""

import math
from collections import Counter

from msgspec import Struct
from msgspec.structs import replace

from alphabeta.errors import require
from alphabeta.spec.job import DENSE_FROM, Job, Shape, check_ranks
from alphabeta.spec.methods import METHODS, Dimension, Exchange, Family, other

LINE_WORDS = 8  # of a cache line, where the host does not say
_SNAPSHOT_INTERVAL = 32
_WEAK_RIDGE = 100  # the dual's epochs grow as ‖a‖²/(λm), and beyond this the primal of tall data needs fewer
_FIRMEST_HOLD = 0.01  # well below the curvature of the loss in the intercept, or it would take many epochs to move
_MOST_HESSIAN_WORDS = 2**31 - 1  # what one MPI call can take


class Plan(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A job on data of a known shape and a known number of ranks, with nothing left open."""

    job: Job
    shape: Shape
    ranks: int
    layout: Dimension
    dense: bool
    group_sizes: list[int] | None = None

    @property
    def draws(self) -> Dimension:
        return self.layout if self.epochs else METHODS[self.job.method].draws or other(self.layout)

    @property
    def family(self) -> Family:
        return METHODS[self.job.method].family

    @property
    def hessians(self) -> bool:
        return self.family == "hessian"

    @property
    def epochs(self) -> bool:
        """Whether an iteration is a whole epoch, in which each rank visits its own items."""
        return self.family == "epoch"

    @property
    def threads(self) -> int:
        return self.job.threads or 1

    @property
    def bucket(self) -> int:
        return self.job.bucket or (self.usual_bucket() if "bucket" in METHODS[self.job.method].knobs else 1)

    def usual_bucket(self, line_words: int = LINE_WORDS) -> int:
        """A cache line of weights; less if the threads would have too few buckets to mix and to balance."""
        return max(1, min(line_words, self.items // (64 * self.ranks * self.threads)))

    @property
    def shrinks(self) -> bool:
        return "shrinking" in METHODS[self.job.method].knobs and self.job.shrinking

    @property
    def replicas(self) -> int:
        """Copies of the shared vector on each rank."""
        return 1 if "wild" in METHODS[self.job.method].knobs else self.threads

    @property
    def recentres(self) -> bool:
        """Whether an epoch method's dual has a free intercept."""
        return self.job.intercept and self.draws == "samples" and self.job.problem not in ("svm", "svm-l2")

    @property
    def constant(self) -> float:
        """The feature that stands for the intercept. A free one is held to its last value by λ over its square."""
        return math.sqrt(max(self.job.lam / _FIRMEST_HOLD, 1.0)) if self.recentres else 1.0

    @property
    def shared_words(self) -> int:
        return self.width + (self.job.intercept and self.draws == "samples")

    @property
    def identity(self) -> dict[str, str | int]:
        """What two runs must share for their times to be compared."""
        shape, job = self.shape, self.job
        kind = {"method": job.method, "problem": job.problem, "layout": self.layout}
        return {**kind, "samples": shape.samples, "features": shape.features, "block": self.block, "ranks": self.ranks}

    @property
    def knobs(self) -> dict[str, int]:
        """The settings that a prediction chooses."""
        if self.epochs:
            return {"threads": self.threads, "bucket": self.bucket}
        return {"k": self.job.k, "S": self.job.S} if self.hessians else {"s": self.job.s}

    @property
    def unknowns(self) -> int:
        return self.shape.features + self.job.intercept

    @property
    def hessian_words(self) -> int:
        return self.unknowns * (self.unknowns + 1) // 2 + (0 if self.job.variance_reduction else self.unknowns)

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
    def block(self) -> int:
        """Units an iteration draws."""
        if self.hessians:
            usual = min(max(self.items // 100, self.width), self.items)
            return max(int(self.job.sample_rate * self.items + 1e-9), 1) if self.job.sample_rate else usual
        return self.job.block if METHODS[self.job.method].draws else self.items

    @property
    def block_rows(self) -> int:
        """The most items that an iteration can draw."""
        return sum(sorted(self.group_sizes)[-self.block :]) if self.group_sizes else self.block

    @property
    def exchange(self) -> Exchange | None:
        travels = self.layout == self.draws and self.ranks > 1 and self.family == "gram"
        return METHODS[self.job.method].exchange if travels else None

    @property
    def reduces(self) -> bool:
        """Once whole rows are gathered, only a Gram matrix is worth sharing out and summing."""
        return self.ranks > 1 and (self.exchange != "allgather" or self.s > 1)

    @property
    def single(self) -> bool:
        """Whether a round is one plain row that stays where it is, which has a shorter path."""
        plain = not (self.exchange or self.group_sizes or (self.job.intercept and not self.job.classifies))
        return "s" in METHODS[self.job.method].knobs and self.s * self.block == 1 and plain

    @property
    def epoch(self) -> int:
        return math.ceil(self.units / self.block)

    @property
    def tol(self) -> float:
        return METHODS[self.job.method].tol if self.job.tol is None else self.job.tol

    @property
    def nominal_iterations(self) -> int:
        """The length of a run without a stopping test, and the length that predictions are for."""
        if self.hessians:
            return self.job.iterations or 1024
        drawing = max(10 * self.epoch, math.ceil(100_000 / self.block)) if METHODS[self.job.method].draws else 0
        return self.job.iterations or max(drawing, 100)

    @property
    def iteration_limit(self) -> int:
        if self.job.iterations or not self.tol:
            return self.nominal_iterations
        if self.hessians:
            return 200_000
        if self.epochs:  # lost updates set a floor under the gap, which no number of epochs gets below
            return 1000 if self.job.wild else 200_000
        return max(10_000 * self.epoch, (10**7 if self.draws == "samples" else 10**6) // self.block)

    @property
    def spaces_tests(self) -> bool:
        """Whether an iteration takes all the data, and the run chooses after which ones to test."""
        return bool(self.tol) and not (self.job.check_every or METHODS[self.job.method].draws)

    @property
    def check_interval(self) -> int | None:
        """Iterations between stopping tests: the same for every s up to it, so all stop alike."""
        if self.hessians:  # each is also a snapshot
            return self.job.check_every or _SNAPSHOT_INTERVAL
        if not self.tol:
            return None
        if self.spaces_tests:
            return self.job.local_epochs
        usual = 1 << (max(4 * self.epoch, 256 // self.block) - 1).bit_length()
        return self.job.check_every or max(usual, self.job.s)

    @property
    def s(self) -> int:
        """Iterations in a full round."""
        if self.hessians:
            return min(self.job.k, self.check_interval or 1, self.iteration_limit)
        return min(self.job.local_epochs if self.epochs else self.job.s, self.iteration_limit)

    def round_lengths(self, iterations: int, interval: int | None, first: int = 0) -> Counter[int]:
        """How many rounds have each number of iterations, when a test at every multiple of `interval` ends a round."""
        lengths, opening = Counter[int](), min(-first % interval, iterations) if interval else iterations
        whole, closing = divmod(iterations - opening, interval or 1)
        for length, times in ((opening, 1), (interval or 0, whole), (closing, 1)):
            lengths += Counter({self.s: times * (length // self.s)})
            lengths += Counter({length % self.s: times * (length % self.s > 0)})
        return lengths

    def on(self, ranks: int) -> "Plan":
        check_ranks(ranks)
        shares_memory = "wild" in METHODS[self.job.method].knobs
        require(ranks == 1 or not shares_memory, f"{self.job.method} runs on one rank. Use --threads, or syscd.")
        return replace(self, ranks=ranks)

    def with_job(self, **changes: object) -> "Plan":
        return replace(self, job=replace(self.job, **changes))


def hessian_bytes(plan: Plan) -> float:
    """Of a round's buffer, MPI's copy of it, and the square that BLAS fills."""
    return 8.0 * (2 * plan.s * plan.hessian_words + plan.dense * plan.unknowns**2)


def check_hessians_fit(plan: Plan, memory_bytes: float) -> None:
    fits = hessian_bytes(plan) <= memory_bytes and plan.s * plan.hessian_words <= _MOST_HESSIAN_WORDS
    remedy = "Lower -k, or use" if plan.s > 1 else "Use"
    require(
        fits,
        f"{plan.s} Hessian(s) of {plan.unknowns:,} features need {hessian_bytes(plan) / 1e9:,.3g} GB on every rank, "
        f"which does not fit. {remedy} --method {'sgd' if plan.job.classifies else 'prox-bcd'}, which forms none.",
    )


def epoch_layouts(job: Job) -> tuple[Dimension, ...]:
    """Splitting the samples solves the dual, and splitting the features the primal."""
    if job.problem in ("lasso", "elastic-net") or not job.lam:
        return ("features",)
    return ("samples",) if job.problem in ("svm", "svm-l2") else ("samples", "features")


def natural_layout(job: Job, shape: Shape) -> Dimension:
    """The layout in which no drawn row has to travel; for a method that draws nothing, the longer side."""
    draws = METHODS[job.method].draws
    if METHODS[job.method].family == "epoch":
        weak = _WEAK_RIDGE * job.lam * shape.samples < shape.nonzeros / shape.samples
        return (
            "features" if job.problem == "ridge" and shape.samples > shape.features and weak else epoch_layouts(job)[0]
        )
    if draws:
        return draws if METHODS[job.method].hessians else other(draws)
    return "samples" if shape.samples >= shape.features else "features"


def plan(job: Job, shape: Shape, ranks: int, group_sizes: list[int] | None = None) -> Plan:
    dense = job.storage == "dense" if job.storage else shape.density >= DENSE_FROM
    layout = job.layout or natural_layout(job, shape)
    made = Plan(job=job, shape=shape, ranks=ranks, layout=layout, dense=dense, group_sizes=group_sizes).on(ranks)
    require(
        ranks > 1 or job.local_epochs == 1, "--local-epochs spaces out the sums over ranks. Add -n, or leave it out."
    )
    require(made.bucket <= made.items, f"--bucket {made.bucket} exceeds the data's {made.items} {made.draws}.")
    drawn = "groups" if group_sizes else made.draws
    require(made.block <= made.units, f"--block {made.block} exceeds the data's {made.units} {drawn}.")
    return made
