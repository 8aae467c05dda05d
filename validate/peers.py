"""The time to a relative suboptimality of 1e-4 on 2 cores, beside Snap ML, LIBLINEAR, scikit-learn and skglm.

Each solver gets the loosest setting of its own that reaches the target, found beforehand, which also compiles it.
Then all are timed in turns. Needs the `peers` extra, and an otherwise idle machine.
"""

import math
import statistics
import time
import warnings
from argparse import Namespace

from common import parser, verdict
from contenders import CORES, PEERS, Contender, hand_out, ours, run_ours
from ranks import Pool, waiting_ranks
from sets import SETS, objective, read_set, usual_lam
from threadpoolctl import threadpool_limits

from alphabeta.data.dataset import Dataset
from alphabeta.report.text import duration, table

TARGET, LEVELS = 1e-4, 22
PROBLEMS = ("logistic", "svm", "ridge", "lasso")
MAKERS = ("alphabeta", "Snap ML", "LIBLINEAR", "scikit-learn", "skglm")

Results = dict[tuple[str, str], tuple[float, bool]]  # by maker and solver


def attempt(one: Contender, level: int, error: object) -> tuple[float, float]:
    """Seconds, and the suboptimality reached."""
    with threadpool_limits(CORES, "blas"):
        began = time.perf_counter()
        weights = one.fit(level)
        return time.perf_counter() - began, error(weights)


def loosest(one: Contender, error: object, patience: float) -> tuple[int | None, float]:
    """The level, and its time. None if the solver had not got there when a fit took longer than the patience."""
    if one.maker in ("alphabeta", "skglm"):
        attempt(one, 0, error)  # compiles
    for level in range(1, LEVELS, 2):
        seconds, reached = attempt(one, level, error)
        if reached <= TARGET:
            return level - (attempt(one, level - 1, error)[1] <= TARGET), seconds
        if seconds > patience:
            break
    return None, seconds


def race(data: Dataset, problem: str, ranks: Pool, repeats: int, patience: float) -> Results:
    """For each solver its median time, and whether it reached the target in that time."""
    lam, matrix = usual_lam(data, problem), data.pieces[0].matrix
    with threadpool_limits(1):
        method = {"method": "cg"} if problem == "ridge" else {"method": "syscd", "threads": CORES}
        reference = run_ours(data, problem=problem, lam=lam, tol=TARGET / 50, **method)
    assert reference.converged
    best = objective(data, problem, lam, reference.coef)

    def error(weights: object) -> float:
        return objective(data, problem, lam, weights) / best - 1

    field = ours(data, problem, lam, ranks) + [one for peer in PEERS for one in peer(matrix, data.labels, problem, lam)]
    found = {one: loosest(one, error, patience) for one in field}
    times: dict[Contender, list[float]] = {one: [] for one, (level, _) in found.items() if level is not None}
    for repeat in range(repeats):
        for one in list(times)[:: -1 if repeat % 2 else 1]:
            if repeat == 0 or times[one][0] < patience:
                times[one].append(attempt(one, found[one][0], error)[0])
    return {one[:2]: (statistics.median(times.get(one, [found[one][1]])), one in times) for one in field}


def cell(results: Results, maker: str, ours_seconds: float) -> str:
    own = [(not reached, seconds, name) for (its, name), (seconds, reached) in results.items() if its == maker]
    if not own:
        return "-"
    failed, seconds, name = min(own)
    absolute = maker == MAKERS[0] or math.isinf(ours_seconds)
    return f"{'> ' * failed}{duration(seconds) if absolute else f'{seconds / ours_seconds:.2g}x'} {name}".strip()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    options.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    options.add_argument("--repeats", type=int, default=3)
    options.add_argument("--patience", type=float, default=5.0, help="seconds of one fit, after which a search ends")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    with waiting_ranks(CORES) as ranks:
        compare(arguments, ranks)


def compare(arguments: Namespace, ranks: Pool) -> None:
    rows, goals = [], []
    for name in arguments.sets:
        data = read_set(name, arguments.data)
        hand_out(ranks, data)
        for problem in arguments.problems:
            results = race(data, problem, ranks, arguments.repeats, arguments.patience)
            shown = (
                f"{' '.join(key)} {'> ' * (not done)}{duration(seconds)}" for key, (seconds, done) in results.items()
            )
            print(f"{name}, {problem}: {'; '.join(shown)}", flush=True)
            fastest = min(
                (seconds for (maker, _), (seconds, done) in results.items() if maker == MAKERS[0] and done),
                default=math.inf,
            )
            rows.append((problem, name, *(cell(results, maker, fastest) for maker in MAKERS)))
            for peer, goal in ((("Snap ML", ""), 1.5), (("LIBLINEAR", "dual"), 3)):
                if problem == "logistic" and (goal < 3 or name in ("dense", "sparse")):
                    ratio = results[peer][0] / results["alphabeta", "syscd"][0]
                    shown = f"{'> ' * (not results[peer][1])}{ratio:.2f}x"
                    goals.append((name, " ".join(peer), shown, f"{goal}x: {verdict(ratio >= goal)}"))
    print("\nMeasured. A peer's time is given over ours; '>' marks one that had not reached the target by then.")
    print(table(("problem", "data", *MAKERS), sorted(rows, key=lambda row: PROBLEMS.index(row[0])), left=range(7)))
    print("\n" + table(("logistic by syscd", "against", "ratio", "aim"), goals, left=[0, 1]))


if __name__ == "__main__":
    main()
