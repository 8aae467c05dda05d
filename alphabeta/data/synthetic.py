"""Synthetic sets, named synthetic:KIND:M,N[,DENSITY]. A name gives the same data on any number of ranks."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from alphabeta.data.capacity import MAX_INDEX
from alphabeta.data.dataset import Dataset, Piece, assemble
from alphabeta.data.estimate import standing_for_whole
from alphabeta.data.sample import RowSampler, Taken, shape_remedy
from alphabeta.data.source import Origin
from alphabeta.errors import InputError, require
from alphabeta.parallel.topology import memory_bytes
from alphabeta.parallel.world import World
from alphabeta.spec.job import Shape, parse_shape

PREFIX = "synthetic:"
KINDS = ("uniform", "text", "correlated")
_PIECE_ENTRIES = 1 << 20
_CORRELATION = 0.9999


def synthesise(name: str, world: World, classes: bool, may_sample: bool = False) -> Dataset:
    """Labels are a noisy linear function of the samples, or its sign if `classes`."""
    memory = memory_bytes(world.node.size)
    with world.together():
        kind, shape = _parse(name)
        rows = max(1, _PIECE_ENTRIES * shape.samples // shape.nonzeros)
        firsts: Sequence[int] = range(0, shape.samples, rows)
        all_pieces = len(firsts)
        remedy = "Make it smaller."
        if may_sample:
            firsts = _sampled(RowSampler(name), shape, firsts)
            remedy = f"{shape_remedy(shape)}."
        share = len(firsts) / all_pieces
        needed = 40 * share * (shape.nonzeros + shape.samples) / world.size + 32 * shape.features
        require(needed < memory and shape.features <= MAX_INDEX, f"{name} does not fit in memory. {remedy}")
    truth = np.random.default_rng(0).standard_normal(shape.features)
    pieces = []
    for first in firsts[world.rank :: world.size]:
        random = np.random.default_rng([1, first])
        matrix = generate(kind, min(rows, shape.samples - first), shape.features, shape.density, random)
        labels = matrix @ truth + 0.1 * random.standard_normal(matrix.shape[0])
        if classes:
            labels = np.where(labels > 0, 1.0, -1.0)
        pieces.append(Piece(first, matrix, labels))
    data = assemble(name, pieces, world, shape.features)
    if share < 1:
        scale = shape.samples / data.shape.samples
        data = standing_for_whole(data, Taken(len(firsts), scale, scale, height=shape.samples))
    return replace(data, origin=Origin("synthetic"))


def _sampled(sampler: RowSampler, shape: Shape, firsts: Sequence[int]) -> Sequence[int]:
    """A few pieces will do, since all are drawn alike."""
    values = shape.nonzeros + shape.samples
    share = sampler.share(12 * values, values)
    if share == 1:
        return firsts
    return [firsts[at] for at in sampler.spread(len(firsts), math.ceil(share * len(firsts)))]


def _parse(name: str) -> tuple[str, Shape]:
    found = re.fullmatch(rf"{PREFIX}({'|'.join(KINDS)}):(.*)", name)
    if not found:
        raise InputError(f"{name}: write synthetic:KIND:M,N[,DENSITY], with KIND one of {', '.join(KINDS)}.")
    return found[1], parse_shape(found[2])


def generate(kind: str, rows: int, columns: int, density: float, random: np.random.Generator) -> Any:
    """A CSR matrix whose rows have a norm near 1."""
    per_row = density * columns
    if kind == "text" or density < 0.1:
        matrix = _scattered(kind == "text", rows, columns, per_row, random)
    else:
        matrix = sparse.csr_array(random.random((rows, columns)) < density, dtype=np.float64)
    values = random.standard_normal(matrix.nnz)
    if kind == "correlated":
        common = np.repeat(random.standard_normal(rows), np.diff(matrix.indptr))
        values = np.sqrt(_CORRELATION) * common + np.sqrt(1 - _CORRELATION) * values
    elif kind == "text":
        values = np.abs(values)
    matrix.data = values / np.sqrt(max(per_row, 1))
    return matrix


def _scattered(zipf: bool, rows: int, columns: int, per_row: float, random: np.random.Generator) -> Any:
    """Entries that land on one place merge, so the density falls a little short."""
    spread = random.lognormal(-0.125, 0.5, rows) if zipf else 1  # its mean is 1
    lengths = random.poisson(per_row * spread, rows)
    place = random.random(lengths.sum())
    if zipf:  # frequencies fall as 1/(10 + rank); a stride spreads the frequent columns out
        order = (10 * (1 + columns / 10) ** place - 10).astype(np.int64)
        indices = order * 1_000_000_007 % columns
    else:
        indices = place * columns
    edges = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    matrix = sparse.csr_array((place, indices.astype(np.int32), edges), shape=(rows, columns))
    matrix.sum_duplicates()
    return matrix
