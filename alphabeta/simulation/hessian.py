"""The kernels that a round of sampled Hessians runs. Its `rows` are the rank's own samples."""

import numpy as np

from alphabeta.machine.compute import Loop, Loops, Work
from alphabeta.machine.description import WORD_BYTES
from alphabeta.simulation.rounds import Rescaling, RoundCounts, RoundModel, Share

_LINE = 0.25  # a short loop whose length is predictable, against one over a drawn row
_CLEARING = 0.25  # a word of a Hessian, against forming one of a Gram matrix


class HessianRoundModel(RoundModel):
    def loops(self, work: Work, share: Share) -> Loops:
        vector = share.width * WORD_BYTES
        entries = np.maximum(np.sqrt(work.gram * work.rows), work.products / 2)
        summed_entries = np.where(work.gram > 0, entries, 0)  # a snapshot sums no Hessian
        lines = work.steps / (2 * share.width + 11)  # of the Hessian, in all the steps' products
        short_loops = work.rows + lines * _LINE
        if not self.plan.dense:
            short_loops = short_loops + summed_entries * _LINE
        loops = {
            "round": Loop(1),
            "draw": Loop(work.rows),
            "fetch_word": Loop(entries * self.entry_words, self.shard_bytes(share)),
            "gram_word": Loop(work.formed * _CLEARING, work.formed * WORD_BYTES),
            "correction": Loop(work.steps, share.width**2 * WORD_BYTES / 2),
            "update_row": Loop(short_loops),
            self.dot_kernel: Loop(work.products, vector),
        }
        if self.plan.dense:
            loops["syrk"] = Loop(work.gram, share.width)
            loops["syrk_copy"] = Loop(summed_entries)
            loops["dense_add"] = Loop(work.update, vector)
        else:
            loops["sparse_add"] = Loop(work.gram + work.update, vector)
        return loops

    def rescaled(self, counts: RoundCounts, share: Share, rescaling: Rescaling) -> tuple[RoundCounts, Share]:
        counts, share = super().rescaled(counts, share, rescaling)
        return counts, share._replace(width=self.plan.unknowns)
