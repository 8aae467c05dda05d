"""A race between the values of S, to estimate how many iterations each needs."""

import functools
import math
from typing import Any

from msgspec.structs import replace

from alphabeta.data.load import Instance
from alphabeta.kernels.tally import EVENTS, FLOPS, ROWS
from alphabeta.parallel.world import World
from alphabeta.prediction.candidates import Effort, Knobs, Point, point_of
from alphabeta.prediction.pilot import Pilot, reference_seconds
from alphabeta.prediction.race import Entrant
from alphabeta.solvers.driver import Driver
from alphabeta.solvers.hessian.run import HessianRun
from alphabeta.spec.hessian import HessianRules
from alphabeta.spec.job import Job

_SAMPLES_A_FEATURE = 20  # the fewest that the pilot keeps
_NAMED_SECONDS = 4.0  # for the first snapshots of all values of S, for a method that the user named,
_RIVAL_SECONDS = 0.5  # and for one among others
_VAGUE = 2.5  # a spread of the logarithm of the iterations
_SET_UP_FLOPS = 60  # for each entry of the data
_BLAS_SPEED = 4
_SPEED = 2  # of a flop of its outer products and its steps, against one on a drawn row


class HessianPilot(Pilot):
    seeds = 9  # its iterations vary much with the seed, and neighbouring values of S differ little

    def share(self, instance: Instance) -> float:
        shape = instance.data.shape
        return max(super().share(instance), _SAMPLES_A_FEATURE * shape.features / shape.samples)

    def cost(self, driver: Driver) -> float:
        tally = driver.run.tally
        return reference_seconds(tally[:EVENTS, FLOPS].sum() / _SPEED, tally[EVENTS, ROWS], 2 * driver.checks)

    def efforts(self, grid: list[Knobs]) -> dict[Point, Effort]:
        self.values = sorted({knobs["S"] for knobs in grid})
        self.by_steps: dict[int, Entrant] = {}
        for steps in self._affordable():
            job = replace(self.plan.job, k=1, S=steps)
            quickest = min((knobs for knobs in grid if knobs["S"] == steps), key=self.iteration_seconds)
            self.by_steps[steps] = self.enter(job, functools.partial(self._start, job), quickest)
        self.race()
        return {point_of(knobs): self._effort(knobs["S"]) for knobs in grid}

    def _affordable(self) -> list[int]:
        """Those whose first snapshots fit in the budget. From the middle, so that the extremes can be cut short."""
        left = _NAMED_SECONDS if self.trials.is_thorough else _RIVAL_SECONDS
        affordable = []
        for steps in _from_the_middle(self.values):
            seconds = self._first_seconds(steps)
            if seconds <= left:
                affordable.append(steps)
                left -= seconds
        if self.trials.is_thorough and not affordable:
            return self.values[:1]
        return affordable

    def _first_seconds(self, steps: int) -> float:
        """Of a trial's set-up and its first snapshot, on the reference machine."""
        rules = HessianRules(self.plan)
        shape = self.samples[-1].data.shape
        row = shape.features if self.plan.dense else shape.nonzeros / shape.samples
        drawn = min(rules.block, shape.samples)
        iteration = drawn * row**2 / (_BLAS_SPEED if self.plan.dense else 1) + (2 * steps + 1) * shape.features**2
        flops = rules.check_interval * iteration + _SET_UP_FLOPS * row * shape.samples
        return reference_seconds(flops / _SPEED, rules.check_interval * drawn, 0)

    def _start(self, job: Job, sample: Instance, seed: int) -> HessianRun:
        """A Hessian has as many samples as in the real run."""
        rate = min(1.0, (HessianRules(self.plan).block + 0.5) / len(sample.targets))
        alone = sample.plan(replace(job, sample_rate=rate, seed=seed), 1)
        return HessianRun(self.trials.shard(sample, alone), alone, World())

    def _effort(self, steps: int) -> Effort:
        """A run goes half an interval past the tolerance, on average."""
        entrant = self.by_steps.get(steps)
        if not entrant or entrant.need.spread > _VAGUE:
            return self._effort_by_neighbour(steps)
        interval = HessianRules(self.plan).check_interval
        return self.effort_of(entrant, max(entrant.need.iterations + interval / 2, interval))

    def _effort_by_neighbour(self, steps: int) -> Effort:
        """Fewer steps on each Hessian need about as many more Hessians. More, with no gain seen, may harm as much."""
        known = [other for other, entrant in self.by_steps.items() if entrant.need.spread <= _VAGUE]
        if not known:
            return self.unknown_effort()
        nearest = min(known, key=lambda other: abs(math.log(other / steps)))
        effort = self._effort(nearest).times(max(nearest / steps, steps / nearest))
        limit = HessianRules(self.plan).iteration_limit
        return effort._replace(iterations=min(effort.iterations, limit), spread=_VAGUE)

    def _extrapolated(self) -> list[int]:
        """The values of S that did not run to the tolerance."""
        reached = [steps for steps, entrant in self.by_steps.items() if entrant.first.driver.reached]
        return [steps for steps in self.values if steps not in reached]

    def caveats(self) -> list[str]:
        if not self._extrapolated():
            return []
        return [f"extrapolated for S = {', '.join(map(str, self._extrapolated()))}"]

    def basis(self, samples: int) -> str:
        if not self.entered:
            return "assumed: many more than usual, since a pilot would take too long"
        return super().basis(samples)

    def record(self, samples: int, seconds: float, basis: str) -> dict[str, Any]:
        iterations = {steps: round(self._effort(steps).iterations) for steps in self.values}
        return {"iterations": iterations, "extrapolated": self._extrapolated(), "samples": samples, "seconds": seconds}


def _from_the_middle(values: list[int]) -> list[int]:
    middle = (len(values) - 1) / 2
    return sorted(values, key=lambda value: abs(values.index(value) - middle))
