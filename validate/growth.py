"""What ten times the samples cost: the time and memory of a whole solve, and the time of an epoch.

A last study follows the dense lasso's vector as it leaves the caches.
"""

import functools
import statistics
import tracemalloc
from typing import Any

import numpy as np
from support.contenders import SCIKIT_LEARN
from support.epochs import our_epoch, scikit_learn_epoch
from support.markdown import distinct, duration, listed, megabytes, table, times, where, with_notes
from support.script import Options, Row, Script
from support.sets import Samples, read_samples, usual_lam
from support.timing import in_turns, median_ratio
from threadpoolctl import threadpool_limits

LAM = 1e-5
COLUMNS = 28
JOBS = {
    "`syscd`, logistic": {"method": "syscd"},
    "`syscd`, lasso": {"method": "syscd", "problem": "lasso", "lam": LAM},
    "`dcd`, s = 16": {"method": "dcd", "s": 16},
    "`prox-bcd`": {"method": "prox-bcd", "lam": LAM},
}
SOLVES = {
    "`newton`, logistic": {"method": "newton", "problem": "logistic", "threads": 1},
    "`newton`, ridge": {"method": "newton", "problem": "ridge", "threads": 1},
    "`working-set`, lasso": {"method": "working-set", "problem": "lasso", "threads": 1},
    "`prox-bcd`, kept": {"method": "prox-bcd", "problem": "lasso", "gram": "kept"},
}
SOLVE_TOL = 1e-4


def sources(options: Options) -> dict[str, list[str]]:
    """Of each kind a set, and one with ten times the samples."""
    dense = 200 if options.tiny else 200_000
    sparse = 100 if options.tiny else 50_000
    columns = "1000,0.01" if options.tiny else "1000000,0.00004"
    return {
        "dense": [f"synthetic:uniform:{samples},{COLUMNS}" for samples in (dense, 10 * dense)],
        "sparse": [f"synthetic:text:{samples},{columns}" for samples in (sparse, 10 * sparse)],
    }


def tenfold_rows(options: Options, repeats: int) -> list[Row]:
    rows = []
    for name, both in sources(options).items():
        smaller, larger = map(read_samples, both)
        for title, job in JOBS.items():
            timers = {"smaller": our_epoch(smaller, **job), "larger": our_epoch(larger, **job)}
            timers["smaller"]()  # compiles for both
            row = {"study": "tenfold", "data": name, "shape": f"{smaller.count:,} x {smaller.features:,}", "job": title}
            rows.append(row | in_turns(timers, repeats, warm_up=False))
    return rows


def entry_rows(options: Options, repeats: int) -> list[Row]:
    rows = []
    for samples in (100, 1000) if options.tiny else (10_000, 100_000, 1_000_000, 4_000_000):
        matrix = np.random.default_rng(0).standard_normal((samples, COLUMNS))
        data = Samples(matrix, matrix.sum(axis=1))
        timers = {"`prox-bcd`": our_epoch(data, method="prox-bcd", lam=LAM)}
        if SCIKIT_LEARN.installed:
            timers[SCIKIT_LEARN.name] = scikit_learn_epoch(data, LAM)
        else:
            rows.append({"study": "entries", "samples": samples, "solver": SCIKIT_LEARN.name, "absent": True})
        for solver, seconds in in_turns(timers, repeats, warm_up=False).items():
            nanoseconds = 1e9 * statistics.median(seconds) / matrix.size
            rows.append({"study": "entries", "samples": samples, "solver": solver, "nanoseconds": nanoseconds})
    return rows


def beyond_cache(kind: str, options: Options) -> Samples:
    """The larger set. Its first tenth is the smaller, which has about 100 MB."""
    if kind == "sparse":
        return read_samples("synthetic:text:2000,100,0.1" if options.tiny else "synthetic:text:2000000,2000,0.025")
    random = np.random.default_rng(0)
    samples = 2000 if options.tiny else 4_500_000
    matrix = random.standard_normal((samples, COLUMNS)) / np.sqrt(COLUMNS)
    scores = matrix @ random.standard_normal(COLUMNS) + 0.1 * random.standard_normal(samples)
    return Samples(matrix, np.where(scores > 0, 1.0, -1.0))


def data_bytes(data: Samples) -> int:
    matrix = data.matrix
    arrays = [matrix] if data.dense else [matrix.data, matrix.indices, matrix.indptr]
    return sum(array.nbytes for array in arrays) + data.labels.nbytes


def peak_and_iterations(data: Samples, job: dict[str, Any]) -> dict[str, int]:
    """The data, and the most that the call held beside it. Compiled code allocates nothing, so Python sees it all."""
    tracemalloc.start()
    solution = data.solve(**job)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert solution.converged
    return {"data_bytes": data_bytes(data), "peak_bytes": data_bytes(data) + peak, "iterations": solution.iterations}


def total_seconds(data: Samples, job: dict[str, Any]) -> float:
    return data.solve(**job).total_seconds


def solve_rows(options: Options, repeats: int) -> list[Row]:
    """Both sizes have the same λ, and so nearly the same solution."""
    rows = []
    for kind in ("dense", "sparse"):
        larger = beyond_cache(kind, options)
        tenth = slice(larger.count // 10)
        smaller = Samples(larger.matrix[tenth].copy(), larger.labels[tenth].copy())
        sets = {"smaller": smaller, "larger": larger}
        for title, given in SOLVES.items():
            if "gram" in given and not larger.dense:  # with so many features it would take minutes
                continue
            job = given | {"lam": usual_lam(smaller, given["problem"]), "tol": SOLVE_TOL}
            smaller.solve(**job)  # compiles for both
            timers = {size: functools.partial(total_seconds, data, job) for size, data in sets.items()}
            row = {"study": "solves", "data": kind, "shape": f"{smaller.count:,} x {smaller.features:,}", "job": title}
            for size, seconds in in_turns(timers, repeats, warm_up=False).items():
                row[size] = peak_and_iterations(sets[size], job) | {"seconds": seconds}
            rows.append(row)
    return rows


def measure(options: Options) -> list[Row]:
    repeats = 1 if options.tiny else 3
    with threadpool_limits(1):
        return solve_rows(options, repeats) + tenfold_rows(options, repeats) + entry_rows(options, repeats)


def solves(rows: list[Row]) -> str:
    rows = where(rows, study="solves")
    if not rows:
        return "This result has no whole solves."
    lines = []
    sets = []
    for row in rows:
        smaller = row["smaller"]
        larger = row["larger"]
        seconds = duration(statistics.median(larger["seconds"]))
        slower = times(median_ratio(larger["seconds"], smaller["seconds"]))
        fuller = times(larger["peak_bytes"] / smaller["peak_bytes"])
        iterations = f"{smaller['iterations']:,} and {larger['iterations']:,}"
        lines.append((row["job"], row["data"], seconds, slower, megabytes(larger["peak_bytes"]), fuller, iterations))
        sets.append(f"{row['shape']} ({megabytes(smaller['data_bytes'])})")
    header = ("a whole solve", "data", "larger set", "growth", "its peak memory", "growth", "iterations")
    return with_notes(table(header, lines), f"The smaller sets are {listed(list(dict.fromkeys(sets)))}.")


def epochs(rows: list[Row]) -> str:
    rows = where(rows, study="tenfold")
    lines = []
    for job in distinct(rows, "job"):
        cells = [times(median_ratio(row["larger"], row["smaller"])) for row in where(rows, job=job)]
        lines.append((job, *cells))
    header = ("an epoch at ten times the samples", *distinct(rows, "data"))
    return with_notes(table(header, lines), f"The smaller sets are {listed(distinct(rows, 'shape'))}.")


def entries(rows: list[Row]) -> str:
    rows = where(rows, study="entries")
    lines = []
    for solver in distinct(rows, "solver"):
        cells = ["absent" if row.get("absent") else f"{row['nanoseconds']:.2f}" for row in where(rows, solver=solver)]
        lines.append((solver, *cells))
    shapes = [f"{samples:,} x {COLUMNS}" for samples in distinct(rows, "samples")]
    return table(("ns for an entry", *shapes), lines)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[solves, epochs, entries], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
