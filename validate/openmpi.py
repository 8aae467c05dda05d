"""Our schedules against the messages that Open MPI really sends, counted by its monitoring layer.

A solver runs twice with the allreduce algorithm pinned; the shorter run is subtracted to remove the set-up.
The baseline is the textbook count: ⌈log2 P⌉ messages of the whole buffer from each rank.
"""

import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

from common import alphabeta, parser, verdict

from alphabeta.machine.schedules import Collective, steps
from alphabeta.report.text import table

ALGORITHMS = {"recursive-doubling": 3, "ring": 4, "rabenseifner": 6}
S, WORDS, ROUNDS = 10, 55, 20


def environment(prefix: Path) -> dict[str, str]:
    return {
        "ALPHABETA_MPIEXEC": str(prefix / "bin" / "mpiexec"),
        "MPI4PY_LIBMPI": str(next(prefix.glob("lib*/libmpi.so.*"))),
    }


def monitored(prefix: Path, algorithm: str, ranks: int, rounds: int) -> Counter:
    """By source, target, and "messages" or "bytes"."""
    with tempfile.TemporaryDirectory() as scratch:
        settings = {
            "pml": "ob1,monitoring", "btl": "self,sm", "pml_monitoring_enable": 2, "pml_monitoring_enable_output": 3,
            "pml_monitoring_filename": f"{scratch}/run", "coll": "^han,sm,adapt", "coll_tuned_use_dynamic_rules": 1,
            "coll_tuned_allreduce_algorithm": ALGORITHMS[algorithm],
        }  # fmt: skip
        env = environment(prefix) | {f"OMPI_MCA_{name}": str(value) for name, value in settings.items()}
        job = ["--method", "bcd", "-s", S, "--iters", S * rounds, "--tol", 0, "-n", ranks]
        alphabeta("solve", "synthetic:uniform:64,16", *job, env=env)
        lines = [line.split() for path in Path(scratch).glob("run.*.prof") for line in path.read_text().splitlines()]
    counts = Counter()
    for _, source, target, size, _, messages, *_ in (line for line in lines if line and line[0] == "I"):
        counts.update(
            {(int(source), int(target), "messages"): int(messages), (int(source), int(target), "bytes"): int(size)}
        )
    return counts


def observed(prefix: Path, algorithm: str, ranks: int) -> dict:
    counts = monitored(prefix, algorithm, ranks, 2 * ROUNDS)
    counts.subtract(monitored(prefix, algorithm, ranks, ROUNDS))
    return {key: count for key, count in counts.items() if count}


def scheduled(algorithm: str, ranks: int) -> dict:
    counts = Counter()
    for step in steps(Collective("allreduce", WORDS, ranks), algorithm):
        for source, target, words in zip(
            step.sources.tolist(), step.targets.tolist(), step.words.tolist(), strict=True
        ):
            counts.update({(source, target, "messages"): ROUNDS, (source, target, "bytes"): ROUNDS * 8 * words})
    return dict(counts)


def totals(counts: dict) -> str:
    return " / ".join(
        str(sum(count for key, count in counts.items() if key[2] == unit) // ROUNDS) for unit in ("messages", "bytes")
    )


def main() -> None:
    options, known = parser(__doc__, needs_data=False), os.environ.get("ALPHABETA_OPENMPI")
    meaning = "where Open MPI's bin/ and lib/ are (default: $ALPHABETA_OPENMPI)"
    options.add_argument("--openmpi", type=Path, default=known, required=not known, help=meaning)
    prefix, rows = options.parse_args().openmpi, []
    for algorithm, ranks in ((algorithm, ranks) for algorithm in ALGORITHMS for ranks in (3, 4, 6, 8)):
        real = observed(prefix, algorithm, ranks)
        ours = scheduled(algorithm, ranks)
        naive = ranks * (ranks - 1).bit_length()
        rows.append(
            (algorithm, ranks, totals(real), totals(ours), f"{naive} / {naive * 8 * WORDS}", verdict(real == ours))
        )
    print(
        table(
            ("messages / bytes a call", "ranks", "Open MPI (measured)", "ours", "textbook", "equal for each pair"),
            rows,
            left=[0],
        )
    )
    sys.exit(any(row[-1] != verdict(True) for row in rows))


if __name__ == "__main__":
    main()
