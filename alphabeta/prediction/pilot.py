"""A pilot: short runs on one process and a random share of the data, to estimate the iterations that a job needs."""

import math
import time
from typing import Any, ClassVar, Protocol

import numpy as np

from alphabeta.data.blocks import stack
from alphabeta.data.dataset import from_arrays
from alphabeta.data.load import Instance
from alphabeta.parallel.world import World
from alphabeta.prediction.candidates import Effort, Estimate, Knobs, Point

_MOST_ENTRIES = 2_000_000


class Pilot(Protocol):
    """A family's pilot inherits from this, and writes `prepare` and `efforts`."""

    neighbours: ClassVar[int] = 1  # consecutive samples that are kept or dropped together

    def share(self, instance: Instance) -> float:
        """The share of the samples to run on."""
        shape = instance.data.shape
        return _MOST_ENTRIES / (shape.nonzeros + shape.samples)

    def prepare(self, sample: Instance) -> None:
        """Deals the sample out and compiles, which is not timed."""
        ...

    def efforts(self, grid: list[Knobs]) -> dict[Point, Effort]:
        """Runs what it must, to say what the whole job needs at each of these settings."""
        ...

    def caveats(self) -> list[str]:
        """What those efforts extrapolate or assume."""
        return []

    def record(self, samples: int, seconds: float, basis: str) -> dict[str, Any]:
        """For JSON."""
        return {"samples": samples, "seconds": seconds, "basis": basis}

    def run(self, instance: Instance, grid: list[Knobs]) -> Estimate:
        """Collective. Rank 0 does the work."""
        world = instance.data.world
        sample = _thinned(instance, self.share(instance), self.neighbours)
        estimate: Any = None
        with world.together():
            if sample:
                estimate = self._run_alone(sample, grid)
        return world.broadcast(estimate)

    def _run_alone(self, sample: Instance, grid: list[Knobs]) -> Estimate:
        samples = sample.data.shape.samples
        self.prepare(sample)
        began = time.perf_counter()
        efforts = self.efforts(grid)
        seconds = time.perf_counter() - began
        basis = "; ".join([f"measured by a pilot on {samples:,} samples", *self.caveats()])
        return Estimate(efforts, basis, self.record(samples, seconds, basis), seconds)


def _thinned(instance: Instance, share: float, neighbours: int) -> Instance | None:
    """Collective. A random share of the samples, gathered on rank 0; None on the other ranks."""
    data = instance.data
    chances = np.random.default_rng(0).random(math.ceil(data.shape.samples / neighbours))
    chosen = chances < share
    chosen[chances.argmin()] = True  # never none
    kept = np.repeat(chosen, neighbours)[: data.shape.samples]
    own = []
    for first, matrix, _ in data.pieces:
        own.append((first, matrix[kept[first : first + matrix.shape[0]]]))
    pieces = [piece for theirs in data.world.gather(own) for piece in theirs]
    if not pieces:
        return None
    pieces.sort(key=lambda piece: piece[0])
    whole = stack([matrix for _, matrix in pieces], data.shape.features, False)
    targets = instance.targets[kept]
    return Instance(from_arrays(whole, targets, World()), targets, None, instance.groups)
