"""Each rank's share of each round, counted from the data's real sparsity pattern and the index stream."""

import math

import numpy as np
from msgspec.structs import replace
from scipy import sparse

from alphabeta.data.load import Instance
from alphabeta.data.shard import balanced_edges
from alphabeta.kernels.stream import drawn
from alphabeta.prediction.gram.workload import Spread, mean_rows
from alphabeta.spec.gram import GramRules
from alphabeta.spec.job import Shape
from alphabeta.spec.methods import other
from alphabeta.spec.plan import Plan

_EFFORT = 400_000  # entries visited for one candidate
_FEWEST_ROUNDS = 4
_MOST_ROUNDS = 1000


class Pattern:
    """For one data set, method, layout and rank count; any s. Collective over the ranks that read the data."""

    def __init__(self, instance: Instance, plan: Plan) -> None:
        data = instance.data
        self.share = data.share
        plan = self._on_sample(plan, data.shape)
        self.shape = data.shape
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

    @staticmethod
    def _on_sample(plan: Plan, shape: Shape) -> Plan:
        block = min(plan.job.block, shape.extent(plan.draws))
        return replace(plan.with_job(block=block), shape=shape)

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
        if self.share == 1:
            return self._counted(plan)
        on_sample = self._on_sample(plan, self.shape)
        return self._enlarged(self._counted(on_sample), plan, mean_rows(plan) / mean_rows(on_sample))

    def _enlarged(self, spread: Spread, plan: Plan, more_rows: float) -> Spread:
        """From a sample to all the data. A sample's rows are whole, and its columns are not."""
        growth = 1 / self.share
        stored = spread.stored * growth
        longer = growth if plan.draws == "features" else 1.0
        mean = spread.entries.mean()
        # The chance part of the ranks' differences falls as the root of their entries.
        entries = (mean + (spread.entries - mean) / math.sqrt(longer * more_rows)) * longer * more_rows
        sent = None if spread.sent is None else spread.sent * longer * more_rows
        return Spread(entries, sent, spread.widths * longer, stored, spread.longest * longer)

    def _counted(self, plan: Plan) -> Spread:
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
