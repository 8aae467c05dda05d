"""The kernels that a round of an s-step method runs."""

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.tally import BLAS_FROM, TILE
from alphabeta.machine.compute import Amount, Loop, Loops, Work
from alphabeta.machine.description import WORD_BYTES
from alphabeta.simulation.rounds import Rescaling, RoundCounts, RoundModel, Share
from alphabeta.spec.gram import GramRules

SHORT_PATH_SHARE = 0.3  # the fixed costs of a round on the short path, against the usual ones
_EMPTY_ROW_SHARE = 0.5  # those of a row that has no entry on the rank, against one that has
_ONE_ROW_FLOPS = 24  # a step on one row takes no longer than so many: more are a sigmoid's, which overlap other work


class GramRoundModel(RoundModel):
    def loops(self, work: Work, share: Share) -> Loops:
        rules = GramRules(self.plan)
        peers = self.plan.ranks if rules.exchange else 0
        shard = self.shard_bytes(share)
        vector = share.width * WORD_BYTES
        buffer = work.formed * WORD_BYTES
        entries = work.products / (2 * share.reads)
        pairs = work.formed - share.reads * work.rows
        block = work.rows / work.iterations
        correction = np.minimum(share.reads * work.rows * (work.rows - block), work.steps)
        steps = work.steps - correction
        steps = np.where(block == 1, np.minimum(steps, _ONE_ROW_FLOPS * work.iterations), steps)
        fixed, row_share = self._discounts(entries / work.rows, share)
        loops = {
            "round": Loop(fixed),
            "draw": Loop(fixed * work.rows + peers),
            "fetch_row": Loop(fixed * row_share * work.rows, shard),
            "fetch_word": Loop(entries * self.entry_words, shard),
            self.dot_kernel: Loop(work.products, vector),
            "gram_word": Loop(pairs, buffer),
            "step": Loop(work.iterations),
            "step_row": Loop(fixed * work.rows, shard),
            "step_flop": Loop(steps, block),
            "correction": Loop(correction, buffer),
            "update_row": Loop(row_share * work.updates),
            self.add_kernel: Loop(work.update + 2 * work.exchanged, vector),  # copying a word is much like adding one
        }
        paired_entries = np.where(pairs > 0, entries, 0)
        if self.plan.dense:
            return loops | _dense_gram(work, paired_entries, pairs)
        return loops | _sparse_gram(work, paired_entries, pairs, vector, row_share)

    def _discounts(self, row_entries: Amount, share: Share) -> tuple[Amount, Amount]:
        """The factors on all of a round's fixed costs, and on those of the loops over a row's entries."""
        filled = self._filled(row_entries)
        if not GramRules(self.plan).short_path:
            return 1.0, _EMPTY_ROW_SHARE + (1 - _EMPTY_ROW_SHARE) * filled
        # The short path is quick while its branches are foreseen, and a rare row with entries upsets them.
        surprise = np.maximum(filled - self._filled(share.stored / self.plan.items), 0)
        return SHORT_PATH_SHARE + (1 - SHORT_PATH_SHARE) * surprise, 1.0

    def _filled(self, entries: Amount) -> Amount:
        """The share of the rows that have an entry on the rank, if they have so many on average and fall by chance.

        On many ranks most sparse rows have none, and every loop over their entries is skipped.
        """
        if self.plan.dense:
            return 1.0
        return -np.expm1(-entries)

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


def _sparse_gram(work: Work, entries: Amount, pairs: Amount, vector: Amount, row_share: Amount) -> Loops:
    """Rows are spread into tiles, and every later row is multiplied with each tile."""
    earlier = np.maximum(work.rows - 1, 1)
    tiles = np.ceil(earlier / TILE)
    visits_for_all_pairs = tiles * earlier - TILE * tiles * (tiles - 1) / 2
    visits = visits_for_all_pairs * pairs / (work.rows * earlier / 2)
    return {
        "tile_spread": Loop(entries * earlier / work.rows, vector),
        "tile_dot": Loop(entries * (visits / work.rows), vector),
        "tile_row": Loop(row_share * visits),
        "tile_setup": Loop(np.where(pairs > 0, row_share * work.rows, 0)),
    }
