"""Each rank's share of each round, counted from the data's real sparsity pattern and the index stream."""

import numpy as np
from scipy import sparse

from alphabeta.data.load import Instance
from alphabeta.data.shard import balanced_edges
from alphabeta.kernels.stream import drawn
from alphabeta.prediction.gram.workload import Spread, mean_rows
from alphabeta.spec.gram import GramRules
from alphabeta.spec.methods import other
from alphabeta.spec.plan import Plan

_EFFORT = 400_000  # entries visited for one candidate
_FEWEST_ROUNDS = 4
_MOST_ROUNDS = 1000


class Pattern:
    """For one data set, method, layout and rank count; any s. Collective over the ranks that read the data."""

    def __init__(self, instance: Instance, plan: Plan) -> None:
        data = instance.data
        self.world = data.world
        self.members = instance.members
        self.lengths = data.nonzeros[plan.draws]  # of each item's row
        self.widths = np.diff(balanced_edges(data, plan, other(plan.draws)))
        items_owned = np.diff(balanced_edges(data, plan, plan.draws))
        self.owners = np.repeat(np.arange(plan.ranks), items_owned)
        self.parts = self._count_parts(instance, plan)
        self.parts_a_row = min(plan.ranks, data.shape.nonzeros / plan.items)
        if GramRules(plan).exchange:
            self.stored = np.bincount(self.owners, self.lengths, plan.ranks)
        else:
            self.stored = self.world.total(self.parts.sum(axis=0))

    def _count_parts(self, instance: Instance, plan: Plan) -> sparse.csr_array:
        """By [item, rank], the entries of the item's row in the rank's columns, of those that this process read."""
        holders = np.repeat(np.arange(plan.ranks, dtype=np.int32), self.widths)
        parts = sparse.csr_array((plan.items, plan.ranks))
        for first, matrix, _ in instance.data.pieces:
            samples, features = sparse.coo_array(matrix).coords
            indices = {"samples": samples + first, "features": features}
            items = indices[plan.draws]
            ranks = holders[indices[other(plan.draws)]]
            parts += sparse.csr_array((np.ones(len(items)), (items, ranks)), shape=parts.shape)
        return parts

    def spread(self, plan: Plan) -> Spread:
        """Of the first rounds of this plan."""
        rules = GramRules(plan)
        rows = mean_rows(plan)
        effort = plan.ranks + rows * (1 + self.parts_a_row)
        rounds = int(np.clip(_EFFORT / effort, _FEWEST_ROUNDS, _MOST_ROUNDS))
        items, bounds = drawn(plan, 0, rounds * rules.round_length, self.members)
        round_bounds = bounds[:: rules.round_length]
        times_drawn = sparse.csr_array((np.ones(len(items)), items, round_bounds), shape=(rounds, plan.items))
        entries = self.world.total((times_drawn @ self.parts).toarray())
        # The rounds give the unevenness. Their mean is known exactly, and sampling it would only add noise.
        scale = rows * self.lengths.mean() * rounds / (entries.sum() or 1.0)
        sent = None
        if rules.exchange:
            one_each = np.arange(plan.items + 1)
            by_owner = sparse.csr_array((self.lengths * scale, self.owners, one_each), shape=self.parts.shape)
            sent = (times_drawn @ by_owner).toarray()
        return Spread(entries * scale, sent, self.widths, self.stored, float(self.lengths.max()))
