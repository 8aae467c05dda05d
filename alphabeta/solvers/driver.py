"""A whole solve: stretches of compiled rounds, with stopping tests, progress and checkpoints between them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from alphabeta.errors import DivergenceWarning, InputError
from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.jit import clock
from alphabeta.kernels.tally import CHECK
from alphabeta.problems.gaps import Assessment
from alphabeta.solvers.checkpoint import Checkpointer
from alphabeta.solvers.run import Run

Progress = Callable[[int, float], None]  # is given the iterations done, and the last known gap
Conditions = list[tuple[int, float]]  # an iteration, and the condition number there

_CONDITION_SAMPLES = 32
# The zero model may be the optimum, which a run meets only to its tolerance. These limit what is allowed for that.
_LEAST_MARGIN = 1e-9
_MOST_MARGIN = 1e-3


@dataclass
class Outcome:
    coef: Floats
    intercept: float
    objective: float
    gap: float
    iterations: int
    converged: bool
    seconds: float  # of the iterations alone, on the slowest rank
    total_seconds: float  # with the set-up and the stopping tests, but not reading or compiling
    checks: int
    conditions: Conditions
    warnings: tuple[str | Warning, ...]


def solve(
    run: Run, progress: Progress | None = None, condition: bool = False, checkpointer: Checkpointer | None = None
) -> Outcome:
    """Collective."""
    tol = run.plan.tol
    limit = run.rules.iteration_limit
    standing = Assessment(math.nan, math.nan)
    checks = 0
    stopped = False
    conditions: Conditions = []
    run.world.barrier()
    while True:
        test = min(run.next_test(standing.gap), limit)
        while run.iterations < test and not (stopped or run.wants_test):
            steps = min(run.stretch, test - run.iterations)
            if condition:
                _advance_and_sample(run, steps, conditions)
            else:
                run.advance(steps)
            if progress:
                progress(run.iterations, run.gap)
            if checkpointer:
                stopped = checkpointer.stops(run)
        if checkpointer and run.iterations >= limit:  # before a test that a longer run would not make here
            checkpointer.save(run, finished=not tol)
        with _checking(run):
            is_last = stopped or run.iterations >= limit
            standing = _test(run, is_last)
            checks += 1
            reached = bool(tol) and standing.gap <= tol
            if reached or is_last or run.solver.gives_up(standing):
                break
            run.solver.adapt(standing)
    if checkpointer and not stopped and (reached or not is_last):  # a method that gives up has not saved yet
        checkpointer.save(run, finished=reached)
    return _outcome(run, standing, checks, conditions)


@contextmanager
def _checking(run: Run) -> Iterator[None]:
    began = clock()
    with np.errstate(all="ignore"):  # overflow is reported once, by name
        yield
    run.other_seconds[CHECK] += clock() - began


def _test(run: Run, is_last: bool) -> Assessment:
    standing = run.assess(is_last)
    if not np.isfinite(standing).all():  # the same on every rank
        with run.world.together():
            raise InputError(f"the objective overflowed by iteration {run.iterations}. {run.rules.divergence_remedy}")
    return standing


def _advance_and_sample(run: Run, steps: int, conditions: Conditions) -> None:
    """Takes shorter stretches, so that the samples of the condition number are spread over the time to a test."""
    rules = run.rules
    length = rules.round_length
    interval = min(rules.iteration_limit, rules.check_interval or rules.iteration_limit)
    steps = min(steps, length * math.ceil(interval / length / _CONDITION_SAMPLES))
    run.advance(steps)
    if len(conditions) < _CONDITION_SAMPLES:
        last_round = (steps - 1) % length + 1
        with _checking(run):
            conditions.append((run.iterations, run.condition(last_round)))


def _outcome(run: Run, standing: Assessment, checks: int, conditions: Conditions) -> Outcome:
    solver = run.solver
    with _checking(run):
        standing = solver.finish(standing)
        coef = solver.coef() + 0.0  # a copy, in which -0.0 has become 0.0
        intercept = solver.intercept(coef)
    return Outcome(
        coef=coef,
        intercept=intercept,
        objective=standing.objective,
        gap=standing.gap,
        iterations=run.iterations,
        converged=standing.gap <= run.plan.tol,
        seconds=max(run.world.allgather(run.charged_seconds)),
        total_seconds=max(run.world.allgather(run.total_seconds)),
        checks=checks,
        conditions=conditions,
        warnings=(*solver.warnings, *_divergence(run, standing.objective)),
    )


def _divergence(run: Run, objective: float) -> list[DivergenceWarning]:
    """A classifier's loss grows too slowly to overflow, and a dual method's objective may rise for a long time."""
    margin = min(max(run.plan.tol, _LEAST_MARGIN), _MOST_MARGIN)
    if objective * (1 - margin) <= run.zero_objective:
        return []
    figures = f"its objective is {objective:.6g}, and that of all-zero coefficients is {run.zero_objective:.6g}"
    cause = "The run diverged, or ended too soon."
    return [DivergenceWarning(f"the model is worse than none: {figures}. {cause} {run.rules.divergence_remedy}")]
