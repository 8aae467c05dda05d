"""A whole solve: stretches of compiled rounds, with stopping tests and progress between them."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from alphabeta.errors import InputError
from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.tally import CHECK
from alphabeta.problems.gaps import Assessment
from alphabeta.solvers.gram.condition import gram_condition
from alphabeta.solvers.run import Run
from alphabeta.spec.job import Job

if TYPE_CHECKING:
    from alphabeta.solvers.keeper import Keeper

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


def solve(
    run: Run,
    progress: Callable[[int, float], None] | None = None,
    condition: bool = False,
    keeper: "Keeper | None" = None,
) -> Result:
    """Collective. `progress` is given the iterations done and the last known gap."""
    plan, method, limit = run.plan, run.method, run.plan.iteration_limit
    standing, checks, stopped = Assessment(math.nan, math.nan), 0, False
    conditions: list[tuple[int, float]] = []
    run.world.barrier()
    while True:
        stop = min(run.next_test(standing.gap), limit)
        while run.iterations < stop and not stopped:
            _advance(run, stop, conditions if condition else None)
            if progress:
                progress(run.iterations, standing.gap)
            stopped = bool(keeper and keeper.stops(run))
        if keeper and run.iterations >= limit:  # before a test that a longer run would not make here
            keeper.save(run, finished=not plan.tol)
        with _checking(run):
            standing, checks = run.agreed(method.assess()), checks + 1
            _check_finite(run, standing)
            if stopped or run.iterations >= limit or (plan.tol and standing.gap <= plan.tol):
                break
            method.adapt(standing)
    if keeper and not stopped and plan.tol and standing.gap <= plan.tol:
        keeper.save(run, finished=True)
    with _checking(run):
        standing = method.finish(standing)
        coef = method.coef() + 0.0  # also turns -0.0 into 0.0
        intercept = method.intercept(coef)
    seconds = max(run.world.allgather(run.charged_seconds))
    ending = standing.objective, standing.gap, run.iterations, standing.gap <= plan.tol
    return Result(coef, intercept, *ending, seconds, checks, conditions, method.warnings + _diverged(run, standing))


def _advance(run: Run, stop: int, conditions: list[tuple[int, float]] | None) -> None:
    plan, steps = run.plan, min(run.stretch, stop - run.iterations)
    if conditions is not None:
        interval = min(plan.iteration_limit, plan.check_interval or plan.iteration_limit)
        steps = min(steps, plan.s * math.ceil(interval / plan.s / _CONDITION_SAMPLES))
    run.advance(steps)
    if conditions is not None and len(conditions) < _CONDITION_SAMPLES:
        with _checking(run):
            conditions.append((run.iterations, gram_condition(run, (steps - 1) % plan.s + 1)))


def _remedy(job: Job) -> str:
    lower = "Lower --step. " if job.step else "Lower --threads, or use syscd. " if job.method == "passcode" else ""
    return f"{lower}Check the data's scale, and that --lam {job.lam:g} suits it."


def _check_finite(run: Run, standing: Assessment) -> None:
    if not np.isfinite(standing).all():  # the same on every rank
        with run.world.together():
            raise InputError(f"the objective overflowed by iteration {run.iterations}. {_remedy(run.plan.job)}")


def _diverged(run: Run, standing: Assessment) -> tuple[str, ...]:
    """The logistic loss grows too slowly to overflow. At x = 0 it is log 2."""
    worse = run.plan.job.step and standing.objective > math.log(2) * (1 + 1e-9)
    return (f"the iteration diverged: the objective is above its start. {_remedy(run.plan.job)}",) if worse else ()
