"""How far the answer drifts from that of s = 1 as s grows to 1,000, and how the Gram matrix is conditioned."""

from pathlib import Path

import numpy as np
from common import parser
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from alphabeta.data.load import load
from alphabeta.data.shard import deal
from alphabeta.parallel.world import World
from alphabeta.report.text import table
from alphabeta.solvers.driver import solve
from alphabeta.solvers.gram.run import GramRun
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS

VALUES = (1, 3, 10, 30, 100, 300, 1000)
TITLES = ("relative drift of the objective", "relative drift of x", "condition number of the Gram matrix")


def drift(source: str, job: Job) -> np.ndarray:
    """[quantity, s]"""
    world = World()
    instance = load(source, job, world)
    plan = instance.plan(job, 1)
    shard = deal(instance, plan, world)
    first, *_ = results = [solve(GramRun(shard, plan.with_job(s=s), world)) for s in VALUES]
    brief = [solve(GramRun(shard, plan.with_job(s=s, iterations=2 * s), world), condition=True) for s in VALUES]
    return np.array([
        [abs(one.objective / first.objective - 1) for one in results],
        [np.linalg.norm(one.coef - first.coef) / np.linalg.norm(first.coef) for one in results],
        [max(number for _, number in one.conditions) for one in brief],
    ])  # fmt: skip


def main() -> None:
    options = parser(__doc__)
    options.add_argument("-o", dest="output", type=Path, default=Path("stability.png"))
    arguments, rows = options.parse_args(), []
    sets = {
        "a9a": (str(arguments.data / "libsvm" / "a9a"), 1e-3, 5000),
        "cocoa_small_train.dat": (str(arguments.data / "libsvm" / "cocoa_small_train.dat"), 1e-3, 40_000),
        "ill-conditioned": ("synthetic:correlated:1000,100", 1e-8, 40_000),
    }
    figure = Figure(figsize=(12, 9), layout="constrained")
    grid = figure.subplots(len(sets), len(TITLES), sharex=True, sharey="col")
    for axes, (name, (source, lam, iterations)) in zip(grid, sets.items(), strict=True):
        for method in (method for method, entry in METHODS.items() if "s" in entry.options):
            found = drift(source, checked(Job(method=method, lam=lam, iterations=iterations, tol=0.0)))
            rows.append((name, method, *(f"{value:.1e}" for value in found[:, -1])))
            for axis, values, title in zip(axes, found, TITLES, strict=True):
                axis.loglog(VALUES[1:], np.maximum(values[1:], 1e-17), marker="o", label=method)
                axis.set(title=f"{name}\n{title}", xlabel="s")
    grid[0, 0].legend(ncols=2)
    figure.savefig(arguments.output, dpi=80)
    print(table(("at s = 1,000 (measured)", "", "objective", "x", "condition"), rows, left=[0, 1]))
    print(f"wrote {arguments.output}; a drift of exactly 0 is drawn at 1e-17")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
