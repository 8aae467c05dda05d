"""The distributed matrix B, with one row for each item, for the work outside the rounds."""

import functools
from typing import NamedTuple

import numpy as np

from alphabeta.data.shard import Shard
from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.rows import add_all, dot_all, rows_of, square_all
from alphabeta.kernels.tally import SETUP, new_tally
from alphabeta.parallel.collectives import sum_over_ranks
from alphabeta.parallel.world import World
from alphabeta.spec.plan import Plan


class Centring(NamedTuple):
    """B - u wᵀ has the features' means removed, and is never formed: sparse data stays sparse."""

    u: Floats  # empty when nothing is centred
    raw_w: Floats  # B w
    centred_w: Floats  # (B - u wᵀ) w


class Operand:
    """Vectors over the items are replicated. Of a vector over the width a rank holds the part `span`."""

    def __init__(self, shard: Shard, plan: Plan, world: World) -> None:
        self.shard, self.plan, self.world = shard, plan, world
        self.tally, self.phase = new_tally(), SETUP
        self.rows = rows_of(shard.matrix)
        own = slice(world.rank, world.rank + 2)
        self.owned = slice(*shard.item_edges[own]) if plan.exchange else slice(0, plan.items)
        self.replicated = plan.exchange == "allgather"
        self.span = slice(0, plan.width) if self.replicated else slice(*shard.width_edges[own])
        self.length = int(self.span.stop - self.span.start)
        self.centring, self.w = Centring(np.empty(0), np.empty(0), np.empty(0)), np.empty(0)
        self.targets, self.target_mean = shard.targets, 0.0
        if plan.job.intercept and not plan.job.classifies:
            self._centre()

    def _centre(self) -> None:
        samples = self.plan.shape.samples
        if self.plan.draws == "features":
            w = np.ones(self.length)
            raw_w = self.times(w)
            self.centring = Centring(raw_w / samples, raw_w, np.zeros_like(raw_w))
            self.target_mean = self.total(self.targets.sum())[0] / samples
        else:
            w = self.combine(np.ones(samples)) / samples
            raw_w = self.times(w)
            self.centring = Centring(np.ones(samples), raw_w, raw_w - self.total(w @ w)[0])
            self.target_mean = float(self.targets.mean())
        self.w, self.targets = w, self.targets - self.target_mean

    @property
    def centred(self) -> bool:
        return len(self.centring.u) > 0

    def reduce(self, values: Floats) -> Floats:
        sum_over_ranks(self.world.link, values, self.tally, self.phase)
        return values

    def total(self, *parts: float | Floats) -> list[float]:
        """Completes sums over the width."""
        values = np.array(parts, np.float64)
        return (values if self.replicated else self.reduce(values)).tolist()

    def whole(self, part: Floats) -> Floats:
        if self.replicated or self.world.size == 1:
            return part
        vector = np.zeros(self.plan.width)
        vector[self.span] = part
        return self.reduce(vector)

    def times(self, part: Floats) -> Floats:
        """B v"""
        products = np.zeros(self.plan.items)
        vector = self.whole(part) if self.plan.exchange else part
        dot_all(self.rows, vector, products[self.owned], self.tally, self.phase)
        self.reduce(products)
        return products - self.centring.u * self.total(self.w @ part)[0] if self.centred else products

    def combine(self, factors: Floats) -> Floats:
        """Bᵀ z"""
        vector = np.zeros(self.shard.matrix.shape[1])
        add_all(self.rows, factors[self.owned], vector, self.tally, self.phase)
        part = self.reduce(vector)[self.span] if self.plan.exchange else vector
        return part - (self.centring.u @ factors) * self.w if self.centred else part

    @functools.cached_property
    def norms(self) -> Floats:
        """The squared norm of each row. Known everywhere, so that no round has to send a diagonal."""
        norms = np.zeros(self.plan.items)
        square_all(self.rows, norms[self.owned], self.tally, self.phase)
        self.reduce(norms)
        u, raw_w, centred_w = self.centring
        return np.maximum(norms - u * (raw_w + centred_w), 0) if self.centred else norms

    def intercept(self, coef: Floats) -> float:
        """The best intercept for these coefficients of the centred data."""
        if not self.centred:
            return 0.0
        level = self.target_mean - (0.0 if self.shard.shifts is None else float(self.shard.shifts @ coef))
        if self.plan.draws == "features":
            return level - float(self.centring.u @ coef)
        return level - self.total(self.w @ coef[self.span])[0]
