"""The kernels that the threads of a rank run in a round of whole epochs."""

from typing import ClassVar

import numpy as np

from alphabeta.machine.compute import Loop, Loops, Work
from alphabeta.machine.description import WORD_BYTES
from alphabeta.simulation.rounds import RoundModel, Share
from alphabeta.spec.epoch import EpochRules
from alphabeta.spec.job import LINE_WORDS

_BARRIERS = 100  # those of an epoch, against a round's fixed cost
_DEALING = 0.2  # looking at an item and shuffling it within its bucket, against drawing a row
_CHAINED = 2  # each flop of a step waits for the last, as in the smallest block
_ATOMIC = 12  # an atomic addition, against a plain one
_CONTENDED = 60  # and for each other thread that writes to the same cache line


class EpochRoundModel(RoundModel):
    shared_counts = ("rows", "updates", "products", "steps", "update")
    drifting_counts = ("updates", "rows")  # later epochs may leave items out
    rescaling_basis: ClassVar = {
        "epochs": "assumed: as recorded, though more ranks need more; 'predict' estimates how many"
    }

    def loops(self, work: Work, share: Share) -> Loops:
        """One thread's share. A bucket is fetched as one row is, and its other rows follow in memory."""
        rules = EpochRules(self.plan)
        threads = self.plan.threads
        shard = self.shard_bytes(share)
        vector = rules.shared_words * WORD_BYTES
        dealt = work.iterations * (self.plan.items / self.plan.ranks)
        buckets = np.minimum(work.rows, dealt / rules.bucket)
        fixed = 1
        fetched_from = shard
        if threads > 1:
            fixed += _BARRIERS
            fetched_from = np.inf  # weights that another core wrote last come from as far away as memory
        addition = 1.0
        if rules.replicas < threads and not self.plan.job.wild:
            sharing = 1.0 if self.plan.dense else min(LINE_WORDS * self.plan.shape.density, 1.0)
            addition = _ATOMIC + _CONTENDED * sharing * (threads - 1)
        loops = {
            "round": Loop(work.iterations * threads * fixed),
            "draw": Loop(dealt * (_DEALING + 1 / rules.bucket)),
            "fetch_row": Loop(buckets, fetched_from),
            "fetch_word": Loop(work.products / 2 * self.entry_words, shard),
            self.dot_kernel: Loop(work.products, vector),
            "gram_word": Loop(work.gram, vector),
            "step": Loop(work.rows),
            "step_flop": Loop(work.steps, _CHAINED),
            "update_row": Loop(work.updates),
            self.add_kernel: Loop(work.update * addition, vector),
        }
        return {name: Loop(loop.amount / threads, loop.size) for name, loop in loops.items()}
