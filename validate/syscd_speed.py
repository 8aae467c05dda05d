"""The time of syscd on 2 threads beside its variants and PASSCoDe, as in the SySCD paper.

The problem is logistic regression with C = 1, and shrinking is off unless a column says otherwise.
"""

import statistics

from support.markdown import distinct, duration, table, times, where
from support.script import Options, Row, Script
from support.sets import read_set, usual_lam
from support.timing import in_turns, median_ratio

SETS = ("a9a", "100 columns", "dense", "sparse")
VARIANTS = {
    "`syscd`": {"method": "syscd", "shrinking": False},
    "buckets of 1": {"method": "syscd", "shrinking": False, "bucket": 1},
    "with shrinking": {"method": "syscd"},
    "`passcode`": {"method": "passcode"},
    "`passcode --wild`": {"method": "passcode", "wild": True, "iterations": 30},
}


def compare(name: str, options: Options) -> list[Row]:
    data = read_set(name, options)
    usual = {"lam": usual_lam(data, "logistic"), "tol": 1e-4, "iterations": 3000, "threads": 2}
    solutions = {variant: [] for variant in VARIANTS}

    def timer_of(variant: str):
        def timer() -> float:
            solution = data.solve(**usual | VARIANTS[variant])
            solutions[variant].append(solution)
            return solution.seconds

        return timer

    found = in_turns({variant: timer_of(variant) for variant in VARIANTS}, 1 if options.tiny else 3, warm_up=False)
    rows = []
    for variant, seconds in found.items():
        by_gap = sorted(solutions[variant], key=lambda solution: solution.gap)
        typical = by_gap[len(by_gap) // 2]
        row = {"data": name, "variant": variant, "seconds": seconds}
        rows.append(row | {"epochs": typical.iterations, "gap": typical.gap, "converged": typical.converged})
    return rows


def measure(options: Options) -> list[Row]:
    rows = []
    for name in SETS[:2] if options.tiny else SETS:
        rows += compare(name, options)
    return rows


def cell(row: Row, first: Row) -> str:
    if not row["converged"]:
        return f"gap {row['gap']:.0e} ({row['epochs']})"
    if row is first:
        return f"{duration(statistics.median(row['seconds']))} ({row['epochs']})"
    return f"{times(median_ratio(row['seconds'], first['seconds']))} ({row['epochs']})"


def variants(rows: list[Row]) -> str:
    lines = []
    for name in distinct(rows, "data"):
        own = where(rows, data=name)
        lines.append((name, *(cell(row, own[0]) for row in own)))
    return table(("data", *distinct(rows, "variant")), lines)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[variants], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
