"""Which benchmark logs belong to which machine, and on how many ranks each ran."""

import re
from pathlib import Path
from typing import NamedTuple

from support.script import outside


class Cluster(NamedTuple):
    folder: str
    ranks_per_node: int
    size_pattern: str | None  # finds the size of the job in a file's name
    ranks_per_unit: int = 1  # of that size


CLUSTERS = {
    "ARCHER2": Cluster("archer2", 128, r"_(\d+)processes"),
    "Lassen": Cluster("lassen", 1, r"_(\d+)_nodes"),
    "ABCI": Cluster("abci-v", 4, r"_(\d+)ranks"),
    "ARCHER": Cluster("archer-xc30", 24, r"Allreduce_(\d+)nodes", ranks_per_unit=24),
    "AWS hpc7g": Cluster("aws-hpc7g", 16, r"all_reduce-\d+-(\d+)-"),
    "Comet": Cluster("comet", 24, None),
}


def _ranks_of(path: Path, cluster: Cluster) -> int | None:
    found = cluster.size_pattern and re.search(cluster.size_pattern, path.name)
    if not found:
        return None
    return int(found[1]) * cluster.ranks_per_unit


def logs_of(cluster: Cluster, most_ranks: int | None = None) -> list[str]:
    """As `calibrate` takes them: all of them, or the allreduce logs of up to so many ranks."""
    logs = []
    for path in sorted(outside("mpibench", cluster.folder).iterdir()):
        ranks = _ranks_of(path, cluster)
        if ranks is None:
            if most_ranks is None:
                logs.append(str(path))
        elif most_ranks is None or ranks <= most_ranks:
            logs.append(f"{path}@{ranks}")
    return logs
