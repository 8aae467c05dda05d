"""This checkout against another: each solver's time for an iteration on one rank, `--help` and `predict --shape`.

The two run in turns, and each ratio is this checkout's time over the other's. Both use this Python and its packages.
A tiny run compiles all that a full one needs. The result is not for the page, so it goes to build/.
"""

import argparse
import functools
import json
import os
import statistics
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from support.command import S_STEP_METHODS, command_line
from support.markdown import duration, grouped, listed, table, with_notes
from support.script import ROOT, Options, Row, Script
from support.timing import in_turns, seconds_of

RUN_SECONDS = 0.02
SLOWER = 1.05
# A process's speed depends a little on where its memory lands, so the repeats are spread over several.
PROCESSES = 4
COMMANDS = {
    "--help": ["--help"],
    "predict --shape": [
        "predict",
        "--shape",
        "400000,2000,1",
        "--method",
        "acc-bcd",
        "--machine",
        "edison",
        "-n",
        3072,
    ],
}


def jobs() -> list[dict[str, Any]]:
    found = []
    for method in S_STEP_METHODS:
        found.append({"method": method, "data": "wide", "s": 1})
        found.append({"method": method, "data": "wide", "s": 16})
        found.append({"method": method, "data": "dense", "s": 16})
    found.append({"method": "bcd", "data": "dense", "s": 1})
    found.append({"method": "bcd", "data": "wide", "s": 4, "block": 8})
    found.append({"method": "bcd", "data": "wide", "s": 1, "intercept": True})
    for data in ("sparse", "dense"):
        found.append({"method": "cg", "data": data})
        found.append({"method": "sfista", "data": data, "k": 8, "S": 2})
        found.append({"method": "prox-newton", "data": data, "k": 8, "S": 2})
        found.append({"method": "syscd", "data": data, "threads": 1})
        found.append({"method": "syscd", "data": data, "threads": 2})
        found.append({"method": "passcode", "data": data, "threads": 2})
        found.append({"method": "cocoa", "data": data})
    return found


def environment(checkout: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(checkout)}


class Stopwatch:
    """A process that times the solvers of one checkout, and sleeps in between."""

    def __init__(self, checkout: Path, stack: ExitStack) -> None:
        command = [sys.executable, "-P", ROOT / "validate" / "support" / "stopwatch.py"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = stack.enter_context(subprocess.Popen(command, env=environment(checkout), **pipes))
        imported = Path(self._answer())
        if imported.parents[1] != checkout:
            raise RuntimeError(f"{imported} was imported in place of {checkout}")

    def iteration_seconds(self, job: dict[str, Any], iterations: int) -> float:
        print(json.dumps(job | {"iterations": iterations}), file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self) -> Any:
        line = self._process.stdout.readline()
        if not line:
            raise RuntimeError("a checkout's solver failed; its error is above")
        return json.loads(line)


def run_length(stopwatch: Stopwatch, job: dict[str, Any]) -> int:
    """Iterations that take long enough for the clock."""
    stopwatch.iteration_seconds(job, 1)  # loads the compiled code
    iterations = 4
    while iterations < 2**22 and iterations * stopwatch.iteration_seconds(job, iterations) < RUN_SECONDS:
        iterations *= 2
    return iterations


def solver_rows(checkouts: dict[str, Path], options: Options) -> list[Row]:
    lengths = {}
    rows = []
    for _ in range(1 if options.tiny else PROCESSES):
        with ExitStack() as stack:
            stopwatches = {side: Stopwatch(checkout, stack) for side, checkout in checkouts.items()}
            for job in jobs():
                title = ", ".join(f"{name} {value}" for name, value in job.items()).removeprefix("method ")
                if options.only and job["method"] not in options.only:
                    continue
                if title not in lengths:
                    lengths[title] = 4 if options.tiny else run_length(stopwatches["other"], job)
                timers = {}
                for side, stopwatch in stopwatches.items():
                    timers[side] = functools.partial(stopwatch.iteration_seconds, job, lengths[title])
                repeats = 1 if options.tiny else options.repeats
                rows.append({"case": title} | in_turns(timers, repeats, warm_up=not options.tiny))
    return rows


def command_rows(checkouts: dict[str, Path], options: Options) -> list[Row]:
    rows = []
    for title, words in COMMANDS.items():
        timers = {}
        for side, checkout in checkouts.items():
            quiet = {"env": environment(checkout), "stdout": subprocess.DEVNULL, "check": True}
            timers[side] = functools.partial(seconds_of, subprocess.run, command_line(*words), **quiet)
        repeats = 1 if options.tiny else 2 * options.repeats
        rows.append({"case": title} | in_turns(timers, repeats, warm_up=not options.tiny))
    return rows


def measure(options: Options) -> list[Row]:
    checkouts = {"this": ROOT, "other": options.other}
    return solver_rows(checkouts, options) + command_rows(checkouts, options)


def checkout_at(text: str) -> Path:
    path = Path(text).resolve()
    if not (path / "alphabeta" / "__init__.py").exists():
        raise argparse.ArgumentTypeError(f"{text} is not a checkout of alphabeta")
    return path


def add_options(parser: argparse.ArgumentParser) -> None:
    methods = list(dict.fromkeys(job["method"] for job in jobs()))
    parser.add_argument("--other", type=checkout_at, required=True, metavar="CHECKOUT")
    parser.add_argument("--only", nargs="+", choices=methods, metavar="METHOD", help="default: all")
    parser.add_argument("--repeats", type=int, default=6, help="of a solver in each process (default %(default)s)")
    parser.set_defaults(output=ROOT / "build")


def ratios(rows: list[Row]) -> str:
    lines = []
    slower = []
    for (title,), own in grouped(rows, "case").items():
        theirs = []
        found = []
        for row in own:
            theirs += row["other"]
            found += [this / other for this, other in zip(row["this"], row["other"], strict=True)]
        found.sort()
        ratio = statistics.median(found)
        quarter = len(found) // 4
        spread = f"{found[quarter]:.2f} to {found[-1 - quarter]:.2f}"
        lines.append((title, duration(statistics.median(theirs)), f"{ratio:.3f}", spread))
        if ratio > SLOWER:
            slower.append(f"({title})")
    note = f"More than {SLOWER - 1:.0%} slower: {listed(slower or ['none'])}."
    return with_notes(table(("case", "the other's time", "this over the other", "middle half"), lines), note)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[ratios], timed=True, add_options=add_options)

if __name__ == "__main__":
    SCRIPT.main()
