"""The time of an epoch beside LIBLINEAR's and scikit-learn's, and with a second thread."""

from support.contenders import LIBLINEAR, SCIKIT_LEARN
from support.epochs import liblinear_epoch, our_epoch, scikit_learn_epoch
from support.markdown import distinct, table, times, where
from support.script import Options, Row, Script
from support.sets import BENCHMARK_SETS, Samples, read_set, usual_lam
from support.timing import Timer, in_turns, median_ratio
from threadpoolctl import threadpool_limits


def comparisons(data: Samples) -> dict[str, tuple[Timer | None, Timer]]:
    """The timers above and below each ratio. None stands for a library that is absent."""
    unit = usual_lam(data, "svm")
    lam = usual_lam(data, "lasso")
    return {
        "LIBLINEAR's over `dcd`'s, at s = 1": (
            liblinear_epoch(data) if LIBLINEAR.installed else None,
            our_epoch(data, method="dcd", problem="svm-l2", lam=unit),
        ),
        "scikit-learn's random CD over `prox-bcd`'s": (
            scikit_learn_epoch(data, lam) if SCIKIT_LEARN.installed else None,
            our_epoch(data, method="prox-bcd", lam=lam),
        ),
        "`syscd`'s on 1 thread over 2": (
            our_epoch(data, method="syscd", lam=unit, threads=1),
            our_epoch(data, method="syscd", lam=unit, threads=2),
        ),
    }


def measure(options: Options) -> list[Row]:
    rows = []
    for name in BENCHMARK_SETS[2:] if options.tiny else BENCHMARK_SETS:
        for title, (above, below) in comparisons(read_set(name, options)).items():
            row = {"data": name, "ratio": title}
            if above is None:
                row["absent"] = True
            else:
                with threadpool_limits(1):
                    row |= in_turns({"above": above, "below": below}, 1 if options.tiny else 5)
            rows.append(row)
    return rows


def cell(row: Row) -> str:
    if row.get("absent"):
        return "absent"
    return times(median_ratio(row["above"], row["below"]))


def ratios(rows: list[Row]) -> str:
    lines = [(title, *map(cell, where(rows, ratio=title))) for title in distinct(rows, "ratio")]
    return table(("time of an epoch", *distinct(rows, "data")), lines)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[ratios], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
