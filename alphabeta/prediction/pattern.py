"""Each rank's share of each round, counted from the data's real sparsity pattern and the index stream."""

import numpy as np
from scipy import sparse

from alphabeta.data.load import Instance
from alphabeta.data.shard import balanced_edges
from alphabeta.kernels.stream import drawn
from alphabeta.prediction.workload import Spread
from alphabeta.spec.methods import other
from alphabeta.spec.plan import Plan

_EFFORT = 400_000  # entries visited for one candidate
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 1000


class Pattern:
    """For one data set, method, layout and rank count; any s. Collective over the ranks that read the data."""

    def __init__(self, instance: Instance, plan: Plan) -> None:
        data, self.members = instance.data, instance.members
        width_edges, item_edges = (balanced_edges(data, plan, side) for side in (other(plan.draws), plan.draws))
        self.widths, self.lengths = np.diff(width_edges), data.nonzeros[plan.draws]
        self.owners = np.repeat(np.arange(plan.ranks), np.diff(item_edges))
        self.world, holders = data.world, np.repeat(np.arange(plan.ranks, dtype=np.int32), self.widths)
        self.parts = sparse.csr_array((plan.items, plan.ranks))  # entries of each item's row on each rank
        for first, matrix, _ in data.pieces:
            samples, features = sparse.coo_array(matrix).coords
            items, columns = (samples + first, features) if plan.draws == "samples" else (features, samples + first)
            self.parts += sparse.csr_array((np.ones(len(items)), (items, holders[columns])), shape=self.parts.shape)
        self.parts_a_row = min(plan.ranks, data.shape.nonzeros / plan.items)
        owned = np.bincount(self.owners, self.lengths, plan.ranks)
        self.stored = owned if plan.exchange else self.world.total(self.parts.sum(axis=0))

    def spread(self, plan: Plan, rows: float) -> Spread:
        effort = plan.ranks + rows * (1 + self.parts_a_row)
        rounds = int(np.clip(_EFFORT / effort, _FEWEST_ROUNDS, _MOST_ROUNDS))
        items, bounds = drawn(plan, 0, rounds * plan.s, self.members)
        times_drawn = sparse.csr_array((np.ones(len(items)), items, bounds[:: plan.s]), shape=(rounds, plan.items))
        entries = self.world.total((times_drawn @ self.parts).toarray())
        # The rounds give the unevenness. Their mean is known exactly, and sampling it would only add noise.
        scale = rows * self.lengths.mean() * rounds / (entries.sum() or 1.0)
        sent = None
        if plan.exchange:
            by_owner = (self.lengths * scale, self.owners, np.arange(plan.items + 1))
            sent = (times_drawn @ sparse.csr_array(by_owner, shape=self.parts.shape)).toarray()
        return Spread(entries * scale, sent, self.widths, self.stored, float(self.lengths.max()))
