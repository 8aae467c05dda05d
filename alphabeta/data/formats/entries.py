"""Entries of a sparse matrix that the ranks read in any order, brought to the ranks that keep their rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alphabeta.errors import require
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.parallel.world import World


class Entries(NamedTuple):
    rows: Ints
    columns: Ints
    values: Floats
    places: Ints  # where each is in the file, for a message

    def only(self, kept: Any) -> "Entries":
        return Entries(*(part[kept] for part in self))


def joined(parts: list[Entries]) -> Entries:
    nothing = Entries(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0, int))
    return parts[0] if len(parts) == 1 else Entries(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def own_rows(entries: Entries, shape: tuple[int, int], world: World, where: Callable[[int], str]) -> tuple[int, Any]:
    """Collective. The number of this rank's first row, and its rows."""
    edges = np.arange(world.size + 1) * shape[0] // world.size
    if world.size > 1:
        owners = np.searchsorted(edges, entries.rows, side="right") - 1
        order = np.argsort(owners, kind="stable")
        parcels = np.split(order, np.searchsorted(owners[order], np.arange(1, world.size)))
        entries = joined(world.alltoall([entries.only(parcel) for parcel in parcels]))
    first, count = int(edges[world.rank]), int(np.diff(edges)[world.rank])
    index = np.int32 if len(entries.rows) < 2**31 else np.int64
    places = (entries.rows - first).astype(index), entries.columns.astype(index)
    matrix, repeats = sparse.csr_array((entries.values, places), shape=(count, shape[1])), []
    if matrix.nnz < len(entries.values):
        ordered = entries.only(np.lexsort((entries.places, entries.columns, entries.rows)))
        repeats = [int(ordered.places[1:][(np.diff(ordered.rows) == 0) & (np.diff(ordered.columns) == 0)].min())]
    for place in sorted(world.total(repeats)):
        with world.together():
            require(False, f"{where(place)}: this row and column are given twice. Keep one value.")
    return first, matrix
