"""Measuring a grid of k and S to the tolerance, on seeds that the pilot did not use."""

import math
import time
from collections.abc import Callable

from msgspec import Struct

from alphabeta.job import Plan
from alphabeta.predict.pairs import PairPrediction
from alphabeta.predict.sweep import Measured, measure, paired_medians, time_error
from alphabeta.solvers.driver import solve
from alphabeta.solvers.engines import Starter

_GIVING_UP = 8  # a run ends after this many times its predicted iterations, or those of the best if they are more


class MeasuredPair(Measured):
    k: int
    S: int


class PairSweep(Struct, kw_only=True):
    ranks: int
    candidates: list[MeasuredPair]
    predicted_best: tuple[int, int]  # k and S, as are the next two
    measured_best: tuple[int, int]
    baseline: tuple[int, int]  # the largest on the grid within the paper's equations 25 and 27
    regret: float
    baseline_regret: float
    time_error: float
    pilot_seconds: float
    grid_seconds: float


def sweep_pairs(
    start: Starter, plan: Plan, prediction: PairPrediction, repeats: int, progress: Callable[[], object]
) -> PairSweep:
    """Collective."""

    def seconds(at: int, repeat: int) -> float:
        pair = prediction.candidates[at]
        limit = plan.job.iterations or (
            _GIVING_UP * max(pair.iterations, prediction.best.iterations) if plan.tol else None
        )
        return solve(
            start(plan.with_job(k=pair.k, S=pair.S, seed=(plan.job.seed + 1 + repeat) % 2**63, iterations=limit))
        ).seconds

    began = time.perf_counter()
    times = measure(seconds, prediction, repeats, progress)
    columns = zip(prediction.candidates, paired_medians(times).tolist(), times.T.tolist(), strict=True)
    grid = {
        (one.k, one.S): MeasuredPair(one.k, one.seconds, median, [x for x in found if not math.isnan(x)], one.k, one.S)
        for one, median, found in columns
    }
    chosen, best = (prediction.best.k, prediction.best.S), min(grid, key=lambda pair: grid[pair].measured)
    baseline = _papers_choice(list(grid), prediction.paper_bounds)
    return PairSweep(
        ranks=plan.ranks, candidates=list(grid.values()), predicted_best=chosen, measured_best=best, baseline=baseline,
        regret=grid[chosen].measured / grid[best].measured - 1, time_error=time_error(list(grid.values())),
        baseline_regret=grid[baseline].measured / grid[best].measured - 1,
        pilot_seconds=prediction.pilot.seconds if prediction.pilot else 0.0, grid_seconds=time.perf_counter() - began,
    )  # fmt: skip


def _papers_choice(grid: list[tuple[int, int]], bounds: dict[str, float | None]) -> tuple[int, int]:
    def largest(values: set[int], bound: float | None, used: int = 1) -> int:
        return max((value for value in values if bound is None or value * used <= bound), default=min(values))

    k = largest({k for k, _ in grid}, bounds["k"])
    return k, largest({reuses for _, reuses in grid}, bounds["kS"], k)
