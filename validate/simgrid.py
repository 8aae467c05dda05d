"""Our replay against SimGrid's, on exported traces with uneven compute. Needs smpirun.

The baseline is the closed form for ranks that all do the mean work.
"""

import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from common import alphabeta, parser, verdict

from alphabeta.report.text import duration, table

MACHINE = ["--alpha", 2e-6, "--beta", 1e-9, "--gamma", 2e-8]
RANKS = (2, 3, 4, 6, 8, 13, 24, 64, 100, 1024)


def record(folder: Path) -> Path:
    """100 rounds on text-like data, whose rows differ in length from rank to rank and round to round."""
    job = ["--method", "dcd", "-s", 16, "--iters", 1600, "--tol", 0, "-n", 4]
    alphabeta("solve", "synthetic:text:2000,5000,0.02", *job, "--trace", folder / "run.json")
    return folder / "run.json"


def simgrid_seconds(folder: Path) -> float:
    done = subprocess.run(["sh", folder / "run.sh"], capture_output=True, text=True, check=True)
    return float(re.search(r"Simulation time ([\d.e+-]+)", done.stderr + done.stdout)[1])


def compare(trace: Path, ranks: int) -> tuple[float, float, float]:
    """Simulated seconds by SimGrid, by our replay, and by the baseline."""
    folder = trace.with_name(f"on{ranks}")
    alphabeta("export", trace, "--to", "simgrid", "-o", folder, "-n", ranks, *MACHINE)
    ours = alphabeta("replay", trace, "-n", ranks, *MACHINE)
    return simgrid_seconds(folder), ours["seconds"], ours["seconds"] - ours["waiting"]


def wall_time(action) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def main() -> None:
    parser(__doc__, needs_data=False).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        trace = record(Path(scratch))
        found = {ranks: compare(trace, ranks) for ranks in RANKS}
        rows = [
            (ranks, duration(theirs), f"{ours / theirs - 1:+.2%}", f"{even / theirs - 1:+.1%}")
            for ranks, (theirs, ours, even) in found.items()
        ]
        print(table(("ranks", "SimGrid (simulated)", "our replay", "mean work"), rows))
        print(f"within 2%: {verdict(all(abs(ours / theirs - 1) <= 0.02 for theirs, ours, _ in found.values()))}")
        actions = (
            lambda: simgrid_seconds(trace.with_name("on1024")),
            lambda: alphabeta("replay", trace, "-n", 1024, *MACHINE),
        )
        theirs, ours = map(
            statistics.median, zip(*([wall_time(one) for one in actions] for _ in range(3)), strict=True)
        )
        print(f"1,024 ranks, whole commands (measured): SimGrid {duration(theirs)}, ours {duration(ours)}, ", end="")
        print(f"{theirs / ours:.0f}x; 10x: {verdict(theirs >= 10 * ours)}")


if __name__ == "__main__":
    main()
