"""Refusing data that cannot fit, before it is allocated."""

from typing import Any, TypeVar

from scipy import sparse

from alphabeta.errors import require
from alphabeta.parallel.topology import memory_bytes
from alphabeta.parallel.world import World

T = TypeVar("T")

MAX_INDEX = 1 << 28
_BYTES_AN_INDEX = 128  # what a solver's vectors take for each feature or sample, however empty


def most_indices(world: World) -> int:
    """Collective. The most features, or samples, that these ranks have memory for."""
    return min(MAX_INDEX, *world.allgather(int(memory_bytes(world.node.size) // _BYTES_AN_INDEX)))


class Budget:
    """Collective to make."""

    def __init__(self, name: str, world: World) -> None:
        self.name, self.whole = name, memory_bytes(world.node.size)
        self.left = 0.6 * self.whole  # dealing it out needs room too

    def reserve(self, count: float) -> None:
        self.left -= count
        remedy = "Use more nodes, or fewer ranks on each."
        require(self.left >= 0, f"{self.name} does not fit in a rank's {self.whole / 1e9:.3g} GB of memory. {remedy}")

    def spend(self, held: T) -> T:
        self.reserve(_size(held))
        return held


def _size(held: Any) -> int:
    if sparse.issparse(held):
        return _size((held.data, held.indices, held.indptr))
    return sum(map(_size, held)) if isinstance(held, tuple) else getattr(held, "nbytes", 0)
