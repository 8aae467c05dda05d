"""Runs the measuring scripts, one after another. Each saves its result as it ends; page.py then writes the tables."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from support.catalogue import NAMES, script_named
from support.command import CALIBRATIONS, spawn
from support.markdown import table
from support.script import ABSENT_STATUS

_OUTCOMES = {0: "done", ABSENT_STATUS: "absent"}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SCRIPT", help=f"default: all, which are {', '.join(NAMES)}")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--timed", action="store_true", help="only those that time things, and need an idle machine")
    kind.add_argument("--untimed", action="store_true", help="only the others")
    kind.add_argument("--warm", action="store_true", help="only compile what the timed ones need, by tiny runs")
    parser.add_argument("--tiny", action="store_true", help="only show that they work")
    parser.add_argument("--output", metavar="FOLDER", help="default: validate/results, or build/tiny for tiny runs")
    options = parser.parse_args()
    for name in options.names:
        if name not in NAMES:
            parser.error(f"there is no script {name!r}. Choose from {', '.join(NAMES)}")
    return options


def chosen(options: argparse.Namespace) -> list[str]:
    names = options.names or list(NAMES)
    if options.timed or options.warm:
        return [name for name in names if script_named(name).timed]
    if options.untimed:
        return [name for name in names if not script_named(name).timed]
    return names


def main() -> int:
    options = parse()
    flags = []
    if options.tiny or options.warm:
        flags.append("--tiny")
    if options.output:
        flags += ["--output", options.output]

    report = []
    with tempfile.TemporaryDirectory() as folder:
        if options.warm:  # tiny runs leave the calibration out
            spawn("calibrate", "-o", Path(folder, "warm.toml"))
        for name in chosen(options):
            print(f"\n## {name}", flush=True)
            began = time.perf_counter()
            command = [sys.executable, Path(__file__).with_name(f"{name}.py"), *flags]
            done = subprocess.run(command, env=os.environ | {CALIBRATIONS: folder}, check=False)
            outcome = _OUTCOMES.get(done.returncode, "FAILED")
            report.append((name, outcome, f"{time.perf_counter() - began:.0f}"))
    print("\n" + table(("script", "outcome", "seconds"), report))
    all_done = all(outcome == "done" for _, outcome, _ in report)
    return 0 if all_done else 1


if __name__ == "__main__":
    sys.exit(main())
