"""Measuring a grid of k and S to the tolerance, on seeds that the pilot did not use."""

import time
from collections.abc import Callable

from msgspec import Struct

from alphabeta.prediction.pairs import PairPrediction
from alphabeta.prediction.sweep import Measured, measure_to_tolerance, time_error
from alphabeta.solvers.engines import Starter
from alphabeta.spec.plan import Plan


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
    began = time.perf_counter()
    found = measure_to_tolerance(start, plan, prediction, repeats, progress)
    grid = {
        (one.k, one.S): MeasuredPair(one.k, one.seconds, *times, one.k, one.S)
        for one, times in zip(prediction.candidates, found, strict=True)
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
