"""The counters that kernels and collectives add to: one row for each phase, and one for events."""

import numpy as np

from alphabeta.kernels.arrays import Ints, aligned_zeros

PHASES = ("draw", "exchange", "products", "gram", "allreduce", "steps", "update", "check", "setup")
DRAW, EXCHANGE, PRODUCTS, GRAM, ALLREDUCE, STEPS, UPDATE, CHECK, SETUP = range(len(PHASES))
FLOPS, WORDS, CALLS = range(3)

EVENTS = len(PHASES)
EVENT_NAMES = ("rounds", "iterations", "rows", "formed", "updates", "sweeps", "passes")
# FORMED: words of the round's buffer. UPDATES: rows added to a vector.
# SWEEPS: pivots taken in the search for an eigenvalue. PASSES: products with the whole shard.
ROUNDS, ITERATIONS, ROWS, FORMED, UPDATES, SWEEPS, PASSES = range(len(EVENT_NAMES))


def new_tally() -> Ints:
    """Apart from any other thread's."""
    return aligned_zeros((EVENTS + 1) * len(EVENT_NAMES)).view(np.int64).reshape(EVENTS + 1, -1)
