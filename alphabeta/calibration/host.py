"""A machine file from measurements on the ranks of this job."""

import datetime
from contextlib import suppress
from pathlib import Path

import psutil

from alphabeta.calibration.allreduce import measure_allreduce
from alphabeta.calibration.kernels import measure_kernels
from alphabeta.calibration.links import links_from_curves
from alphabeta.machine.description import Machine, Range
from alphabeta.parallel.world import World

_ALLREDUCE_SECONDS, _KERNEL_SECONDS = 3.0, 3.5
_TYPICAL_LINK = Range(0, 1e-6, 8e-10)


def calibrate_host(world: World, name: str) -> Machine:
    """Collective; valid on rank 0."""
    per_node, today = world.broadcast(world.node.size), datetime.date.today().isoformat()
    nodes = world.total(int(world.node.rank == 0))
    machine = Machine(name=name, description=f"{_processor()}; {nodes} node(s); MPI: {world.library}")
    machine.ranks_per_node, machine.cache_bytes = per_node, _cache_bytes(per_node)
    machine.memory_bytes = float(psutil.virtual_memory().total // per_node)

    def kernels() -> None:
        if world.node.broadcast(world.rank) == 0:
            machine.kernels, error = measure_kernels(world.node, _KERNEL_SECONDS)
            machine.sources["kernels"] = f"measured {today}; the fit misses its own timings by {error:.0%} (median)"
        world.rest()

    machine.allreduce, spread = measure_allreduce(world, per_node, _ALLREDUCE_SECONDS * nodes.bit_length(), kernels)
    machine.noise = min(max(spread, 0.02), 1.0)
    machine.inside, machine.between = links_from_curves(machine.allreduce, per_node)
    if machine.allreduce:
        machine.sources["allreduce"] = f"measured {today}; medians of interleaved repeats"
        machine.sources["links"] = "fitted to the measured allreduce, as the time for one step of a tree"
    else:
        machine.inside = [_TYPICAL_LINK]
        machine.sources["links"] = "assumed: 1 us and 10 GB/s, since one rank cannot measure a network"
    return machine


def _processor() -> str:
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return "unknown processor"


def _cache_bytes(per_node: int) -> float | None:
    """The last level's size, shared among the cores that share it, or among the ranks if they are fewer."""
    with suppress(OSError, ValueError):
        last = max(Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"))
        size = 1024 * int((last / "size").read_text().strip().removesuffix("K"))
        threads = int((last / "shared_cpu_map").read_text().replace(",", ""), 16).bit_count()
        cores = threads * (psutil.cpu_count(logical=False) or 1) // (psutil.cpu_count() or 1)
        return size / max(min(cores, per_node), 1)
    return None
