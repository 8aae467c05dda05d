"""The dense Gram kernel beside BLAS syrk.

Ours is the Gram phase in a trace of bdcd, so it gathers scattered rows and packs the triangle. syrk is given one
block of rows, side by side.
"""

import numpy as np
from scipy.linalg.blas import dsyrk
from support.markdown import distinct, percent, table, where
from support.script import Options, Row, Script
from support.sets import Samples
from support.timing import in_turns, median_ratio, seconds_of
from threadpoolctl import threadpool_limits

SAMPLES = 1024
FLOPS = 5 * 10**8  # in one timing


def compare(data: Samples, count: int, options: Options) -> Row:
    calls = 1 if options.tiny else max(1, FLOPS // (count * count * data.features))
    block = data.matrix[:count].T
    square = np.zeros((count, count), order="F")

    def syrk() -> None:
        for _ in range(calls):
            dsyrk(1.0, block, c=square, trans=1, overwrite_c=True)

    def ours() -> float:
        trace = data.solve(method="bdcd", s=count, iterations=calls * count, tol=0, trace=True).trace
        return trace.ranks[0].phases["gram"].seconds

    found = in_turns({"ours": ours, "syrk": lambda: seconds_of(syrk)}, 1 if options.tiny else 7)
    return {"columns": data.features, "rows": count} | found


def measure(options: Options) -> list[Row]:
    rows = []
    random = np.random.default_rng(0)
    for columns in (64,) if options.tiny else (256, 2048, 16384):
        data = Samples(random.standard_normal((SAMPLES, columns)), random.standard_normal(SAMPLES))
        with threadpool_limits(1):
            rows += [compare(data, count, options) for count in (64, 128, 512)]
    return rows


def shares(rows: list[Row]) -> str:
    lines = []
    for columns in distinct(rows, "columns"):
        cells = [percent(median_ratio(row["syrk"], row["ours"])) for row in where(rows, columns=columns)]
        lines.append((f"{columns:,}", *cells))
    return table(("columns", *(f"{count} rows" for count in distinct(rows, "rows"))), lines)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[shares], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
