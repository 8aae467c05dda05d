"""How the time of an epoch grows at ten times the samples, and as the dense lasso's vector leaves the caches."""

import statistics

import numpy as np
from support.contenders import SCIKIT_LEARN
from support.epochs import our_epoch, scikit_learn_epoch
from support.markdown import distinct, listed, table, times, where, with_notes
from support.script import Options, Row, Script
from support.sets import Samples, read_samples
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


def measure(options: Options) -> list[Row]:
    repeats = 1 if options.tiny else 3
    with threadpool_limits(1):
        return tenfold_rows(options, repeats) + entry_rows(options, repeats)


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


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[epochs, entries], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
