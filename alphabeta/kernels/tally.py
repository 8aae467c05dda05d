"""What the kernels and collectives count, and the sizes that their counts depend on.

A tally has one row for each phase, and one for events. The theory and the cost model read this file, so it must
not import numba.
"""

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

# The sizes at which the kernels change their way of working.
BLAS_FROM = 24  # rows in a round; below this, packing for syrk costs more than it saves
PANEL_WIDTH = 512  # columns handed to syrk at a time
TILE = 8  # sparse rows whose products are formed side by side, in vector registers
PANEL_ROWS = 256  # samples handed to syrk at a time, for a Hessian
THREAD_ENTRIES = 100_000  # of a pass over the data: the fewest for which waking a thread pays
SIGMOID_FLOPS = 20  # what a sigmoid counts as: the logistic paper's ω
LOSS_FLOPS = 2 * SIGMOID_FLOPS + 12  # for one sample's loss and its two derivatives, or its dual term


def new_tally() -> Ints:
    """Apart from any other thread's."""
    rows = EVENTS + 1
    return aligned_zeros(rows * len(EVENT_NAMES)).view(np.int64).reshape(rows, -1)
