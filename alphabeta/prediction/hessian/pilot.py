"""A race between the values of S, to estimate how many iterations each needs."""

import math
from typing import Any

import numpy as np

from alphabeta.data.load import Instance
from alphabeta.data.shard import deal
from alphabeta.kernels.tally import EVENTS, FLOPS
from alphabeta.parallel.world import World
from alphabeta.prediction.candidates import Effort, Knobs, Point, point_of
from alphabeta.prediction.pilot import Pilot
from alphabeta.solvers.hessian.run import HessianRun
from alphabeta.spec.hessian import HessianRules
from alphabeta.spec.plan import Plan

_SAMPLES_A_FEATURE = 20  # the fewest that the pilot keeps
_FLOPS_EACH = 1e9  # for one S
_FEWEST_SNAPSHOTS = 3
_HOPELESS = 1.3  # an S whose run is already this much slower than another's is not run to the end


class HessianPilot(Pilot):
    def __init__(self, plan: Plan, seconds: dict[int, float]) -> None:
        """`seconds` has the predicted time of an iteration for each S."""
        self.plan = plan
        self.rules = HessianRules(plan)
        self.seconds = seconds
        self.iterations: dict[int, int] = {}  # for each S
        self.extrapolated: list[int] = []  # the S that did not run to the tolerance

    def share(self, instance: Instance) -> float:
        return max(super().share(instance), _SAMPLES_A_FEATURE * self.plan.width / self.plan.items)

    def prepare(self, sample: Instance) -> None:
        """A Hessian has as many samples as in the real run."""
        rate = min(1.0, (self.rules.block + 0.5) / len(sample.targets))
        self.alone = sample.plan(self.plan.with_job(sample_rate=rate, k=1).job, 1)
        self.shard = deal(sample, self.alone, World())
        HessianRun(self.shard, self.alone, World())

    def efforts(self, grid: list[Knobs]) -> dict[Point, Effort]:
        fastest = math.inf
        for steps in _from_the_middle(sorted(self.seconds)):  # so that the extremes can be cut short
            gaps = self._gaps(steps, most_iterations=_HOPELESS * fastest / (self.seconds[steps] or 1e-300))
            self.iterations[steps] = self._iterations_needed(gaps)
            if gaps[-1] > self.plan.tol:
                self.extrapolated.append(steps)
            else:
                fastest = min(fastest, self.iterations[steps] * self.seconds[steps])
        return {point_of(knobs): Effort(self.iterations[knobs["S"]]) for knobs in grid}

    def caveats(self) -> list[str]:
        if not self.extrapolated:
            return []
        return [f"extrapolated for S = {', '.join(map(str, sorted(self.extrapolated)))}"]

    def record(self, samples: int, seconds: float, basis: str) -> dict[str, Any]:
        iterations = dict(sorted(self.iterations.items()))
        return {"iterations": iterations, "extrapolated": self.extrapolated, "samples": samples, "seconds": seconds}

    def _gaps(self, steps: int, most_iterations: float) -> list[float]:
        """At the start and at each snapshot."""
        run = HessianRun(self.shard, self.alone.with_job(S=steps), World())
        gaps = [run.solver.snapshot.standing.gap]
        while gaps[-1] > self.plan.tol and run.iterations < self.rules.iteration_limit:
            flops = run.tally[:EVENTS, FLOPS].sum()
            is_spent = run.iterations >= most_iterations or flops > _FLOPS_EACH
            if is_spent and len(gaps) > _FEWEST_SNAPSHOTS:
                break
            run.advance(self.rules.check_interval)
            with np.errstate(all="ignore"):
                gaps.append(run.assess().gap)
        return gaps

    def _iterations_needed(self, gaps: list[float]) -> int:
        """Where the gap's logarithm crosses the tolerance, plus the half interval that another seed would overshoot."""
        interval = self.rules.check_interval
        limit = self.rules.iteration_limit
        done = len(gaps) - 1
        if not done:
            return min(interval, limit)
        least_so_far = np.minimum.accumulate(np.nan_to_num(gaps, nan=1.0))
        above = np.log(np.maximum(least_so_far / self.plan.tol, 1e-6))
        # A run that crossed is interpolated in its last interval. Another goes on as in its second half.
        span = 1 if above[-1] <= 0 else (done + 1) // 2
        fall = (above[-1 - span] - above[-1]) / span
        if fall <= 1e-9:
            return limit
        snapshots = done + above[-1] / fall
        return round(min(max(snapshots + 0.5, 1) * interval, limit))


def _from_the_middle(values: list[int]) -> list[int]:
    middle = (len(values) - 1) / 2
    return sorted(values, key=lambda value: abs(values.index(value) - middle))
