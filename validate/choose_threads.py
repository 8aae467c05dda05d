"""How much time is lost at the predicted threads and bucket of syscd, against the best of a measured grid.

The baseline is the paper's choice: all the cores, and a bucket of one cache line.
"""

import statistics

from support.command import SHARED_MEMORY, calibrated, call
from support.markdown import percent, setting, table, with_notes
from support.script import Options, Row, Script
from support.sets import source_of

SETS = ("a9a", "mushrooms", "cocoa_small_train.dat", "100 columns", "small sparse")
LAMS = {"logistic": 1e-5, "svm-l2": 1e-3}
KEPT = ("predicted_best", "measured_best", "baseline", "regret", "baseline_regret", "time_error")


def measure(options: Options) -> list[Row]:
    words = ["--method", "syscd", "--machine", calibrated(options, SHARED_MEMORY)]
    if options.tiny:
        words += ["--tol", 0.1, "--repeats", 1, "--threads", "1,2", "--bucket", 1]
    else:
        words += ["--tol", 1e-4, "--repeats", 3]
    rows = []
    for name in SETS[2:4] if options.tiny else SETS:
        for problem, lam in LAMS.items():
            sweep = call("sweep", source_of(name, options), "--problem", problem, "--lam", lam, *words)
            rows.append({"data": name, "problem": problem} | {key: sweep[key] for key in KEPT})
    return rows


def sweeps(rows: list[Row]) -> str:
    lines = []
    for row in rows:
        choices = setting(row["predicted_best"]), setting(row["measured_best"])
        shares = percent(row["regret"]), percent(row["baseline_regret"]), percent(row["time_error"])
        lines.append((row["data"], row["problem"], *choices, *shares))
    header = ["data", "problem", "our threads, bucket", "the best", "time lost", "at the paper's choice"]
    header.append("median error of our times")
    notes = []
    for who, key in (("Our choice", "regret"), ("The paper's", "baseline_regret")):
        losses = [row[key] for row in rows]
        notes.append(
            f"{who} lost {percent(statistics.median(losses))} in the median and {percent(max(losses))} at worst."
        )
    return with_notes(table(header, lines), *notes)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[sweeps], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
