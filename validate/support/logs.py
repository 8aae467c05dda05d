"""Which benchmark logs belong to which machine, and on how many ranks each ran."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

from alphabeta.calibration.logs import split_spec
from support.markdown import grouped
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


def logs_of(cluster: Cluster) -> list[str]:
    """As `calibrate` takes them."""
    logs = []
    for path in sorted(outside("mpibench", cluster.folder).iterdir()):
        ranks = _ranks_of(path, cluster)
        logs.append(f"{path}@{ranks}" if ranks else str(path))
    return logs


class Series(NamedTuple):
    """A machine's logs, as `calibrate` takes them."""

    ranks_per_node: int
    allreduce: dict[int, list[str]]  # by ranks, rising
    others: list[str]  # of single messages

    def logs(self, counts: list[int]) -> list[str]:
        """What a user has who timed the allreduce on these numbers of ranks."""
        return [log for ranks in counts for log in self.allreduce[ranks]] + self.others


def every_series(scratch: Path) -> dict[str, Series]:
    """Of each machine on which an allreduce was timed."""
    found = {}
    for name, cluster in CLUSTERS.items():
        by_ranks: dict[int, list[str]] = {}
        for log in logs_of(cluster):
            by_ranks.setdefault(split_spec(log)[1] or 0, []).append(log)
        others = by_ranks.pop(0, [])
        if by_ranks:
            found[name] = Series(cluster.ranks_per_node, dict(sorted(by_ranks.items())), others)
    return found | _tabulated_series(scratch)


def _tabulated_series(scratch: Path) -> dict[str, Series]:
    """The rows of allreduce.csv, written as the logs that they came from. A repeat ends where the sizes fall."""
    with outside("timings", "allreduce.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    found: dict[str, Series] = {}
    for (name, ranks), own in sorted(grouped(rows, "machine", "ranks").items(), key=lambda item: int(item[0][1])):
        lines = []
        last_size = math.inf
        for row in own:
            if int(row["bytes"]) <= last_size:
                lines.append("# OSU MPI Allreduce Latency Test")
            last_size = int(row["bytes"])
            lines.append(f"{last_size} {row['us']}")
        path = scratch / f"{name}-{ranks}.out"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        series = found.setdefault(name, Series(int(own[0]["ranks_per_node"]), {}, []))
        series.allreduce[int(ranks)] = [f"{path}@{ranks}"]
    return dict(sorted(found.items()))
