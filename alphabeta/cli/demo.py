"""The whole path, as the very commands that a user would type."""

import json
import shlex
import subprocess
import sys
import tempfile
from argparse import Namespace
from typing import Any

from alphabeta.cli import common
from alphabeta.parallel.launch import find_launcher

_JOB = ["synthetic:text:20000,47000,0.0006", "--method", "dcd", "--iters", "131072"]
_MACHINE = ["--machine", "host.toml", "-n", "2"]
_STEPS = (
    ("Measure this host. The first run also compiles the solvers.", ["calibrate", "-n", "2", "-o", "host.toml"]),
    ("Predict the best s for an SVM on sparse text-like data.", ["predict", *_JOB, *_MACHINE]),
    (
        "Solve with that s, and record a trace.",
        ["solve", *_JOB, "--tol", "0", "-s", "auto", *_MACHINE, "--trace", "run.json"],
    ),
    ("Check the trace against the theory.", ["validate", "run.json"]),
    ("Measure every s, to see how good the prediction was.", ["sweep", *_JOB, *_MACHINE, "--repeats", "9"]),
)


def run(arguments: Namespace) -> int:
    find_launcher()  # so that a missing MPI is reported before any step
    results: dict[str, Any] = {}
    with tempfile.TemporaryDirectory(prefix="alphabeta-demo-") as folder:
        for number, (purpose, words) in enumerate(_STEPS, start=1):
            heading = f"\n[{number}/{len(_STEPS)}] {purpose}\n$ {shlex.join(['alphabeta', *words])}\n"
            command = [sys.executable, "-m", "alphabeta", *words]
            if arguments.json:
                print(heading, file=sys.stderr, flush=True)
                done = subprocess.run([*command, "--json"], cwd=folder, stdout=subprocess.PIPE, check=False)
            else:
                print(heading, flush=True)
                done = subprocess.run(command, cwd=folder, check=False)
            if done.returncode:
                return done.returncode
            if arguments.json:
                results[words[0]] = json.loads(done.stdout)
    common.emit(arguments, results, lambda: "\nNext, for a real cluster: alphabeta predict --help")
    return 0
