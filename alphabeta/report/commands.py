"""The command that runs a recommendation, and Slurm scripts. Every value in them is quoted."""

import math
import shlex
import sys
from typing import Any

from alphabeta.parallel.launch import BLAS_VARIABLES
from alphabeta.parallel.topology import allowed_cpus
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS
from alphabeta.spec.options import flag_of
from alphabeta.storage.files import printable

_ONWARD = "# Reaching --tol may take more iterations than --time allows for. Submit it again, and it goes on."
_SHORTEST_MINUTES = 10
_MARGIN = 4  # times the longest predicted time, for reading, compiling and the stopping tests


def option(flag: str, value: object) -> list[str]:
    return [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]


def solve_words(data: str, reading: dict[str, Any], job: Job) -> list[str]:
    """What follows `alphabeta`."""
    usual = Job(method="", problem=METHODS[job.method].problems[0], s=int("s" not in METHODS[job.method].options))
    words = ["solve", f"./{data}" if data.startswith("-") else data]
    for name, value in (*reading.items(), *((name, getattr(job, name)) for name in Job.__struct_fields__)):
        if value != getattr(usual, name, None):
            for one in value if isinstance(value, list) else [value]:
                words += [flag_of(name)] if isinstance(one, bool) else option(flag_of(name), one)
    return words


def launched(words: list[str], ranks: int, engine: str) -> str:
    count = ["-n", str(ranks)]
    if engine == "spark":
        return printable(shlex.join(["alphabeta", *words, "--engine", "spark", *count]))
    local = ranks <= len(allowed_cpus())
    return printable(shlex.join(["alphabeta", *words, *count] if local else ["mpiexec", *count, "alphabeta", *words]))


def slurm_script(words: list[str], ranks: int, per_node: int, threads: int, seconds: float) -> bytes:
    """Only numbers and fixed words go into the #SBATCH lines, since Slurm does not read them as a shell does."""
    minutes, per_node = (
        max(math.ceil(_MARGIN * seconds / 60), _SHORTEST_MINUTES),
        min(max(per_node // threads, 1), ranks),
    )
    lines = [
        "#!/bin/bash",
        f"#SBATCH --job-name=alphabeta-{words[0]}",
        f"#SBATCH --nodes={math.ceil(ranks / per_node)}",
        f"#SBATCH --ntasks={ranks}",
        f"#SBATCH --ntasks-per-node={per_node}",
        f"#SBATCH --cpus-per-task={threads}",
        f"#SBATCH --time={minutes // 60}:{minutes % 60:02}:00",
        *["#SBATCH --signal=TERM@60", _ONWARD] * (words[0] == "solve"),
        "# Add your --account and --partition above, and load your MPI module and Python environment here.",
        "set -euo pipefail",
        " ".join(["export", *(f"{name}=1" for name in BLAS_VARIABLES)]),
        shlex.join(["srun", f"--cpus-per-task={threads}", "--kill-on-bad-exit=1", "alphabeta", *words]),
    ]
    return "".join(f"{line}\n" for line in lines).encode(sys.getfilesystemencoding(), "surrogateescape")
