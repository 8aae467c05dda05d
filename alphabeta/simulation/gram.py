"""The kernels that a round of an s-step method runs."""

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.tally import BLAS_FROM, TILE
from alphabeta.machine.compute import Amount, Loop, Loops, Work
from alphabeta.machine.description import WORD_BYTES
from alphabeta.simulation.rounds import Rescaling, RoundCounts, RoundModel, Share
from alphabeta.spec.gram import GramRules

SHORT_PATH_SHARE = 0.3  # the fixed costs of a round on the short path, against the usual ones


class GramRoundModel(RoundModel):
    def loops(self, work: Work, share: Share) -> Loops:
        rules = GramRules(self.plan)
        fixed = SHORT_PATH_SHARE if rules.short_path else 1.0
        peers = self.plan.ranks if rules.exchange else 0
        shard = self.shard_bytes(share)
        vector = share.width * WORD_BYTES
        buffer = work.formed * WORD_BYTES
        entries = work.products / (2 * share.reads)
        pairs = work.formed - share.reads * work.rows
        block = work.rows / work.iterations
        correction = np.minimum(share.reads * work.rows * (work.rows - block), work.steps)
        loops = {
            "round": Loop(fixed),
            "draw": Loop(fixed * work.rows + peers),
            "fetch_row": Loop(fixed * work.rows, shard),
            "fetch_word": Loop(entries * self.entry_words, shard),
            self.dot_kernel: Loop(work.products, vector),
            "gram_word": Loop(pairs, buffer),
            "step": Loop(work.iterations),
            "step_row": Loop(fixed * work.rows, shard),
            "step_flop": Loop(work.steps - correction, block),
            "correction": Loop(correction, buffer),
            "update_row": Loop(work.updates),
            self.add_kernel: Loop(work.update + 2 * work.exchanged, vector),  # copying a word is much like adding one
        }
        paired_entries = np.where(pairs > 0, entries, 0)
        if self.plan.dense:
            return loops | _dense_gram(work, paired_entries, pairs)
        return loops | _sparse_gram(work, paired_entries, pairs, vector)

    def rescaled(self, counts: RoundCounts, share: Share, rescaling: Rescaling) -> tuple[RoundCounts, Share]:
        old = GramRules(rescaling.old)
        new = GramRules(rescaling.new)
        moved = {name: rescaling.copied(amounts) for name, amounts in counts.items()}
        for name in ("products", "gram"):
            moved[name] = rescaling.shared_out(counts[name], old.reduces, new.reduces)
        # Where whole rows are gathered, every rank holds whole vectors.
        was_split = old.exchange != "allgather"
        is_split = new.exchange != "allgather"
        moved["update"] = rescaling.shared_out(counts["update"], was_split, is_split)
        width = rescaling.shared_out(share.width, was_split, is_split)
        moved["sent"] = np.zeros_like(moved["sent"])
        if new.exchange:
            entries = rescaling.shared_out(counts["products"], old.reduces).sum(axis=1) / (2 * share.reads)
            moved["sent"] = sent_by_owners(entries * old.sent_entry_words, counts["rows"][:, 0], rescaling.new.ranks)
        return moved, Share(width, rescaling.shared_out(share.stored), share.reads)


def sent_by_owners(words: Floats, rows: Floats, ranks: int) -> Floats:
    """[round, rank], when each of a round's rows has an owner drawn at random."""
    whole_rows = np.maximum(np.rint(rows), 1).astype(int)
    owned = np.random.default_rng(0).multinomial(whole_rows, np.full(ranks, 1 / ranks))
    return owned * (words / whole_rows)[:, None]


def _dense_gram(work: Work, entries: Amount, pairs: Amount) -> Loops:
    by_blas = work.rows >= BLAS_FROM
    whole_triangle = entries * (work.rows - 1)
    return {
        "dense_gram": Loop(np.where(by_blas, 0, work.gram), work.rows),
        "dense_pair": Loop(np.where(by_blas, 0, pairs)),
        "syrk": Loop(np.where(by_blas, whole_triangle, 0), work.rows),
        "syrk_copy": Loop(np.where(by_blas, entries, 0)),
    }


def _sparse_gram(work: Work, entries: Amount, pairs: Amount, vector: Amount) -> Loops:
    """Rows are spread into tiles, and every later row is multiplied with each tile."""
    earlier = np.maximum(work.rows - 1, 1)
    tiles = np.ceil(earlier / TILE)
    visits_for_all_pairs = tiles * earlier - TILE * tiles * (tiles - 1) / 2
    visits = visits_for_all_pairs * pairs / (work.rows * earlier / 2)
    return {
        "tile_spread": Loop(entries * earlier / work.rows, vector),
        "tile_dot": Loop(entries * (visits / work.rows), vector),
        "tile_row": Loop(visits),
        "tile_setup": Loop(np.where(pairs > 0, work.rows, 0)),
    }
