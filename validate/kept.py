"""What `--gram kept` gains over the best s, in `total_seconds`, and how far apart the two answers are.

Both runs take the same iterations. The best s is the fastest in a short trial of each, made just before.
"""

import statistics
from collections.abc import Callable
from typing import Any, NamedTuple

from support.command import TCP
from support.markdown import duration, small, table, times, with_notes
from support.ranks import Ranks
from support.script import Options, Row, Script
from support.sets import Samples, read_samples, source_of
from support.timing import in_turns, median_ratio

METHODS = ("bcd", "prox-bcd")
SPARSE_SETS = ("a9a", "mushrooms")
LENGTHS = (1, 2, 4, 8, 16, 32, 64, 128)
TRIAL_ITERATIONS = 2048
TINY_ITERATIONS = 32
REPEATS = 3
ON_TCP = f"2 ranks, {TCP}"

Solve = Callable[..., dict[str, Any]]  # is given options, and returns the JSON of `solve`


class DenseSet(NamedTuple):
    name: str
    source: str
    stand_in: str  # in a tiny run
    iterations: int | None  # at which both runs are cut off


DENSE_SETS = (
    DenseSet("20,000 x 784, independent", "synthetic:uniform:20000,784", "synthetic:uniform:300,20", None),
    DenseSet("20,000 x 784, correlated", "synthetic:correlated:20000,784", "synthetic:correlated:300,20", 100_000),
)


def best_s(solve: Solve, options: Options) -> int:
    lengths = LENGTHS[1:3] if options.tiny else LENGTHS
    iterations = TINY_ITERATIONS if options.tiny else TRIAL_ITERATIONS
    timers = {s: lambda s=s: solve(s=s, iterations=iterations, tol=0)["seconds"] for s in lengths}
    found = in_turns(timers, 1, warm_up=False)
    return min(found, key=found.get)


def race(solve: Solve, limit: dict[str, int], options: Options, **variants: dict[str, Any]) -> Row:
    """`variants` are further options for runs with the matrix kept."""
    s = best_s(solve, options)
    entries = {"classical": {"s": s}} | {name: {"gram": "kept"} | more for name, more in variants.items()}
    if options.tiny:
        limit = {"iterations": TINY_ITERATIONS}
    answers = {}

    def timer(name: str) -> Callable[[], float]:
        def run() -> float:
            answers[name] = solve(**entries[name], **limit)
            return answers[name]["total_seconds"]

        return run

    timer("kept")()  # warms it up, as the trial did the other
    found = in_turns({name: timer(name) for name in entries}, 1 if options.tiny else REPEATS, warm_up=False)
    classical = answers["classical"]
    kept = answers["kept"]
    return found | {
        "s": s,
        "iterations": classical["iterations"],
        "kept_iterations": kept["iterations"],
        "converged": kept["converged"],
        "difference": abs(kept["objective"] / classical["objective"] - 1),
    }


def on_ranks(ranks: Ranks, source: str, method: str) -> Solve:
    flags = {"s": "-s", "iterations": "--iters", "tol": "--tol", "gram": "--gram"}

    def solve(**options: Any) -> dict[str, Any]:
        words = [word for name, value in options.items() for word in (flags[name], value)]
        return ranks.command("solve", source, "--method", method, *words)

    return solve


def alone(data: Samples, method: str) -> Solve:
    return lambda **options: data.solve(method=method, **options).to_dict()


def measure(options: Options) -> list[Row]:
    rows = []
    with Ranks(TCP) as ranks:
        for name in SPARSE_SETS[:1] if options.tiny else SPARSE_SETS:
            for method in METHODS:
                found = race(on_ranks(ranks, source_of(name, options), method), {}, options, kept={})
                rows.append({"where": ON_TCP, "data": name, "method": method} | found)
    for dense in DENSE_SETS:
        data = read_samples(dense.stand_in if options.tiny else dense.source)
        limit = {"iterations": dense.iterations} if dense.iterations else {}
        for method in METHODS:
            found = race(alone(data, method), limit, options, kept={}, one_thread={"threads": 1})
            rows.append({"where": "1 rank", "data": dense.name, "method": method} | found)
    return rows


def gain(row: Row, entry: str = "kept") -> float:
    return median_ratio(row["classical"], row[entry])


def gains(rows: list[Row]) -> str:
    lines = []
    for row in rows:
        iterations = f"{row['iterations']:,}"
        if not row["converged"]:
            iterations += ", cut off"
        classical = f"{duration(statistics.median(row['classical']))} at s = {row['s']}"
        one_thread = times(gain(row, "one_thread")) if "one_thread" in row else ""
        cells = classical, duration(statistics.median(row["kept"])), times(gain(row)), one_thread
        lines.append((row["data"], row["where"], f"`{row['method']}`", iterations, *cells))
    header = ("data", "on", "method", "iterations", "best s", "kept", "speed-up", "with one thread")
    difference = small(max(row["difference"] for row in rows))
    return with_notes(table(header, lines), f"The two objectives differ by at most {difference}, relatively.")


def failed(rows: list[Row]) -> bool:
    return any(row["difference"] > 1e-9 or row["iterations"] != row["kept_iterations"] for row in rows)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[gains], timed=True, failed=failed)

if __name__ == "__main__":
    SCRIPT.main()
