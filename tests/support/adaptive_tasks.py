"""Adaptive runs on the pool's ranks, with a tuner that changes the length at random."""

import random

import numpy as np

from alphabeta.solvers import driver
from alphabeta.solvers.checkpoint import Checkpointer, read_checkpoint, resume
from alphabeta.solvers.record import record
from alphabeta.solvers.retuning import Retuning
from alphabeta.solvers.tuner import RoundCost, Stint, Tuner
from tests.support.tasks import prepared


class Whim(Tuner):
    """Each rank has other whims, and only the first one's may count."""

    def __init__(self, predicted, seed):
        super().__init__(predicted, 1e-6)
        self.random = random.Random(seed)

    def observe(self, stint, cost):
        assert min(cost) >= -1e-12

    def next_stints(self):
        lengths = [length for length in self.predicted if length <= 24] or list(self.predicted)
        stints = [
            Stint(self.random.choice(lengths), self.random.randint(1, 3)) for _ in range(self.random.randint(1, 4))
        ]
        self.length = stints[0].length
        return stints


def solve(world, data, job, seed, checkpoint=None):
    """The answer and the trace. Without a seed, the length stays as it is."""
    run = prepared(world, data, job)
    checkpointer = checkpoint and Checkpointer("", checkpoint, None)
    if checkpoint and world.broadcast(checkpoint.exists()):
        resume(checkpoint, read_checkpoint(checkpoint), run)
    retuning = None
    if seed is not None:
        predicted = dict.fromkeys(run.rules.adaptive_lengths, RoundCost(1e-6, 1e-6))
        retuning = Retuning(run, predicted)
        retuning.tuner = Whim(predicted, seed + world.rank)
    outcome = driver.solve(run, checkpointer=checkpointer, retuning=retuning)
    return np.append(outcome.coef, outcome.intercept), record(run, outcome, "test")
