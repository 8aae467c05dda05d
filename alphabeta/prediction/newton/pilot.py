"""One run on a share of the samples, which counts the iterations and the rounds of each kind.

The loss is a mean, so the same λ gives a share of the samples nearly the Hessian of them all.
"""

from typing import Any

import numpy as np
from msgspec.structs import replace

from alphabeta.data.load import Instance
from alphabeta.data.shard import deal
from alphabeta.kernels.tally import EVENTS, FLOPS, GRAM, STEPS, UPDATES
from alphabeta.parallel.world import World
from alphabeta.prediction.candidates import Effort, Knobs, Point, point_of
from alphabeta.prediction.newton.course import Course
from alphabeta.prediction.pilot import Pilot
from alphabeta.solvers.newton.newton import Newton
from alphabeta.solvers.newton.run import NewtonRun
from alphabeta.spec.newton import PASS_KINDS, NewtonRules
from alphabeta.spec.plan import Plan

_SAMPLES_A_FEATURE = 10  # with fewer, a share of the samples is a harder problem than all of them
_MOST_ENLARGEMENT = 10  # of the usual share, to have so many
_MOST_FLOPS = 5e10


class NewtonPilot(Pilot):
    def __init__(self, plan: Plan, most_features: int) -> None:
        self.plan = plan
        self.rules = NewtonRules(plan)
        self.most_features = most_features  # on the target
        self.was_cut_short = False

    def share(self, instance: Instance) -> float:
        shape = instance.data.shape
        usual = super().share(instance)
        return min(max(usual, _SAMPLES_A_FEATURE * shape.features / shape.samples), _MOST_ENLARGEMENT * usual)

    def prepare(self, sample: Instance) -> None:
        job = replace(self.plan.job, threads=1, layout="samples", storage="dense" if self.plan.dense else "sparse")
        alone = sample.plan(job, 1)
        self.trial = NewtonRun(deal(sample, alone, World()), alone, World(), traced=True)
        # It must choose as the whole job would, on the target.
        solver = self.trial.solver
        solver.rules = NewtonRules(replace(alone, shape=self.plan.shape))
        solver.most_features = min(solver.most_features, self.most_features)
        if isinstance(solver, Newton):
            solver.can_factorise = alone.shape.features <= solver.most_features and not self.rules.splits_features
            solver.factorises = self.rules.factorises and solver.can_factorise

    def efforts(self, grid: list[Knobs]) -> dict[Point, Effort]:
        self._iterate()
        self.course = self._counted()
        if self.was_cut_short:
            self.course = self.course.stretched(max(self.course.iterations, self.rules.nominal_iterations))
        return {point_of(knobs): Effort(self.course.iterations) for knobs in grid}

    def _iterate(self) -> None:
        run = self.trial
        interval = self.rules.check_interval
        while run.iterations < self.rules.iteration_limit:
            if run.tally[:EVENTS, FLOPS].sum() > _MOST_FLOPS:
                self.was_cut_short = True
                return
            run.advance(1)
            if interval and run.iterations % interval == 0:
                standing = run.solver.assess()
                with np.errstate(all="ignore"):
                    if not standing.gap > self.plan.tol or run.solver.gives_up(standing):
                        return

    def _counted(self) -> Course:
        run = self.trial
        events = run.meter.events
        stored = run.observed()[0].stored
        entries = max(int(stored.sum()), 1)
        visits = int(run.tally[EVENTS, UPDATES])
        skips = sum(events[f"{kind}_skips"] for kind in PASS_KINDS)
        diagonal_rows = events["diagonals"] * len(stored) - events["diagonal_skips"]
        gram_flops = int(run.tally[GRAM, FLOPS]) - 3 * diagonal_rows * entries / len(stored)
        return Course(
            iterations=run.iterations,
            trials=events["evaluations"] - 1,
            gradients=events["gradients"],
            hessians=events["hessians"],
            hessian_words=events["hessian_words"] + events["block_words"],
            pairs=max(gram_flops, 0.0) / (2 * len(stored)) if events["hessians"] else 0.0,
            diagonals=events["diagonals"],
            products=events["hessian_products"],
            weighted=visits / (visits + skips),
            largest_set=events["largest_set"],
            set_entries=events["fullest_set"] / entries,
            set_flops=int(run.tally[STEPS, FLOPS]) if events["largest_set"] else 0,
        )

    def caveats(self) -> list[str]:
        caveats = []
        if self.was_cut_short:
            caveats.append("extrapolated where it was cut short")
        if self.rules.splits_features and self.rules.factorises:
            caveats.append("assumed that a rank's block of the Hessian preconditions as the diagonal does")
        return caveats

    def record(self, samples: int, seconds: float, basis: str) -> dict[str, Any]:
        return super().record(samples, seconds, basis) | {"counts": self.course._asdict()}
