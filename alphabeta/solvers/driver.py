"""A whole solve: stretches of compiled rounds, with stopping tests and progress between them."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from alphabeta.errors import require
from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.tally import CHECK
from alphabeta.problems.gaps import Assessment
from alphabeta.solvers.condition import gram_condition
from alphabeta.solvers.run import Run

_CONDITION_SAMPLES = 32


@dataclass
class Result:
    coef: Floats
    intercept: float
    objective: float
    gap: float
    iterations: int
    converged: bool
    seconds: float  # of the iterations alone, on the slowest rank
    checks: int
    conditions: list[tuple[int, float]] = field(default_factory=list)  # iteration, condition number
    warnings: tuple[str, ...] = ()


@contextmanager
def _checking(run: Run) -> Iterator[None]:
    began = time.perf_counter()
    with np.errstate(all="ignore"):  # overflow is reported once, by name
        yield
    run.other_seconds[CHECK] += time.perf_counter() - began


def solve(run: Run, progress: Callable[[int, float], None] | None = None, condition: bool = False) -> Result:
    """Collective. `progress` is given the iterations done and the last known gap."""
    plan, method = run.plan, run.method
    limit, stretch = plan.iteration_limit, run.stretch
    interval = plan.check_interval or limit
    if condition:
        stretch = min(stretch, plan.s * math.ceil(min(limit, interval) / plan.s / _CONDITION_SAMPLES))
    standing, checks = Assessment(math.nan, math.nan), 0
    conditions: list[tuple[int, float]] = []
    run.world.barrier()
    while True:
        stop = min(run.next_test(standing.gap), limit)
        while run.iterations < stop:
            steps = min(stretch, stop - run.iterations)
            run.advance(steps)
            if condition and len(conditions) < _CONDITION_SAMPLES:
                with _checking(run):
                    conditions.append((run.iterations, gram_condition(run, (steps - 1) % plan.s + 1)))
            if progress:
                progress(run.iterations, standing.gap)
        with _checking(run):
            standing, checks = run.agreed(method.assess()), checks + 1
            if stop == limit or (plan.tol and not standing.gap > plan.tol):
                break
            method.adapt(standing)
    with run.world.together():
        remedy = (
            "Lower --step. " * bool(plan.job.step)
            + f"Check the data's scale, and that --lam {plan.job.lam:g} suits it."
        )
        require(np.isfinite(standing).all(), f"the objective overflowed by iteration {stop}. {remedy}")
    with _checking(run):
        standing = method.finish(standing)
        coef = method.coef() + 0.0  # also turns -0.0 into 0.0
        intercept = method.intercept(coef)
    seconds = max(run.world.allgather(run.charged_seconds))
    converged = standing.gap <= plan.tol
    ending = standing.objective, standing.gap, run.iterations, converged
    return Result(coef, intercept, *ending, seconds, checks, conditions, method.warnings)
