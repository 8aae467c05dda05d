"""Our schedules against the messages that Open MPI really sends, counted by its monitoring layer.

A loop of allreduces runs twice, with the algorithm pinned or left to Open MPI. The shorter run is subtracted to remove
the set-up. The baseline is the textbook count: ⌈log2 P⌉ messages of the whole buffer from each rank.
ALPHABETA_OPENMPI names the folder that holds Open MPI's bin/ and lib/.
"""

import math
import os
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

from support.markdown import distinct, listed, table, where, with_notes
from support.script import AbsentError, Options, Row, Script, program_version

from alphabeta.machine.schedules import Collective, steps
from alphabeta.parallel.launch import launch_command

ALGORITHMS = {"recursive-doubling": 3, "ring": 4, "rabenseifner": 6}  # with Open MPI's number for each
RANKS = (3, 4, 6, 8)
S = 10
OWN_CHOICE = "open-mpi"
# Ranks and s, whose buffers lie on both sides of the sizes at which Open MPI changes its algorithm.
CHOICES = ((3, 31), (3, 32), (3, 45), (3, 64), (3, 256), (4, 44), (4, 45), (6, 45), (16, 31), (16, 32))
ROUNDS = 5
PROGRAM = """
import sys
from mpi4py import MPI
words, calls = map(int, sys.argv[1:])
for _ in range(calls):
    MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, [bytearray(8 * words), MPI.DOUBLE])
"""


def find_open_mpi() -> Path:
    prefix = os.environ.get("ALPHABETA_OPENMPI")
    if not prefix or not Path(prefix, "bin", "mpiexec").exists():
        raise AbsentError("no Open MPI: set ALPHABETA_OPENMPI to the folder that holds its bin/ and lib/")
    return Path(prefix)


def environment(prefix: Path, algorithm: str, folder: str) -> dict[str, str]:
    settings = {
        "pml": "ob1,monitoring",
        "btl": "self,sm",
        "pml_monitoring_enable": 2,
        "pml_monitoring_enable_output": 3,
        "pml_monitoring_filename": f"{folder}/run",
    }
    if algorithm != OWN_CHOICE:
        settings["coll"] = "^han,sm,adapt"
        settings["coll_tuned_use_dynamic_rules"] = 1
        settings["coll_tuned_allreduce_algorithm"] = ALGORITHMS[algorithm]
    env = {f"OMPI_MCA_{name}": str(value) for name, value in settings.items()}
    env["ALPHABETA_MPIEXEC"] = str(prefix / "bin" / "mpiexec")
    env["MPI4PY_LIBMPI"] = str(next(prefix.glob("lib*/libmpi.so.*")))
    return env


def monitored(prefix: Path, algorithm: str, ranks: int, s: int, rounds: int) -> Counter:
    """By source, target, and "messages" or "bytes"."""
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        with mock.patch.dict(os.environ, environment(prefix, algorithm, folder)):
            command, variables = launch_command(ranks, ["-c", PROGRAM, str(words_of(s)), str(rounds)])
        subprocess.run(command, env=variables, capture_output=True, check=True)
        for path in Path(folder).glob("run.*.prof"):
            for line in path.read_text().splitlines():
                if line.split()[:1] == ["I"]:  # sent from inside a collective
                    _, source, target, size, _, messages, *_ = line.split()
                    counts[int(source), int(target), "messages"] += int(messages)
                    counts[int(source), int(target), "bytes"] += int(size)
    return counts


def observed(prefix: Path, algorithm: str, ranks: int, s: int = S) -> Counter:
    counts = monitored(prefix, algorithm, ranks, s, 2 * ROUNDS)
    counts.subtract(monitored(prefix, algorithm, ranks, s, ROUNDS))
    return counts


def words_of(s: int) -> int:
    return s * (s + 1) // 2


def scheduled(algorithm: str, ranks: int, s: int = S) -> Counter:
    counts = Counter()
    for step in steps(Collective("allreduce", words_of(s), ranks, ranks), algorithm):
        sends = zip(step.sources.tolist(), step.targets.tolist(), step.words.tolist(), strict=True)
        for source, target, words in sends:
            counts[source, target, "messages"] += ROUNDS
            counts[source, target, "bytes"] += ROUNDS * 8 * words
    return counts


def totals(counts: Counter) -> dict[str, float]:
    """Of one call, over all the ranks."""
    found = {"messages": 0, "bytes": 0}
    for (_, _, unit), count in counts.items():
        found[unit] += count
    return {unit: count / ROUNDS for unit, count in found.items()}


def measure(options: Options) -> list[Row]:
    prefix = find_open_mpi()
    version = program_version(prefix / "bin" / "ompi_info", "--version")
    cases = [(algorithm, ranks, S) for algorithm in ALGORITHMS for ranks in RANKS]
    cases += [(OWN_CHOICE, ranks, s) for ranks, s in CHOICES]
    rows = []
    for algorithm, ranks, s in cases[:1] if options.tiny else cases:
        real = observed(prefix, algorithm, ranks, s)
        ours = scheduled(algorithm, ranks, s)
        messages = ranks * math.ceil(math.log2(ranks))
        row = {"version": version, "algorithm": algorithm, "ranks": ranks, "s": s, "open_mpi": totals(real)}
        row["schedule"] = totals(ours)
        row["textbook"] = {"messages": messages, "bytes": messages * 8 * words_of(s)}
        row["equal"] = real == ours
        rows.append(row)
    return rows


def counts(rows: list[Row]) -> str:
    lines = []
    for algorithm in distinct(rows, "algorithm"):
        own = where(rows, algorithm=algorithm)
        textbook = [row for row in own if row["textbook"] == row["open_mpi"]]
        lines.append((algorithm, f"{len(where(own, equal=True))} of {len(own)}", f"{len(textbook)} of {len(own)}"))
    ranks = listed([str(count) for count in distinct(rows, "ranks")])
    note = f"The cases are {ranks} ranks of Open MPI {rows[0]['version']}."
    return with_notes(table(("cases right", "our schedule", "the textbook"), lines), note)


def failed(rows: list[Row]) -> bool:
    return not all(row["equal"] for row in rows)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[counts], failed=failed)

if __name__ == "__main__":
    SCRIPT.main()
