"""Our schedules against the messages that Open MPI really sends, counted by its monitoring layer.

A solver runs twice with the allreduce algorithm pinned; the shorter run is subtracted to remove the set-up.
The baseline is the textbook count: ⌈log2 P⌉ messages of the whole buffer from each rank.
ALPHABETA_OPENMPI names the folder that holds Open MPI's bin/ and lib/.
"""

import math
import os
import tempfile
from collections import Counter
from pathlib import Path

from support.command import spawn
from support.markdown import distinct, listed, table, where, with_notes
from support.script import AbsentError, Options, Row, Script, program_version

from alphabeta.machine.schedules import Collective, steps

ALGORITHMS = {"recursive-doubling": 3, "ring": 4, "rabenseifner": 6}  # with Open MPI's number for each
RANKS = (3, 4, 6, 8)
S = 10
WORDS = S * (S + 1) // 2
ROUNDS = 20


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
        "coll": "^han,sm,adapt",
        "coll_tuned_use_dynamic_rules": 1,
        "coll_tuned_allreduce_algorithm": ALGORITHMS[algorithm],
    }
    env = {f"OMPI_MCA_{name}": str(value) for name, value in settings.items()}
    env["ALPHABETA_MPIEXEC"] = str(prefix / "bin" / "mpiexec")
    env["MPI4PY_LIBMPI"] = str(next(prefix.glob("lib*/libmpi.so.*")))
    return env


def monitored(prefix: Path, algorithm: str, ranks: int, rounds: int) -> Counter:
    """By source, target, and "messages" or "bytes"."""
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        job = ["--method", "bcd", "-s", S, "--iters", S * rounds, "--tol", 0, "-n", ranks]
        spawn("solve", "synthetic:uniform:64,16", *job, env=environment(prefix, algorithm, folder))
        for path in Path(folder).glob("run.*.prof"):
            for line in path.read_text().splitlines():
                if line.split()[:1] == ["I"]:  # sent from inside a collective
                    _, source, target, size, _, messages, *_ = line.split()
                    counts[int(source), int(target), "messages"] += int(messages)
                    counts[int(source), int(target), "bytes"] += int(size)
    return counts


def observed(prefix: Path, algorithm: str, ranks: int) -> Counter:
    counts = monitored(prefix, algorithm, ranks, 2 * ROUNDS)
    counts.subtract(monitored(prefix, algorithm, ranks, ROUNDS))
    return counts


def scheduled(algorithm: str, ranks: int) -> Counter:
    counts = Counter()
    for step in steps(Collective("allreduce", WORDS, ranks), algorithm):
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
    cases = [(algorithm, ranks) for algorithm in ALGORITHMS for ranks in RANKS]
    rows = []
    for algorithm, ranks in cases[:1] if options.tiny else cases:
        real = observed(prefix, algorithm, ranks)
        ours = scheduled(algorithm, ranks)
        messages = ranks * math.ceil(math.log2(ranks))
        row = {"version": version, "algorithm": algorithm, "ranks": ranks, "open_mpi": totals(real)}
        row["schedule"] = totals(ours)
        row["textbook"] = {"messages": messages, "bytes": messages * 8 * WORDS}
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
