"""How far the answer drifts from that of s = 1 as s grows, and how the Gram matrix is conditioned.

It also draws docs/stability.png.
"""

from pathlib import Path

import numpy as np
from support.command import S_STEP_METHODS, call
from support.markdown import distinct, grouped, small, table, where, with_notes
from support.script import RESULTS, ROOT, Options, Row, Script
from support.sets import source_of

import alphabeta

VALUES = (3, 10, 30, 100, 300, 1000)
# λ, and iterations.
SETS = {"a9a": (1e-3, 5000), "cocoa_small_train.dat": (1e-3, 40_000), "ill-conditioned": (1e-8, 40_000)}
TITLES = {
    "objective": "relative drift of the objective",
    "x": "relative drift of x",
    "condition": "condition number of the Gram matrix",
}
LEAST_DRAWN = 1e-17  # a logarithmic axis has no 0


def drift_of(name: str, method: str, options: Options) -> list[Row]:
    source = source_of(name, options)
    lam, iterations = SETS[name]
    job = {"method": method, "lam": lam, "iterations": 100 if options.tiny else iterations, "tol": 0}
    classical = alphabeta.solve(source, **job)
    rows = []
    for s in VALUES[:2] if options.tiny else VALUES:
        solution = alphabeta.solve(source, s=s, **job)
        two_rounds = ["--method", method, "--lam", lam, "-s", s, "--iters", 2 * s, "--tol", 0]
        conditions = call("solve", source, *two_rounds, "--condition")["conditions"]
        row = {"data": name, "method": method, "s": s}
        row["objective"] = abs(solution.objective / classical.objective - 1)
        row["x"] = np.linalg.norm(solution.coef - classical.coef) / np.linalg.norm(classical.coef)
        row["condition"] = max(number for _, number in conditions)
        rows.append(row)
    return rows


def draw(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    names = distinct(rows, "data")
    figure = Figure(figsize=(12, 9), layout="constrained")
    grid = figure.subplots(len(names), len(TITLES), sharex=True, sharey="col", squeeze=False)
    for (name, method), own in grouped(rows, "data", "method").items():
        for axes, (key, title) in zip(grid[names.index(name)], TITLES.items(), strict=True):
            values = [max(row[key], LEAST_DRAWN) for row in own]
            axes.loglog(distinct(own, "s"), values, marker="o", label=method)
            axes.set(title=f"{name}\n{title}", xlabel="s")
    grid[0, 0].legend(ncols=2)
    figure.savefig(path, dpi=80)


def measure(options: Options) -> list[Row]:
    rows = []
    for name in list(SETS)[:1] if options.tiny else SETS:
        for method in S_STEP_METHODS:
            rows += drift_of(name, method, options)
    folder = ROOT / "docs" if options.output == RESULTS else options.output
    draw(rows, folder / "stability.png")
    return rows


def drift(rows: list[Row]) -> str:
    lines = []
    for name in distinct(rows, "data"):
        largest = [max(row[key] for row in where(rows, data=name)) for key in TITLES]
        lines.append((name, *map(small, largest)))
    header = (f"s up to {max(distinct(rows, 's')):,}", "the objective", "x", "largest condition number")
    return with_notes(table(header, lines), f"The figure draws a drift of exactly 0 at {LEAST_DRAWN}.")


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[drift])

if __name__ == "__main__":
    SCRIPT.main()
