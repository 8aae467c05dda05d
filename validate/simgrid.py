"""Our replay against SimGrid's, on an exported trace with uneven compute. Needs smpirun.

The baseline is the closed form for ranks that all do the mean work.
"""

import re
import subprocess
from pathlib import Path

from support.command import call, spawn
from support.markdown import duration, table, with_notes
from support.script import Options, Row, Script, program_version, require_program

MACHINE = ("--alpha", 2e-6, "--beta", 1e-9, "--gamma", 2e-8)
RANKS = (2, 3, 4, 6, 8, 13, 24, 64, 100, 1024)
S = 16


def record(folder: Path, rounds: int, ranks: int) -> Path:
    """A trace on text-like data, whose rows differ in length from rank to rank and round to round."""
    path = folder / f"{rounds}-rounds.json"
    job = ["--method", "dcd", "-s", S, "--iters", S * rounds, "--tol", 0, "-n", ranks]
    spawn("solve", "synthetic:text:2000,5000,0.02", *job, "--trace", path)
    return path


def export(trace: Path, ranks: int) -> Path:
    folder = trace.with_name(f"on-{ranks}")
    call("export", trace, "--to", "simgrid", "-o", folder, "-n", ranks, *MACHINE)
    return folder


def simulate(folder: Path) -> float:
    """The seconds that SimGrid gives an export."""
    done = subprocess.run(["sh", folder / "run.sh"], capture_output=True, text=True, check=True)
    return float(re.search(r"Simulation time ([\d.e+-]+)", done.stderr + done.stdout)[1])


def measure(options: Options) -> list[Row]:
    require_program("smpirun")
    version = program_version("smpirun", "-version")
    rounds = 5 if options.tiny else 100
    trace = record(options.scratch, rounds, ranks=2 if options.tiny else 4)
    rows = []
    for ranks in RANKS[:2] if options.tiny else RANKS:
        ours = call("replay", trace, "-n", ranks, *MACHINE)
        row = {"version": version, "rounds": rounds, "ranks": ranks, "simgrid": simulate(export(trace, ranks))}
        rows.append(row | {"replay": ours["seconds"], "mean_work": ours["seconds"] - ours["waiting"]})
    return rows


def differences(rows: list[Row]) -> str:
    lines = []
    for row in rows:
        ours = row["replay"] / row["simgrid"] - 1
        even = row["mean_work"] / row["simgrid"] - 1
        lines.append((f"{row['ranks']:,}", duration(row["simgrid"]), f"{ours:+.2%}", f"{even:+.1%}"))
    header = ("ranks", f"SimGrid {rows[0]['version']}", "our replay", "mean work")
    return with_notes(table(header, lines), f"The trace has {rows[0]['rounds']} rounds.")


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[differences], label="simulated")

if __name__ == "__main__":
    SCRIPT.main()
