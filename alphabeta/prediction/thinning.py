"""A random share of a data set, on one process, for a pilot."""

import numpy as np

from alphabeta.data.blocks import stack
from alphabeta.data.dataset import from_arrays
from alphabeta.data.load import Instance
from alphabeta.parallel.world import World

_MOST_ENTRIES = 2_000_000


def entries_share(instance: Instance) -> float:
    return _MOST_ENTRIES / (instance.data.shape.nonzeros + instance.data.shape.samples)


def thinned(instance: Instance, share: float, run: int = 1) -> Instance | None:
    """Collective; None except on rank 0. Runs of this many samples are kept or dropped together."""
    data, samples = instance.data, instance.data.shape.samples
    chances = np.random.default_rng(0).random(-(-samples // run))
    kept = np.repeat((chances < share) | (chances == chances.min()), run)[:samples]
    own = [(first, matrix[kept[first : first + matrix.shape[0]]]) for first, matrix, _ in data.pieces]
    parts = sorted((part for theirs in data.world.gather(own) for part in theirs), key=lambda part: part[0])
    if not parts:
        return None
    matrix, targets = stack([part for _, part in parts], data.shape.features, False), instance.targets[kept]
    return Instance(from_arrays(matrix, targets, World()), targets, None, None)
