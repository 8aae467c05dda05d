"""Kernels and epochs beside BLAS, LIBLINEAR and scikit-learn; and how time and memory grow with the data.

Needs the `peers` extra, and an otherwise idle machine. Each ratio is a median over interleaved pairs.
"""

import ctypes
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import parser, verdict
from contenders import liblinear_problem
from scipy import sparse
from scipy.linalg.blas import dsyrk
from sets import SETS, read_set, usual_lam
from threadpoolctl import threadpool_limits

from alphabeta.data.blocks import is_dense
from alphabeta.data.dataset import Dataset
from alphabeta.data.load import instance_of
from alphabeta.job import Job
from alphabeta.kernels.dense_gram import dense_gram
from alphabeta.options import checked
from alphabeta.parallel.world import World
from alphabeta.report.text import duration, size, table
from alphabeta.solvers.engines import fitted, starter

EPOCHS, REPEATS = 3, 7


def timed(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def ratio(theirs: Callable[[], float], ours: Callable[[], float], repeats: int = REPEATS) -> float:
    theirs(), ours()
    return statistics.median(theirs() / ours() for _ in range(repeats))


def runs(data: Dataset, **options: object) -> Callable:
    job = checked(Job(tol=0.0, **options))
    instance = instance_of(data, job, World())
    plan = fitted(instance.plan(job, 1), World())
    return functools.partial(starter(instance, plan, World()), plan)


def first_epochs(start: Callable) -> Callable[[], float]:
    def seconds() -> float:
        run = start()
        return run.advance(EPOCHS * run.plan.epoch)

    return seconds


def gram(folder: Path) -> None:
    """Ours gathers scattered rows and packs the triangle; syrk is given the rows side by side."""
    rows = []
    for width in (256, 2048, 16384):
        data, found = read_set(f"synthetic:uniform:1024,{width}", folder), []
        for count in (64, 128, 512):
            run = runs(data, method="bdcd", s=count)()
            run.advance(count)
            work, calls = run.work, max(1, 10**8 // (count * count * width))
            block, square = data.pieces[0].matrix[work.picks].T, np.zeros((count, count), order="F")
            ours = functools.partial(dense_gram, work.read, work.picks, work.packed, work.blas, run.tally)
            theirs = functools.partial(dsyrk, 1.0, block, c=square, trans=1, overwrite_c=True)
            pair = (
                functools.partial(timed, lambda one=one, calls=calls: [one() for _ in range(calls)])
                for one in (theirs, ours)
            )
            found.append(ratio(*pair, repeats=21))
        rows.append((width, *(f"{share:.0%}" for share in found), f"70%: {verdict(min(found) >= 0.7)}"))
    print(table(("dense Gram over syrk: columns", "64 rows", "128", "512", ""), rows))


def liblinear_epochs(data: Dataset) -> Callable[[], float]:
    """It cannot be told how many epochs to run, so two tolerances are timed, and it says how many each took."""
    from liblinear import liblinear, liblinearutil

    problem, said = liblinear_problem(data.pieces[0].matrix, data.labels), []
    listener = liblinear.PRINT_STRING_FUN(lambda text: said.append(text.decode()))

    def train(tolerance: float) -> tuple[float, int]:
        options = liblinearutil.parameter(f"-s 1 -c 1 -e {tolerance}")
        options.print_func = ctypes.cast(listener, liblinear.PRINT_STRING_FUN)
        said.clear()
        seconds = timed(lambda: liblinearutil.train(problem, options))
        return seconds, int("".join(said).split("#iter = ")[1].split()[0])

    tolerance = next(one for one in np.geomspace(300, 0.01, 60) if train(one)[1] > EPOCHS)

    def seconds() -> float:
        (few, first), (many, last) = train(1e9), train(tolerance)
        return EPOCHS * (many - few) / (last - first)

    return seconds


def scikit_learn_epochs(data: Dataset, lam: float) -> Callable[[], float]:
    """The difference between two lengths of run leaves out its set-up and its last duality gap."""
    from sklearn.linear_model import lasso_path

    matrix = data.pieces[0].matrix
    columns = np.asfortranarray(matrix) if is_dense(matrix) else sparse.csc_matrix(matrix)
    options = {"alphas": [lam], "tol": 0, "selection": "random", "random_state": 0, "precompute": False}
    options |= {"check_input": False, "do_screening": False}

    def seconds(count: int) -> float:
        return timed(lambda: lasso_path(columns, data.labels, max_iter=count, **options))

    return lambda: seconds(EPOCHS + 1) - seconds(1)


def epochs(folder: Path) -> None:
    rows = []
    for name in SETS:
        data = read_set(name, folder)
        unit, lam = usual_lam(data, "svm"), usual_lam(data, "lasso")
        one, two = (first_epochs(runs(data, method="syscd", lam=unit, threads=count)) for count in (1, 2))
        found = (
            ratio(liblinear_epochs(data), first_epochs(runs(data, method="dcd", problem="svm-l2", lam=unit))),
            ratio(scikit_learn_epochs(data, lam), first_epochs(runs(data, method="prox-bcd", lam=lam))),
            ratio(one, two, repeats=11),
        )
        aims = (1, 1, 1.7 if name == "dense" else None)
        rows.append(
            (
                name,
                *(
                    f"{value:.2f}x" + (f" {verdict(value >= aim)}" if aim else "")
                    for value, aim in zip(found, aims, strict=True)
                ),
            )
        )
    header = ("an epoch", "LIBLINEAR over dcd", "scikit-learn over prox-bcd", "syscd, 1 thread over 2")
    print("\n" + table(header, rows, left=[0]))


def command(source: str, options: list[str]) -> tuple[float, float]:
    """Seconds for an iteration, and the peak bytes of the whole command."""
    words = [sys.executable, "-m", "alphabeta", "solve", source, *options, "--tol", "0", "--json"]
    with tempfile.TemporaryFile() as output:
        _, status, usage = os.wait4(subprocess.Popen(words, stdout=output).pid, 0)
        assert not status, words
        output.seek(0)
        result = json.load(output)
    return result["seconds"] / result["iterations"], 1024 * usage.ru_maxrss


def growth() -> None:
    """Memory is counted above that of the same command on a tiny set. A child starts with its parent's peak."""
    rows, sets = (
        [],
        {
            "dense": ("uniform:{},28", 10**6, 28, 28 * 8),
            "sparse": ("text:{},1000000,0.00004", 500_000, 10**6, 39.3 * 12),
        },
    )
    for name, (form, samples, features, row_bytes) in sets.items():
        for words, items in (
            ("syscd", 0),
            ("syscd --problem lasso --lam 1e-5", 0),
            ("dcd -s 16", -1),
            ("prox-bcd --lam 1e-5", features),
        ):
            found = []
            for count in (100, samples // 10, samples):
                length = (count if items < 0 else items) or 1
                source = "synthetic:" + (form.format(count) if count > 100 else "uniform:100,28")
                trials = [
                    command(source, ["--method", *words.split(), "--iters", str(EPOCHS * length)]) for _ in range(2)
                ]
                found.append((min(seconds for seconds, _ in trials) * length, min(peak for _, peak in trials)))
            (_, idle), (short, small), (long, large) = found
            ratios = long / short, (large - idle) / (small - idle), (large - idle) / (samples * row_bytes)
            marks = (f"{value:.1f}x {verdict(value <= aim)}" for value, aim in zip(ratios, (12, 12, 2.5), strict=True))
            rows.append(
                (
                    name,
                    " ".join(words.split()[:3]).removesuffix(" --lam 1e-5"),
                    duration(long),
                    size(large - idle),
                    *marks,
                )
            )
    header = ("data", "method", "an epoch", "memory", "time, 10x the samples", "memory, 10x", "memory over matrix")
    print(table(header, rows, left=[0, 1]) + "\n")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=("growth", "gram", "epochs"))
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name, part in (("growth", lambda _: growth()), ("gram", gram), ("epochs", epochs)):
            if arguments.only in (None, name):
                part(arguments.data)


if __name__ == "__main__":
    main()
