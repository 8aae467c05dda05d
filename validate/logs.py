"""Which benchmark logs belong to which machine, and on how many ranks each ran."""

import re
from pathlib import Path

# Folder: ranks a node, and what in a file's name gives its ranks when multiplied by the factor.
MACHINES = {
    "archer2": (128, r"_(\d+)processes", 1),
    "lassen": (1, r"_(\d+)_nodes", 1),
    "abci-v": (4, r"_(\d+)ranks", 1),
    "archer-xc30": (24, r"Allreduce_(\d+)nodes", 24),
    "aws-hpc7g": (16, r"all_reduce-\d+-(\d+)-", 1),
    "comet": (24, r"$^", 1),
}


def specs(data: Path, folder: str) -> list[str]:
    """Every log of the machine, as `calibrate --log` takes them."""
    _, pattern, factor = MACHINES[folder]
    found = ((path, re.search(pattern, path.name)) for path in sorted((data / "mpibench" / folder).iterdir()))
    return [f"{path}@{int(ranks[1]) * factor}" if ranks else str(path) for path, ranks in found]
