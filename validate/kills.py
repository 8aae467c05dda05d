"""Kills a run with SIGKILL at 20 random moments, resumes it each time, and compares it with an uninterrupted one.

The moments are spread over the iterations and the checkpoints' writes. The victim is the command or one of its
ranks, and methods that allow it change s or k and the number of ranks at each resumption.
"""

import contextlib
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from common import alphabeta, parser, verdict

from alphabeta.report.text import table
from alphabeta.solvers.checkpoint import read_checkpoint
from alphabeta.spec.methods import METHODS

KILLS = 20
DATA = "synthetic:correlated:3000,60,0.5"  # converges slowly, so that a wrong state would still show at the end


def setting(method: str, chance: random.Random) -> list[object]:
    knob = next((knob for knob in ("s", "k") if knob in METHODS[method].options), None)
    if knob:
        return ["-n", chance.choice([1, 2]), f"-{knob}", chance.choice([1, 3, 8, 16])]
    return ["--threads", 2] if "threads" in METHODS[method].options else ["-n", 2]


def kill_once(words: list[object], checkpoint: Path, chance: random.Random) -> None:
    def stamp() -> int:
        return checkpoint.stat().st_mtime_ns if checkpoint.exists() else 0

    before, silent = stamp(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", "alphabeta", *map(str, words)], **silent)
    while stamp() == before:
        assert process.poll() is None, words
        time.sleep(0.002)
    time.sleep(chance.uniform(0, 0.1))
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    chance.choice([one for one in family if "alphabeta" in one.cmdline()[1:4]]).kill()
    process.wait()
    deadline = time.monotonic() + 10
    for one in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            while one.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline, "a process was left"
                time.sleep(0.01)


def trial(method: str, folder: Path) -> tuple[object, ...]:
    chance, checkpoint = random.Random(0), folder / f"{method}.checkpoint.npz"
    job = ["solve", DATA, "--method", method, "--lam", 1e-7, "--tol", 1e-300]
    kept = ["--checkpoint", checkpoint, "--resume", "--checkpoint-every", 0.001]
    for _ in range(KILLS):
        kill_once([*job, *kept, "--iters", 10**12, *setting(method, chance)], checkpoint, chance)
    reached = read_checkpoint(checkpoint).iterations
    for name, words in (("resumed", kept), ("whole", [])):
        ending = alphabeta(
            *job, *words, "--iters", reached + 50, *setting(method, chance), "-o", folder / f"{name}.npz"
        )
    resumed, whole = (np.load(folder / f"{name}.npz")["coef"] for name in ("resumed", "whole"))
    error = np.abs(resumed - whole).max() / np.abs(whole).max()
    return method, f"{reached:,}", f"{ending['gap']:.0e}", f"{error:.1e}", f"1e-10: {verdict(error <= 1e-10)}"


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument("--methods", nargs="+", choices=METHODS, default=["dcd", "sfista", "syscd"])
    with tempfile.TemporaryDirectory() as folder:
        rows = [trial(method, Path(folder)) for method in options.parse_args().methods]
    print(table((f"{KILLS} kills", "iterations", "gap at the end", "relative difference", ""), rows, left=[0]))


if __name__ == "__main__":
    main()
