"""The time and the peak memory of whole commands."""

import os
import statistics
import subprocess
import time

from support.command import SHARED_MEMORY, calibration_path, command_line
from support.markdown import duration, grouped, megabytes, table
from support.script import Options, Row, Script
from support.sets import source_of

URL_SHAPE = "2396130,3231961,0.000036"
PLANNED = ("ridge", "lasso", "svm", "logistic")


def run(title: str, words: list[object], env: dict[str, str] | None = None) -> Row:
    """A child starts with its parent's peak, so this process must stay small."""
    began = time.perf_counter()
    process = subprocess.Popen(command_line(*words), env=os.environ | (env or {}), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{process.args} failed")
    return {"command": title, "seconds": seconds, "peak_bytes": 1024 * usage.ru_maxrss}


def measure(options: Options) -> list[Row]:
    ranks = 48 if options.tiny else 12_288
    near = ["--method", "bcd", "--machine", "reference", "-n", 2]
    far = ["--method", "acc-bcd", "--machine", "edison", "-n", ranks]
    nodes = ["--machine", "archer2", "--nodes", "1,4,16"]
    quick = {
        "`--help`": ["--help"],
        "`predict`, a9a, 2 ranks": ["predict", source_of("a9a", options), *near],
        "`predict --shape`, every method": ["predict", "--shape", "4e7,2000,0.1", "--problem", "ridge", *nodes],
        f"`predict --shape`, {ranks:,} ranks": ["predict", "--shape", URL_SHAPE, *far],
        f"`predict`, news20, {ranks:,} ranks": ["predict", source_of("news20", options), *far],
    }
    plans = {}
    for name in ("a9a", "news20"):
        for problem in PLANNED:
            title = f"`predict`, {name}, every method for {problem}"
            plans[title] = ["predict", source_of(name, options), "--problem", problem, "--lam", 1e-4, *nodes]
    rows = []
    for _ in range(1 if options.tiny else 3):
        rows += [run(title, words) for title, words in quick.items()]
    if options.tiny:
        return rows

    rows += [run(title, words) for title, words in plans.items()]
    for problem in ("ridge", "lasso"):  # which have the most methods to compile
        title = f"`predict`, news20, every method for {problem}"
        empty = {"ALPHABETA_CACHE": str(options.scratch / problem)}
        rows.append(run(f"{title}, with an empty cache", plans[title], empty))

    solve = ["solve", "synthetic:uniform:200,20,0.2", "-s", 4, "--method"]
    empty = {"ALPHABETA_CACHE": str(options.scratch / "cache")}
    rows.append(run("a small `solve`, with an empty cache", [*solve, "bcd"], empty))
    rows.append(run("the first `solve` by a second method", [*solve, "dcd"], empty))
    rows.append(run("`calibrate -n 2`", ["calibrate", "-n", 2, "-o", calibration_path(options, SHARED_MEMORY)]))
    return rows


def durations(rows: list[Row]) -> str:
    lines = []
    for (title,), runs in grouped(rows, "command").items():
        seconds = statistics.median(row["seconds"] for row in runs)
        peak = statistics.median(row["peak_bytes"] for row in runs)
        lines.append((title, len(runs), duration(seconds), megabytes(peak)))
    return table(("command", "runs", "time", "peak memory of a process"), lines)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[durations], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
