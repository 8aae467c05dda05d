"""Where a job's ranks are put on a machine's nodes. A machine's `ranks_per_node` is the cores of one node."""

import math
from typing import NamedTuple

from alphabeta.machine.description import Hardware

_FEW_CORES = 8  # a node with fewer has either one rank, or one for each core


class Placement(NamedTuple):
    ranks: int
    per_node: int  # the ranks on each node; the last may have fewer
    cores: int  # that each rank has to itself, with their share of the node's memory

    @property
    def nodes(self) -> int:
        return math.ceil(self.ranks / self.per_node)


def packed(machine: Hardware, ranks: int, threads: int | None = None) -> Placement:
    """On the fewest nodes that give each thread a core. Ranks that can have threads share the cores that are left."""
    per_node = min(max(machine.ranks_per_node // (threads or 1), 1), ranks)
    if threads is None:
        return Placement(ranks, per_node, 1)
    return Placement(ranks, per_node, machine.ranks_per_node // per_node)


def on_nodes(machine: Hardware, nodes: int, threads: int = 1) -> list[Placement]:
    """The usual ways to use whole nodes: with one rank on each, with a few, and with as many as have their threads."""
    cores = machine.ranks_per_node
    most = max(cores // threads, 1)
    counts = {1, most}
    if cores >= _FEW_CORES:
        divisors = [count for count in range(1, math.isqrt(cores) + 1) if cores % count == 0]
        counts.add(min(divisors[-1], most))
    return [Placement(nodes * count, count, cores // count) for count in sorted(counts)]
