"""This host's cores, NUMA nodes, cache line and memory, from sysfs."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

from alphabeta.spec.job import LINE_WORDS

SYSTEM, CGROUPS = Path("/sys/devices/system"), Path("/sys/fs/cgroup")


def allowed_cpus() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def _listed(path: Path) -> set[int]:
    """The numbers in a file such as '0-3,8'; none if it is absent."""
    with suppress(OSError, ValueError):
        spans = (part.split("-") for part in path.read_text().strip().split(",") if part)
        return {cpu for span in spans for cpu in range(int(span[0]), int(span[-1]) + 1)}
    return set()


def cores_of(cpus: set[int]) -> list[set[int]]:
    """Hardware threads of one core gain little on these kernels, so they count as one."""
    siblings = (_listed(SYSTEM / f"cpu/cpu{cpu}/topology/thread_siblings_list") & cpus | {cpu} for cpu in cpus)
    return sorted(map(set, set(map(frozenset, siblings))), key=min)


def numa_nodes() -> list[set[int]]:
    """The processors of each node that this process may use."""
    allowed = allowed_cpus()
    nodes = (_listed(path) & allowed for path in SYSTEM.glob("node/node[0-9]*/cpulist"))
    return sorted(filter(None, nodes), key=min) or [allowed]


def line_words() -> int:
    return max(_listed(SYSTEM / "cpu/cpu0/cache/index0/coherency_line_size") - {0}, default=8 * LINE_WORDS) // 8


def share_of(place: int, ranks: int) -> set[int]:
    """The processors of one of a host's ranks: whole NUMA nodes, or an equal part of one."""
    nodes = numa_nodes()
    if ranks <= len(nodes):
        return set().union(*nodes[place * len(nodes) // ranks : (place + 1) * len(nodes) // ranks])
    homes = [one * len(nodes) // ranks for one in range(ranks)]
    cores, seat, seats = cores_of(nodes[homes[place]]), place - homes.index(homes[place]), homes.count(homes[place])
    return set().union(*(cores[seat * len(cores) // seats : (seat + 1) * len(cores) // seats] or cores))


def memory_bytes(ranks: int = 1) -> float:
    """A rank's share of the host's memory or of its job's, or the cap on its own address space if that is less."""
    import psutil  # slow enough to show in --help

    limits = [psutil.virtual_memory().total]
    with suppress(OSError, IndexError):
        group = CGROUPS / Path("/proc/self/cgroup").read_text().split("::/")[1].strip()
        limits += [limit for folder in (group, *group.parents) for limit in _listed(folder / "memory.max")]
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(min(limits) / ranks, math.inf if cap == resource.RLIM_INFINITY else cap)


def last_cache_bytes(ranks: int) -> float | None:
    """The last level's size, shared among the cores that share it, or among the ranks if they are fewer."""
    with suppress(OSError, ValueError):
        last = max((SYSTEM / "cpu/cpu0/cache").glob("index*"))
        size = 1024 * int((last / "size").read_text().strip().removesuffix("K"))
        return size / max(min(len(cores_of(_listed(last / "shared_cpu_list"))), ranks), 1)
    return None
