"""Measuring a grid of threads and buckets to the tolerance, on seeds that the pilot did not use."""

from collections.abc import Callable

from msgspec import Struct

from alphabeta.prediction.sweep import Measured, measure_to_tolerance, time_error
from alphabeta.prediction.teams import TeamPrediction
from alphabeta.solvers.engines import Starter
from alphabeta.spec.plan import Plan


class MeasuredTeam(Measured):
    threads: int
    bucket: int


class TeamSweep(Struct, kw_only=True):
    ranks: int
    candidates: list[MeasuredTeam]
    predicted_best: tuple[int, int]  # threads and bucket, as are the next two
    measured_best: tuple[int, int]
    baseline: tuple[int, int]  # the paper's choice: all the threads, and the bucket nearest to a cache line
    regret: float
    baseline_regret: float
    time_error: float


def sweep_teams(
    start: Starter, plan: Plan, prediction: TeamPrediction, repeats: int, progress: Callable[[], object]
) -> TeamSweep:
    """Collective."""
    found = measure_to_tolerance(start, plan, prediction, repeats, progress)
    grid = {
        (one.threads, one.bucket): MeasuredTeam(one.s, one.seconds, *times, one.threads, one.bucket)
        for one, times in zip(prediction.candidates, found, strict=True)
    }
    chosen, best = (prediction.best.threads, prediction.best.bucket), min(grid, key=lambda team: grid[team].measured)
    baseline = min(grid, key=lambda team: (-team[0], abs(team[1] - plan.with_job(threads=team[0]).usual_bucket())))
    lost = {team: one.measured / grid[best].measured - 1 for team, one in grid.items()}
    return TeamSweep(
        ranks=plan.ranks, candidates=list(grid.values()), predicted_best=chosen, measured_best=best, baseline=baseline,
        regret=lost[chosen], baseline_regret=lost[baseline], time_error=time_error(grid.values()),
    )  # fmt: skip
