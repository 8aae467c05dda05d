"""The studies in Ioannou et al.'s SySCD paper, as far as 2 cores allow, and Soori et al.'s against ProxCoCoA.

The problem is logistic regression with C = 1, and shrinking is off unless a column says otherwise.
"""

import functools
import statistics
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import TRANSPORTS, alphabeta, parser
from contenders import run_ours
from sets import read_set, usual_lam
from threadpoolctl import threadpool_limits

from alphabeta import Solution
from alphabeta.data.dataset import Dataset
from alphabeta.data.load import instance_of
from alphabeta.data.read import read_data
from alphabeta.data.source import Reading
from alphabeta.parallel.world import World
from alphabeta.report.text import duration, table
from alphabeta.solvers.engines import starter
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.theory.epoch import counts as epochs
from alphabeta.theory.symbols import P, s

TOL, REPEATS, MOST_EPOCHS = 1e-4, 5, 3000
PAPERS_DENSE = "synthetic:uniform:100000,100"


def fit(data: Dataset, method: str = "syscd", **options: object) -> Solution:
    usual = {"lam": usual_lam(data, "logistic"), "tol": TOL, "iterations": MOST_EPOCHS}
    return run_ours(data, method=method, **usual | ({"shrinking": False} if method == "syscd" else {}) | options)


def ending(result: Solution) -> str:
    return f"{result.iterations}" if result.converged else f"gap {result.gap:.0e} after {result.iterations}"


def timings(sets: list[Dataset], columns: dict[str, dict]) -> None:
    rows = []
    for data in sets:
        passes = [[fit(data, **{"threads": 2} | options) for options in columns.values()] for _ in range(REPEATS)]
        cells = []
        for at, results in enumerate(zip(*passes, strict=True)):
            relative = statistics.median(one[at].seconds / one[0].seconds for one in passes)
            shown = f"{relative:.2f}x" if at else duration(statistics.median(one.seconds for one in results))
            cells.append(f"{shown} ({ending(sorted(results, key=lambda one: one.gap)[REPEATS // 2])})")
        rows.append((data.name, *cells))
    print(table(("time (epochs), 2 threads", *columns), rows, left=[0]) + "\n", flush=True)


def partitions(sets: list[Dataset]) -> None:
    counts = (1, 2, 4, 8, 16, 32)
    rows = [
        (
            data.name,
            kind,
            *(ending(fit(data, threads=count, static=kind == "static", tol=1e-3, check_every=1)) for count in counts),
        )
        for data in sets
        for kind in ("dynamic", "static")
    ]
    print(table(("epochs to a gap of 1e-3", "threads:", *map(str, counts)), rows, left=[0, 1]) + "\n", flush=True)


def theorem(sets: list[Dataset]) -> None:
    """In the dual ‖x‖²/2 is 1-smooth, and the entropy 4/C-strongly convex. The gap bounds the suboptimality."""
    rows = []
    for data in sets:
        matrix = data.pieces[0].matrix
        gram = matrix.T @ matrix
        square = np.linalg.eigvalsh(gram if isinstance(gram, np.ndarray) else gram.toarray())[-1]
        for threads in (1, 4, 16):
            values = {epochs.items: data.shape.samples, epochs.bucket: 8, epochs.threads: threads, P: 1, s: 1}
            values |= {epochs.smooth: 1, epochs.mu: 4}
            promised = [
                (1 - epochs.RATE).evalf(60, subs=values | {epochs.norm: norm}) for norm in (square**0.5, square)
            ]
            results = [fit(data, threads=threads, bucket=8, seed=seed, iterations=30, tol=1e-9) for seed in range(5)]
            best = fit(data, threads=1, tol=1e-12).objective  # the dual starts at 0, so this is its first suboptimality
            left = statistics.mean((one.gap * one.objective / best) ** (1 / one.iterations) for one in results)
            holds = "holds" if 1 - left >= max(promised) else "VIOLATED"
            rows.append((data.name, threads, f"{1 - left:.3f}", *(f"{float(one):.0e}" for one in promised), holds))
    header = ("share removed in an epoch", "threads", "measured", "Theorem 1", "with the norm squared", "")
    print(table(header, rows, left=[0]) + "\n", flush=True)


def against_proxcocoa(folder: Path, spark: bool) -> None:
    """To 1% above the optimum, as there. Each method is given its fewest rounds, and sfista its best S.

    A round on Spark is so slow that only some are timed, and the rest extrapolated.
    """
    places = [("2 ranks, loopback TCP", 2, ["-n", 2], MOST_EPOCHS)]
    places += [("Spark, 8 partitions", 8, ["--engine", "spark", "-n", 2, "--partitions", 8], 12)] * spark
    rows = []
    for name in ("a9a", "mushrooms", "abalone_scale"):
        path = folder / "libsvm" / name
        solve = functools.partial(alphabeta, "solve", path, "--problem", "lasso", env=TRANSPORTS["loopback TCP"])
        goal = 1.01 * solve("--method", "acc-bcd")["objective"]
        for place, ranks, where, most in places:
            rounds, (snapshots, reuses) = fewest(path, goal, ranks)
            cocoa = ["--method", "cocoa", "--iters", min(rounds, most)]
            sfista = ["--method", "sfista", "--iters", 32 * min(snapshots, most), "-k", 32, "-S", reuses]
            scale = rounds / min(rounds, most) / (snapshots / min(snapshots, most))
            pairs = [[solve(*one, "--tol", 0, *where) for one in (cocoa, sfista)] for _ in range(1 if ranks > 2 else 3)]
            gain = scale * statistics.median(theirs["seconds"] / ours["seconds"] for theirs, ours in pairs)
            basis = "extrapolated" if max(rounds, snapshots) > most else "measured"
            rows.append(
                (name, place, rounds, snapshots, reuses, f"{'> ' * (rounds == MOST_EPOCHS)}{gain:,.1f}x", basis)
            )
    header = ("lasso", "on", "ProxCoCoA's rounds", "RC-SFISTA's", "S", "RC-SFISTA's speed-up", "")
    print(table(header, rows, left=[0, 1]))


def fewest(path: Path, goal: float, ranks: int) -> tuple[int, tuple[int, int]]:
    """Found on one process, where static threads stand in for ProxCoCoA's ranks."""
    data = read_data(str(path), World(), Reading())
    lasso = functools.partial(run_ours, data, problem="lasso", lam=1e-3, tol=0.0)
    job = checked(Job(method="syscd", problem="lasso", threads=ranks, static=True, shrinking=False, bucket=1))
    instance = instance_of(data, job, World())
    plan = instance.plan(job, 1)
    run = starter(instance, plan, World())(plan)
    while run.iterations < MOST_EPOCHS and run.method.assess().objective > goal:
        run.advance(min(1 + run.iterations // 20, MOST_EPOCHS - run.iterations))
    pairs = ((count, reuses) for count in range(1, 1000) for reuses in (1, 2, 4, 8, 16))
    reached = (
        pair for pair in pairs if lasso(method="sfista", iterations=32 * pair[0], k=32, S=pair[1]).objective <= goal
    )
    return run.iterations, next(reached)


def choices(folder: Path) -> None:
    """What `predict` recommends, against a sweep."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        machine = Path(scratch, "host.toml")
        alphabeta("calibrate", "-n", 2, "-o", machine)
        names = ("a9a", "mushrooms", "cocoa_small_train.dat")
        for source in (
            *(folder / "libsvm" / name for name in names),
            PAPERS_DENSE,
            "synthetic:text:50000,100000,0.0004",
        ):
            for problem, lam in (("logistic", 1e-5), ("svm-l2", 1e-3)):
                job = ["--method", "syscd", "--problem", problem, "--lam", lam, "--tol", TOL, "--machine", machine]
                sweep = alphabeta("sweep", source, *job)
                shares = (f"{sweep[key]:.0%}" for key in ("regret", "baseline_regret", "time_error"))
                rows.append((Path(source).name, problem, sweep["predicted_best"], sweep["measured_best"], *shares))
    header = ("threads and bucket", "", "predicted", "best", "time lost", "with the paper's choice", "time error")
    print(table(header, rows, left=[0, 1]) + "\n", flush=True)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=("timings", "partitions", "theorem", "choices", "proxcocoa"))
    options.add_argument("--spark", action="store_true", help="also compare with ProxCoCoA on Spark")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")  # runs that stop short or diverge are part of the searches
    sets = functools.partial(map, functools.partial(read_set, folder=arguments.data))
    columns = {"syscd": {}, "bucket 1": {"bucket": 1}, "shrinking": {"shrinking": True}}
    columns |= {"passcode": {"method": "passcode"}, "wild": {"method": "passcode", "wild": True, "iterations": 50}}
    parts = {
        "timings": lambda: timings(sets(["a9a", PAPERS_DENSE, "dense", "sparse"]), columns),
        "partitions": lambda: partitions(sets(["a9a", PAPERS_DENSE, "synthetic:text:50000,100000,0.0004"])),
        "theorem": lambda: theorem(sets(["libsvm/heart_scale", "a9a"])),
        "choices": lambda: choices(arguments.data),
        "proxcocoa": lambda: against_proxcocoa(arguments.data, arguments.spark),
    }
    with threadpool_limits(1):
        for name in [arguments.only] if arguments.only else parts:
            parts[name]()


if __name__ == "__main__":
    main()
