"""The epochs of syscd as the threads grow, and its rate beside Theorem 1 of the SySCD paper.

The problem is logistic regression with C = 1, without shrinking. Epochs do not depend on the number of cores.
"""

import statistics

import numpy as np
from support.markdown import distinct, grouped, table, where
from support.script import Options, Row, Script
from support.sets import Samples, read_set, usual_lam

from alphabeta import Solution, symbols

MOST_EPOCHS = 3000
BUCKET = 8


def fit(data: Samples, **options: object) -> Solution:
    return data.solve(method="syscd", lam=usual_lam(data, "logistic"), shrinking=False, **options)


def dealing_rows(name: str, options: Options) -> list[Row]:
    data = read_set(name, options)
    rows = []
    for static in (False, True):
        for threads in (1, 2) if options.tiny else (1, 2, 4, 8, 16, 32):
            solution = fit(data, threads=threads, static=static, tol=1e-3, check_every=1, iterations=MOST_EPOCHS)
            row = {"study": "dealing", "data": name, "static": static, "threads": threads}
            rows.append(row | {"epochs": solution.iterations, "converged": solution.converged})
    return rows


def promised(data: Samples, threads: int) -> float:
    """In the dual ‖x‖²/2 is 1-smooth, and the entropy 4/C-strongly convex."""
    from alphabeta.theory.epoch import counts as epochs

    gram = data.matrix.T @ data.matrix
    square = np.linalg.eigvalsh(gram if data.dense else gram.toarray())[-1]
    values = {epochs.items: data.count, epochs.bucket: BUCKET, epochs.threads: threads, epochs.smooth: 1, epochs.mu: 4}
    values |= {symbols.P: 1, symbols.s: 1}
    shares = [(1 - epochs.RATE).evalf(60, subs=values | {epochs.norm: norm}) for norm in (square**0.5, square)]
    return float(max(shares))


def theorem_rows(name: str, options: Options) -> list[Row]:
    data = read_set(name, options)
    # The dual starts at 0, so the optimum is its first suboptimality. The gap bounds the last.
    first = fit(data, threads=1, tol=1e-12, iterations=MOST_EPOCHS).objective
    rows = []
    for threads in (1, 2) if options.tiny else (1, 4, 16):
        rates = []
        for seed in range(5):
            solution = fit(data, threads=threads, bucket=BUCKET, seed=seed, iterations=30, tol=1e-9)
            rates.append((solution.gap * solution.objective / first) ** (1 / solution.iterations))
        row = {"study": "theorem", "data": name, "threads": threads}
        rows.append(row | {"removed": 1 - statistics.mean(rates), "promised": promised(data, threads)})
    return rows


def measure(options: Options) -> list[Row]:
    rows = []
    for name in ("a9a", "100 columns", "small sparse"):
        rows += dealing_rows(name, options)
    for name in ("heart_scale", "a9a"):
        rows += theorem_rows(name, options)
    return rows


def dealing(rows: list[Row]) -> str:
    rows = where(rows, study="dealing")
    lines = []
    for (name, static), own in grouped(rows, "data", "static").items():
        cells = [f"{row['epochs']:,}" if row["converged"] else f"over {row['epochs']:,}" for row in own]
        lines.append((name, "once" if static else "afresh", *cells))
    return table(("epochs with so many threads", "dealt", *distinct(rows, "threads")), lines)


def theorem(rows: list[Row]) -> str:
    lines = []
    for row in where(rows, study="theorem"):
        lines.append((row["data"], row["threads"], f"{row['removed']:.2g}", f"{row['promised']:.0e}"))
    return table(("share removed in an epoch", "threads", "measured", "Theorem 1"), lines)


def failed(rows: list[Row]) -> bool:
    return any(row["removed"] < row["promised"] for row in where(rows, study="theorem"))


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[dealing, theorem], failed=failed)

if __name__ == "__main__":
    SCRIPT.main()
