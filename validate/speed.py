"""Speeds that the product promises: what s gains, what tracing costs, and how quick the commands are.

Repeats are interleaved, and each figure is a median. Run it on an otherwise idle machine.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import TRANSPORTS, alphabeta, parser, two_class_news20, verdict

from alphabeta.data.load import load
from alphabeta.data.shard import deal
from alphabeta.machine.files import load_machine
from alphabeta.machine.network import Network
from alphabeta.parallel.launch import launch_command
from alphabeta.parallel.world import join
from alphabeta.report.text import duration, table
from alphabeta.simulation.engine import replay
from alphabeta.simulation.program import program_of
from alphabeta.solvers.gram.run import GramRun
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.trace.format import read_trace

GOALS = {"shared memory": (3, 32_768, (8, 12, 16, 24, 32)), "loopback TCP": (8, 8192, (48, 64, 96, 128, 192))}


def on_ranks(path: str, iterations: int, settings: list[tuple[int, bool]], repeats: int) -> None:
    """Prints, for each s traced or not, its time over the first's in each repeat, and the first's time."""
    world, job = join(), checked(Job(method="dcd", iterations=iterations, tol=0.0))
    instance = load(path, job, world)
    plan = instance.plan(job, world.size)
    shard, rows = deal(instance, plan, world), []
    for repeat in range(repeats):
        seconds = {}
        for s, traced in settings[:: -1 if repeat % 2 else 1]:
            run = GramRun(shard, plan.with_job(s=s), world, traced)
            world.barrier()
            seconds[s, traced] = max(world.allgather(run.advance(iterations)))
        rows.append([seconds[s, traced] for s, traced in settings])
    ratios = [statistics.median(row[at] / row[0] for row in rows) for at in range(len(settings))]
    if world.rank == 0:
        print(json.dumps([ratios, statistics.median(row[0] for row in rows) / iterations]))


def ratios(ranks: int, env: dict[str, str], *arguments: object) -> tuple[list[float], float]:
    command, environment = launch_command(ranks, [__file__, "--on-ranks", json.dumps(arguments)])
    return json.loads(subprocess.run(command, env=environment | env, capture_output=True, check=True).stdout)


def gains(paths: list[Path]) -> None:
    rows = []
    for (transport, (goal, iterations, values)), path in ((item, path) for item in GOALS.items() for path in paths):
        found, first = ratios(2, TRANSPORTS[transport], str(path), iterations, [(s, False) for s in (1, *values)], 21)
        gain, best = 1 / min(found), (1, *values)[found.index(min(found))]
        rows.append((path.name, transport, duration(first), best, f"{gain:.1f}x", f"{goal}x: {verdict(gain >= goal)}"))
    print(table(("dcd, 2 ranks", "", "s = 1, an iteration", "best s", "speed-up", ""), rows, left=[0, 1]))


def tracing(path: Path) -> None:
    rows = []
    for ranks, s in ((1, 1), (2, 1), (2, 16)):
        cost = ratios(ranks, {}, str(path), 65_536, [(s, False), (s, True)], 61)[0][1] - 1
        rows.append((ranks, s, f"{cost:+.1%}", f"5%: {verdict(cost <= 0.05)}"))
    print("\n" + table(("ranks", "s", "cost of tracing", ""), rows))


def timed(words: list[object]) -> tuple[float, float]:
    """Seconds and peak bytes of a whole command."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [Path(sys.executable).with_name("alphabeta"), *map(str, words)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"alphabeta {words} failed")
    return time.perf_counter() - began, 1024 * usage.ru_maxrss


def commands(libsvm: Path, folder: Path) -> None:
    far = ["--method", "acc-bcd", "--machine", "edison", "-n", 12288]
    goals = {
        "--help": (0.3, ["--help"]),
        "predict, a9a, 2 ranks": (5, ["predict", libsvm / "a9a", "--method", "bcd", "--machine", "reference", "-n", 2]),
        "predict --shape, 12,288 ranks": (3, ["predict", "--shape", "2396130,3231961,0.000036", *far]),
        "predict, news20, 12,288 ranks": (10, ["predict", libsvm / "news20.bz2", *far]),
        "calibrate -n 2": (30, ["calibrate", "-n", 2, "-o", folder / "host.toml"]),
    }
    repeats, rows = [[timed(words) for _, words in goals.values()] for _ in range(3)], []
    for (name, (goal, _)), found in zip(goals.items(), zip(*repeats, strict=True), strict=True):
        seconds, peak = map(statistics.median, zip(*found, strict=True))
        rows.append((name, duration(seconds), f"{peak / 1e6:.0f} MB", f"{goal} s: {verdict(seconds <= goal)}"))
    print("\n" + table(("warm cache", "time", "peak memory", ""), rows, left=[0]))


def replay_growth(folder: Path) -> None:
    """The same 8 rounds each time."""
    job = ["--method", "dcd", "-s", 32, "--iters", 256, "--tol", 0, "-n", 2, "--trace", folder / "run.json"]
    alphabeta("solve", "synthetic:text:2000,5000,0.02", *job)
    trace, machine, times = read_trace(folder / "run.json"), load_machine("archer2"), {}
    for ranks in (256, 1024, 4096, 16384) * 3:
        began = time.perf_counter()
        replay(program_of(trace, machine, ranks), Network(machine, ranks))
        times.setdefault(ranks, []).append(time.perf_counter() - began)
    each = {ranks: statistics.median(found) / (ranks * (ranks.bit_length() - 1)) for ranks, found in times.items()}
    rows = [(ranks, duration(statistics.median(times[ranks])), f"{each[ranks] / each[256]:.2f}") for ranks in times]
    print("\n" + table(("ranks", "replay", "over P log P, relative"), rows))


def main() -> None:
    data = parser(__doc__).parse_args().data
    with tempfile.TemporaryDirectory() as scratch:
        folder, cocoa = Path(scratch), data / "libsvm" / "cocoa_small_train.dat"
        gains([cocoa, two_class_news20(data, folder)])
        tracing(cocoa)
        commands(data / "libsvm", folder)
        replay_growth(folder)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--on-ranks"]:
        on_ranks(*json.loads(sys.argv[2]))
    else:
        main()
