"""Kernels and epochs beside BLAS, LIBLINEAR and scikit-learn; and how time and memory grow with the data.

Needs the `peers` extra, and an otherwise idle machine. Each ratio is a median over interleaved pairs.
"""

import ctypes
import functools
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import alphabeta, parser, verdict
from contenders import liblinear_problem
from scipy import sparse
from scipy.linalg.blas import dsyrk
from sets import SETS, read_set, usual_lam
from threadpoolctl import threadpool_limits

from alphabeta.data.blocks import is_dense
from alphabeta.data.dataset import Dataset, from_arrays
from alphabeta.data.load import instance_of
from alphabeta.kernels.gram import dense_gram
from alphabeta.parallel.world import World
from alphabeta.report.text import size, table
from alphabeta.solvers.engines import fitted, starter
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.spec.options import flag_of
from alphabeta.trace.format import read_trace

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

    tolerances = list(np.geomspace(0.01, 30, 40))

    def seconds() -> float:
        (few, first), (many, last) = train(1e9), train(tolerances[-1])
        while last < first + 2:
            many, last = train(tolerances.pop())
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


def peak_bytes(source: str, options: dict[str, object]) -> float:
    """Of a whole command, which reports it in its trace."""
    flags = [word for name, value in options.items() for word in (flag_of(name), value)]
    with tempfile.TemporaryDirectory() as folder:
        alphabeta("solve", source, *flags, "--iters", 3, "--trace", Path(folder, "run.json"))
        return read_trace(Path(folder, "run.json")).ranks[0].peak_memory_bytes


def growth(folder: Path) -> None:
    """The smaller sets are too large for the cache already. Memory counts above that of a run on a tiny set."""
    sets = {"dense": ("synthetic:uniform:{},28", 200_000), "sparse": ("synthetic:text:{},1000000,0.00004", 100_000)}
    jobs = {
        "syscd": {"method": "syscd"},
        "syscd, lasso": {"method": "syscd", "problem": "lasso", "lam": 1e-5},
        "dcd, s = 16": {"method": "dcd", "s": 16},
        "prox-bcd": {"method": "prox-bcd", "lam": 1e-5},
    }
    sources = {
        name: [form.format(count) for count in (samples, 10 * samples)] for name, (form, samples) in sets.items()
    }
    # A child starts with its parent's peak, so this comes before any data is held here.
    idle = {job: min(peak_bytes("synthetic:uniform:100,28", one) for _ in range(2)) for job, one in jobs.items()}
    peaks = {
        (name, job): [peak_bytes(one, jobs[job]) - idle[job] for one in sources[name]] for name in sets for job in jobs
    }
    rows = []
    for name in sets:
        small, large = (read_set(source, folder) for source in sources[name])
        for job, options in jobs.items():
            slower = ratio(*(first_epochs(runs(data, **options)) for data in (large, small)), repeats=3)
            few, many = peaks[name, job]
            ratios = slower, many / few, many / (large.shape.nonzeros * (8 if name == "dense" else 12))
            marks = (f"{value:.1f}x {verdict(value <= aim)}" for value, aim in zip(ratios, (12, 12, 2.5), strict=True))
            rows.append((name, job, *marks, size(many)))
    print(table(("10x the samples", "", "an epoch", "memory", "memory over matrix", ""), rows, left=[0, 1]) + "\n")


def cache(_: Path) -> None:
    """Where the dense primal's growth comes from: its time for an entry, as its vector leaves the caches."""
    rows, random = [], np.random.default_rng(0)
    for samples in (10**4, 10**5, 10**6, 10**7):
        matrix, lam = random.standard_normal((samples, 28)), 1e-5
        data = from_arrays(matrix, matrix.sum(axis=1), World())
        ours = (first_epochs(runs(data, method=one, problem="lasso", lam=lam)) for one in ("syscd", "prox-bcd"))
        timers = (*ours, scikit_learn_epochs(data, lam))
        passes = np.array([[timer() for timer in timers] for _ in range(REPEATS + 1)])[1:]
        each = 1e9 * np.median(passes, axis=0) / EPOCHS / matrix.size
        rows.append((f"{samples:,}", size(8 * samples), *(f"{one:.2f}" for one in each)))
    print(table(("ns for an entry: samples", "a vector", "syscd", "prox-bcd", "scikit-learn"), rows) + "\n")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=("growth", "cache", "gram", "epochs"))
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name, part in (("growth", growth), ("cache", cache), ("gram", gram), ("epochs", epochs)):
            if arguments.only in (None, name):
                part(arguments.data)


if __name__ == "__main__":
    main()
