"""Predictions for the edison preset against the times that Devarakonda published with his C++ CA-BCD.

Nothing is fitted to these runs. His code stored the data dense, so the shapes are given as dense.
"""

import csv
import statistics

from common import parser, verdict

from alphabeta.machine.files import load_machine
from alphabeta.machine.network import textbook
from alphabeta.prediction.search import predict
from alphabeta.report.text import table
from alphabeta.spec.families import checked, make_plan
from alphabeta.spec.job import Job, Shape


def read_runs(path) -> dict[tuple[str, int, int, int], dict[int, float]]:
    runs = {}
    with path.open(newline="") as stream:
        for row in csv.DictReader(stream):
            key = row["data"], int(row["samples"]), int(row["features"]), int(row["ranks"])
            runs.setdefault(key, {})[int(row["s"])] = float(row["seconds"])
    return runs


def main() -> None:
    runs = read_runs(parser(__doc__).parse_args().data / "timings" / "cabcd-cray.csv")
    edison, job = load_machine("edison"), checked(Job(method="bcd", iterations=40_000, layout="samples"))
    lost, errors, rows = {}, {}, []
    for (name, samples, features, ranks), times in runs.items():
        shape = make_plan(job, Shape(samples, features, samples * features), ranks)
        best = [predict(shape, machine, None, list(times)).best for machine in (edison, textbook(edison))]
        others = statistics.median(one[1] / min(one.values()) for one in runs.values() if one is not times)
        answers = {"alphabeta": (best[0].s, best[0].speedup), "one α, β, γ": (best[1].s, best[1].speedup)}
        for model, (s, speedup) in (answers | {"always 32; the other runs' speed-up": (32, others)}).items():
            lost.setdefault(model, []).append(times[s] / min(times.values()) - 1)
            errors.setdefault(model, []).append(abs(speedup * times[s] / times[1] - 1))
        ours = best[0]
        rows.append(
            (name, ranks, ours.s, min(times, key=times.get), f"{ours.speedup:.1f}", f"{times[1] / times[ours.s]:.1f}")
        )
    print(table(("data", "ranks", "our s", "best s", "predicted speed-up", "measured there"), rows, left=[0]))
    rows = [(model, f"{statistics.mean(lost[model]):.1%}", f"{statistics.median(errors[model]):.0%}") for model in lost]
    print("\n" + table(("", "mean time lost", "median error of the speed-up"), rows, left=[0]))
    print(f"5% lost: {verdict(statistics.mean(lost['alphabeta']) <= 0.05)}")


if __name__ == "__main__":
    main()
