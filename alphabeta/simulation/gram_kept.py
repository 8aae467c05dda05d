"""The kernels of the one round of a run that keeps its Gram matrix: forming it in threads, and then all the steps."""

from alphabeta.machine.compute import Amount, Loop, Loops, Work, phase_seconds
from alphabeta.machine.description import WORD_BYTES, Hardware
from alphabeta.simulation.gram import SHORT_PATH_SHARE
from alphabeta.simulation.rounds import Rescaling, RoundCounts, RoundModel, Share
from alphabeta.spec.gram_kept import KeptRules

_LINE = 0.25  # a short loop whose length is predictable, against one over a drawn row


class KeptRoundModel(RoundModel):
    shared_counts = ("products", "gram")

    def phase_seconds(self, machine: Hardware, work: Work, share: Share) -> dict[str, Amount]:
        """One thread takes the steps."""
        forming = phase_seconds(machine, work, self._forming_loops(work, share), self.plan.threads)
        stepping = phase_seconds(machine, work, self.loops(work, share))
        seconds = {phase: stepping.get(phase, 0.0) for phase in ("draw", "steps", "update")}
        seconds["gram"] = forming["gram"]
        seconds["products"] = forming["products"]
        if machine.kernels:  # whose phases are those of a round on the data
            seconds["gram"] = seconds["gram"] + forming.get("update", 0.0)
            seconds["update"] = seconds["update"] + stepping["products"]
        return seconds

    def _forming_loops(self, work: Work, share: Share) -> Loops:
        """Of one thread."""
        threads = self.plan.threads
        entries = share.stored / threads
        buffer = work.formed * WORD_BYTES
        fetched = entries + work.products / 2 / threads
        loops = {
            "fetch_word": Loop(fetched * self.entry_words, self.shard_bytes(share)),
            self.dot_kernel: Loop(work.products / threads, self.plan.items * WORD_BYTES),
            "gram_word": Loop(work.formed * threads, buffer),  # the first thread adds up the terms of all
        }
        if self.plan.dense:
            loops["syrk"] = Loop(work.gram / threads, self.plan.items)
        else:
            loops["sparse_add"] = Loop(work.gram / threads, buffer)
            loops["update_row"] = Loop(entries * _LINE)
        return loops

    def loops(self, work: Work, share: Share) -> Loops:
        """Of the steps."""
        row_bytes = KeptRules(self.plan).order * WORD_BYTES
        return {
            "draw": Loop(SHORT_PATH_SHARE * work.rows),
            "step": Loop(work.iterations),
            "step_flop": Loop(work.steps, work.rows / work.iterations),
            "update_row": Loop(work.updates),
            "fetch_word": Loop(work.update / 2, row_bytes * self.plan.items),
            "dense_add": Loop(work.update, row_bytes),
        }

    def rescaled(self, counts: RoundCounts, share: Share, rescaling: Rescaling) -> tuple[RoundCounts, Share]:
        counts, moved = super().rescaled(counts, share, rescaling)
        return counts, moved._replace(width=rescaling.shared_out(share.width))
